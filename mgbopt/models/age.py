"""Age of incorrect information."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit import Bandit
from mgbopt.models.parameters import probabilities, whole_number


def age_of_information(
    cap: int = 20,
    rate: Any = 1 / 8,
    speedups: Sequence[float] = (1, 2, 4),
    resource: Sequence[Any] = (0, 33 / 32, 105 / 32),
    discount: Any = 1,
) -> Bandit:
    """A remote estimate whose error has an age, from 0 up to `cap`; the cost is that age.

    At age 0 the estimate is right and there is nothing to choose: it goes wrong with probability `rate`. From
    any other age, gear a corrects it with probability `rate * speedups[a]`. Natural family: `thresholds()`.

    Source: J. Niño-Mora, Multi-gear bandits: algorithms and replication material (2026),
    doi:10.5281/zenodo.23230777, where `cap` is 2048.
    """
    ages = np.arange(whole_number(cap, "cap") + 1)
    wrong = float(probabilities(rate, "rate"))
    shape, older = (len(ages), len(ages)), np.minimum(ages + 1, cap)
    transitions = []
    for correction in probabilities(wrong * np.asarray(speedups, dtype=float), "rate times speedups"):
        reset = np.where(ages == 0, 1 - wrong, correction)
        entries = np.concatenate([reset, 1 - reset]), (np.tile(ages, 2), np.concatenate([0 * ages, older]))
        transitions.append(sp.coo_array(entries, shape))
    cost = np.repeat(ages[:, None], len(transitions), axis=1)
    used = np.array([[0] * len(resource), *[resource] * cap])
    return Bandit(transitions, cost, used, discount=discount, controllable=ages > 0)
