"""The index as LaTeX that fits a page, in which a user's names stay text, and stay distinct."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import import_module
from itertools import pairwise
from typing import Any

from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError, import_extra
from mgbopt.proofs.algebra.expressions import plain_name
from mgbopt.support.clock import check_time
from mgbopt.support.display import printable, quoted

_IN_MATHEMATICS = {"<": "<", ">": ">", "|": "|", "\\": r"\backslash", "^": r"\hat{\ }", "~": r"\sim"}
_IN_TEXT = str.maketrans(
    {c: f"\\{c}" for c in "#$%&_{}"} | {c: f"{{${command}$}}" for c, command in _IN_MATHEMATICS.items()}
)
_GREEK = set(
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "  # noqa: SIM905
    "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split()
)
_BESIDE_A_WORD = re.compile(r"(\\mathrm\{\w+\}(?:\^\{[^{}]*\})?(?= [\w\\])|[A-Za-z}](?= \\mathrm)) ")
_INDEX_LETTERS = r"\lambda", r"\nu", "w", r"\mathrm{index}", r"\mathcal{I}"
_PART_LETTERS = [*"PQDEABC", r"\mathcal{P}"], [*"rstxyz", r"\mathcal{R}"]  # for polynomials, and for roots
_RELATIONS = {">": ">", ">=": r"\ge", "<": "<", "<=": r"\le", "==": "="}
_PAGE, _HEAD, _BRACE = 66, 11, 7  # in letters: an article at 10 points, a left side, and a brace with its gaps
_TINY, _SHORT = 7, 14  # no part is named up to the first width, and no shared one need be up to the second
_MOST_ROWS, _DIGITS = 24, 6


def aligned_index(
    labels: Labels, entries: dict[tuple[int, int], Any], symbol: str | None = None, environment: str = "aligned"
) -> str:
    """Return the entries in the paper's notation. If a parameter is λ, the index takes another letter by default."""
    page, states, gears = Page(entries.values(), symbol), _label_names(labels.states), _label_names(labels.gears)
    heads = [f"{page.letter}^{{*,{gears[gear]}}}_{{{states[state]}}}" for state, gear in entries]
    return page.written(zip(heads, entries.values(), strict=True), environment)


