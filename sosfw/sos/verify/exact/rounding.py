"""Round a solution with definite Gram matrices, and repair it to solve the system exactly.

After Peyrl and Parrilo, "Computing sum of squares decompositions with rational coefficients".
"""

import math
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from sosfw.polynomials.rationals import (
    as_fraction,
    power_of_ten_below,
    power_of_two_below,
    rounded_down,
)
from sosfw.sos.verify.exact.sparse import Echelon, Vector, combine
from sosfw.sos.verify.exact.squares import (
    Spectrum,
    Squares,
    dominant_squares,
    ldl_squares,
    rounded_factor,
)
from sosfw.sos.verify.exact.system import Identities

# Gram rows in all, up to which a system is small. An exact LDLᵀ then gives the plainest proof.
SMALL_ROWS = 20
# A matrix with a diagonal near 1 is definite if its least eigenvalue is above this.
_DEFINITE = 1e-14
# Each rounding step is this many times finer than the last. So many are always tried, and up to so
# many while they are above this share of the room that the Gram matrices have.
_REFINEMENT = 100.0
_LEAST_STEPS = 5
_MOST_STEPS = 12
_FINEST_SHARE = 1e-7
# A diagonal entry is preferred by this factor for taking up a residual, as it adds no new square.
_DIAGONAL_PREFERENCE = 4


@dataclass(frozen=True)
class Exact:
    """An exact solution: for each block its weighted polynomials to square, and the free values."""

    system: Identities
    squares: list[Squares]
    values: list[fmpq]


def round_system(system: Identities, coarsest: float = math.inf) -> Exact | None:
    """An exact solution near the float one, with numbers as short as will do, or None."""
    spectra = [Spectrum.of(block.gram) for block in system.blocks]
    small = sum(len(block.basis) for block in system.blocks) <= SMALL_ROWS
    is_definite = all(spectrum.least > _DEFINITE for spectrum in spectra)
    # In a small system, the equations alone may pin down a matrix that is only semidefinite.
    if not is_definite and not small:
        return None
    echelon = Echelon(system.equations.columns, np.argsort(-_room(system, spectra)).tolist())
    steps = sorted({min(step, coarsest) for step in _steps(system, spectra, small)}, reverse=True)
    tries = [(step, False) for step in steps]
    if is_definite:
        tries.append((steps[-1], True))
    for step, refine in tries:
        start, x, rest = _rounded(system, None if small else spectra, step)
        change = _repair(system, echelon, x, refine)
        if change is None:
            return None
        for index, value in change.items():
            rest[index] += value
        if exact := _as_squares(system, spectra, start, rest, small):
            return exact
    return None


def _steps(system: Identities, spectra: list[Spectrum], small: bool) -> list[float]:
    """The rounding steps to try, coarsest first. A small system tries its luck with coarse ones."""
    top = abs(system.x).max(initial=0) or 1.0
    room = min((s.least * s.d.min() ** 2 for s in spectra), default=top)
    if room <= 0:
        return [top * _REFINEMENT**-k for k in range(1, 1 + _LEAST_STEPS)]
    least = min((np.linalg.eigvalsh(block.gram)[0] for block in system.blocks), default=top)
    first = top / _REFINEMENT if small else max(room, least)
    steps = [first * _REFINEMENT**-k for k in range(_MOST_STEPS)]
    return steps[:_LEAST_STEPS] + [s for s in steps[_LEAST_STEPS:] if s > _FINEST_SHARE * room]


def _room(system: Identities, spectra: list[Spectrum]) -> np.ndarray:
    """How much of a residual each column can absorb."""
    rooms = []
    for block, spectrum in zip(system.blocks, spectra, strict=True):
        i, j = block.upper
        preference = np.where(i == j, _DIAGONAL_PREFERENCE, 1)
        rooms.append(spectrum.least * spectrum.d[i] * spectrum.d[j] * preference)
    return np.concatenate([*rooms, np.full(len(system.free), np.inf)])


def _rounded(
    system: Identities, spectra: list[Spectrum] | None, step: float
) -> tuple[list[Squares], list[fmpq], list[fmpq]]:
    """Squares for each block, all of x, and the part of x that those squares leave over.

    With no `spectra`, each entry is rounded by itself, and there are no squares yet.
    """
    squares, x, rest = [], [], []
    if spectra is None:
        grid = power_of_two_below(step)
        squares = [Squares() for _ in system.blocks]
        x = [_nearest(entry, grid) for block in system.blocks for entry in block.gram[block.upper]]
        rest = list(x)
    for spectrum in spectra or []:
        factor, whole, diagonal = rounded_factor(spectrum, step / len(spectrum.d))
        squares.append(factor)
        x += whole
        rest += diagonal
    for value, column in zip(system.values, system.free, strict=True):
        size = float(max(map(abs, column.values()), default=1))
        x.append(_nearest(value, power_of_ten_below(step / size / 10)))
        rest.append(x[-1])
    return squares, x, rest


def _nearest(value: float, grid: fmpq) -> fmpq:
    return rounded_down(as_fraction(value) + grid / 2, grid)


def _repair(system: Identities, echelon: Echelon, x: list[fmpq], refine: bool) -> Vector | None:
    """A change that makes x exact. With `refine`, most of it is spread by least squares."""
    equations, spread = system.equations, Vector()
    residual = _less(system.target, x, equations.columns)
    if refine:
        floats = equations.correction(equations.floats(residual), system.scales())
        spread = dict(enumerate(map(as_fraction, floats)))
        residual = _less(residual, list(spread.values()), equations.columns)
    change = echelon.solve(residual)
    return None if change is None else combine([(fmpq(1), spread), (fmpq(1), change)])


def _less(target: Vector, x: list[fmpq], columns: list[Vector]) -> Vector:
    """The target, less the columns times x."""
    return combine([(fmpq(1), target), (fmpq(-1), combine(zip(x, columns, strict=True)))])


def _as_squares(
    system: Identities, spectra: list[Spectrum], start: list[Squares], rest: list[fmpq], small: bool
) -> Exact | None:
    """The solution, if what each block's squares leave over is a sum of squares too."""
    *uppers, values = system.split(rest)
    squares = []
    for block, spectrum, first, upper in zip(system.blocks, spectra, start, uppers, strict=True):
        positions = zip(*(index.tolist() for index in block.upper), strict=True)
        entries = {ij: entry for ij, entry in zip(positions, upper, strict=True) if entry}
        size = len(block.basis)
        more = ldl_squares(entries, size) if small else dominant_squares(entries, spectrum.d)
        if more is None:
            return None
        squares.append(
            [(w, combine((c, block.basis[i]) for i, c in v.items())) for w, v in first + more]
        )
    return Exact(system, squares, values)
