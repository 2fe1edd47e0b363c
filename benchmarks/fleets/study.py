"""The published study of age of incorrect information, repeated. Costs are a project and a period.

Figures: J. Niño-Mora (2026), Multi-gear bandits: algorithms and replication material,
doi:10.5281/zenodo.23230777.
"""

from collections.abc import Iterator
from math import hypot

import mgbopt as mg
from benchmarks.common.measure import Row

# R, α: the bound, Algorithm 2, the index knapsack, myopic, the best of the study's six, the standard error.
PUBLISHED = {
    (1, 1 / 4): (1.9025530486250644, 1.96934, 1.93982, 1.93303, 1.93303, 0.0017),
    (1, 1 / 2): (1.10285446261056, 1.14856, 1.12925, 1.12822, 1.12799, 0.0013),
    (16, 1 / 2): (5.070639619420735, 5.43095, 5.36148, 9.92497, 5.35966, 0.04),
    (16, 4 / 5): (3.648513931888545, 3.74996, 3.73528, 5.82855, 3.73411, 0.025),
}
POLICIES = ("downshift", "knapsack", "myopic")


def published_fleet(ratio: int, share: float) -> mg.Fleet:
    sources = [mg.models.age_of_information(2048, rate) for rate in (1 / (8 * ratio), 1 / 8)]
    return mg.Fleet(sources, 100 * share * 21 / 32, [50, 50])


def rows() -> Iterator[Row]:
    for (ratio, share), (bound, *costs, best, error) in PUBLISHED.items():
        cell = f"R = {ratio}, α = {share:g}"
        runs = mg.compare(published_fleet(ratio, share), horizon=16_384, burn_in=8192)
        ours = runs["downshift"].bound / 100
        yield Row(f"{cell}: bound", f"{ours:.12f}", f"{bound:.12f} ± 1e-9", abs(ours - bound) <= 1e-9)
        for name, cost in zip(POLICIES, costs, strict=True):
            mean, stderr = ours + runs[name].gap / 100, runs[name].gap_stderr / 100
            close = abs(mean - cost) <= 3 * hypot(error, stderr)
            yield Row(f"{cell}: {name}", f"{mean:.5f} ± {stderr:.5f}", f"{cost} ± {error}", close)
        # The study's runs cannot be paired with ours, so both sides are measured from the same reference.
        reference, cost = min(zip(POLICIES, costs, strict=True), key=lambda pair: pair[1])
        mean, stderr, low, _ = (part / 100 for part in runs.difference("lagrangian", reference))
        # The study's own difference is as noisy as ours.
        met = mean - 2**0.5 * (mean - low) <= best - cost
        yield Row(
            f"{cell}: lagrangian less {reference}",
            f"{mean:+.5f} ± {stderr:.5f}",
            f"study's best: {best - cost:+.5f}",
            met,
        )
