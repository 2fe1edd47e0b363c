"""The commands for a class of models."""

from contextlib import suppress
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import mgbopt as mg
from mgbopt.cli import options
from mgbopt.cli.figures import Plot, check_figure, write_figure
from mgbopt.cli.options import FamilyName
from mgbopt.cli.output import complain, in_command_terms
from mgbopt.cli.progress import progress_bar
from mgbopt.cli.replacing import CERTIFICATE, FORMULAS, Force, check_output
from mgbopt.io.arrays import dumps, parse_json
from mgbopt.io.files import read_text, reading, writing
from mgbopt.proofs.certificate import FailedProofError, checked_file
from mgbopt.proofs.countable.model import FORMAT, arguments_in
from mgbopt.proofs.proof import NO_FORMULA
from mgbopt.support.clock import keeping_time, time_limit
from mgbopt.support.display import printable, quoted

_SHOWN = 12  # formulas


class ClaimName(StrEnum):
    """The choices of `--claim`."""

    INDEXABLE = "indexable"
    MONOTONE = "monotone"


def prove(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A model's table or .json, with expressions as cells.")],
    ranges: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="NAME=LOW..HIGH", help="An open range, such as q=p..1 or c=0..inf; repeat it."),
    ] = None,
    discount: Annotated[
        str | None, typer.Option(metavar="D", help="A number or an expression; 1 is the average.")
    ] = None,
    family: Annotated[FamilyName | None, typer.Option(help="Also prove that this family is optimal.")] = None,
    claim: Annotated[ClaimName, typer.Option(help="monotone allows a gear to be skipped.")] = ClaimName.INDEXABLE,
    lowest_price: options.LowestPrice = None,
    effort: Annotated[float, typer.Option(metavar="SECONDS", help="The most time to spend.")] = 60,
    regions: Annotated[bool, typer.Option("--regions", help="Instead, find where the model is indexable.")] = False,
    as_json: options.Json = False,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the certificate: .json.")] = None,
    latex: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the index's formulas: .tex.")] = None,
    plot: Plot = None,
    force: Force = False,
    column: options.Column = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Prove that a model is indexable for all values of its parameters, and print its index as a formula.

    The outcome is proved, refuted or open. A proof covers the model's own number of states: all of them, if the file
    is a countable model's. --plot implies --regions.
    """
    check_output(output, CERTIFICATE, [file], force)
    check_output(latex, FORMULAS, [file], force)
    check_figure(plot, force)
    if (regions or plot) and (family or output or latex or claim != ClaimName.INDEXABLE):
        raise mg.ModelError("--regions and --plot go without --family, --claim, --output and --latex.")
    dialect: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "columns": options.read_columns(column)}
    given = _read_ranges(ranges or [])
    countable = _countable_in(file, discount, given, encoding)
    model = countable or mg.ParametricBandit.load(file, discount, ranges=given, **dialect)
    if isinstance(model, mg.CountableBandit) and (regions or plot or family or lowest_price is not None):
        raise mg.ModelError("A countable model goes without --regions, --plot, --family and --lowest-price.")
    if isinstance(model, mg.ParametricBandit) and (regions or plot):
        _report_regions(model, lowest_price, effort, as_json, plot)
        return
    states = model.states if isinstance(model, mg.ParametricBandit) else None
    chosen = None if family is None else options.family_named(family, len(states or ()))
    with keeping_time() as clock:
        with progress_bar("Proof") as progress:
            terms: dict[str, Any] = {"claim": claim.value, "lowest_price": lowest_price, "effort": effort}
            proof = mg.prove(model, chosen, **terms, progress=progress)
        shown, text, index, is_in_time = {}, None, None, not proof
        with time_limit(effort - clock.now()):  # writing formulas out can take far longer than proving them
            shown = {} if as_json else proof.short_formulas(_SHOWN)
            with suppress(mg.TooLargeError):  # the reason says that there is no formula
                text = _as_display(proof) if proof and latex is not None else None
                index = None if not as_json else proof.index if states else proof.formulas
            is_in_time = True
    if not is_in_time:
        complain("warning", "The effort ran out while the formulas were written out. For those, give a larger effort.")
    _write(proof, output, latex, text)
    if as_json:
        keys = "outcome", "reason", "counterexample", "proved_ranges", "pcli1", "pcli2"
        document = {key: getattr(proof, key) for key in keys}
        print(dumps(document | {"states": states, "gears": model.gears, "index" if states else "formulas": index}))
        return
    print(f"{proof.outcome}: {in_command_terms(proof.reason)}")
    for key, formula in shown.items():
        head = (
            f"where {key} ="
            if isinstance(key, str)
            else f"state {states[key[0]] if states else key[0]}, gear {model.gears[key[1]]}:"
        )
        print(printable(f"{head} {formula}"))
    entries = (len(states) if states else 1) * (len(model.gears) - 1)  # a countable model has one formula a gear
    if proof and NO_FORMULA not in proof.reason and len(shown) < entries and latex is None:
        print("--json or --latex gives every entry of the index.")


def _countable_in(
    file: Path, discount: str | None, ranges: dict[str, Any], encoding: str | None
) -> mg.CountableBandit | None:
    """Return the countable model in a file, if it holds one. The given discount and ranges override the file's."""
    with reading(file):
        document = parse_json(read_text(file, encoding)) if file.suffix.lower() == ".json" else None
        if not isinstance(document, dict) or not ("moves" in document or document.get("format") == FORMAT):
            return None
        arguments: dict[str, Any] = arguments_in(document) | ({} if discount is None else {"discount": discount})
        if ranges and isinstance(own := arguments.get("ranges") or {}, dict):
            arguments["ranges"] = own | ranges
        return mg.CountableBandit(**arguments)


