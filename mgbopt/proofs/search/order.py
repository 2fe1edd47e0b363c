"""The checker's rule "order": f > 0 under every policy, from an order of the states in which costs rise.

It lists no policy but the top one and the lowest, so it does not matter in which order the states change gear.
"""

from collections.abc import Iterator
from itertools import accumulate, pairwise, product
from typing import NamedTuple

from mgbopt.proofs.algebra.polynomials import Poly, times
from mgbopt.proofs.algebra.region import Box
from mgbopt.proofs.algebra.signs import Tree
from mgbopt.proofs.model.equations import COST, RESOURCE, Equations, Policy
from mgbopt.proofs.search.ledger import Ledger, Sign

_Weights = dict[
    tuple[int, int], list[Poly]
]  # by state and gear: how much each difference of F counts in the next state


class Order(NamedTuple):
    """`Order` proves the whole region. Each state's cost F is `compared_with` its "neighbours" or the "first"."""

    states: list[int]
    compared_with: str
    policies: list[Policy]
    signs: dict[str, tuple[Box, Tree]]
    reference: int | None


def by_order(equations: Equations, is_strict: bool) -> Order | None:
    """Return a proof by the states' own order or its reverse, if there is one. If `is_strict`, no gear is skipped."""
    forward = list(range(len(equations.rows)))
    has_top = equations.lowest_price is None or equations.lowest_price < 0
    ends = [(equations.top, "falls")] * has_top + [(equations.bottom, "rises")] * is_strict
    for states, compared_with in product((forward, forward[::-1]), ("neighbours", "first")):
        ledger = Ledger(equations)  # a name means another sign in each order
        if not ledger.all_hold(_signs(equations, states, compared_with == "neighbours", is_strict)):
            continue
        reference = ledger.always_reached() if equations.entries.is_average else None
        is_proved = (reference is not None or not equations.entries.is_average) and all(
            ledger.is_regular(policy) and all(ledger.has(policy, line, trait) for line in equations.lines_from(policy))
            for policy, trait in ends
        )
        return Order(states, compared_with, [end for end, _ in ends], ledger.used, reference) if is_proved else None
    return None


def _signs(equations: Equations, states: list[int], by_neighbours: bool, is_strict: bool) -> Iterator[Sign]:
    zero, rows, weights = equations.ring.zero, equations.rows, _Weights()
    for place, state in enumerate(states):
        for gear, row in rows[state].items():
            if not (by_neighbours or row.next.keys() <= {states[0], *states[place : place + 2]}):
                yield _sign("a move is of another kind", zero)
            chances = [row.next.get(to, zero) for to in states]
            weights[state, gear] = (list(accumulate(chances[::-1]))[::-1] if by_neighbours else chances)[1:]
    for place, (low, high) in enumerate(pairwise(states)):
        for a, b in product(rows[high], rows[low]):
            above, below = ([rows[i][gear].charges[COST], *weights[i, gear]] for i, gear in ((high, a), (low, b)))
            scales, pair = (equations.multipliers[low], equations.multipliers[high]), f"{high}:{a} over {low}:{b}"
            cost, *reaches = (times(x, scales[0]) - times(y, scales[1]) for x, y in zip(above, below, strict=True))
            yield _sign(f"the cost of {pair}", cost)
            for k, gap in enumerate(reaches if by_neighbours else ()):
                yield from [_sign(f"the reach to {k + 1} of {pair}", gap, False)] if k != place and gap else []
    for state in states:
        yield from _signs_of_gears(equations, state, weights, is_strict)


def _signs_of_gears(equations: Equations, state: int, weights: _Weights, is_strict: bool) -> Iterator[Sign]:
    rows, zero, changes = equations.rows[state], equations.ring.zero, []
    for lower, upper in pairwise(rows):
        name, saved = f"{state}:{upper} over {lower}", rows[lower].charges[COST] - rows[upper].charges[COST]
        moved = [a - b for a, b in zip(weights[state, lower], weights[state, upper], strict=True)]
        yield from (_sign(f"the saving at {k} of {name}", gap, False) for k, gap in enumerate([saved, *moved]) if gap)
        if saved or any(moved):
            yield _sign(f"the whole saving of {name}", sum(moved, saved))
        yield _sign(f"the resource of {name}", added := rows[upper].charges[RESOURCE] - rows[lower].charges[RESOURCE])
        changes.append((name, saved, added, moved))
    for (_, saved, added, moved), (name, its_saved, its_added, its_moved) in pairwise(changes if is_strict else ()):
        size, its_size = sum(moved, zero), sum(its_moved, zero)
        size, its_size = (size, its_size) if size or its_size else (added, its_added)
        is_alike = all(a * its_size == b * size for a, b in zip(moved, its_moved, strict=True))
        yield _sign(f"the change below {name}", size if is_alike else zero)
        yield _sign(f"the rise in resource of {name}", its_added * size - added * its_size, False)
        yield _sign(f"the fall in saving of {name}", saved * its_size - its_saved * size, False)


def _sign(name: str, poly: Poly, strict: bool = True) -> Sign:
    return Sign(name, lambda: poly, strict)
