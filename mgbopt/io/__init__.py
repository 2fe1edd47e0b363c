"""Files, and other libraries' layouts."""

from mgbopt.io.formats import load, save

__all__ = ["load", "save"]
