"""The routes to a fleet's optimum: each form of its joint chain, with its size and its time.

Times are estimated from operation counts, and memory only ever refuses a route, so every machine chooses alike.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from mgbopt.errors import TooLargeError
from mgbopt.fleet.criterion import IN_PERIODS, USUAL, Feature
from mgbopt.fleet.optimum.forms.chain import JointChain
from mgbopt.fleet.optimum.forms.counts import MOST_PROJECTS, joint_states, lay_out, partition, size_of
from mgbopt.fleet.optimum.forms.enumerated import Enumerated
from mgbopt.fleet.optimum.forms.listed import Listed, TooManyError, fewest_reached
from mgbopt.fleet.optimum.forms.tensor import Tensor, tensor_work
from mgbopt.fleet.optimum.methods import method_for
from mgbopt.fleet.problem import Problem
from mgbopt.support.memory import require_memory
from mgbopt.support.reporting import log_route
from mgbopt.support.types import Array

FEW_STATES = 5000  # up to which every policy's equations are solved, and every state's cost is checked
MOST_SECONDS = 7200.0  # by estimate, on one thread
_MOST_STATES, _MOST_COUNTS = 30_000_000, 1_000_000
_MOST_PAIRS = 20_000_000  # joint states times joint gears, where a few states are told apart
_MOST_ALIKE_APART = 3000  # joint states in continuous time, past which identical projects are counted
_MOST_LISTED = 6e7  # numbers: the next states of all pairs, times the projects
_SWEEPS_OF_POLICIES, _SWEEPS_OF_VALUES = 10, 100
_SECONDS_TO_LIST, _SECONDS_ON_TENSOR, _SECONDS_IN_SEARCH = 4e-8, 2e-10, 1e-9  # for a number, or an operation
_SECONDS_A_SWEEP, _SECONDS_TO_FACTORISE = 1e-3, 3e-11  # beside those; and times the cube of the states
_FAR_FEWER = 1.3  # powers of ten


class Request(NamedTuple):
    """A fleet from its first `rows`, and what its optimum may take: threads, seconds, and seconds to try a list."""

    problem: Problem
    rows: Array
    threads: int = 1
    seconds: float = MOST_SECONDS
    seconds_to_list: float = 60.0


class Plan(NamedTuple):
    """How a route would serve a fleet.

    Attributes:
        states: the logarithm to base 10 of its joint states.
        seconds: its estimated time.
        build: a function that makes the chain. A list raises `TooManyError` if it outgrows its room.
        obstacle: why it cannot serve, in words that follow "but"; empty if it can.
    """

    states: float
    seconds: float
    build: Callable[[], JointChain]
    obstacle: str = ""

    @property
    def is_small(self) -> bool:
        """Whether it has so few states that they are solved to full accuracy."""
        return self.states <= math.log10(FEW_STATES + 0.5)


def _seconds(problem: Problem, states: float, one_sweep: float) -> float:
    """Return the time of a solve whose sweeps take so long. A few states are also factorised, or swept twice."""
    if states > math.log10(FEW_STATES + 0.5):
        return problem.criterion.length_or(_SWEEPS_OF_VALUES) * (one_sweep + _SECONDS_A_SWEEP)
    to_factorise = method_for(problem).factorisations * _SECONDS_TO_FACTORISE * 1000**states
    return problem.criterion.length_or(_SWEEPS_OF_POLICIES) * (2 * one_sweep + _SECONDS_A_SWEEP) + to_factorise


def _enumerated(on_counts: bool, request: Request) -> Plan | None:
    """Plan a search over the joint gears, in periods: for a few states told apart, or for many counts."""
    problem, most = request.problem, _MOST_COUNTS if on_counts else FEW_STATES
    size = size_of(problem, on_counts, math.log10(most + 0.5))
    if not on_counts and size.pairs > math.log10(_MOST_PAIRS):
        return None
    seconds = _seconds(problem, size.states, _SECONDS_IN_SEARCH * 10 ** min(size.work, 99))
    obstacle = f"the limit is {_MOST_STATES:,} told apart, or {most:,} counted" if size.work == math.inf else ""
    plan = Plan(size.states, seconds, partial(Enumerated, problem, on_counts), obstacle)
    return plan if plan.is_small or obstacle or problem.copies.max() > 1 else None


def _listed(on_counts: bool, request: Request) -> Plan | None:
    """Plan a list of every joint state and gear, which is how continuous time is solved to full accuracy."""
    problem = request.problem
    states = size_of(problem, on_counts, -math.inf).states
    most_apart = FEW_STATES if problem.copies.max() == 1 else _MOST_ALIKE_APART
    if states > math.log10(_MOST_COUNTS if on_counts else most_apart + 0.5):
        return None

    def build() -> Listed:
        every = joint_states(lay_out(problem, partition(problem, on_counts))) + problem.first_row
        return Listed(problem, every, on_counts, _room(request.seconds_to_list))

    numbers = 10**states * len(problem) * min(len(problem), len(problem.kinds.cost))
    plan = Plan(states, _seconds(problem, states, 0) + _SECONDS_TO_LIST * numbers, build)
    return plan if numbers <= _room(request.seconds_to_list) and (plan.is_small or problem.copies.max() > 1) else None


def _tensor(request: Request) -> Plan:
    """Plan value iteration with an axis for each project."""
    problem, build = request.problem, partial(Tensor, request.problem, request.threads)
    if (states := size_of(problem, False, -math.inf).states) > math.log10(_MOST_STATES + 0.5):
        return Plan(states, math.inf, build, f"the limit is {_MOST_STATES:,} told apart, or {_MOST_COUNTS:,} counted")
    sweeps = problem.criterion.length_or(_SWEEPS_OF_VALUES)
    return Plan(states, sweeps * (_SECONDS_ON_TENSOR * tensor_work(problem) + _SECONDS_A_SWEEP), build)


def _reached(request: Request) -> Plan:
    """Plan a list of what can be reached from the start. Only making it shows how long it is."""
    problem, rows = request.problem, request.rows
    room, states = _room(request.seconds_to_list), fewest_reached(problem, rows)
    build = partial(Listed, problem, rows[None], bool(problem.copies.max() > 1), room)
    is_long = states > math.log10(max(room / (len(problem) + 3), 1))
    return Plan(states, problem.criterion.lines * _SECONDS_A_SWEEP, build, "too many can be reached" if is_long else "")


def _room(seconds: float) -> float:
    return min(_MOST_LISTED, seconds / _SECONDS_TO_LIST)


class Route(NamedTuple):
    """One form of the joint chain.

    Attributes:
        plan: returns how it would serve a fleet that it `accepts`; None where another form is plainly better.
        is_explicit: whether it holds a table of its joint states, so that a few can be solved to full accuracy.
        is_a_gamble: whether only building it shows its size.
    """

    plan: Callable[[Request], Plan | None]
    accepts: Feature
    is_explicit: bool = True
    is_a_gamble: bool = False


ROUTES = {
    "apart": Route(partial(_enumerated, False), IN_PERIODS),
    "counted": Route(partial(_enumerated, True), IN_PERIODS),
    "listed apart": Route(partial(_listed, False), USUAL & ~Feature.PERIODS),
    "listed by counts": Route(partial(_listed, True), USUAL & ~Feature.PERIODS),
    "tensor": Route(_tensor, USUAL, is_explicit=False),
    "reached": Route(_reached, USUAL, is_a_gamble=True),
}


def joint_chain(request: Request) -> JointChain:
    """Return the fleet's chain by the best route. Raises `TooLargeError`, with the nearest route's reason."""
    problem = request.problem
    if len(problem) > MOST_PROJECTS:
        raise _too_large(f"The fleet has {len(problem):,} projects, but the limit is {MOST_PROJECTS:,}.")
    suited = {name: route for name, route in ROUTES.items() if problem.suits(route.accepts)}
    plans = {name: plan for name, route in suited.items() if not route.is_a_gamble and (plan := route.plan(request))}
    for name, plan in _in_order(request, suited, plans):
        each = 130 + len(problem) * (2 + problem.criterion.lines + (60 if suited[name].is_explicit else 0))
        require_memory(each * 10**plan.states, f"The optimum over {10**plan.states:,.0f} joint states", "Use bracket.")
        with suppress(TooManyError):
            chain = plan.build()
            log_route("optimum", name, f"it has {chain.count:,} joint states")
            return chain
        log_route("optimum", name, "left, as its list outgrew its room")
    raise _too_large(_reason(request, list(plans.values())))


def _in_order(request: Request, routes: dict[str, Route], plans: dict[str, Plan]) -> Iterator[tuple[str, Plan]]:
    """Yield the plans to try: those with few states; then a gamble that may have far fewer; then the quickest."""
    usable = {name: plan for name, plan in plans.items() if not plan.obstacle and plan.seconds <= request.seconds}
    small = {name: plan for name, plan in usable.items() if plan.is_small and routes[name].is_explicit}
    yield from small.items()
    large = sorted(((name, usable[name]) for name in usable if name not in small), key=lambda pair: pair[1].seconds)
    spare = large[0][1].seconds / 2 if large else math.inf
    stake = request._replace(seconds_to_list=min(request.seconds_to_list, spare))
    for name, route in routes.items():
        if route.is_a_gamble and (plan := route.plan(stake)) and not plan.obstacle and plan.seconds <= request.seconds:
            yield from [(name, plan)] if not large or plan.states <= large[0][1].states - _FAR_FEWER else []
    yield from large


def _reason(request: Request, plans: list[Plan]) -> str:
    """Say why the quickest plan does not serve; or, if all have an obstacle, the one with the fewest states."""
    if not plans:
        return "No route serves this fleet."
    plan = min(plans, key=lambda tried: (bool(tried.obstacle), tried.states if tried.obstacle else tried.seconds))
    count = f"{10**plan.states:,.0f}" if plan.states < 12 else f"10^{plan.states:.0f}"
    if plan.obstacle:
        return f"The fleet has {count} joint states, and too many can be reached, but {plan.obstacle}."
    if plan.seconds <= request.seconds:
        return f"The fleet has {count} joint states, but they have too many joint gears to list."
    lines = request.problem.criterion.lines
    work = "all their joint gears" if lines == 1 else f"their joint gears in each of {lines:,} periods"
    time = f"about {plan.seconds / 3600:,.0f} hours" if plan.seconds < 1e12 else "thousands of years"
    return (
        f"The fleet has {count} joint states, but trying {work} would take {time}, "
        f"and the limit is {request.seconds / 3600:.2g}."
    )


def _too_large(reason: str) -> TooLargeError:
    return TooLargeError(f"{reason} Use bracket, or dual_bound and simulate, instead.")
