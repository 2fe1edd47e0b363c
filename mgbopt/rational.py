"""Reading numbers as fractions."""

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

_NEAR = 2e-15  # about eight units in the last place: what a few float operations lose
_LONGEST_TEXT = 4000
_HUGE_EXPONENT = re.compile(r"[eE][+-]?0*[1-9][\d_]{3,}")  # Fraction would build the whole power of ten


def to_fraction(value: object) -> Fraction:
    """The exact value of a number, or of a text such as "1/3". Raises ValueError if it has none."""
    if isinstance(value, Fraction):
        return value
    if isinstance(value, numbers.Integral):
        return Fraction(int(value))
    if isinstance(value, str | Decimal):
        text = str(value)
        if len(text) > _LONGEST_TEXT or _HUGE_EXPONENT.search(text):
            raise ValueError("too many digits")
        try:
            return Fraction(text.replace(" /", "/").replace("/ ", "/"))
        except ZeroDivisionError:
            raise ValueError("division by zero") from None
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return intended_fraction(float(value))
    raise ValueError("not a finite number")


@lru_cache(maxsize=4096)
def intended_fraction(value: float) -> Fraction:
    """The fraction that a float stands for: 3/10 for 0.1 + 0.2, and 1/3 for 1 / 3.

    Binary expansions would break the ties and row sums that the model's author wrote.
    """
    short_decimal = f"{value:.12g}"
    if math.isclose(float(short_decimal), value, rel_tol=_NEAR):
        return Fraction(short_decimal)
    simple = Fraction(value).limit_denominator(10**6)
    if math.isclose(simple, value, rel_tol=_NEAR):
        return simple
    return Fraction(repr(value))


def survives_as_float(fraction: Fraction) -> bool:
    """Whether a fraction can be recovered from its float."""
    return intended_fraction(float(fraction)) == fraction
