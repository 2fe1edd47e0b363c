"""Ready-made models, and ways to build your own. `EXAMPLES` lists the former with their natural families."""

from mgbopt.models.age import age_of_information
from mgbopt.models.bernoulli import bernoulli_bandit
from mgbopt.models.catalogue import EXAMPLES, Example
from mgbopt.models.construction import from_function, from_rates
from mgbopt.models.queues import speed_scaled_queue, wireless_power_control
from mgbopt.models.synthetic import random_bandit, verdict_example
from mgbopt.models.upkeep import machine_maintenance, patient_outreach

__all__ = [
    "EXAMPLES",
    "Example",
    "age_of_information",
    "bernoulli_bandit",
    "from_function",
    "from_rates",
    "machine_maintenance",
    "patient_outreach",
    "random_bandit",
    "speed_scaled_queue",
    "verdict_example",
    "wireless_power_control",
]
