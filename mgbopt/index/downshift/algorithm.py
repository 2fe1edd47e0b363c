"""The paper's Algorithm 1, DS(F), over a family's poset or by its rule."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mgbopt.bandit.arguments import read_start
from mgbopt.bandit.chain.second_classes import is_surely_unichain
from mgbopt.bandit.chain.structure import multichain_message
from mgbopt.bandit.gears import gears_below, is_compulsory, lowest_gears
from mgbopt.bandit.model import Bandit, require_bandit, require_order
from mgbopt.bandit.time.periods import takes_limit
from mgbopt.bandit.tolerances import ACCURACY, CERTAIN, FULL_ACCURACY, RESOLUTION, finest
from mgbopt.bandit.validation import Labels
from mgbopt.bandit.verdicts import Verdict
from mgbopt.engines.moves import Engine
from mgbopt.errors import ModelError, SolverError, TooLargeError
from mgbopt.families.connectedness import Policy, Violation, check_poset
from mgbopt.families.family import DownshiftRule, Family, downshifted
from mgbopt.families.ordered import unrestricted
from mgbopt.index.compute import ROUNDING, compute_index, why_undecided
from mgbopt.index.downshift import kernels as downshift_kernels
from mgbopt.index.downshift.result import DownshiftResult, Pcli1Counterexample, Pcli2Counterexample, Step
from mgbopt.index.path import to_floats, to_fractions
from mgbopt.index.routes.attempts import Need, Numbers, Past, Route, need_of, try_routes
from mgbopt.index.routes.facts import EngineName, Facts
from mgbopt.index.routes.table import routes_for
from mgbopt.support.compilation import interpreted
from mgbopt.support.display import listing
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Progress

if TYPE_CHECKING:
    import networkx as nx


def downshift(
    bandit: Bandit,
    family: Family | None = None,
    *,
    exact: bool = False,
    list_family: bool = True,
    engine: EngineName = "auto",
    progress: Progress | None = None,
) -> DownshiftResult:
    """Run DS(F), and check the PCL-indexability conditions.

    A family that is small enough is listed: the algorithm follows the edges of its poset, and PCLI1 is checked
    on every node. A larger one is followed by its rule, and PCLI1 is checked on the chain.

    Args:
        bandit: the model.
        family: one of `mgbopt.families`; every policy by default.
        exact: compute in rational arithmetic.
        list_family: False follows the rule whatever the family's size.
        engine: "auto", "dense" or "sparse".
        progress: called with (done, total).

    Returns:
        A `DownshiftResult`. If it is `pcl_indexable`, its `values` are the index.

    Example:
        >>> import mgbopt as mg
        >>> result = mg.downshift(mg.models.age_of_information(5), mg.families.thresholds())
        >>> result.pcl_indexable
        True
    """
    require_bandit(bandit)
    require_order(bandit)
    family = unrestricted() if family is None else family
    if not isinstance(family, Family):
        raise ModelError("family must come from mgbopt.families, such as mgbopt.families.thresholds().")
    try:
        poset = family.poset(bandit) if list_family else None
    except TooLargeError:
        poset = None
    facts = Facts(bandit, read_start(bandit, None), engine, len(poset or ()), follows_path=False)

    def attempt(route: Route, _: Past) -> tuple[Any, Need]:
        run = _Run(route.build(facts), family, poset, progress)
        with run.engine.arithmetic():
            if not run.follow_chain():
                return None, Need.ANSWER
            run.check_family()
        rests_on_tie = run.rests_on_tie and route.numbers is not Numbers.WIDE  # where a tie is taken as exact
        need = need_of(not run.unresolved, run.imprecise, rests_on_tie, lambda: facts.is_wide)
        return (run.result(exact), run.has_tie), need

    past = try_routes(facts, routes_for(exact).ordinary, attempt)
    if past.best is None:
        raise SolverError(why_undecided(past))
    result, has_tie = past.best.answer
    if result.pcl_indexable and has_tie and takes_limit(bandit) and not is_surely_unichain(bandit):
        return _checked_by_limit(bandit, result, exact)
    return result


def _checked_by_limit(bandit: Bandit, result: DownshiftResult, exact: bool) -> DownshiftResult:
    """Return the result if the limit confirms it. Tied steps in another order might give several closed classes."""
    limit = compute_index(bandit, exact)
    if limit.verdict == Verdict.INDEXABLE:
        return result
    reason = f'Gears that tie can make a multichain policy, so DS(F) proves nothing. The verdict is "{limit.verdict}".'
    return replace(result, pcli1=False, reason=f"{reason} {limit.reason}")


class _Run:
    """DS(F) on one engine."""

    def __init__(self, engine: Engine, family: Family, poset: nx.DiGraph | None, progress: Progress | None) -> None:
        self.engine, self.bandit, self.family, self.poset = engine, engine.bandit, family, poset
        self.top: Policy = tuple(self.bandit.top_policy.tolist())
        self._bottom = lowest_gears(self.bandit.available)
        self.steps: list[Step] = []
        self.pcli1_failure: Pcli1Counterexample | None = None
        self.pcli2_failure: Pcli2Counterexample | None = None
        self.rests_on_tie = self.imprecise = self.unresolved = self.has_tie = False
        self._multichain: str | None = None
        self._highest: tuple[Step, Any] | None = None
        self._meter = Meter(progress, sum(self.top) - int(self._bottom.sum()) + len(poset or ()))
        self._rule: DownshiftRule | None = family.downshift_rule(self.bandit) if poset is None else self._edges
        self._below, self._finest_cost = gears_below(self.bandit.available).tolist(), finest(self.bandit.cost)

    def follow_chain(self) -> bool:
        """Take every step. Return False if rounding stopped the engine."""
        engine, moves = self.engine, self.engine.moves
        if not self.family.contains(self.bandit, self.top):
            raise ModelError(f"The family is not connected, by {Violation('i', self.top)}.")
        solvable = engine.reset(np.array(self.top))
        while solvable:
            self._check_pcli1()
            if (moves.policy == self._bottom).all():
                engine.audit()
                self.unresolved |= not engine.reliable
                return True
            move, mpi, error = self._choose()
            state = int(moves.states[move // moves.width])
            self._add_step(Step(state, int(moves.policy[state]), mpi), error)
            solvable = engine.shift(move)
            self._meter.add(1)
        if message := multichain_message(self.bandit, moves.policy, "A policy on the chain"):
            raise ModelError(message)
        return False

    def check_family(self) -> None:
        """Check PCLI1 on every node of the poset. In sorted order, neighbours differ in few states."""
        for policy in sorted(self.poset or ()):
            if self.pcli1_failure is not None:
                break
            if self.engine.go_to(np.array(policy)):
                self._check_pcli1()
            else:
                self._multichain = multichain_message(self.bandit, np.array(policy), "A policy of the family")
                self.unresolved |= self._multichain is None
                state = int(np.argmax(self.top))
                self.pcli1_failure = Pcli1Counterexample(policy, state, self.top[state], math.nan)
            self._meter.add(1)
        if self.poset is not None and self._multichain is None:
            self.engine.audit()
            self.unresolved |= not self.engine.reliable
        self._meter.finish()

    def result(self, exact: bool) -> DownshiftResult:
        """Return all that the run found. One that every engine left unresolved certifies nothing."""
        bandit = self.bandit
        values = np.full((bandit.n_states, bandit.n_gears - 1), math.nan, dtype=object)
        values[is_compulsory(bandit.available)] = math.inf
        for state, gear, mpi in self.steps:
            values[state, self._below[state][gear] : gear] = mpi
        return DownshiftResult(
            values=to_floats(values),
            steps=tuple(map(_in_floats, self.steps)),
            pcli1=self.pcli1_failure is None,
            pcli2=self.pcli2_failure is None and not self.unresolved,
            pcli1_scope="chain" if self.poset is None else "family",
            pcli1_counterexample=self.pcli1_failure,
            pcli2_counterexample=self.pcli2_failure,
            connectedness=None if self.poset is None else check_poset(self.poset, bandit),
            reason=self._explain(Labels(bandit.states, bandit.gears)),
            states=bandit.states,
            gears=bandit.gears,
            top=self.top,
            exact_values=to_fractions(values) if exact else None,
            _below=self._below,
        )

    def _scan(self, function: Any) -> Callable[..., Any]:
        return interpreted(function) if self.engine.moves.cost.dtype == object else function

    def _edges(self, policy: Array) -> Array:
        assert self.poset is not None
        allowed = np.zeros(len(policy), dtype=bool)
        allowed[[edge["state"] for edge in self.poset.succ[tuple(policy.tolist())].values()]] = True
        return allowed

    def _choose(self) -> tuple[int, Any, Any]:
        moves = self.engine.moves
        allowed = (moves.policy > self._bottom) & (self._rule is None or self._rule(moves.policy))
        while True:
            move, mpi, error = self._scan(downshift_kernels.greedy_downshift)(moves, allowed)
            if move >= 0 and self._rule is not None:
                return move, mpi, error
            policy = tuple(moves.policy.tolist())
            if move < 0:
                raise ModelError(f"The family is not connected, by {Violation('ii', policy)}.")
            state = int(moves.states[move // moves.width])
            if self.family.contains(self.bandit, downshifted(policy, state, self._below)):
                return move, mpi, error
            allowed[state] = False

    def _check_pcli1(self) -> None:
        if self.pcli1_failure is not None:
            return
        state, gear, added, error = self._scan(downshift_kernels.weakest_gear)(self.engine.moves)
        if state >= 0:
            self.rests_on_tie |= not added < -CERTAIN * error
            self.unresolved |= error < abs(added) <= CERTAIN * error
            policy = tuple(self.engine.moves.policy.tolist())
            self.pcli1_failure = Pcli1Counterexample(policy, int(state), gear, float(added))

    def _add_step(self, step: Step, error: Any) -> None:
        self.steps.append(step)
        if error > FULL_ACCURACY * abs(step.mpi):
            step = self.steps[-1] = self._with_few_digits(step, error)
        if self.pcli2_failure is not None:
            return
        highest, highest_error = self._highest or (step, error)
        fall, error_of_both = highest.mpi - step.mpi, error + highest_error
        is_tied = highest is not step and abs(fall) <= CERTAIN * error_of_both
        self.has_tie |= is_tied
        if error:
            self.unresolved |= 2 * error_of_both < fall <= CERTAIN * error_of_both
            self.rests_on_tie |= is_tied
        if not fall <= 2 * error_of_both:
            self.pcli2_failure = Pcli2Counterexample(len(self.steps) - 1, _in_floats(highest), _in_floats(step))
        elif fall <= 0:
            self._highest = step, error

    def _with_few_digits(self, step: Step, error: Any) -> Step:
        """Judge a step whose MPI has few digits. It stands only if its error is small beside its state's own costs."""
        pair = step.state, [step.gear, self._below[step.state][step.gear]]
        own_price = max(np.ptp(self.bandit.cost[pair]), self._finest_cost) / np.ptp(self.bandit.resource[pair])
        self.unresolved |= error > max(ACCURACY * abs(step.mpi), RESOLUTION * own_price)
        self.rests_on_tie = True
        if abs(step.mpi) <= error:
            return step._replace(mpi=0.0)
        self.imprecise = True
        return step

    def _explain(self, labels: Labels) -> str:
        if self._multichain is not None:
            return self._multichain
        advice = "this does not rule out indexability, which compute_index decides."
        if (first := self.pcli1_failure) is not None:
            return (
                f"PCLI1 fails: under policy ({listing(first.policy, 24)}) the marginal resource of "
                f"{labels.place(first.state, first.gear)} is {first.marginal_resource:.8g}; {advice}"
            )
        if (second := self.pcli2_failure) is not None:
            earlier, later = (f"{s.mpi:.8g} at {labels.place(s.state, s.gear)}" for s in (second.earlier, second.later))
            return f"PCLI2 fails: the MPI falls from {earlier} to {later}; {advice}"
        if self.unresolved:
            return ROUNDING
        scope = "the chain" if self.poset is None else f"all {len(self.poset):,} policies of the family"
        return f"PCLI1 holds on {scope} and PCLI2 holds, so the model is indexable and its index is the MPI."


def _in_floats(step: Step) -> Step:
    return step._replace(mpi=float(step.mpi))