class Page:
    """A page sets formulas within its width. It names their long parts, their shared ones, and irrational numbers.

    Attributes:
        letter: the index's.
    """

    def __init__(self, formulas: Iterable[Any], letter: str | None) -> None:
        self._sympy, formulas = import_extra("sympy", "proofs"), list(formulas)
        self._names = _symbol_names({symbol for formula in formulas for symbol in formula.free_symbols})
        taken = {name.partition("_")[0] for name in self._names.values()}
        self.letter = next(x for x in _INDEX_LETTERS if x not in taken) if letter is None else letter
        if not isinstance(self.letter, str) or not self.letter.strip():
            raise ModelError(f'symbol is {quoted(letter)}. Give the index a letter in LaTeX, such as r"\\nu".')
        self._letters = [next(x for x in letters if x not in {*taken, self.letter}) for letters in _PART_LETTERS]
        self._uses = Counter(part for formula in formulas for part in self._sums_in(formula))
        self._parts: dict[Any, Any] = {}  # each one's symbol
        self._roots: dict[Any, Any] = {}
        self._variable = next(iter(self._names), self._sympy.Symbol("x"))

    def name_of(self, symbol: Any) -> str:
        """Return a symbol as the page sets it."""
        return self._names[symbol]

    def written(self, rows: Iterable[tuple[str, Any]], environment: str) -> str:
        """Return an environment with each head and its formula, and then the definitions of their parts."""
        if environment not in ("aligned", "align", "align*"):
            raise ModelError(f'The environment is {quoted(environment)}. Choose "aligned", "align" or "align*".')
        lines = [line for head, formula in rows for line in self._lines(head, formula)]
        definitions, done = [], 0
        for root, symbol in self._roots.items():
            poly = self._sympy.minimal_polynomial(root, self._variable)
            about = rf"\approx {float(root):.{_DIGITS}g} \text{{, root of }}"
            definitions += self._definition(self._names[symbol], poly, about)
        while done < len(self._parts):  # a definition may name further parts
            part, symbol = list(self._parts.items())[done]
            definitions, done = definitions + self._definition(self._names[symbol], part), done + 1
        if definitions:
            definitions[0] = rf"\text{{where }} {definitions[0]}"
        return f"\\begin{{{environment}}}\n" + " \\\\\n".join(lines + definitions) + f"\n\\end{{{environment}}}"

    def _sums_in(self, formula: Any) -> Iterator[Any]:
        """Yield the outermost polynomials of several terms in a formula, as often as they occur."""
        if formula.is_Add and formula.is_polynomial():
            yield formula
        elif not formula.is_number:
            yield from (part for argument in formula.args for part in self._sums_in(argument))

    def _wide_sums_in(self, formula: Any) -> list[Any]:
        """Return the outermost sums of any kind, such as those of powers, that are worth a name."""
        if formula.is_Add:
            return [formula] * (self._width(formula) > _SHORT)
        return [part for argument in formula.args for part in self._wide_sums_in(argument)]

    def _latex(self, formula: Any) -> str:
        check_time()
        text = _printer()({"symbol_names": self._names}).doprint(formula)
        text = re.sub(r"\\left\(((?:(?!\\frac|\\left|\\right).)*)\\right\)", r"(\1)", text)  # tall only where needed
        text = _BESIDE_A_WORD.sub(r"\1\\,", text)
        return re.sub(r"(?<=[0-9]) (?=[\\a-z(])", "", re.sub(r"\^\{([0-9])\}", r"^\1", text))

    def _width(self, formula: Any) -> float:
        return _width(self._latex(formula))

    def _named(self, part: Any) -> Any:
        if part not in self._parts:
            self._parts[part] = self._symbol(self._letters[0], len(self._parts))
        return self._parts[part]

    def _symbol(self, letter: str, count: int) -> Any:
        symbol = self._sympy.Symbol(f"~{letter}{count:06}")  # no parameter's name, and last in a product
        self._names[symbol] = f"{letter}_{{{count + 1}}}"
        return symbol

    def _fitted(self, formula: Any, room: float) -> str:
        """Return a formula with its shared parts named, and then its longest ones until it fits."""
        if formula.has(self._sympy.CRootOf):  # an end of an interval
            if formula not in self._roots:
                self._roots[formula] = self._symbol(self._letters[1], len(self._roots))
            return self._names[self._roots[formula]]
        widths = {part: self._width(part) for part in self._sums_in(formula)}
        shared = [part for part, width in widths.items() if self._uses[part] > 1 and width > _SHORT]
        formula = formula.xreplace({part: self._named(part) for part in shared})
        for part in sorted(widths, key=lambda part: -widths[part]):
            if part not in shared and widths[part] > _TINY and self._width(formula) > room:
                formula = formula.xreplace({part: self._named(part)})
        while self._width(formula) > room and not formula.is_Add and (sums := self._wide_sums_in(formula)):
            formula = formula.xreplace({(part := max(sums, key=self._width)): self._named(part)})
        return self._latex(formula if self._width(formula) <= room or formula.is_Atom else self._named(formula))

    def _lines(self, head: str, formula: Any) -> list[str]:
        room = _PAGE - max(_width(head), _HEAD)
        if not formula.is_Piecewise:
            is_sum = formula.is_Add and self._uses[formula] <= 1
            return self._definition(head, formula) if is_sum else [f"{head} &= {self._fitted(formula, room)}"]
        share = 0.6 if len(self._names) - len(self._parts) - len(self._roots) == 1 else 0.45  # an interval is short
        values = [self._fitted(value, share * room / self._scale(value)) for value, _ in formula.args]
        widths = (_width(text) * self._scale(value) for text, (value, _) in zip(values, formula.args, strict=True))
        rows, room = [], room - max(widths) - _BRACE
        for value, (_, condition) in zip(values, formula.args, strict=True):
            rows += [f"{value if k == 0 else ''} & {line}" for k, line in enumerate(self._condition(condition, room))]
        starts = [k for k, row in enumerate(rows) if row[0] != " "]
        cuts = [0]
        for start, end in pairwise([*starts, len(rows)]):
            cuts += [start] if end - cuts[-1] > _MOST_ROWS and start > cuts[-1] else []
        blocks = (" \\\\\n".join(rows[start:end]) for start, end in pairwise([*cuts, len(rows)]))
        return [f"{head} &= \\begin{{cases}}\n{block}\n\\end{{cases}}" for block in blocks]

    def _scale(self, value: Any) -> float:
        """Return the size in which a case's value is set: a fraction is smaller there."""
        return 0.72 if self._sympy.fraction(value)[1] != 1 else 1

    def _condition(self, condition: Any, room: float) -> list[str]:
        """Return a condition in lines: one for each alternative, and more where they are long."""
        if condition is self._sympy.true:
            return [r"\text{otherwise}"]
        lines: list[str] = []
        for way in self._sympy.Or.make_args(condition):
            first, *rest = self._inequalities(self._sympy.And.make_args(way), room)
            lines.append(rf"\text{{{'or' if lines else 'if'} }} {first}")
            for text in rest:
                if _width(lines[-1]) + _width(text) + 2 > room:
                    lines[-1] += ","
                    lines.append(rf"\quad {text}")
                else:
                    lines[-1] += rf",\ {text}"
        return lines

    def _inequalities(self, relations: Iterable[Any], room: float) -> list[str]:
        """Return some relations, with a lower and an upper bound on one thing as a chain."""
        texts, left = [], sorted(relations, key=lambda x: x.rel_op[0] != ">")
        while left:
            relation = left.pop(0)
            same_side = (x for x in left if x.lhs == relation.lhs)
            upper = next((x for x in same_side if (relation.rel_op[0], x.rel_op[0]) == (">", "<")), None)
            if upper is None:
                sides = (self._fitted(side, room - 8) for side in relation.args)
                texts.append(f" {_RELATIONS[relation.rel_op]} ".join(sides))
                continue
            left.remove(upper)
            low, middle, high = (self._fitted(x, (room - 12) / 2) for x in (relation.rhs, relation.lhs, upper.rhs))
            texts.append(
                f"{low} {_RELATIONS[relation.rel_op.replace('>', '<')]} {middle} {_RELATIONS[upper.rel_op]} {high}"
            )
        return texts

    def _definition(self, head: str, part: Any, relation: str = "=") -> list[str]:
        """Return a sum or a product in lines, broken between its terms or its factors."""
        room = _PAGE - max(_width(head), _HEAD) - 2
        if part.is_Add:
            terms = _ordered_terms(part)
            texts = [self._latex(x) if self._width(x) <= room else self._fitted(x, room) for x in terms]
            pieces = [text if k == 0 or text[0] == "-" else f"+ {text}" for k, text in enumerate(texts)]
        elif self._width(part) > room and part.is_Mul:
            texts = [
                self._latex(x) if x.is_Atom or x.is_Pow else rf"\left({self._latex(x)}\right)"
                for x in part.as_ordered_factors()
            ]
            pieces = [text if k == 0 else rf"\cdot {text}" for k, text in enumerate(texts)]
        else:
            pieces = [self._latex(part)]
        lines, used = [f"{head} &{relation}"], _width(relation) - _width("=")
        for piece in pieces:
            if used and used + _width(piece) > room:
                lines, used = [*lines, r"&\quad"], 0.0
            lines[-1], used = f"{lines[-1]} {piece}", used + _width(piece)
        return lines


