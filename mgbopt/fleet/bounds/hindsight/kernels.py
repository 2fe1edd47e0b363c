"""One scenario of the hindsight bound: the states that its random numbers let each project reach, and the best path.

A *node* is a project in some row in some period, and an *arc* one of its gears. A project's nodes are consecutive,
period after period, so every arc leads to a later node.
"""

from typing import Any, NamedTuple

import numpy as np

from mgbopt.support.compilation import kernel, routine, shared
from mgbopt.support.counter_random import STRIDE, mix
from mgbopt.support.types import Array

_MOMENTUM, _MEMORY = 0.7, 0.95
_FIRST_STEP, _LAST_STEP = 0.3, 0.003  # of a price's size
_BISECTIONS = 12


class Model(NamedTuple):
    """What all scenarios share. A *pair* is row·gears + gear, and a *line* is a period, or 0 for all of them.

    Attributes:
        start: where each pair's transitions begin in `cumulative` and `next_row`; none for a missing gear.
        charge: `[line][pair]`: the Bellman slack, less the relaxation's prices for what the gear uses.
        tilt: `[line][row][2]`: how the next period's values change as the prices double, and as they halve.
        expected_tilt: `[line][pair][2]`: its expectation after a gear.
        uses: `[pair][constraint]`.
        low: `[period][constraint]`; `high`, `prices` and `price_scale` likewise.
        weights: each period's weight in the total.
        first: each project's first row; or with a `lead`, any row from there to `end`, so many periods earlier.
    """

    start: Array
    cumulative: Array
    next_row: Array
    charge: Array
    tilt: Array
    expected_tilt: Array
    uses: Array
    low: Array
    high: Array
    prices: Array
    price_scale: Array
    weights: Array
    first: Array
    end: Array
    lead: int
    gears: int


class Graph(NamedTuple):
    """A scenario, and scratch space.

    Attributes:
        layers: `[project][period]`: its first node then, up to the nodes after the last period.
        first_arc: each node's; `row`, `value` and `best_arc` are by node too.
        arc_pair: each arc's; `arc_node` is where it leads, and `arc_charge` its weighted charge.
        load: `[period]`: how much the fleet's value then hangs on the price, under a simple policy.
        control: `[period][2]`: that policy's penalty for each tilt, whose expectation is zero.
        node_of: scratch, by row; `rows` and `[2]` `pairs` by project.
    """

    layers: Array
    first_arc: Array
    row: Array
    value: Array
    best_arc: Array
    arc_pair: Array
    arc_node: Array
    arc_charge: Array
    load: Array
    control: Array
    node_of: Array
    rows: Array
    pairs: Array


@kernel
def build(model: Model, key: np.uint64, graph: Graph) -> bool:
    """Lay out a scenario. Return False if the graph has too little room."""
    periods, gears, nodes, arcs = len(model.weights), model.gears, 0, 0
    for project in range(len(model.first)):
        begin, origin, first_arc = nodes, nodes, arcs
        if nodes + model.end[project] - model.first[project] >= len(graph.row):
            return False
        for row in range(model.first[project], model.end[project]):
            graph.row[nodes], nodes = row, nodes + 1
        for period in range(-model.lead, periods):
            draw, end, most = _draw(model, key, period, project), nodes, (nodes - begin) * gears
            if nodes + most >= len(graph.row) or arcs + most >= len(graph.arc_pair):
                return False
            graph.layers[project, max(period, 0)] = begin
            nodes, arcs = _add_layer(model, draw, graph, begin, end, arcs)
            begin = end
            if period < 0:  # before the first period, only the rows that can be reached are kept
                for node in range(end, nodes):
                    graph.row[origin + node - end] = graph.row[node]
                begin, nodes, arcs = origin, origin + nodes - end, first_arc
        graph.layers[project, periods] = begin
        for node in range(begin, nodes):
            graph.first_arc[node], graph.value[node] = arcs, 0.0
    _follow_load(model, key, graph)
    return True


