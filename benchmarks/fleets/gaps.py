"""How much of the gap between Whittle's bound and the optimum the tighter bounds close, and what `lookahead` earns.

Set `MGBOPT_HARD_FLEETS` to a JSON list of models to measure `lookahead` on those. Each has `name`, `transitions`,
`reward`, `active_share` and `share_of_bound_at_100_and_1000`, a pair for each published policy. By default the
models are the hardest for `lagrangian` in a seeded search.
"""

import json
import os
from collections.abc import Iterator
from math import hypot
from pathlib import Path
from typing import Any

import numpy as np

import mgbopt as mg
from benchmarks.common.measure import Row, duration, seconds
from benchmarks.fleets.study import published_fleet

_SIZES = 100, 1000


def pumps(copies: int, budget: int, discount: float) -> mg.Fleet:
    """The tutorial's pump."""
    transitions = [
        [[0.8, 0.2, 0.0], [0.0, 0.7, 0.3], [0.0, 0.0, 1.0]],
        [[0.8, 0.2, 0.0], [0.4, 0.5, 0.1], [0.1, 0.3, 0.6]],
        [[0.8, 0.2, 0.0], [0.8, 0.2, 0.0], [0.6, 0.3, 0.1]],
    ]
    cost = [[0] * 3, [2] * 3, [10] * 3]
    pump = mg.Bandit(transitions, cost, [0, 1, 3], discount=discount, controllable=[False, True, True])
    return mg.Fleet([pump], budget, [copies])


def closed_share(work: str, fleet: mg.Fleet, best: float, target: float | None) -> Row:
    whittle, found = mg.dual_bound(fleet).value, []
    taken = seconds(lambda: found.append(mg.dual_bound(fleet, method="hindsight")), 1)
    periods, hindsight = (
        (bound.value - whittle) / (best - whittle) for bound in (mg.dual_bound(fleet, method="periods"), found[0])
    )
    measured = (
        f"{hindsight:.0%} ± {found[0].stderr / (best - whittle):.0%} in {duration(taken)} (`periods` {periods:.0%})"
    )
    work = f"share of the gap that `hindsight` closes: {work}"
    return Row(work, measured) if target is None else Row(work, measured, f"≥ {target:.0%}", hindsight >= target)


def best_policy(fleet: mg.Fleet, **options: Any) -> float:
    return min(run.bound + run.gap for run in mg.compare(fleet, **options).values())


def share_of_bound(model: dict[str, Any], size: int, policy: str, horizon: int, runs: int) -> tuple[float, float]:
    arm = mg.Bandit.from_rewards(model["transitions"], model["reward"], discount=1, normalize=True)
    fleet = mg.Fleet([arm], round(size * model["active_share"]), [size], exactly=True)
    run = mg.simulate(fleet, policy, np.arange(size) % arm.n_states, horizon, horizon // 4, runs)
    return 1 + run.gap / run.bound, -run.gap_stderr / run.bound


def searched_models(tried: int = 400, kept: int = 2) -> list[dict[str, Any]]:
    rng, models = np.random.default_rng(0), []
    for number in range(tried):
        transitions, reward = rng.dirichlet(np.full(10, 0.05), (2, 10)), rng.dirichlet(np.full(10, 0.05), 2).T
        transitions = np.maximum(transitions, 1e-7)
        models.append({"name": f"random {number}", "transitions": transitions, "reward": reward, "active_share": 0.4})
    return sorted(models, key=lambda model: share_of_bound(model, 1000, "lagrangian", 200, 2)[0])[:kept]


def lookahead_rows(model: dict[str, Any]) -> Iterator[Row]:
    for k, size in enumerate(_SIZES):
        share, error = share_of_bound(model, size, "lookahead", 300, 6)
        work, measured = (
            f"`lookahead`, {model['name']}, {size:,} projects: share of the bound",
            f"{share:.3f} ± {error:.3f}",
        )
        if published := model.get("share_of_bound_at_100_and_1000"):
            best = max(pair[k] for pair in published.values())
            target = (1 + best) / 2 if model["name"].startswith("dirichlet") else best
            yield Row(work, measured, f"≥ {target:.3f}", share + 2 * error >= target)
        else:
            yield Row(work, f"{measured} (`lagrangian` {share_of_bound(model, size, 'lagrangian', 2000, 6)[0]:.3f})")


def bernoulli() -> Row:
    """Zhang and Frazier's fluid-priority policy earns 526.62 ± 0.13."""
    fleet = mg.Fleet([mg.models.bernoulli_bandit(14, discount=1)], 50, [150], exactly=True, horizon=15)
    run = mg.simulate(fleet, "lookahead", runs=64)
    reward, error = -(run.bound + run.gap), run.gap_stderr
    met = reward >= 526.62 - 2 * hypot(0.13, error)
    return Row(
        "`lookahead`, 150 Bernoulli arms, 15 periods: reward", f"{reward:.2f} ± {error:.2f}", "≥ 526.62 ± 0.13", met
    )


def rows() -> Iterator[Row]:
    mg.dual_bound(pumps(2, 1, 0.9), method="hindsight", scenarios=2)  # compile
    for name, discount, target in (("discount 0.9", 0.9, 0.35), ("average cost", 1, None)):
        fleet = pumps(20, 8, discount)
        yield closed_share(f"20 pumps, {name}", fleet, mg.solve_exact(fleet).value, target)
    queues, ages = mg.Fleet([mg.models.speed_scaled_queue()], 10, [8]), published_fleet(16, 1 / 2)
    yield closed_share("the README's queues", queues, best_policy(queues, runs=4000), 0.55)
    yield closed_share("the age study, R = 16, α = 0.5", ages, best_policy(ages, horizon=16_384, burn_in=8192), 0.15)
    yield bernoulli()
    path = os.environ.get("MGBOPT_HARD_FLEETS")
    for model in json.loads(Path(path).read_text()) if path else searched_models():
        yield from lookahead_rows(model)
