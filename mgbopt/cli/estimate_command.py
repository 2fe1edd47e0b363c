"""The command that goes from a log to models, and to a list."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import mgbopt as mg
from mgbopt.cli import lists, options
from mgbopt.cli.options import PolicyName, check_output
from mgbopt.cli.output import print_table
from mgbopt.io.arrays import dumps
from mgbopt.io.tables import (
    TABLE_SUFFIXES,
    WRITTEN_SUFFIXES,
    Project,
    format_label,
    parse_labels,
    write_sheet,
    write_table,
)
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import read_numbers


def estimate(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A table with the columns unit, period, state and action.")
    ],
    cost: Annotated[
        str,
        typer.Option(metavar="C", help="By state, such as good=0,worn=2; or a table with state and cost or reward."),
    ],
    resource: Annotated[str | None, typer.Option(metavar="R", help="By action, such as none=0,call=15.")] = None,
    discount: Annotated[str, typer.Option(metavar="D", help="The discount; 1 is the long-run average.")] = "0.95",
    step: Annotated[float | None, typer.Option(metavar="S", help="A period's length; in days, for dates.")] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the pooled model.")] = None,
    fleet: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a table of each unit's model.")] = None,
    states: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each unit's last state.")] = None,
    budget: Annotated[str | None, typer.Option(metavar="B", help="Share this budget, and give the list.")] = None,
    policy: Annotated[PolicyName, typer.Option(help="How to share it.")] = PolicyName.LAGRANGIAN,
    list_file: Annotated[Path | None, typer.Option("--list", metavar="FILE", help="Write that list.")] = None,
    served: lists.Served = False,
    ranked: lists.Ranked = False,
    as_json: options.Json = False,
    column: options.Column = None,
    encoding: options.Encoding = None,
) -> None:
    """Estimate models from a log, and list who is to be served.

    Actions that were chosen on grounds which the states do not record bias the estimate.
    """
    _check_outputs([log, Path(cost)], output, fleet, states, list_file)
    if budget is None and (list_file or served or ranked):
        raise mg.ModelError("A list needs --budget.")
    costs = Path(cost) if Path(cost).suffix.lower() in TABLE_SUFFIXES else _amounts(cost, "--cost")
    resources = None if resource is None else _amounts(resource, "--resource")
    fit = mg.estimate(
        log, costs, resources, discount, step=step, columns=options.read_columns(column), encoding=encoding
    )
    pooled, lines, document = fit.bandit, None, _document(fit)
    if budget is not None:
        everyone, current = fit.fleet(budget), fit.states
        lines = lists.chosen_lines(
            mg.ranking(everyone, current, mg.allocate(everyone, current, policy)), served, ranked
        )
        document["list"] = lists.as_columns(lines)
    if output is not None:
        mg.save(pooled, output)
    if fleet is not None:
        write_table(
            [
                Project(unit, bandit, 1)
                for unit, bandit in zip(fit.units, fit.fleet(pooled.resource.max() * len(fit.units)), strict=True)
            ],
            fleet,
        )
    if states is not None:
        write_sheet(states, ("project", "state"), (tuple(map(format_label, pair)) for pair in fit.states.items()))
    if as_json:
        print(dumps(document))
    else:
        _report(fit, document)
        if lines is not None:
            print(f"\n{policy} uses {lines.resources.sum():.10g} of a budget of {everyone.budget:.10g}.")
    if lines is not None and (list_file or not as_json):
        lists.give_list(lines, list_file)


def _check_outputs(inputs: list[Path], model: Path | None, *tables: Path | None) -> None:
    check_output(model, (*WRITTEN_SUFFIXES, ".json", ".npz"), inputs)
    for path in tables:
        check_output(path, WRITTEN_SUFFIXES, inputs)
    named = [path.resolve() for path in (model, *tables) if path is not None]
    if len(set(named)) < len(named):
        raise mg.ModelError("Two of the files to be written are the same. Give each its own name.")


def _amounts(text: str, flag: str) -> Any:
    """A dict from "a=1,b=2", or a list from "1,2"."""
    names, signs, amounts = zip(*(entry.rpartition("=") for entry in text.split(",")), strict=True)
    if len(set(signs)) > 1 or (signs[0] and len(set(names)) < len(names)):
        raise mg.ModelError(f"{flag} is {quoted(text)}. Give each name once with its number, such as a=0,b=2.5.")
    numbers = read_numbers(list(amounts), flag)[0].tolist()
    return dict(zip(parse_labels([name.strip() for name in names]), numbers, strict=True)) if signs[0] else numbers


def _document(fit: mg.Fit) -> dict[str, Any]:
    pooled = fit.bandit
    document: dict[str, Any] = {
        "states": pooled.states,
        "gears": pooled.gears,
        "counts": fit.counts,
        "transitions": pooled.transitions,
    }
    if pooled.ordered:
        result, interval = mg.compute_index(pooled), fit.index_interval()
        document |= {"verdict": result.verdict, "values": result.values, "low": interval[0], "high": interval[1]}
        document["not_indexable"] = interval.not_indexable
    return document


def _report(fit: mg.Fit, document: dict[str, Any]) -> None:
    pooled, table = fit.bandit, fit.to_pandas().reset_index()
    uses = ", ".join(
        f"{quoted(gear)} uses {amount:g}"
        for gear, amount in zip(pooled.gears, pooled.resource.max(axis=0), strict=True)
    )
    print(f"{fit}\nAssumed: discount {pooled.discount:.10g}; {uses}; the states are {listing(pooled.states)}.\n")
    print_table(list(table), table.itertuples(index=False), digits=3)
    if pooled.ordered:
        print(f"\nThe pooled model is {document['verdict']}. Its index, with a 90% interval:\n")
        rows = [
            (pooled.states[j], pooled.gears[a + 1], *(float(document[key][j, a]) for key in ("values", "low", "high")))
            for j, a in np.ndindex(document["values"].shape)
        ]
        print_table(("state", "gear", "index", "low", "high"), rows, digits=4)
