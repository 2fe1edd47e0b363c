"""What each gear loses against the best, for a project alone that pays a price for its resource."""

from typing import NamedTuple

import numpy as np

from mgbopt.bandit.chain.solver import Totals
from mgbopt.bandit.chain.structure import differences
from mgbopt.bandit.tolerances import relative_error
from mgbopt.fleet.chains import totals_of
from mgbopt.fleet.kinds import Kinds
from mgbopt.support.types import Array

_AS_GOOD_AS_AVERAGE = 1 - 1e-9  # nearer to 1, the values' common part would swallow their differences


class Losses(NamedTuple):
    """`[row][gear]` tables; zero for a gear that the row lacks.

    Attributes:
        slack: what one period in the gear loses: its Bellman slack.
        gain: what it adds to the long-run average for ever after, by leading to a worse closed class.
        is_chosen: whether it is the optimal policy's.
        value: `[row]`: the least total from each; under the average criterion, the bias.
        average: `[row]`: that criterion's least long-run average; else zero.
    """

    slack: Array
    gain: Array
    is_chosen: Array
    value: Array
    average: Array


def losses_against(kinds: Kinds, policy: Array, charge: Array, known: Totals | None = None) -> Losses:
    """Return the losses against a policy that is optimal for these `[row][gear]` charges. Its totals may be known."""
    rows, matrix = np.arange(len(policy)), kinds.chain(policy)
    discount = 1 if kinds.discount > _AS_GOOD_AS_AVERAGE else kinds.discount
    current = charge[rows, policy]
    unit = relative_error(int(kinds.sizes.max()))
    if known is None or discount != kinds.discount:
        totals = totals_of(kinds, matrix, current, discount)
    else:
        totals = Totals(*(table[:, None] for table in known))
    values, sizes = np.hstack([totals.bias, totals.gain]), np.hstack([totals.bias_size, totals.gain_size])
    slack, gain = np.zeros((2, *charge.shape))
    for gear, has in enumerate(kinds.available.T):
        gears = np.where(has, gear, policy)
        change, size = differences(kinds.chain(gears), matrix, values, sizes)
        loss = charge[rows, gears] - current + discount * change[:, 0]
        is_tie = np.abs(loss) <= unit * (size[:, 0] + np.abs(current) * (charge[rows, gears] != current))
        slack[:, gear] = np.where(is_tie, 0, loss)
        if discount == 1:
            gain[:, gear] = np.where(change[:, 1] > unit * size[:, 1], change[:, 1], 0)
    slack[gain == 0] = np.maximum(slack[gain == 0], 0)
    is_chosen = policy[:, None] == np.arange(charge.shape[1])
    return Losses(slack, gain, is_chosen, totals.bias[:, 0], totals.gain[:, 0] * (discount == 1))
