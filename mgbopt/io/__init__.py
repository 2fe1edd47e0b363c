"""Files, and other libraries' layouts."""

from mgbopt.io.fleet_files import load_fleet
from mgbopt.io.formats import load, save

__all__ = ["load", "load_fleet", "save"]