@shared
def _add_layer(model: Model, draw: Any, graph: Graph, begin: int, end: int, arcs: int) -> tuple[int, int]:
    """Follow every gear from the last nodes, under one draw. Return the new numbers of nodes and arcs."""
    nodes = end
    for node in range(begin, end):
        graph.first_arc[node] = arcs
        for pair in range(graph.row[node] * model.gears, (graph.row[node] + 1) * model.gears):
            if model.start[pair] < model.start[pair + 1]:
                row = _next_row(model, pair, draw)
                if not (end <= graph.node_of[row] < nodes and graph.row[graph.node_of[row]] == row):
                    graph.node_of[row], graph.row[nodes], nodes = nodes, row, nodes + 1
                graph.arc_pair[arcs], graph.arc_node[arcs], arcs = pair, graph.node_of[row], arcs + 1
    return nodes, arcs


@kernel
def penalise(model: Model, graph: Graph, amounts: Array) -> None:
    """Charge every arc, with `[period][2]` amounts of each tilt in the penalty."""
    for layers in graph.layers:
        for period in range(len(model.weights)):
            line, weight = min(period, len(model.charge) - 1), model.weights[period]
            for arc in range(graph.first_arc[layers[period]], graph.first_arc[layers[period + 1]]):
                pair, row = graph.arc_pair[arc], graph.row[graph.arc_node[arc]]
                total = model.charge[line, pair]
                for k in range(2):
                    total += amounts[period, k] * (model.expected_tilt[line, pair, k] - model.tilt[line, row, k])
                graph.arc_charge[arc] = weight * total


@shared
def _draw(model: Model, key: np.uint64, period: int, project: int) -> np.uint64:
    return mix(key + np.uint64((period + model.lead) * len(model.first) + project + 1) * STRIDE)


@shared
def _next_row(model: Model, pair: int, draw: np.uint64) -> int:
    entry = model.start[pair]
    while entry + 1 < model.start[pair + 1] and draw >= model.cumulative[entry]:
        entry += 1
    return model.next_row[entry]


@shared
def _follow_load(model: Model, key: np.uint64, graph: Graph) -> None:
    """Run the fleet by the price that clears each period's budget. A period's load uses no later random number."""
    for project in range(len(model.first)):
        graph.rows[project] = model.first[project]
    for period in range(-model.lead, len(model.weights)):
        now = max(period, 0)
        line, reach = min(now, len(model.charge) - 1), 64 * model.price_scale[now, 0]
        cheap, dear = -reach * (model.low[now, 0] > -np.inf), reach
        for _ in range(_BISECTIONS):
            middle = (cheap + dear) / 2
            is_over = _choose(model, graph, now, middle, graph.pairs[0]) > model.high[now, 0]
            cheap, dear = (middle, dear) if is_over else (cheap, middle)
        _choose(model, graph, now, cheap, graph.pairs[1])
        room = model.high[now, 0] - _choose(model, graph, now, dear, graph.pairs[0])
        graph.load[now] = graph.control[now, 0] = graph.control[now, 1] = 0.0
        for project in range(len(model.first)):
            pair, higher = graph.pairs[0, project], graph.pairs[1, project]
            if model.uses[higher, 0] - model.uses[pair, 0] <= room:  # projects that tie at that price share the rest
                pair, room = higher, room - model.uses[higher, 0] + model.uses[pair, 0]
            row = graph.rows[project] = _next_row(model, pair, _draw(model, key, period, project))
            graph.load[now] += model.expected_tilt[line, pair, 0] - model.expected_tilt[line, pair, 1]
            for k in range(2):
                graph.control[now, k] += model.expected_tilt[line, pair, k] - model.tilt[line, row, k]


