"""The exact check of one identity.

A statement says that p >= bound wherever every inequality g >= 0 and every equality h = 0
holds. Its proof is the identity

    p - bound = sum(w * g_1 * ... * g_k * s**2) + sum(t * h),    every w > 0,

whose right side is plainly nonnegative there. A symmetric matrix P is read as the quadratic
form y'Py, a column s as s'y, and the bound as bound * y'y, so one identity serves both.
Where the domain says that a matrix G is PSD, s'Gs for a column s may stand in place of s**2.
"""

import math
from collections.abc import Iterable
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx


def flaw(statement: dict[str, Any], max_terms: int) -> str | None:
    """Why the proof of a well-formed statement is wrong, or None if it is right.

    Raises:
        OverflowError: A sum grew beyond `max_terms` terms.
    """
    names, rows = statement["variables"], statement["rows"]
    # The generators are the variables x, one spare so that there is always one, and the rows y.
    ring = fmpq_mpoly_ctx.get(("v", 1 + len(names) + rows), "lex")
    one, generators = ring.constant(1), ring.gens()
    x, y = dict(zip(names, generators, strict=False)), generators[1 + len(names) :]

    def total(parts: Iterable[fmpq_mpoly]) -> fmpq_mpoly:
        """Add parts of like size first: one long running sum would take quadratic time."""
        sums: list[fmpq_mpoly] = []
        for part in parts:
            while sums and len(sums[-1]) <= 2 * len(part):
                part = part + sums.pop()
            if len(part) > max_terms:
                raise OverflowError
            sums.append(part)
        return sum(reversed(sums), 0 * one)

    def term(coefficient: str, powers: dict[str, int], position: Iterable[int] = ()) -> fmpq_mpoly:
        factors = [x[name] ** power for name, power in powers.items()] + [y[i] for i in position]
        return math.prod(factors, start=one * (_copies(position) * fmpq(coefficient)))

    def polynomial(terms: list[Any]) -> fmpq_mpoly:
        return total(term(*entry) for entry in terms)

    g = [polynomial(terms) for terms in statement["inequalities"]]
    h = [polynomial(terms) for terms in statement["equalities"]]

    def square(entry: dict[str, Any]) -> fmpq_mpoly:
        product = math.prod((g[i] for i in entry["inequalities"]), start=one)
        if "matrix" in entry:
            s = [polynomial(terms) for terms in entry["column"]]
            G = statement["matrices"][entry["matrix"]]["polynomial"]
            parts = (term(c, powers) * s[i] * s[j] * _copies((i, j)) for c, powers, (i, j) in G)
            return fmpq(entry["weight"]) * product * total(parts)
        return fmpq(entry["weight"]) * product * polynomial(entry["polynomial"]) ** 2

    def multiple(entry: dict[str, Any]) -> fmpq_mpoly:
        return polynomial(entry["polynomial"]) * h[entry["equality"]]

    if found := _flaw_in_signs(statement["squares"]):
        return found
    unit = total(y_i**2 for y_i in y) if rows else one
    left = polynomial(statement["polynomial"]) - fmpq(statement["bound"]) * unit
    right = total(map(square, statement["squares"])) + total(map(multiple, statement["multiples"]))
    if left != right:
        return f"the two sides of its identity differ in {len(left - right)} coefficient(s)"
    return None


def _flaw_in_signs(squares: list[dict[str, Any]]) -> str | None:
    """Why a weight or the first coefficient of a square has the wrong sign, or None."""
    for index, entry in enumerate(squares):
        if fmpq(entry["weight"]) <= 0:
            return f"the weight of square {index} is not positive"
        # s and -s have one square. Fixing the sign leaves no number that could change unnoticed.
        polynomials = entry.get("column") or [entry["polynomial"]]
        coefficients = (term[0] for terms in polynomials for term in terms)
        first = next(coefficients, None)
        if first is None or fmpq(first) <= 0:
            return f"square {index} does not start with a positive coefficient"
    return None


def _copies(position: Iterable[int]) -> int:
    """How often a term counts. Off the diagonal, entry (i, j) is also entry (j, i)."""
    is_off_diagonal = len(set(position)) == 2
    return 2 if is_off_diagonal else 1
