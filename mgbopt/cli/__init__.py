"""The `mgbopt` command: argument parsing and printing, and no mathematics."""

from mgbopt.cli.app import main

__all__ = ["main"]
