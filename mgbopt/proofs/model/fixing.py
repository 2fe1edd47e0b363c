"""Giving numbers to some of a model's parameters."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from mgbopt.bandit.model import Bandit
from mgbopt.errors import ModelError
from mgbopt.proofs.algebra.expressions import plain_name
from mgbopt.proofs.algebra.polynomials import Ratio
from mgbopt.proofs.algebra.region import Range, Region
from mgbopt.proofs.model.entries import Entries, Rules
from mgbopt.support.display import listing, quoted


def with_values(entries: Entries, given: dict[str, Any]) -> Bandit | Entries:
    """Return the model with some parameters fixed, which is a `Bandit` if none is left."""
    with narrowed(entries.region, given) as (rest, moved):
        if not rest.size:
            return entries.bandit_at(tuple(x for _, x in sorted(_read_values(entries.region, given).items())))
        (rules := Rules(rest)).check_region()
        fixed = entries.moved(rest, lambda entry: rest.reader.read(moved(entry), "An entry"))
        return rules.admit(fixed.labels, fixed.discount, fixed.rows, fixed.clock)


@contextmanager
def narrowed(region: Region, given: dict[str, Any]) -> Iterator[tuple[Region, Callable[[Ratio], Ratio]]]:
    """Yield the region of the parameters that are left, and a function that moves an entry there."""
    values = _read_values(region, given)
    try:
        ranges = {
            axis: Range(*(None if end is None else _fixed(region, end, values) for end in bounds))
            for axis, bounds in enumerate(region.ranges)
        }
        for axis, value in values.items():
            _keep_within(region, ranges, axis, value)
        rest = Region({region.names[axis]: region.ends_as_text(bounds) for axis, bounds in ranges.items()}, True)

        def moved(entry: Ratio) -> Ratio:
            fixed = _fixed(region, entry, values)
            parts = (
                {tuple(k[axis] for axis in ranges): c for k, c in part.terms()} for part in (fixed.top, fixed.bottom)
            )
            return Ratio(*map(rest.ring.context.from_dict, parts))

        yield rest, moved
    except ZeroDivisionError:
        raise ModelError("An entry divides by zero at those values. Give ones inside the ranges.") from None


def _read_values(region: Region, given: dict[str, Any]) -> dict[int, Fraction]:
    axes, values = {plain_name(name): axis for axis, name in enumerate(region.ring.names)}, {}
    for name, value in given.items():
        if plain_name(name) not in axes:
            raise ModelError(f"There is no parameter {quoted(name)}. They are {listing(region.ring.names, 40)}.")
        if (number := region.new_reader().read(value, f"The value of {quoted(name)}").constant) is None:
            raise ModelError(f"The value of {quoted(name)} is {quoted(value)}. Give a number.")
        values[axes[plain_name(name)]] = number
    return values


def _fixed(region: Region, entry: Ratio, values: dict[int, Fraction]) -> Ratio:
    return region.ring.composed(entry, {axis: region.ring.number(value) for axis, value in values.items()})


def _keep_within(region: Region, ranges: dict[int, Range], axis: int, value: Fraction) -> None:
    """Take a fixed parameter out of the ranges. An end of its own may become a limit on the parameter that it uses."""
    ring, name = region.ring, quoted(region.ring.names[axis])
    for end, sign in zip(ranges.pop(axis), (1, -1), strict=True):
        room = ring.number(1) if end is None else (ring.number(value) - end) * ring.number(sign)
        if room.constant is not None and room.constant < 0:
            low, high = region.ends_as_text(region.ranges[axis])
            raise ModelError(f"{name} is {value}, outside its range from {low} to {high}.")
        if room.constant is not None:
            continue
        other = room.parameters[0]
        ends = zip(ranges[other], (-math.inf, math.inf), strict=True)
        limits = [side if end is None else end.constant for end, side in ends]
        if len(room.parameters) > 1 or room.top.total_degree() > 1 or not room.bottom.is_constant() or None in limits:
            raise ModelError(f"The range of {name} depends on {quoted(ring.names[other])}. Give that a value too.")
        slope = Fraction(int(room.top.leading_coefficient()), int(room.bottom.leading_coefficient()))
        limit: Any = -ring.value(room, ()) / slope
        if limit > limits[0] if slope > 0 else limit < limits[1]:
            ranges[other] = ranges[other]._replace(**{"low" if slope > 0 else "high": ring.number(limit)})
