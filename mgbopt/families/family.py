"""The interface of a policy family, and the poset that follows from it."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from mgbopt.bandit.gears import gears_below
from mgbopt.bandit.model import Bandit, ModelClass, require_bandit
from mgbopt.errors import TooLargeError
from mgbopt.families.connectedness import Connectedness, Policy, check_poset
from mgbopt.support.clock import check_time
from mgbopt.support.types import Array

if TYPE_CHECKING:
    import networkx as nx

MOST_POLICIES = 50_000
MOST_GEARS_LISTED = 5_000_000  # policies times states
MOST_CANDIDATES = 1_000_000  # tried one by one, where a family has only a membership test

DownshiftRule: TypeAlias = Callable[[Array], Array]


class Size(NamedTuple):
    """How many policies a family has, or a bound on that."""

    policies: int
    qualifier: str = ""

    def __str__(self) -> str:
        number = f"{self.policies:,}" if self.policies < 10**30 else f"10^{math.log10(self.policies):.1f}"
        return f"{self.qualifier} {number}".strip()


class Family(ABC):
    """A set of policies for any model. Only `contains` is required; the other methods are for speed.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> class AtMostOneTop(mg.families.Family):
        ...     def contains(self, bandit, policy):
        ...         return policy.count(2) <= 1
        >>> AtMostOneTop().size(machine)
        Size(policies=20, qualifier='')
    """

    @abstractmethod
    def contains(self, bandit: Bandit, policy: Policy) -> bool:
        """Return whether a policy belongs to the family."""

    def members(self, bandit: Bandit) -> Iterable[Policy]:
        """Return every policy of the family, once."""
        candidates = itertools.product(*(np.flatnonzero(gears).tolist() for gears in bandit.available))
        return (policy for policy in candidates if self.contains(bandit, policy))

    def size(self, bandit: Bandit) -> Size:
        """Return the number of policies, found without holding them."""
        states_by_gears = np.bincount(bandit.available.sum(axis=1)).tolist()
        candidates = math.prod(gears**count for gears, count in enumerate(states_by_gears))
        if candidates > MOST_CANDIDATES:
            return Size(candidates, "up to")
        return Size(sum(1 for _ in self.members(bandit)))

    def downshift_rule(self, bandit: Bandit) -> DownshiftRule | None:
        """Return a function from a member to the mask of states whose downshift is a member too, if one is known."""
        return None

    def poset(self, bandit: Bandit | ModelClass) -> nx.DiGraph:
        """Return the family as a graph: a node is a policy, and an edge is one downshift, with its `state` and `gear`.

        Raises `TooLargeError` past 50,000 policies, or 5 million policies times states. For a `ParametricBandit`, a
        family whose rule reads the model's numbers gets those in the middle of the region.

        Example:
            >>> import mgbopt as mg
            >>> machine = mg.models.machine_maintenance(worst=3)
            >>> mg.families.thresholds().poset(machine).number_of_nodes()
            10
        """
        require_bandit(bandit := _member(bandit))
        size, limit = self.size(bandit), listing_limit(bandit)
        if size.policies > limit:
            raise TooLargeError(
                f"The family has {size} policies, and at most {limit:,} are listed for {bandit.n_states:,} "
                "states. mgbopt.downshift needs no list: it follows the family's rule."
            )
        import networkx as nx

        poset = nx.DiGraph()
        poset.add_nodes_from(self.members(bandit))
        rule, below = self.downshift_rule(bandit), gears_below(bandit.available).tolist()
        known = {policy: policy for policy in poset}  # so that edges share the nodes' tuples
        for policy in known:
            check_time()
            gears = np.array(policy)
            for state in np.flatnonzero(gears if rule is None else rule(gears)).tolist():
                lower = known.get(downshifted(policy, state, below))
                if lower is not None:
                    poset.add_edge(policy, lower, state=state, gear=policy[state])
        return poset

    def check(self, bandit: Bandit | ModelClass) -> Connectedness:
        """Check the three clauses of the paper's connectedness assumption on the poset."""
        return check_poset(self.poset(bandit), _member(bandit))


def _member(model: Bandit | ModelClass) -> Bandit:
    return model._typical() if isinstance(model, ModelClass) else model


def listing_limit(bandit: Bandit) -> int:
    """Return the most policies that a poset may have for this model."""
    return min(MOST_POLICIES, MOST_GEARS_LISTED // bandit.n_states)


def downshifted(policy: Policy, state: int, below: Sequence[Sequence[int]] | None) -> Policy:
    """Return the policy with one state's gear lowered to the next that it has, by `gears_below`, or else by one."""
    lower = policy[state] - 1 if below is None else below[state][policy[state]]
    return (*policy[:state], lower, *policy[state + 1 :])
