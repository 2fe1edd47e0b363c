"""Files, and other libraries' layouts."""

from mgbopt.io.adapters import from_markovianbandit, from_mdptoolbox, from_multi_action, from_quantecon
from mgbopt.io.fleet_files import load_fleet, load_states
from mgbopt.io.formats import load, save

__all__ = [
    "from_markovianbandit",
    "from_mdptoolbox",
    "from_multi_action",
    "from_quantecon",
    "load",
    "load_fleet",
    "load_states",
    "save",
]
