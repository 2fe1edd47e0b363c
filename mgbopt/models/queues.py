"""Queues: a server with several speeds, and a transmitter with several powers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt import families
from mgbopt.bandit.model import Bandit
from mgbopt.errors import ModelError
from mgbopt.models.construction import from_function
from mgbopt.models.parameters import probabilities, whole_number
from mgbopt.support.types import Number


def speed_scaled_queue(
    buffer: int = 20,
    arrival: Number = 0.3,
    service: Sequence[Any] = (0.1, 0.4, 0.6),
    resource: Sequence[Any] = (0, 1, 3),
    power: float = 2,
    discount: Number = 0.95,
) -> Bandit:
    """Return a queue of 0 to `buffer` customers, whose cost is its length to the `power`.

    In a period one customer arrives with probability `arrival`, or one leaves with the gear's probability in
    `service`, or nothing happens. Arrivals to a full buffer are lost, and an empty queue has no choice.

    Source: the paper's section on countable state spaces. Natural family: `thresholds()`, which a finite buffer
    breaks, because the index falls again near the top.

    Args:
        buffer: the most customers.
        arrival: the chance a period that one arrives.
        service: for each gear, the chance that one leaves.
        resource: what each gear uses.
        power: the exponent of the cost.
        discount: β, or 1 for the long-run average.

    Returns:
        A `Bandit`.

    Example:
        >>> import mgbopt as mg
        >>> result = mg.compute_index(mg.models.speed_scaled_queue(buffer=10))
        >>> print(result.verdict, result.values[2].round(2))
        indexable [24.62  3.02]
    """
    lengths = np.arange(whole_number(buffer, "buffer") + 1)
    up = float(probabilities(arrival, "arrival")) * (lengths < buffer)
    probabilities(up[0] + probabilities(service, "service"), "arrival plus service")
    transitions = []
    for rate in probabilities(service, "service"):
        down = rate * (lengths > 0)
        stay = (1 - up - down).round(15).clip(min=0)
        transitions.append(sp.diags_array([down[1:], stay, up[:-1]], offsets=[-1, 0, 1]))
    cost = np.repeat(lengths[:, None] ** float(power), len(transitions), axis=1)
    used = np.array([[0] * len(resource), *[resource] * buffer])
    return Bandit(transitions, cost, used, discount=discount, controllable=lengths > 0)


def wireless_power_control(
    buffer: int = 6,
    arrival: float = 0.3,
    gains: Sequence[float] = (0.3, 1.5),
    persistence: float = 0.8,
    powers: Sequence[float] = (0, 1, 3),
    discount: Number = 0.95,
) -> Bandit:
    """Return a transmitter's backlog over a fading channel; the cost is the backlog, and the resource is power.

    A packet sent with power p at channel gain γ gets through with probability 1 - exp(-γp). Then a new packet
    arrives with probability `arrival`, and is lost if the buffer is full. The channel keeps its gain with
    probability `persistence`, and otherwise draws one of `gains` uniformly. States are ordered by backlog, then
    channel, with labels such as "b2 c1".

    Derivation: the paper's motivating problem of downlink power, with an error probability that falls
    exponentially in the received power. Natural family: more power for more backlog, at each gain.

    Args:
        buffer: the most packets.
        arrival: the chance a period that one arrives.
        gains: the channel's possible gains.
        persistence: the chance that it keeps its gain.
        powers: the power of each gear.
        discount: β, or 1 for the long-run average.

    Returns:
        A `Bandit`.

    Example:
        >>> import mgbopt as mg
        >>> mg.models.wireless_power_control(buffer=1).states
        ('b0 c0', 'b0 c1', 'b1 c0', 'b1 c1')
    """
    probabilities([arrival, persistence], "arrival and persistence")
    whole_number((whole_number(buffer, "buffer") + 1) * len(gains), "The number of states")
    if min(gains) < 0:
        raise ModelError(f"gains is {list(gains)}, but a gain must not be negative.")
    grid = {f"b{b} c{c}": (b, c) for b, c in itertools.product(range(buffer + 1), range(len(gains)))}

    def outcome(label: str, gear: int) -> Any:
        backlog, channel = grid[label]
        if gear and not backlog:
            return None
        success = -math.expm1(-gains[channel] * powers[gear]) if backlog else 0
        sendings, arrivals = enumerate((1 - success, success)), enumerate((1 - arrival, arrival))
        fading = enumerate(persistence * (to == channel) + (1 - persistence) / len(gains) for to in range(len(gains)))
        next_states = [
            (f"b{min(backlog - sent + new, buffer)} c{to}", p * q * r)
            for (sent, p), (new, q), (to, r) in itertools.product(sendings, arrivals, fading)
        ]
        return next_states, backlog, powers[gear] if backlog else 0

    return from_function(grid, len(powers), outcome, discount=discount)


def backlog_family(bandit: Bandit) -> families.Family:
    """Return the family of `wireless_power_control` in which, at each gain, the gear does not fall as the backlog
    grows.
    """
    channels = int((bandit.cost[:, 0] == 0).sum())
    return families.monotone((state, state + channels) for state in range(bandit.n_states - channels))
