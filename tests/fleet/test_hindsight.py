"""The hindsight bound's second road: each scenario's relaxed problem as one LP of flows."""

import numpy as np
import pytest
from scipy.optimize import linprog

import mgbopt as mg
from mgbopt.fleet.bounds.hindsight import Penalty, scenario, scenario_model, scenario_value

from fleet_support import constrained_fleet
from hard_models import bandit_of, hard_model


def least_by_lp(model, graph):
    """One unit of flow leaves each project's first node, and the limits hold in every period."""
    arcs, periods = len(graph.arc_pair), len(model.weights)
    balances, supplies, uses = [], [], np.zeros((periods, model.uses.shape[1], arcs))
    for layers in graph.layers:
        for period in range(periods):
            for node in range(layers[period], layers[period + 1]):
                leaving = np.arange(graph.first_arc[node], graph.first_arc[node + 1])
                uses[period][:, leaving] = model.uses[graph.arc_pair[leaving]].T
                balances.append(1.0 * np.isin(np.arange(arcs), leaving) - (graph.arc_node == node))
                supplies.append(period == 0)
    rows, sides = np.vstack([*uses, *-uses]), np.append(model.high, -model.low)
    return linprog(graph.arc_charge, rows[sides < np.inf], sides[sides < np.inf], balances, supplies).fun


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 6, 7, 10, 11])
def test_the_ascent_comes_close_to_a_scenarios_lp_and_never_passes_it(seed):
    arguments, start = constrained_fleet(seed)
    fleet = mg.Fleet(**arguments)
    model = scenario_model(fleet.solved, fleet.problem.rows(start), 6)
    for key in np.arange(1, 4, dtype=np.uint64):
        graph = scenario(model, key)
        least = scenario_value(model, graph, Penalty(np.array([0.2, 0.1]), 0.1, 0.0), 3000)[0]
        exact = least_by_lp(model, graph)
        assert exact - 0.02 <= least <= exact + 1e-9


def test_gears_that_give_up_gain_leave_no_doubt_in_a_bound():
    bandit = bandit_of(*hard_model(300_278))
    fleet = mg.Fleet(
        [bandit], 2 * bandit.resource.max(), [3], quotas=[mg.Quota(np.arange(bandit.n_gears) > 0, at_most=1)]
    )
    assert mg.dual_bound(fleet).value == pytest.approx(mg.dual_bound(fleet, method="lp").value)