def _ordered_terms(total: Any) -> list[Any]:
    """Return a sum's terms with a positive one first, as in 1 - p."""
    terms = total.as_ordered_terms()
    if terms[0].could_extract_minus_sign() and not terms[-1].could_extract_minus_sign():
        return terms[::-1]
    first = next((k for k, term in enumerate(terms) if not term.could_extract_minus_sign()), 0)
    return [terms.pop(first), *terms]


@cache
def _printer() -> Any:
    printer = import_module("sympy.printing.latex").LatexPrinter
    return type("Printer", (printer,), {"_as_ordered_terms": lambda _, total, order=None: _ordered_terms(total)})


def _width(text: str) -> float:
    """Return about how many letters wide some LaTeX is set."""
    text = re.sub(r"\\(left|right|mathrm|text\w*)(?![a-z])|\\,", "", re.sub(r"\^([0-9])", r"^{\1}", text))
    # A group becomes a run of dots, innermost first.
    while (found := re.search(r"([\^_]?)\{([^{}]*)\}", text)) is not None:
        dots = "." * round(_plain_width(found[2]) * (0.75 if found[1] else 1))
        text = f"{text[: found.start()]}<{dots}>{text[found.end() :]}"
    return _plain_width(text)


def _plain_width(text: str) -> float:
    text = re.sub(r"\\frac<(\.*)><(\.*)>", lambda found: max(found[1], found[2]) + ".", text)
    text = re.sub(r"\\(geq?|leq?|approx|cdot|quad)(?![a-z])", "=", re.sub(r"<(\.*)>", r"\1", text))
    text = re.sub(r"\\[A-Za-z]+", "x", text)
    return len(text.replace(" ", "")) + 1.3 * sum(map(text.count, "+-=<>")) + 0.3 * sum(map(str.isupper, text))


