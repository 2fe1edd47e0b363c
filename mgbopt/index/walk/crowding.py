"""Moves that tie at one price at discount 1. The walk takes them in one order; another might close a class."""

import numpy as np

from mgbopt.bandit.chain.side_classes import allows_side_class, is_plainly_unichain
from mgbopt.bandit.model import Bandit, stacked_rows
from mgbopt.index.walk.state import Walk


def may_close_side_class(bandit: Bandit, walk: Walk) -> bool:
    """Whether, at some price of a finished walk, the gears that its changing states pass over allow one."""
    if is_plainly_unichain(bandit):
        return False
    events, prices = walk.events[: walk.status.events], walk.points["price"][1 : walk.status.events + 1]
    rows, policy, gears = stacked_rows(bandit), walk.first.copy(), np.arange(bandit.n_gears)
    for group in np.split(events, np.flatnonzero(prices[1:] != prices[:-1]) + 1):
        before, after = policy[group["state"]], group["after"]
        policy[group["state"]] = after
        if np.abs(before - after).sum() > 1:
            used, passed = gears == policy[:, None], gears == policy[:, None]
            used[group["state"], before] = True
            passed[group["state"]] = (gears - before[:, None]) * (gears - after[:, None]) <= 0
            if allows_side_class(rows, used, passed & bandit.available):
                return True
    return False
