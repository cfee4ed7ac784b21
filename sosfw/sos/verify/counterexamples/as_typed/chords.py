"""Rational points on one polynomial equality, where solving for a variable gives a radical.

A line with a rational direction through a rational point of a quadric meets it in a second
rational point. So does one through a singular point of a cubic.
"""

import math
from collections.abc import Iterator

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_poly

from sosfw.polynomials.rationals import nearest_float
from sosfw.sos.verify.counterexamples.as_typed.circuit import Circuit
from sosfw.sos.verify.counterexamples.as_typed.floats import FloatCircuit
from sosfw.sos.verify.counterexamples.as_typed.samples import grid
from sosfw.sos.verify.counterexamples.as_typed.terrain import Terrain

# Known points are sought among at most so many points, with these whole coordinates.
_GRID_POINTS = 1000
_GRID_VALUES = (0, 1, -1, 2, -2, 3, -3, 4, -4)
# Lines are drawn through so many of them.
_MOST_ANCHORS = 8
# A direction is rounded to whole numbers, the largest of which is each of these in turn.
_DIRECTION_SIZES = (1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100, 300, 1000)
# An equality with a higher exponent has no such lines.
_HIGHEST_EXPONENT = 3
_HIGHEST_DEGREE = 3


def rational_points(terrain: Terrain, point: np.ndarray) -> list[list[sp.Rational]]:
    """Rational points of the only equality, near this one, at which the claim seems to fail."""
    (equality,) = terrain.equalities
    circuit, symbols = terrain.region.circuit, terrain.region.symbols
    trials = grid([_GRID_VALUES] * len(symbols), _GRID_POINTS)
    values = FloatCircuit(circuit, symbols, [equality.place]).values(trials)[equality.place]
    anchors = trials[:, np.broadcast_to(values == 0, trials.shape[1])].T
    farthest = sorted(anchors, key=lambda anchor: -np.linalg.norm(anchor - point))
    found = []
    for anchor in farthest[:_MOST_ANCHORS]:
        for line in _lines(anchor, point):
            polynomial = _along(circuit, equality.place, dict(zip(symbols, line, strict=True)))
            if polynomial is None:
                return []
            roots = polynomial.roots() if polynomial else []
            found += [[coordinate(root) for coordinate in line] for root, _ in roots if root]
    if not found:
        return []
    floats = np.array([[nearest_float(value) for value in exact] for exact in found]).T
    failing = [found[k] for k in np.flatnonzero(terrain.seems_to_fail(terrain.survey(floats)))]
    failing.sort(key=lambda exact: sum(value.height_bits() for value in exact))
    return [[sp.Rational(int(value.p), int(value.q)) for value in exact] for exact in failing]


def _lines(anchor: np.ndarray, point: np.ndarray) -> Iterator[list[fmpq_poly]]:
    """Yield lines from the anchor that pass ever nearer to the point, a polynomial for each row."""
    direction = point - anchor
    if not direction.any():
        return
    for size in _DIRECTION_SIZES:
        steps = np.round(direction / abs(direction).max() * size)
        yield [fmpq_poly([int(at), int(step)]) for at, step in zip(anchor, steps, strict=True)]


def _along(circuit: Circuit, place: int, line: dict[sp.Symbol, fmpq_poly]) -> fmpq_poly | None:
    """The value at a place along a line, or None if it is not a polynomial of low degree."""
    values: dict[int, fmpq_poly] = {}
    for k in circuit.needed_for([place]):
        name, arguments, datum = circuit.operations[k]
        inputs = [values[argument] for argument in arguments]
        if name in ("number", "symbol"):
            values[k] = line[datum] if name == "symbol" else fmpq_poly([datum])
        elif name in ("add", "neg"):
            values[k] = sum(inputs, fmpq_poly()) * (1 if name == "add" else -1)
        elif name == "mul":
            values[k] = math.prod(inputs, start=fmpq_poly([1]))
        elif name == "pow" and datum in map(fmpq, range(_HIGHEST_EXPONENT + 1)):
            values[k] = inputs[0] ** int(datum)
        else:
            return None
        if values[k].degree() > _HIGHEST_DEGREE:
            return None
    return values[place]