def check(file: Annotated[Path, typer.Argument(metavar="FILE", help="What prove --output wrote.")]) -> None:
    """Check a proof's certificate, and print the statement that it proves.

    The exit status is 1 if a step fails.
    """
    try:
        passed = checked_file(file)
    except FailedProofError as error:
        print(f"FAILED: {printable(error)}")
        raise typer.Exit(1) from None
    print(passed.heading(), *map(printable, passed.statement()), sep="\n")


def _as_display(proof: mg.Proof) -> str:
    return f"{{\\allowdisplaybreaks\n{proof.latex(environment='align*')}\n}}\n"


def _read_ranges(given: list[str]) -> dict[str, tuple[str, str]]:
    ranges = {}
    for entry in given:
        name, _, ends = (part.strip() for part in entry.partition("="))
        if ends.count("..") != 1 or "..." in ends or name in ranges:
            raise mg.ModelError(f"--range is {quoted(entry)}. Give each parameter once, as in p=0..1 or c=0.5..inf.")
        ranges[name] = ends.partition("..")[::2]
    return ranges


def _write(proof: mg.Proof, output: Path | None, latex: Path | None, formulas: str | None) -> None:
    for path in filter(None, (output, latex) if not proof else ()):
        complain("warning", f"{path} was not written, as nothing was proved.")
    if proof and output is not None:
        proof.save(output)
    if proof and latex is not None and formulas is None:
        complain("warning", f"{latex} was not written, as the formulas are too large.")
    if latex is not None and formulas is not None:
        with writing(latex) as stream:
            stream.write(formulas.encode())


def _report_regions(
    model: mg.ParametricBandit, lowest_price: str | None, effort: float, as_json: bool, plot: Path | None
) -> None:
    if plot is not None and len(model.parameters) > 2:
        raise mg.ModelError("--plot draws one parameter or two. Give the others a number.")
    with progress_bar("Regions") as progress:
        found = mg.regions(model, effort, lowest_price=lowest_price, progress=progress)
    write_figure(plot, [partial(mg.plot.regions, found)])
    if not as_json:
        print(in_command_terms(found.reason))
        return
    intervals = found.intervals and [(float(low), float(high), verdict) for low, high, verdict in found.intervals]
    document = {key: getattr(found, key) for key in ("reason", "share_proved", "boxes", "samples")}
    print(dumps(document | {"intervals": intervals}))
