"""Every tolerance of the walks. All are relative, so rescaling costs or resources changes no decision.

An engine gives each number a *noise*: its estimate of the rounding error. A number within its noise of zero
is a tie. One beyond `DOUBT` times its noise is certain. One in between decides nothing.
"""

import math

from mgbopt.compilation import kernel, shared
from mgbopt.types import Array

EPSILON = 2.0**-52
DOUBT = 256
RESOLUTION = 1e-6  # noise above this share of the model's own scale hides too much to go on
FULL_ACCURACY = 1e-9  # noise above this share is worth an exact run, if the model is small
DRIFT_TO_REFACTOR = 2.0  # residuals, as multiples of the noise
DRIFT_TO_DISTRUST = DOUBT / 8
SINGULAR_PIVOT = 1e-12


@shared
def noise_unit(state_count: int) -> float:
    """The relative error of a sum over all states, or over all steps of a walk."""
    return EPSILON * (12.0 + 2.0 * math.sqrt(state_count))


@shared
def choose_anchor(cost: Array, discount: float) -> int:
    """The state whose value the others are measured from, where their common part is huge or infinite; or -1.

    It is the cheapest, near which values are small and digits matter most.
    """
    if discount <= 0.9999:
        return -1
    anchor = 0
    for state in range(cost.shape[0]):
        if cost[state, 0] < cost[anchor, 0]:
            anchor = state
    return anchor


@shared
def common_offset(table: Array) -> float:
    """The part that all entries share. It changes no decision, and removing it saves digits."""
    low = high = table[0, 0]
    for state in range(table.shape[0]):
        for gear in range(table.shape[1]):
            low, high = min(low, table[state, gear]), max(high, table[state, gear])
    return min(max(0.0, low), high)


@shared
def typical_size(table: Array) -> float:
    """The scale of a table's variation, unmoved by a common offset or by a few huge penalties."""
    offset, ceiling = common_offset(table), math.inf
    for _ in range(2):
        total, count = 0.0, 0
        for state in range(table.shape[0]):
            for gear in range(table.shape[1]):
                size = abs(table[state, gear] - offset)
                if 0 < size <= ceiling:
                    total += size
                    count += 1
        ceiling = total / count * (1 + FULL_ACCURACY) if count else abs(offset)
    return ceiling


@shared
def own_noise(first: float, second: float, unit: float) -> float:
    """The noise in the difference of two entries of a table: their own rounding, and the subtraction's."""
    return EPSILON * (abs(first) + abs(second)) + unit * abs(first - second)


@kernel
def scales(cost: Array, resource: Array, discount: float) -> tuple[int, float, float, float, float]:
    """The anchor, then the offsets of cost and resource, then their typical sizes."""
    anchor = choose_anchor(cost, discount)
    return anchor, common_offset(cost), common_offset(resource), typical_size(cost), typical_size(resource)
