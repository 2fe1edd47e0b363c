"""The commands for one model."""

import math
from collections import Counter
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import mgbopt as mg
from mgbopt.bandit.arguments import as_positions
from mgbopt.cli import options
from mgbopt.cli.assumptions import assumed
from mgbopt.cli.figures import Plot, check_figure, write_figure
from mgbopt.cli.options import EngineName, FamilyName
from mgbopt.cli.output import complain, in_command_terms, print_table
from mgbopt.cli.progress import progress_bar
from mgbopt.cli.replacing import INDEX, Force, check_output
from mgbopt.io.arrays import dumps, write_json
from mgbopt.io.formats import load_projects, only_project
from mgbopt.io.tables import Dialect, Project, label_spellings, read_index_table, write_index_table
from mgbopt.support.display import gear_columns, listing, quoted
from mgbopt.verification.claims import read_chosen, read_table


def index(
    file: options.ModelFile,
    discount: options.Discount = None,
    family: Annotated[
        FamilyName | None,
        typer.Option(help="Also run the paper's DS(F): gears rise with the state, fall with it, or are free."),
    ] = None,
    lowest_price: options.LowestPrice = None,
    exact: Annotated[bool, typer.Option("--exact", help="Compute in rational arithmetic (small models).")] = False,
    engine: Annotated[EngineName, typer.Option(help="The linear algebra to try first.")] = EngineName.AUTO,
    as_json: options.Json = False,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the index: .csv, .xlsx or .json.")] = None,
    plot: Plot = None,
    force: Force = False,
    column: options.Column = None,
    normalize: options.Normalize = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Decide whether a model, or each of a fleet, is indexable, and print its index.

    The index of a gear is the price of the resource above which a lower gear is better.
    """
    check_output(output, INDEX, [file], force)
    check_figure(plot, force)
    dialect = Dialect(encoding, decimal, options.read_columns(column))
    projects = load_projects(file, discount, normalize, dialect)
    dialect.require_found()
    if len(projects) > 1:
        if family or plot or exact or engine != EngineName.AUTO:
            raise mg.ModelError(
                "--family, --plot, --exact and --engine are for one model, and this file holds a fleet."
            )
        _index_fleet(projects, lowest_price, as_json, output)
        return
    bandit = projects[0].bandit
    with progress_bar("Optimal path") as progress:
        result = mg.compute_index(bandit, exact, lowest_price=lowest_price, engine=engine.value, progress=progress)
    chain, panels = None, _panels(result)
    if family is not None:
        chosen = options.family_named(family, bandit.n_states)
        try:
            with progress_bar("DS(F)") as progress:
                chain = mg.downshift(bandit, chosen, exact=exact, engine=engine.value, progress=progress)
            panels.append(partial(mg.plot.hasse, bandit, chosen, chain))
        except (mg.ModelError, mg.SolverError) as error:  # the verdict stands without it
            complain("warning", f"DS(F) could not run. {error}")
    write_figure(plot, panels)
    document = _index_document(result, chain)
    values = result.values if result.exact_values is None else result.exact_values
    if output is not None and output.suffix.lower() == ".json":
        write_json(document, output)
    elif output is not None:
        write_index_table(output, {"state": bandit.states}, gear_columns(bandit.gears, values))
    if as_json:
        print(dumps(document))
        return
    print(f"{result.verdict}: {in_command_terms(result.reason)}")
    if chain is not None:
        print(f"DS({family}): {in_command_terms(chain.reason)}")
    print(assumed(projects))
    if output is None and result.verdict != mg.Verdict.UNDECIDED:
        print()
        columns = {"state": bandit.states} | gear_columns(bandit.gears, values)
        print_table(list(columns), zip(*columns.values(), strict=True))


def _index_fleet(projects: list[Project], lowest_price: str | None, as_json: bool, output: Path | None) -> None:
    """Print a fleet's indices, with a line for each project and state, and a column for each name of a gear."""
    with progress_bar("Optimal paths") as progress:
        by_name = {project.name: project.bandit for project in projects}
        batch = mg.compute_indices(by_name, lowest_price=lowest_price, progress=progress)
    named = list(zip(batch.names, batch, strict=True))
    lines = [(name, found, k) for name, found in named for k in range(len(found.states))]
    labels: dict[str, Any] = {
        "project": [name for name, *_ in lines],
        "state": [found.states[k] for _, found, k in lines],
    }
    labels["verdict"] = [str(found.verdict) for _, found, _ in lines]
    values: dict[str, Any] = {
        f"gear {gear}": [
            found.values[k, found.gears.index(gear) - 1] if gear in found.gears[1:] else math.nan
            for _, found, k in lines
        ]
        for gear in dict.fromkeys(gear for _, found in named for gear in found.gears[1:])
    }
    document = {"projects": [{"name": name} | _index_document(found, None) for name, found in named]}
    if output is not None and output.suffix.lower() == ".json":
        write_json(document, output)
    elif output is not None:
        write_index_table(output, labels, values)
    if as_json:
        print(dumps(document))
        return
    print(", ".join(f"{count:,} {verdict}" for verdict, count in Counter(batch.verdicts).most_common()))
    print(assumed(projects))
    if output is None:
        print()
        print_table([*labels, *values], zip(*labels.values(), *values.values(), strict=True))


def verify(
    file: options.ModelFile,
    discount: options.Discount = None,
    values: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Check this table, laid out as index --output writes it."),
    ] = None,
    states: Annotated[
        str | None, typer.Option(metavar="S,S,...", help="Check only these states, by label; 1..50 is a range.")
    ] = None,
    lowest_price: options.LowestPrice = None,
    sample: Annotated[int | None, typer.Option(metavar="K", help="Check only K breakpoints (large models).")] = None,
    tolerance: Annotated[float, typer.Option(help="The relative error allowed; raise it for a rounded table.")] = 1e-7,
    as_json: options.Json = False,
    plot: Plot = None,
    force: Force = False,
    column: options.Column = None,
    normalize: options.Normalize = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Check an index against an independent LP.

    Every state is checked at every price. The exit status is 1 if the LP disagrees.
    """
    check_figure(plot, force)
    dialect = Dialect(encoding, decimal, options.read_columns(column))
    project = only_project(file, load_projects(file, discount, normalize, dialect))
    bandit, result = project.bandit, None
    chosen = None if states is None else _chosen_states(states, bandit)
    if values is None:
        with progress_bar("Optimal path") as progress:
            claim = result = mg.compute_index(bandit, lowest_price=lowest_price, progress=progress)
    else:
        claim = read_index_table(values, bandit, dialect)
    dialect.require_found()
    with progress_bar("LP") as progress:
        check = mg.verify(
            bandit,
            claim,
            lowest_price=lowest_price,
            states=chosen,
            sample=sample,
            tolerance=tolerance,
            progress=progress,
        )
    if plot is not None:
        table = None if values is None else read_table(bandit, claim, read_chosen(bandit, chosen))
        drawn = result or mg.compute_index(bandit, lowest_price=lowest_price)
        write_figure(plot, _panels(drawn, claimed=table, check=check))
    if as_json:
        fields = "passed", "complete", "reason", "prices_checked", "solves", "price"
        document = {key: getattr(check, key) for key in fields}
        document["state"] = None if check.state is None else bandit.states[check.state]
        document["gear"] = None if check.gear is None else bandit.gears[check.gear]
        print(dumps(document | {"verdict": None if result is None else result.verdict}))
    else:
        if result is not None:
            print(f"{result.verdict}: {in_command_terms(result.reason)}")
        outcome = "passed" if check.passed else "FAILED" if check.state is not None else "NOT CHECKED"
        outcome += "" if check.complete or check.state is not None else ", incomplete"
        print(f"{outcome}: {in_command_terms(check.reason)}\n{assumed([project])}")
    raise typer.Exit(0 if check.passed else 1)


def _chosen_states(text: str, bandit: mg.Bandit) -> Any:
    positions, chosen = label_spellings(bandit.states), list[int]()
    for entry in text.split(","):
        ends = [entry.strip()] if entry.strip() in positions else [end.strip() for end in entry.split("..")]
        if unknown := [end for end in ends if end not in positions]:
            raise mg.ModelError(f"There is no state {quoted(unknown[0])}. The states are {listing(bandit.states)}.")
        chosen += range(positions[ends[0]], positions[ends[-1]] + 1)
    return as_positions(np.array(chosen, dtype=int))


def _panels(result: mg.IndexResult, **marks: Any) -> list[Any]:
    return [] if result.path is None else [partial(mg.plot.index, result, **marks), partial(mg.plot.policy_map, result)]


def _index_document(result: mg.IndexResult, chain: mg.DownshiftResult | None) -> dict[str, Any]:
    document = {key: getattr(result, key) for key in ("verdict", "reason", "states", "gears", "values", "breakpoints")}
    document["witness"] = None if result.witness is None else asdict(result.witness)
    if result.lowest_price > -math.inf:
        document["lowest_price"] = result.lowest_price
    if result.exact_values is not None:
        document["exact_values"] = result.exact_values
    if chain is not None:
        keys = ("pcl_indexable", "pcli1", "pcli1_scope", "pcli2", "reason", "values", "steps")
        document["downshift"] = {key: getattr(chain, key) for key in keys}
    return document
