"""The hindsight bound: Brown and Smith's information relaxation.

A planner who knew a scenario's random numbers could do no worse than any policy. A penalty takes back most of what
that knowledge is worth: each period is charged the expected value of the next state less its actual value, by
which no policy gains or loses on average. The constraints are then relaxed by prices for each period of that
scenario, and each project becomes a shortest path. Any values and any prices give a bound.

The values are the relaxation's, tilted towards those at a higher or a lower price: by a fixed amount, and by one
that follows the fleet's load. The amounts are fitted on scenarios of their own. All gears share a project's random
number, with the next states in order of their value, which tells the planner least.

This closes more of the gap than an LP over pairs of projects does, which is why there is none.
"""

import math
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mgbopt.bandit.description import period_weights
from mgbopt.errors import TooLargeError
from mgbopt.fleet.bounds.duals import scales_of
from mgbopt.fleet.bounds.hindsight.kernels import Graph, Model, ascend, build, penalise
from mgbopt.fleet.bounds.relaxation import losses_at, relaxation_bound, unwarned_bound
from mgbopt.fleet.bounds.result import DualBound, End, Query
from mgbopt.fleet.bounds.stages import stages_of
from mgbopt.fleet.chains import largest_rises
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.solved import Solved
from mgbopt.support.clock import OutOfTimeError, seconds_left, time_limit
from mgbopt.support.counter_random import cumulative_probabilities, keys_for
from mgbopt.support.memory import require_memory
from mgbopt.support.parallel import interruptibly, run_chunks
from mgbopt.support.sampling import Sample, deviation
from mgbopt.support.types import Array

_USUAL_SECONDS = 6.0
_MOST_TILT = 3.0
_STEPS, _PILOT_STEPS, _PILOT_TRIALS = 100, 40, 24
_SECONDS_AN_ARC = 3e-9  # for one step
_AVERAGE_PERIODS, _MOST_PERIODS, _TAIL = 1000, 2000, 1e-3
_FEWEST_SCENARIOS, _MOST_SCENARIOS = 8, 4000
_ENOUGH_TO_REGRESS = 30  # scenarios, for the share of their control variate that is best taken out
_FOR_EVER = 1e9  # periods: what a lasting loss counts for


class Penalty(NamedTuple):
    """The amounts of the two tilts: `fixed`, plus `slope` times the load's distance from its `usual`."""

    fixed: Array
    slope: float
    usual: float

    def amounts(self, load: Array) -> Array:
        """Return the tilts as `[period][2]`.

        They are capped, as a load may be far outside those that they were fitted on.
        """
        return (self.fixed + self.slope * np.outer(load - self.usual, [1, -1])).clip(-_MOST_TILT, _MOST_TILT)


def hindsight_bound(query: Query) -> DualBound:
    """Return the mean over scenarios; or the relaxation's bound, which is certain, if that is higher."""
    bound, sample = relaxation_bound(query.fleet.solved, query.rows), hindsight_sample(query)
    value, stderr = (sample.mean, sample.stderr) if sample.mean > bound.value else (bound.value, 0.0)
    return replace(bound, value=value, stderr=stderr, scenarios=sample.freedom + 1, function=None)


def hindsight_end(query: Query, seconds: float) -> End:
    """Return the mean over scenarios less its margin; minus infinity if too few fit in the time."""
    with time_limit(seconds), suppress(TooLargeError):
        sample = hindsight_sample(query)
        if math.isfinite(cost := sample.mean - sample.margin):
            return End(cost, "hindsight", sample.stderr)
    return End(-math.inf, "hindsight")