@routine
def _choose(model: Model, graph: Graph, period: int, price: float, pairs: Array) -> float:
    """Return each project's best pair at this price of the budget, and their total resource."""
    used, charge = 0.0, model.charge[min(period, len(model.charge) - 1)]
    for project in range(len(model.first)):
        best, least = 0, np.inf
        for pair in range(graph.rows[project] * model.gears, (graph.rows[project] + 1) * model.gears):
            total = charge[pair] + price * model.uses[pair, 0]
            for k in range(1, model.uses.shape[1]):
                total += model.prices[period, k] * model.uses[pair, k]
            if total < least and model.start[pair] < model.start[pair + 1]:
                best, least = pair, total
        pairs[project], used = best, used + model.uses[best, 0]
    return used


@kernel
def ascend(model: Model, graph: Graph, steps: int, work: Array) -> float:
    """Return the best bound over so many steps of ascent on the scenario's own prices.

    `work` is (5, periods, constraints).
    """
    prices, weighted, used, drift, spread = work[0], work[1], work[2], work[3], work[4]
    (periods, constraints), best = prices.shape, -np.inf
    for period in range(periods):
        for k in range(constraints):
            prices[period, k], drift[period, k], spread[period, k] = model.prices[period, k], 0.0, 0.0
    for step in range(steps):
        total = 0.0
        for period in range(periods):
            for k in range(constraints):
                weighted[period, k], used[period, k] = model.weights[period] * prices[period, k], 0.0
                if prices[period, k] != 0:
                    total -= weighted[period, k] * (model.high if prices[period, k] > 0 else model.low)[period, k]
        for project in range(len(model.first)):
            total += _best_path(model, graph, graph.layers[project], weighted, used)
        best = max(best, total)
        size = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** (step / steps)
        for period in range(periods):
            for k in range(constraints):
                price, low, high = prices[period, k], model.low[period, k], model.high[period, k]
                limit = high if price > 0 else low if price < 0 else min(max(used[period, k], low), high)
                excess = used[period, k] - limit
                drift[period, k] = _MOMENTUM * drift[period, k] + (1 - _MOMENTUM) * excess
                spread[period, k] = _MEMORY * spread[period, k] + (1 - _MEMORY) * excess * excess
                if spread[period, k] > 0:
                    moved = price + size * model.price_scale[period, k] * drift[period, k] / np.sqrt(spread[period, k])
                    least, most = -np.inf if low > -np.inf else 0.0, np.inf if high < np.inf else 0.0
                    prices[period, k] = min(max(moved, least), most)
    return best


@shared
def _best_start(graph: Graph, layers: Array) -> int:
    best = layers[0]
    for node in range(layers[0], layers[1]):
        best = node if graph.value[node] < graph.value[best] else best
    return best


@shared
def _best_path(model: Model, graph: Graph, layers: Array, prices: Array, used: Array) -> float:
    """Return one project's least priced charge. Its uses along that path are added to `used`."""
    periods, constraints = prices.shape
    for period in range(periods - 1, -1, -1):
        price = prices[period, 0]
        for node in range(np.uint64(layers[period]), np.uint64(layers[period + 1])):
            least, best = np.inf, np.uint64(0)
            for arc in range(np.uint64(graph.first_arc[node]), np.uint64(graph.first_arc[node + np.uint64(1)])):
                pair = graph.arc_pair[arc]
                total = graph.arc_charge[arc] + price * model.uses[pair, 0] + graph.value[graph.arc_node[arc]]
                for k in range(1, constraints):
                    total += prices[period, k] * model.uses[pair, k]
                best, least = (arc if total < least else best), min(total, least)  # type: ignore[assignment]
            graph.value[node], graph.best_arc[node] = least, best
    at = _best_start(graph, layers)
    value = graph.value[at]
    for period in range(periods):
        chosen = graph.best_arc[at]
        for k in range(constraints):
            used[period, k] += model.uses[graph.arc_pair[chosen], k]
        at = graph.arc_node[chosen]
    return value
