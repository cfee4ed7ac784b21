"""Affine substitutions of all the variables at once.

One is held as the polynomial Σ θ_j · (the image of variable j), like a `Polynomial.listing`.
"""

from dataclasses import replace

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from sosfw.polynomials.exponents import DTYPE
from sosfw.polynomials.polynomial import KNOWN, Polynomial, objects


def permuting(variables: tuple[sp.Symbol, ...], targets: np.ndarray) -> Polynomial:
    """The substitution of variable targets[j] for each variable j."""
    return Polynomial.listing(variables, np.eye(len(variables), dtype=DTYPE)[targets])


def as_table(g: Polynomial) -> np.ndarray:
    """The matrix that takes (x, 1) to (g(x), 1), in floats."""
    size = len(g.variables) + 1
    is_constant = ~g.powers.any(axis=1)
    columns = np.column_stack([g.powers, is_constant]).argmax(axis=1)
    table = np.zeros((size, size))
    table[g.unknowns, columns] = g.floats
    table[-1, -1] = 1
    return table


def as_permutation(g: Polynomial) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each variable's target and whether its sign flips, or None if g does more."""
    count = len(g.variables)
    if len(g.unknowns) != count or (np.abs(g.floats) != 1).any():
        return None
    has_constant = not g.powers.any(axis=1).all()
    if has_constant:
        return None
    order = np.argsort(g.unknowns)
    targets = g.powers.argmax(axis=1)[order]
    if len(set(targets.tolist())) != count:
        return None
    return targets, g.floats[order] < 0


def composed(p: Polynomial, g: Polynomial) -> Polynomial:
    """Return p(g(x)), exactly. A matrix keeps its rows."""
    permutation = as_permutation(g)
    if permutation is None:
        return _composed_in_flint(p, g)
    targets, is_flipped = permutation
    exponents = p.exponents.copy()
    exponents[:, targets] = p.powers
    changes_sign = p.powers[:, is_flipped].sum(axis=1) % 2 == 1
    coefficients = p.coefficients.copy()
    coefficients[changes_sign] = -coefficients[changes_sign]
    return replace(p, exponents=exponents, coefficients=coefficients)


def _composed_in_flint(p: Polynomial, g: Polynomial) -> Polynomial:
    count = len(p.variables)
    # The ring has a generator for each column of p, and a last one whose power numbers the unknown.
    ring = fmpq_mpoly_ctx.get(("v", p.exponents.shape[1] + 1), "lex")

    def lifted(q: Polynomial, unknowns: np.ndarray | int) -> fmpq_mpoly:
        rows = np.zeros((len(q.exponents), ring.nvars()), dtype=int)
        rows[:, : q.exponents.shape[1]] = q.exponents
        rows[:, -1] = unknowns - KNOWN
        return ring.from_dict(dict(zip(map(tuple, rows.tolist()), q.coefficients, strict=True)))

    images = [lifted(g[g.unknowns == j], KNOWN) for j in range(count)]
    made = lifted(p, p.unknowns).compose(*images, *ring.gens()[count:])
    rows = np.array([list(map(int, row)) for row in made.monoms()], int).reshape(-1, ring.nvars())
    return replace(
        p,
        exponents=rows[:, :-1].astype(DTYPE),
        unknowns=rows[:, -1] + KNOWN,
        coefficients=objects(made.coeffs()),
        rounded=p.rounded or g.rounded,
        irrational=p.irrational or g.irrational,
    )


def conjugated(g: Polynomial, centre: tuple[fmpq, ...], powers: np.ndarray) -> Polynomial:
    """The same substitution in u, where x = centre + 2^powers · u."""
    # It takes u to (g(centre + 2^powers · u) - centre) / 2^powers.
    count = len(centre)
    inner = g.shifted(centre).scaled(powers[:count])
    is_constant = inner.keys == 0
    offsets = -objects(centre)
    offsets[inner.unknowns[is_constant]] += inner.coefficients[is_constant]
    linear = inner[~is_constant]
    unknowns = np.r_[linear.unknowns, np.arange(count)]
    values = np.concatenate([linear.coefficients, offsets])
    values *= objects([fmpq(2) ** -power for power in powers[unknowns].tolist()])
    exponents = np.pad(linear.exponents, ((0, count), (0, 0)))
    return replace(g, exponents=exponents, unknowns=unknowns, coefficients=values)[values != 0]
