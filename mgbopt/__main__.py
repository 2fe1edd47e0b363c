"""`python -m mgbopt`."""

from mgbopt.cli import main

main()
