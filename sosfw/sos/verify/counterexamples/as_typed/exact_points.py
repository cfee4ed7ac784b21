"""From a point in floats to a confirmed counterexample near it, as short as can be found.

Each generator here yields None between pieces of work, and returns its result.
"""

import itertools
from collections.abc import Generator, Iterator

import numpy as np
import sympy as sp

from sosfw.sos.verify.counterexamples.as_typed.chords import rational_points
from sosfw.sos.verify.counterexamples.as_typed.confirming import Counterexample, confirmed
from sosfw.sos.verify.counterexamples.as_typed.elimination import solved
from sosfw.sos.verify.counterexamples.as_typed.shortening import rational, recognised, shortened
from sosfw.sos.verify.counterexamples.as_typed.terrain import Terrain

Finding = Generator[None, None, Counterexample | None]

# The most sets of variables that are solved for in turn.
_MOST_CHOICES = 6
# When counterexamples are compared, a radical and a `CRootOf` count as so many characters more.
_RADICAL_PENALTY = 30
_ROOT_OF_PENALTY = 60
# Where tight inequalities are solved, the other coordinates are rounded to so many digits.
_DIGITS_WHEN_TIGHT = (1, 4)


def made_exact(terrain: Terrain, point: np.ndarray, random: np.random.Generator) -> Finding:
    """A counterexample near a point at which the claim fails, or nearly does."""
    found = []
    equations = [equality.place for equality in terrain.equalities]
    for rows in _rows_to_solve_for(terrain, equations):
        found.append((yield from _by_rounding(terrain, point, rows, equations, random)))
        yield None
    best = min(filter(None, found), key=_awkwardness, default=None)
    if best is None:
        return (yield from _on_tight_requirements(terrain, point))
    if len(equations) == 1 and not all(value.is_Rational for value in best.point.values()):
        for exact in rational_points(terrain, point)[:1]:
            found.append(confirmed(terrain.region, _named(terrain, exact)))
    return min(filter(None, found), key=_awkwardness)


def at_rounded_point(terrain: Terrain, point: np.ndarray) -> Counterexample | None:
    """The counterexample at the short fractions that these floats stand for, if it is one."""
    return confirmed(terrain.region, _named(terrain, list(map(rational, point))))


def _by_rounding(
    terrain: Terrain,
    point: np.ndarray,
    rows: tuple[int, ...],
    equations: list[int],
    random: np.random.Generator,
) -> Finding:
    """A counterexample whose coordinates are short fractions, but for the rows solved for."""
    shortest: list[np.ndarray] = []
    for better in shortened(terrain, point, rows, random):
        shortest = better
        yield None
    for trial in shortest:
        if found := _by_solving(terrain, trial, rows, equations):
            return found
        yield None
    return None


def _on_tight_requirements(terrain: Terrain, point: np.ndarray) -> Finding:
    """A counterexample that has no others around it, as where a strict claim fails by equality."""
    equations = terrain.tight_places(point)
    if not equations:
        return None
    for scale in (1, abs(point).max(initial=0) or 1):
        numbers = [recognised(value) for value in (point / scale).tolist()]
        if None not in numbers and (found := confirmed(terrain.region, _named(terrain, numbers))):
            return found
        yield None
    for digits in _DIGITS_WHEN_TIGHT:
        rounded = np.array([float(f"{value:.{digits}g}") for value in point.tolist()])
        for rows in filter(None, _rows_to_solve_for(terrain, equations)):
            trial = rounded.copy()
            trial[list(rows)] = point[list(rows)]
            if found := _by_solving(terrain, trial, rows, equations):
                return found
            yield None
    return None


def _by_solving(
    terrain: Terrain, point: np.ndarray, rows: tuple[int, ...], equations: list[int]
) -> Counterexample | None:
    """The counterexample at a rounded point, once some rows are solved for, if it is one."""
    if not rows:
        return at_rounded_point(terrain, point)
    region = terrain.region
    known = {x: rational(point[row]) for row, x in enumerate(region.symbols) if row not in rows}
    solution = solved(region.circuit, equations, known, terrain.whole.values(point))
    return None if solution is None else confirmed(region, known | solution)


def _rows_to_solve_for(terrain: Terrain, equations: list[int]) -> Iterator[tuple[int, ...]]:
    """Yield sets of rows: first none, then one for each equation, then fewer.

    Variables that the equations hold in the fewest nonlinear operations come first.
    """
    circuit, symbols = terrain.region.circuit, terrain.region.symbols
    held = circuit.symbols_at(equations)
    bends = dict.fromkeys(held, 0)
    for place in circuit.needed_for(equations):
        if circuit.operations[place].name not in ("symbol", "add", "neg", "mul"):
            for symbol in circuit.symbols_at([place]):
                bends[symbol] += 1
    rows = [row for row, x in enumerate(symbols) if x in bends and not x.is_integer]
    rows.sort(key=lambda row: (bends[symbols[row]], -row))
    yield ()
    for size in range(min(len(equations), len(rows)), 0, -1):
        yield from itertools.islice(itertools.combinations(rows, size), _MOST_CHOICES)


def _named(terrain: Terrain, numbers: list[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    return dict(zip(terrain.region.symbols, numbers, strict=True))


def _awkwardness(found: Counterexample) -> int:
    """The characters in the point, with more for each coordinate that is not rational."""
    total = 0
    for value in found.point.values():
        total += len(sp.sstr(value, order="none"))
        if not value.is_Rational:
            total += _ROOT_OF_PENALTY if value.has(sp.CRootOf) else _RADICAL_PENALTY
    return total
