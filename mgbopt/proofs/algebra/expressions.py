"""Users' expressions in, and SymPy's out. Text is only ever parsed, and never evaluated."""

import ast
import numbers
import operator
import re
import unicodedata
from decimal import Decimal
from functools import reduce
from typing import Any

from mgbopt.errors import ModelError, TooLargeError, import_extra
from mgbopt.proofs.algebra.polynomials import ExplosionError, Poly, Ratio, Ring
from mgbopt.support.display import listing, quoted
from mgbopt.support.rational import intended_fraction, to_fraction

LONGEST_TEXT, MOST_DEGREE, MOST_ENTRY_TERMS, MOST_BITS = 5000, 200, 2000, 4000

_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\u00b7\u2044", "--**/")
_SUPERSCRIPT = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_VULGAR = re.compile(r"(?:(?<![\w.])([0-9]+) ?)?([¼-¾⅐-⅞])")  # as in 1½, which would else become 11/2
_WORD = re.compile(r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|[^\W\d]\w*")
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}


def plain_name(name: str) -> str:
    """Return a parameter's name in one Unicode form, so that the two letters mu are one."""
    return unicodedata.normalize("NFKC", name)


class Reader:
    """A reader turns numbers, text and SymPy expressions into ratios.

    Attributes:
        divisors: the numerator of everything that was divided by, with the place of its first use.
    """

    _expected = (
        "a ratio of polynomials. Use numbers, parameters, + - * /, whole powers and brackets, as in 2*p/(1 - q)**2."
    )

    def __init__(self, ring: Ring) -> None:
        self.ring, self.divisors, self._place = ring, dict[Ratio, str](), ""
        self._positions = {plain_name(name): k for k, name in enumerate(ring.names)}
        self._known: dict[Any, Ratio] = {}
        self.longest_text: float = LONGEST_TEXT

    def read(self, value: Any, place: str) -> Ratio:
        """Return an entry as a ratio. An error names its `place`, such as "The cost of state 0, gear 1"."""
        if isinstance(value, Ratio):
            self.note_divisor(value.bottom, place)
            return value
        key, self._place = (type(value), value), place
        try:
            if key not in self._known:
                self._known[key] = self._read(value)
            return self._known[key]
        except (ExplosionError, RecursionError, MemoryError):
            raise TooLargeError(
                f"{place} is too large. An entry may have {LONGEST_TEXT:,} characters, degree {MOST_DEGREE}, "
                f"{MOST_ENTRY_TERMS:,} terms, and coefficients of {MOST_BITS:,} bits."
            ) from None
        except ModelError as error:
            raise ModelError(f"{place} is {quoted(value)}. {error}") from None
        except (SyntaxError, ValueError, TypeError, OverflowError):
            raise ModelError(f"{place} is {quoted(value)}, which is not {self._expected}") from None

    def note_divisor(self, poly: Poly, place: str) -> None:
        """Note that an entry divides by this polynomial, which must therefore not vanish."""
        if not poly.is_constant():
            self.divisors.setdefault(Ratio(poly, self.ring.one), place)

    def _read(self, value: Any) -> Ratio:
        if isinstance(value, str):
            return self._parse(value)
        if hasattr(value, "free_symbols"):
            return self._from_sympy(value)
        if not isinstance(value, numbers.Real | Decimal):
            raise TypeError
        is_exact = isinstance(value, numbers.Rational | Decimal)
        return _small(self.ring.number(to_fraction(value) if is_exact else intended_fraction(float(value))))

    def _parse(self, text: str) -> Ratio:
        if len(text) > self.longest_text:
            raise ExplosionError
        text = _VULGAR.sub(lambda found: f"({found[1] or 0} + {plain_name(found[2])})", text)
        text = plain_name(_SUPERSCRIPT.sub(r"^\g<0>", text)).translate(_TYPOGRAPHY)
        words: list[Ratio] = []

        def stand_in(word: re.Match[str]) -> str:  # so that `lambda` is a name, and 0.1 is exact
            words.append(self.ring.number(to_fraction(word[0])) if word["number"] else self._named(word[0]))
            return f" _{len(words) - 1} "

        if re.search(r"[^\W\d]\w*\s*\(", text) or not re.fullmatch(r"[\w\s.+\-*/^()]*", text):
            raise SyntaxError
        source = " ".join(_WORD.sub(stand_in, text).replace("^", "**").split())
        return self._from_tree(ast.parse(source, mode="eval").body, words)

    def _from_tree(self, node: ast.expr, words: list[Ratio]) -> Ratio:
        pending: list[ast.BinOp] = []
        while isinstance(node, ast.BinOp):  # a long sum leans to the left
            pending.append(node)
            node = node.left
        if isinstance(node, ast.Name):
            result = _small(words[int(node.id[1:])])
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
            result = self._from_tree(node.operand, words)
            result = -result if isinstance(node.op, ast.USub) else result
        else:
            raise SyntaxError
        for step in reversed(pending):
            right = self._from_tree(step.right, words)
            if isinstance(step.op, ast.Pow):
                result = self._power(result, right)
            elif isinstance(step.op, ast.Div):
                result = _small(result * self._inverse(right))
            elif type(step.op) in _OPERATORS:
                result = _small(_OPERATORS[type(step.op)](result, right))
            else:
                raise SyntaxError
        return result

    def _from_sympy(self, node: Any) -> Ratio:
        if node.is_Symbol:
            return self._named(plain_name(node.name))
        if node.is_Rational or node.is_Float:
            return self._read(float(node)) if node.is_Float else self._read(int(node.p)) / self._read(int(node.q))
        if not (node.is_Add or node.is_Mul or node.is_Pow):
            raise TypeError
        parts = [self._from_sympy(part) for part in node.args]
        if node.is_Pow:
            return self._power(*parts)
        return reduce(lambda left, right: _small(left + right if node.is_Add else left * right), parts)

    def _named(self, name: str) -> Ratio:
        if name not in self._positions:
            names = [self.ring.names[position] for position in self._positions.values()]
            known = f"The parameters are {listing(names, 40)}." if names else "Give it one, in ranges."
            raise ModelError(f"{quoted(name)} has no range. {known}")
        return self.ring.parameter(self._positions[name])

    def _inverse(self, ratio: Ratio) -> Ratio:
        if not ratio:
            raise ModelError("It divides by zero.")
        self.note_divisor(ratio.top, self._place)
        return Ratio(ratio.bottom, ratio.top)

    def _power(self, base: Ratio, exponent: Ratio) -> Ratio:
        if (power := exponent.constant) is None or power.denominator > 1:
            raise SyntaxError
        if abs(power) > MOST_DEGREE:
            raise ExplosionError
        base, result = self._inverse(base) if power < 0 else base, self.ring.number(1)
        for _ in range(abs(power.numerator)):
            result = _small(result * base)
        return result


def _small(ratio: Ratio) -> Ratio:
    for poly in (ratio.top, ratio.bottom):
        if len(poly) > MOST_ENTRY_TERMS or poly.total_degree() > MOST_DEGREE:
            raise ExplosionError
        if any(coefficient.bit_length() > MOST_BITS for coefficient in poly.coeffs()):
            raise ExplosionError
    return ratio


def to_sympy(ring: Ring, poly: Poly) -> Any:
    """Return a polynomial as an expanded SymPy expression, in plain Symbols."""
    sympy = import_extra("sympy", "proofs")
    symbols = [sympy.Symbol(name) for name in ring.names]
    monomials = ([x ** int(k) for x, k in zip(symbols, powers, strict=True) if k] for powers in poly.monoms())
    return sympy.Add(*(sympy.Mul(int(c), *monomial) for c, monomial in zip(poly.coeffs(), monomials, strict=True)))