def hindsight_sample(query: Query) -> Sample:
    """Sample by default as many scenarios as take a few seconds; under a time limit, as many as fit in it."""
    solved, (_, rows, workers, seed, scenarios, periods) = query.fleet.solved, query
    bound, model = unwarned_bound(solved, rows), interruptibly(partial(scenario_model, solved, rows, periods))
    keys = keys_for(seed, _MOST_SCENARIOS + (scenarios or _MOST_SCENARIOS))
    first = interruptibly(partial(scenario, model, keys[0]))
    each = _STEPS * _SECONDS_AN_ARC * _work_an_arc(solved.problem) * len(first.arc_pair) + 1e-4
    is_timed = seconds_left() < math.inf
    if is_timed and _FEWEST_SCENARIOS * each > seconds_left() * workers.threads:
        raise OutOfTimeError
    seconds = seconds_left() if is_timed else _USUAL_SECONDS
    scenarios = scenarios or int(np.clip(seconds / 2 / each, _FEWEST_SCENARIOS, _MOST_SCENARIOS))
    pilots, penalty = int(np.clip(min(scenarios / 10, 1 / each), 1, 100)), Penalty(np.zeros(2), 0.0, 0.0)
    if not is_timed or _PILOT_TRIALS * _PILOT_STEPS / _STEPS * each < seconds / 2:
        penalty = _fitted_penalty(model, [first, *(scenario(model, key) for key in keys[1:pilots])], workers.threads)
    size, found = max(1, min(int(min(0.1, seconds / 50) / each), scenarios // 16)), []
    samples = keys[_MOST_SCENARIOS:][: _MOST_SCENARIOS if is_timed else scenarios]
    chunks = ((model, penalty, samples[k : k + size]) for k in range(0, len(samples), size))
    with suppress(OutOfTimeError), closing(run_chunks(_values, chunks, workers.threads, workers.executor)) as results:
        for values in results:
            found += values
            if workers.progress is not None:
                workers.progress(len(found), len(samples))
    if len(found) < min(_FEWEST_SCENARIOS, scenarios):
        raise OutOfTimeError
    worth = model.weights @ stages_of(solved.problem, 0, len(model.weights), np.empty(0)).limits.worth(model.prices)
    least, control, amounts = np.array(found).T
    lifts, share = least + worth.sum(), 0.0
    if len(lifts) >= _ENOUGH_TO_REGRESS and control.std() > 1e-9 * lifts.std():
        share = float(np.clip(np.cov(lifts, control)[0, 1] / control.var(ddof=1), -_MOST_TILT, _MOST_TILT))
    lifts = lifts - share * control
    # Without a penalty no scenario is below the relaxation; with one, a rare move can take it far below.
    fall = abs(lifts.mean()) + (1 + abs(share)) * amounts.max() * _largest_surprise(solved.problem, model)
    scatter = deviation(lifts) / math.sqrt(len(lifts))
    return Sample(bound.value + float(lifts.mean()), scatter, len(lifts) - 1, float(fall) / len(lifts))


def _largest_surprise(problem: Problem, model: Model) -> float:
    """Return the most that the projects' moves in one period change a whole penalty by: the root of their sum of
    squares.
    """
    kinds, surprise = problem.kinds, np.zeros(len(problem.kinds.cost))
    for tilt in model.tilt:
        sizes = (np.maximum(largest_rises(kinds, column), largest_rises(kinds, -column)) for column in tilt.T)
        surprise = np.maximum(surprise, sum(sizes))
    return float(model.weights[0] * np.sqrt(problem.most(surprise**2)))


def _work_an_arc(problem: Problem) -> float:
    return (3 + len(problem.uses)) / 4


def hindsight_seconds(problem: Problem) -> float:
    """Return a rough estimate of the time for the fewest scenarios, if each project can be in a few states at once."""
    arcs = np.minimum(problem.sizes, 6).sum() * problem.kinds.cost.shape[1] * _scenario_length(problem, None)
    return float(_FEWEST_SCENARIOS * _STEPS * _SECONDS_AN_ARC * _work_an_arc(problem) * arcs)


def scenario_model(solved: Solved, rows: Array, periods: int | None) -> Model:
    """Return what all scenarios of a fleet share. Periods that are left out would only add to the bound."""
    problem, kinds, prices = solved.problem, solved.problem.kinds, unwarned_bound(solved, rows).prices
    criterion, periods = problem.criterion, _scenario_length(problem, periods)
    # In the long run a project may be anywhere that the scenario's earlier random numbers can have led it.
    first, count, lead = (problem.first_row, problem.sizes, periods // 2) if criterion.is_long_run else (rows, 1, 0)
    losses, price_scale = losses_at(solved, prices), scales_of(problem)[1]
    step = prices if prices.any() else price_scale * np.eye(1, len(price_scale))[0] + prices
    others = [losses_at(solved, prices + share * step).value for share in (1, -0.5)]
    tilt = problem.discount * (np.stack(others, axis=-1) - losses.value[..., None])
    tilt = criterion.at(tilt, slice(1, None)).reshape(criterion.lines, -1, 2)
    charge = losses.slack + _FOR_EVER * losses.gain - np.tensordot(prices, problem.use_table, 1)
    matrix, limits = kinds.transitions, stages_of(problem, 0, periods, np.empty(0)).limits
    pair = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    order = np.lexsort((np.atleast_2d(losses.value)[0][matrix.indices], pair))
    by_period = np.broadcast_to(prices, limits.low.shape).copy()
    largest = np.abs(by_period).max(axis=0)
    return Model(
        start=matrix.indptr.astype(np.int64),
        cumulative=cumulative_probabilities(matrix.indptr, matrix.data[order]),
        next_row=matrix.indices[order].astype(np.int64),
        charge=charge.reshape(len(tilt), -1),
        tilt=tilt,
        expected_tilt=np.array([matrix @ of_line for of_line in tilt]),
        uses=problem.use_table.reshape(len(problem.uses), -1).T.copy(),
        low=limits.low,
        high=limits.high,
        prices=by_period,
        price_scale=np.tile(np.where(largest > 0, largest, price_scale), (periods, 1)),
        weights=criterion.first_weight(periods) * period_weights(problem.discount, periods),
        first=first,
        end=first + count,
        lead=lead,
        gears=kinds.cost.shape[1],
    )


def scenario(model: Model, key: np.uint64) -> Graph:
    """Return the graph of one scenario, without spare room."""
    projects, periods = len(model.first), len(model.weights)
    nodes = 4 * projects * periods + 2 * len(model.uses)
    while True:
        require_memory((28 + 16 * model.gears) * nodes, "A scenario of the hindsight bound", "Give a shorter horizon.")
        (first_arc, best_arc), (arc_pair, arc_node) = (np.empty((2, nodes * k), np.uint32) for k in (1, model.gears))
        by_node = first_arc, np.empty(nodes, dtype=np.int64), np.empty(nodes), best_arc
        by_arc, by_period = (arc_pair, arc_node, np.empty(len(arc_pair))), (np.empty(periods), np.empty((periods, 2)))
        scratch = np.full(model.tilt.shape[1], -1), np.empty(projects, np.int64), np.empty((2, projects), np.int64)
        layers = np.empty((projects, periods + 1), dtype=np.int64)
        if build(model, key, Graph(layers, *by_node, *by_arc, *by_period, *scratch)):
            pairs, targets, charges = (table[: first_arc[layers[-1, -1]]] for table in by_arc)
            return Graph(layers, *by_node, pairs, targets, charges, *by_period, *scratch)
        nodes *= 3


def scenario_value(model: Model, graph: Graph, penalty: Penalty, steps: int = _STEPS) -> tuple[float, float, float]:
    """Return the scenario's least charge with its constraints relaxed; its control variate, of mean 0; its largest
    tilt.
    """
    amounts = penalty.amounts(graph.load)
    penalise(model, graph, amounts)
    least = ascend(model, graph, steps, np.empty((5, *model.low.shape)))
    return least, float(model.weights @ (amounts * graph.control).sum(axis=1)), float(np.abs(amounts).max())


def _values(model: Model, penalty: Penalty, keys: Array) -> list[tuple[float, ...]]:
    return [scenario_value(model, scenario(model, key), penalty) for key in keys]


def _fitted_penalty(model: Model, graphs: list[Graph], threads: int) -> Penalty:
    """Return the penalty that is best on these scenarios. Their bound is concave in its three amounts."""
    from scipy.optimize import minimize

    loads, weights = np.array([graph.load for graph in graphs]), np.tile(model.weights, (len(graphs), 1))
    usual = float(np.average(loads, weights=weights))
    spread = max(math.sqrt(np.average((loads - usual) ** 2, weights=weights)), 1e-6 * np.abs(model.tilt).max()) or 1.0
    parts = [graphs[k::threads] for k in range(min(threads, len(graphs)))]

    def penalty_at(point: Array) -> Penalty:
        return Penalty(point[:2], 0.3 * point[2] / spread, usual)

    def values(part: list[Graph], penalty: Penalty) -> list[tuple[float, ...]]:
        return [scenario_value(model, graph, penalty, _PILOT_STEPS) for graph in part]

    def falling(point: Array) -> float:
        results = run_chunks(values, ((part, penalty_at(point)) for part in parts), len(parts), None)
        return -math.fsum(least - control / 2 for result in results for least, control, _ in result)

    options = {"rhobeg": 0.3, "tol": 0.01, "maxiter": _PILOT_TRIALS}
    return penalty_at(minimize(falling, np.zeros(3), method="COBYLA", options=options).x)


def _scenario_length(problem: Problem, given: int | None) -> int:
    criterion = problem.criterion
    return criterion.length_or(given or min(criterion.run_length(_TAIL, _AVERAGE_PERIODS), _MOST_PERIODS))
