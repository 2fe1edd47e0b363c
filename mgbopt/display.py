"""Showing users' text, and tables of numbers, safely in messages and in Jupyter."""

import html
import math
from collections.abc import Iterable, Sequence
from itertools import islice

_HTML_ROWS = 20


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def quoted(label: object) -> str:
    """A label or a cell as a message shows it: quoted if it is text, and never long."""
    text = printable(label)
    if len(text) > 60:
        text = text[:57] + "..."
    return f"'{text}'" if isinstance(label, str) else text


def listing(items: Sequence[object], most: int = 8) -> str:
    """The first few items, separated by commas, and the number of the rest."""
    shown = ", ".join(quoted(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def cell(value: object, digits: int = 8) -> str:
    """One entry of a table; a dash stands for NaN."""
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.{digits}g}"
    return printable(value)


def html_table(caption: str, header: Sequence[object], rows: Iterable[Sequence[object]], count: int) -> str:
    """The first of `count` rows as an HTML table, with all text escaped."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell(c))}</{tag}>" for c in cells) + "</tr>"

    body = line("th", header) + "".join(line("td", row) for row in islice(rows, _HTML_ROWS))
    rest = f"<p>and {count - _HTML_ROWS:,} more rows</p>" if count > _HTML_ROWS else ""
    return f"<p>{html.escape(caption)}</p><table>{body}</table>{rest}"
