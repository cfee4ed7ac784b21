"""A circuit's values at many points at once, in floats, with an estimate of their rounding errors.

Points are the columns of an array. A value that is not defined, or that overflows, is not finite.
The caller silences NumPy's warnings about those.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.special
import sympy as sp

from sosfw import clock
from sosfw.polynomials.rationals import nearest_float
from sosfw.sos.verify.counterexamples.as_typed.circuit import Circuit, Operation
from sosfw.sos.verify.faithful.values import Valuation, high_precision

# An array with an entry for each point, or one number for all of them.
Floats = Any

_ROUNDING = float(np.finfo(float).eps)
# Keeps 0/0 out of a quotient of sizes.
TINY = 1e-300
# Powers up to this one are multiplied out, since NumPy's general power is far slower.
_LONGEST_PRODUCT = 16
# The relative step of the difference quotient that stands for a function's slope.
_SLOPE_STEP = 1e-8

_SAME_IN_NUMPY = "sin cos tan exp log sinh cosh tanh abs"
_INVERTED = "sin cos tan sinh tanh"
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in _SAME_IN_NUMPY.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _INVERTED.split()},
    "cot": lambda value: 1 / np.tan(value),
    "sec": lambda value: 1 / np.cos(value),
    "csc": lambda value: 1 / np.sin(value),
    "sech": lambda value: 1 / np.cosh(value),
    "erf": scipy.special.erf,
    "neg": np.negative,
}
_FOLDS = {"add": np.add, "mul": np.multiply, "max": np.maximum, "min": np.minimum}


class FloatCircuit:
    """Evaluates some places of a circuit, and all that they rest on."""

    def __init__(
        self, circuit: Circuit, symbols: Sequence[sp.Symbol], places: Iterable[int]
    ) -> None:
        rows = {symbol: row for row, symbol in enumerate(symbols)}
        self._rows: dict[int, int] = {}
        self._constants: dict[int, Floats] = {}
        self._steps: list[tuple[int, Operation]] = []
        for place in circuit.needed_for(places):
            name, arguments, datum = operation = circuit.operations[place]
            if name == "symbol":
                self._rows[place] = rows[datum]
            elif not arguments:
                self._constants[place] = np.float64(_constant(operation))
            elif name == "pow":
                self._steps.append((place, operation._replace(datum=nearest_float(datum))))
            else:
                self._steps.append((place, operation))

    def __len__(self) -> int:
        return len(self._steps)

    def values(self, points: np.ndarray) -> dict[int, Floats]:
        """The value at each place."""
        clock.watch()
        values = self._constants | {place: points[row] for place, row in self._rows.items()}
        for place, (name, arguments, exponent) in self._steps:
            if name in _FOLDS:
                values[place] = reduce(_FOLDS[name], [values[k] for k in arguments])
            elif name == "pow":
                values[place] = _power(values[arguments[0]], exponent)
            elif name == "exponential":
                values[place] = np.power(*(values[k] for k in arguments))
            else:
                values[place] = _FUNCTIONS[name](values[arguments[0]])
        return values

    def errors(self, values: dict[int, Floats]) -> dict[int, Floats]:
        """How far each value moves, to first order, if each input is off by a rounding error."""
        errors = {place: _ROUNDING * abs(values[place]) for place in self._constants | self._rows}
        for place, operation in self._steps:
            inputs = [values[k] for k in operation.arguments]
            inherited = [errors[k] for k in operation.arguments]
            errors[place] = _error(operation, values[place], inputs, inherited)
        return errors


def _constant(operation: Operation) -> float:
    if operation.name == "number":
        return nearest_float(operation.datum)
    with high_precision():
        ball = Valuation({})((operation.name, operation.datum))
    return float(ball) if ball.is_finite() else math.nan


def _power(base: Floats, exponent: float) -> Floats:
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent.is_integer() and 1 <= exponent <= _LONGEST_PRODUCT:
        return reduce(np.multiply, [base] * int(exponent))
    return base**exponent


def _error(
    operation: Operation, value: Floats, inputs: list[Floats], errors: list[Floats]
) -> Floats:
    """The error of one value, from those of its inputs."""
    name = operation.name
    if name in ("add", "neg", "abs"):
        return reduce(np.add, errors)
    if name in ("max", "min"):
        chosen = (np.where(x == value, e, 0) for x, e in zip(inputs, errors, strict=True))
        return reduce(np.maximum, chosen)
    if name == "mul":
        product, error = inputs[0], errors[0]
        for factor, its_error in zip(inputs[1:], errors[1:], strict=True):
            error = error * abs(factor) + abs(product) * its_error
            product = product * factor
        return error
    argument, error = inputs[0], errors[0]
    if name == "pow":
        factor = max(abs(operation.datum), 1)  # A root halves an error, but adds one of its own.
        return factor * abs(value) * (error / (abs(argument) + TINY))
    if name == "exponential":
        shift = abs(inputs[1] / argument) * error + abs(np.log(argument)) * errors[1]
        return abs(value) * (shift + _ROUNDING)
    step = _SLOPE_STEP * np.clip(argument, -1, 1)  # Towards 0, so it stays within the domain.
    slope = abs(_FUNCTIONS[name](argument - step) - value) / (abs(step) + TINY)
    is_resolved = error < abs(step)
    return np.where(is_resolved, slope, np.maximum(slope, 1)) * error + _ROUNDING * abs(value)