def _symbol_names(symbols: set[Any]) -> dict[Any, str]:
    """Return each parameter as mathematics; or, where two would look alike, as it was typed."""
    usual = {symbol: _as_mathematics(symbol.name) for symbol in symbols}
    counts = Counter(usual.values())
    is_typed = {symbol: counts[written] > 1 and symbol.name.isascii() for symbol, written in usual.items()}
    typed = {symbol: rf"\texttt{{{_text(symbol.name)}}}" for symbol in usual if is_typed[symbol]}
    return usual | typed


def _as_mathematics(name: str) -> str:
    found = re.fullmatch(r"([^\W\d_]+)(?:_?(\d+)|_([^\W_]+))?", plain_name(name))
    if found is None:
        return rf"\textit{{{_text(name)}}}"
    subscript = found[2] or found[3]
    return _word(found[1]) + (f"_{{{_word(subscript)}}}" if subscript else "")


def _word(word: str) -> str:
    """Return a Greek letter by its command, which plain LaTeX needs, and a longer word upright."""
    described = unicodedata.name(word, "").replace("LAMDA", "LAMBDA").split() if len(word) == 1 else []
    if described[:1] == ["GREEK"]:
        spelt = described[-1].lower() if "SMALL" in described else described[-1].title()
        word = spelt if spelt in _GREEK else word
    if word in _GREEK:
        return f"\\{word}"
    if not word.isascii():
        return rf"\text{{{word}}}"
    return word if len(word) == 1 or word.isdecimal() else rf"\mathrm{{{word}}}"


def _label_names(labels: Iterable[Any]) -> list[str]:
    names = [str(label) if type(label) is int else rf"\text{{{_text(label)}}}" for label in labels]
    counts = Counter(" ".join(name.split()) for name in names)  # LaTeX runs spaces together
    return [name.replace(" ", r"\ ") if counts[" ".join(name.split())] > 1 else name for name in names]


def _text(label: Any) -> str:
    return printable(label).translate(_IN_TEXT).replace("--", "-{}-")
