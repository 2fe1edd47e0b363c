"""Models in other libraries' layouts."""

from mgbopt.io.adapters.libraries import from_markovianbandit, from_mdptoolbox, from_multi_action, from_quantecon

__all__ = ["from_markovianbandit", "from_mdptoolbox", "from_multi_action", "from_quantecon"]
