"""The commands for a fleet."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import mgbopt as mg
from mgbopt.cli import options
from mgbopt.cli.figures import Plot, check_figure, write_figure
from mgbopt.cli.options import PolicyName, check_output
from mgbopt.cli.output import print_table, progress_bar
from mgbopt.io.cells import format_labels, format_number
from mgbopt.io.fleet_files import read_states
from mgbopt.io.json_format import dumps
from mgbopt.io.sheet import Dialect, write_sheet
from mgbopt.support.display import quoted

_AGREEMENT = 1e-7

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE", help="One table with a project column, or several model files.")
]
Budget = Annotated[str, typer.Option(metavar="B", help="The most resource that the fleet may use in a period.")]
Counts = Annotated[str | None, typer.Option(metavar="N,N,...", help="How many there are of each project, in order.")]
Start = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table of first states; by default each project's first.")
]


def bound(
    files: Files,
    budget: Budget,
    discount: options.Discount = None,
    counts: Counts = None,
    start: Start = None,
    check_lp: Annotated[
        bool,
        typer.Option("--check-lp", help="Cross-check by the relaxation's LP and its dual; status 1 if they differ."),
    ] = False,
    as_json: options.Json = False,
    plot: Plot = None,
    normalize: options.Normalize = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Print a total cost that no policy can beat.

    The price is the fall in that cost for each further unit of resource.
    """
    check_figure(plot)
    fleet = _load(files, budget, discount, counts, normalize, Dialect(encoding, decimal))
    first = None if start is None else read_states(start, fleet, Dialect(encoding, decimal))
    result = mg.dual_bound(fleet, first)
    write_figure(plot, [partial(mg.plot.dual_function, result)])
    document: dict[str, Any] = {key: getattr(result, key) for key in ("value", "price", "resource", "allowance")}
    lines = [
        f"{fleet}",
        f"bound     {result.value:.10g} ({_total(fleet)})",
        f"price     {result.price:.10g}",
        f"resource  {result.resource:.10g} of {result.allowance:.10g}",
    ]
    if check_lp:
        found = {method: mg.dual_bound(fleet, first, method).value for method in ("lp", "dual_lp")}
        scale = abs(result.value) + result.price * result.allowance
        agrees = all(math.isclose(value, result.value, abs_tol=_AGREEMENT * scale + 1e-12) for value in found.values())
        document |= found | {"lp_agrees": agrees}
        outcome = "agree" if agrees else "DISAGREE"
        lines.append(f"The relaxation's LP ({found['lp']:.10g}) and its dual ({found['dual_lp']:.10g}) {outcome}.")
    print(dumps(document) if as_json else "\n".join(lines))
    raise typer.Exit(0 if document.get("lp_agrees", True) else 1)


def allocate(
    files: Files,
    budget: Budget,
    states: Annotated[Path, typer.Option(metavar="FILE", help="A table with the columns project and state.")],
    policy: Annotated[PolicyName, typer.Option(help="How to share the budget.")] = PolicyName.DOWNSHIFT,
    discount: options.Discount = None,
    counts: Counts = None,
    as_json: options.Json = False,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the gears: .csv or .tsv.")] = None,
    normalize: options.Normalize = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Choose every project's gear for this period."""
    check_output(output, (".csv", ".tsv"), [*files, states])
    fleet = _load(files, budget, discount, counts, normalize, Dialect(encoding, decimal))
    current = read_states(states, fleet, Dialect(encoding, decimal))
    gears = mg.allocate(fleet, current, policy)
    header, used = ("project", "state", "gear", "resource"), fleet.resource_used(current, gears)
    rows = [
        (fleet.name(k), fleet[k].states[state], fleet[k].gears[gear], float(fleet[k].resource[state, gear]))
        for k, (state, gear) in enumerate(zip(current.tolist(), gears.tolist(), strict=True))
    ]
    names, state_labels, gear_labels, resources = zip(*rows, strict=True)
    if output is not None:
        cells = ([*(format_labels([label])[0] for label in row[:3]), format_number(row[3])] for row in rows)
        write_sheet(output, header, cells)
    if as_json:
        labels = {"projects": names, "states": state_labels, "gears": gear_labels, "resources": resources}
        print(dumps({"policy": policy, "budget": fleet.budget, "resource": used} | labels))
        return
    print(f"{policy} uses {used:.10g} of a budget of {fleet.budget:.10g}.")
    if output is None:
        print()
        print_table(header, rows)


def simulate(
    files: Files,
    budget: Budget,
    policy: Annotated[
        list[PolicyName] | None,
        typer.Option(
            metavar="NAME",
            help="downshift, knapsack, lagrangian or myopic; repeat it for several. By default, all that apply.",
        ),
    ] = None,
    discount: options.Discount = None,
    counts: Counts = None,
    start: Start = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="T", help="Periods measured: 10,000, or until the discount leaves 1e-6.")
    ] = None,
    burn_in: Annotated[int, typer.Option(metavar="T", help="Periods before those.")] = 0,
    runs: Annotated[int, typer.Option(metavar="N", help="Independent runs.")] = 32,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same result.")] = 0,
    as_json: options.Json = False,
    plot: Plot = None,
    normalize: options.Normalize = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Estimate policies' costs, and their gaps to the bound.

    All policies meet the same random numbers, so the intervals against the best are paired.
    """
    check_figure(plot)
    fleet = _load(files, budget, discount, counts, normalize, Dialect(encoding, decimal))
    first = None if start is None else read_states(start, fleet, Dialect(encoding, decimal))
    with progress_bar("Simulation") as progress:
        settings = {"start": first, "horizon": horizon, "burn_in": burn_in, "runs": runs, "seed": seed}
        comparison = mg.compare(fleet, dict.fromkeys(policy).keys() if policy else None, progress=progress, **settings)
    write_figure(plot, [partial(mg.plot.policies, comparison)])
    best = comparison[comparison.best]
    if as_json:
        keys = [title.replace("95% ", "over_best_").replace(" ", "_") for title in comparison.HEADER]
        document = {key: getattr(best, key) for key in ("bound", "horizon", "burn_in", "truncation_error")}
        results = [dict(zip(keys, row, strict=True)) for row in comparison.rows()]
        print(dumps(document | {"runs": runs, "seed": seed, "best": comparison.best, "policies": results}))
        return
    print(f"{fleet}\nbound {best.bound:.10g} ({_total(fleet)}); {runs} runs of {best.horizon:,} periods\n")
    print_table(comparison.HEADER, comparison.rows(), digits=5)


def _load(
    files: list[Path], budget: Any, discount: str | None, counts: str | None, normalize: bool, dialect: Dialect
) -> mg.Fleet:
    try:
        numbers = None if counts is None else [int(count) for count in counts.split(",")]
    except ValueError:
        raise mg.ModelError(f"--counts is {quoted(counts)}. Give whole numbers with commas, such as 50,50.") from None
    return mg.load_fleet(files, budget, discount, numbers, normalize=normalize, **vars(dialect))


def _total(fleet: mg.Fleet) -> str:
    return "total cost a period" if fleet.discount == 1 else "total discounted cost"
