"""Printing and writing one period's list."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mgbopt as mg
from mgbopt.cli.output import print_table
from mgbopt.io.tables import format_label, format_number, index_cell, write_sheet

Served = Annotated[bool, typer.Option("--served", help="List only the projects that are served, by rank.")]
Ranked = Annotated[bool, typer.Option("--ranked", help="List all by rank, to see who is next.")]

_HEADER = "project", "state", "gear", "resource", "index", "rank"


def chosen_lines(ranking: mg.Ranking, served: bool, ranked: bool) -> mg.Ranking:
    """The lines that the flags ask for."""
    return ranking.served() if served else ranking.in_order() if ranked else ranking


def as_columns(ranking: mg.Ranking) -> dict[str, list[Any]]:
    """The list for JSON."""
    return {key: column.tolist() for key, column in vars(ranking).items() if key != "is_served"}


def give_list(ranking: mg.Ranking, output: Path | None) -> None:
    """Write it to the file, or else print it."""
    labels, resources, indices = (
        (ranking.projects, ranking.states, ranking.gears),
        ranking.resources.tolist(),
        ranking.indices.tolist(),
    )
    if output is None:
        print()
        print_table(
            _HEADER, zip(*labels, resources, indices, (rank or "-" for rank in ranking.ranks.tolist()), strict=True)
        )
        return
    ranks = (format_number(rank) if rank else "" for rank in ranking.ranks.tolist())
    cells = *(map(format_label, own) for own in labels), map(format_number, resources), map(index_cell, indices), ranks
    write_sheet(output, _HEADER, zip(*cells, strict=True))
