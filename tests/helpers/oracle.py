"""An independent answer for tiny models: every policy, evaluated in Fractions, and Definition 1 as written."""

import itertools
import math
from fractions import Fraction


def solve(matrix, columns):
    size = len(matrix)
    rows = [[Fraction(x) for x in [*a, *b]] for a, b in zip(matrix, columns, strict=True)]
    for k in range(size):
        pivot = next(i for i in range(k, size) if rows[i][k])
        rows[k], rows[pivot] = rows[pivot], rows[k]
        rows[k] = [x / rows[k][k] for x in rows[k]]
        for i in range(size):
            if i != k and rows[i][k]:
                rows[i] = [x - rows[i][k] * y for x, y in zip(rows[i], rows[k], strict=True)]
    return [row[size:] for row in rows]


def advantages(model, policy):
    """By (state, gear), the (cost, resource) of one period in that gear, over following the policy."""
    p, h, q, beta = (model[key] for key in ("transitions", "cost", "resource", "discount"))
    states = range(len(policy))
    matrix = [[(i == j) - beta * p[policy[i]][i][j] for j in states] for i in states]
    if beta == 1:
        matrix = [[1, *row[1:]] for row in matrix]
    values = solve(matrix, [[h[i][policy[i]], q[i][policy[i]]] for i in states])
    if beta == 1:
        values[0] = [0, 0]

    def total(i, a, k):
        return (h, q)[k][i][a] + beta * sum(p[a][i][j] * values[j][k] for j in states)

    return {
        (i, a): tuple(total(i, a, k) - total(i, policy[i], k) for k in (0, 1))
        for i in states
        for a in gears_of(model, i)
    }


def gears_of(model, state):
    return range(len(model["transitions"]) if model["controllable"][state] else 1)


def brute_force(model):
    """The verdict, the index table, and the lowest optimal gears at every price that matters."""
    count, top = len(model["cost"]), len(model["transitions"]) - 1
    pieces = []
    for policy in itertools.product(*(gears_of(model, i) for i in range(count))):
        lines = advantages(model, policy)
        low = max((-c / w for c, w in lines.values() if w > 0), default=-math.inf)
        high = min((-c / w for c, w in lines.values() if w < 0), default=math.inf)
        if low <= high and all(c >= 0 for c, w in lines.values() if w == 0):
            pieces.append((low, high, lines))
    ends = sorted({end for piece in pieces for end in piece[:2] if abs(end) != math.inf}) or [Fraction(0)]
    prices = sorted({ends[0] - 1, *ends, *((a + b) / 2 for a, b in itertools.pairwise(ends)), ends[-1] + 1})

    def optimal(price):
        lines = next(lines for low, high, lines in pieces if low <= price <= high)
        best = [pair for pair, (c, w) in lines.items() if c + price * w == 0]
        return [{a for j, a in best if j == i} for i in range(count)]

    sets = [optimal(price) for price in prices]
    values, verdict = [[math.nan] * top for _ in range(count)], "indexable"
    for i in filter(model["controllable"].__getitem__, range(count)):
        lowest = [min(gears[i]) for gears in sets]
        if lowest != sorted(lowest, reverse=True):
            verdict = "not_indexable"
            continue
        for a in range(1, top + 1):
            first = next((price for price, gear in zip(prices, lowest, strict=True) if gear < a), math.inf)
            values[i][a - 1] = -math.inf if lowest[0] < a else first
        limits = [math.inf, *values[i], -math.inf]
        defined = [{a for a in range(top + 1) if limits[a + 1] <= x <= limits[a]} for x in prices]
        infinite = math.inf in map(abs, values[i])
        if verdict == "indexable" and (infinite or defined != [gears[i] for gears in sets]):
            verdict = "monotone"
    return verdict, values, {x: [min(s) for s in gears] for x, gears in zip(prices, sets, strict=True)}
