"""The command that writes a ready-made model to a file."""

from pathlib import Path
from typing import Annotated

import typer

import mgbopt as mg
from mgbopt.cli.replacing import FLEET, MODEL, check_output
from mgbopt.io.tables import Project, write_table
from mgbopt.support.display import listing, printable, quoted

_FLEET = "fleet"
_SUMMARIES = {name: entry.summary for name, entry in mg.models.EXAMPLES.items()} | {
    _FLEET: "five slow and five fast sources of the age model, as one table"
}


def example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Leave it out to list the models.")] = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write it: .csv, .xlsx, .json or .npz; NAME.csv by default."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a ready-made model to a file, to try or to edit."""
    if name is None:
        print("\n".join(f"{key:<15}{summary}" for key, summary in _SUMMARIES.items()))
        return
    if name not in _SUMMARIES:
        raise mg.ModelError(f"There is no example {quoted(name)}. Choose from {listing(list(_SUMMARIES), 20)}.")
    path = output or Path(f"{name}.csv")
    check_output(path, FLEET if name == _FLEET else MODEL, [], force=True)
    if path.exists() and not force:
        raise mg.ModelError(f"{printable(path)} exists. Choose another --output, or replace it with --force.")
    if name == _FLEET:
        rates = {"slow": 1 / 32, "fast": 1 / 8}
        write_table([Project(key, mg.models.age_of_information(rate=rate), 5) for key, rate in rates.items()], path)
    else:
        mg.save(mg.models.EXAMPLES[name].build(), path)
    following = f"bound {printable(path)} --budget 6" if name == _FLEET else f"index {printable(path)}"
    print(f"Wrote {_SUMMARIES[name]}. Next: mgbopt {following}")
