"""A circuit's value at an exact point as a sympy number, where sympy can be quick about it."""

from collections.abc import Mapping

import sympy as sp

from sosfw import clock
from sosfw.sos.model.typed import FUNCTIONS
from sosfw.sos.verify.counterexamples.as_typed.circuit import Circuit

ExactPoint = Mapping[sp.Symbol, sp.Expr]

# sympy cannot be interrupted, so it gets no more operations than this,
_MOST_OPERATIONS = 150
# no exponent with a larger numerator or denominator,
_HIGHEST_EXPONENT = 100
# and no power or function of a fraction with more bits.
_MOST_BITS = 200

_BUILDERS = {
    **{name: function for function, name in FUNCTIONS.items()},
    "add": sp.Add,
    "mul": sp.Mul,
    "pow": sp.Pow,
    "exponential": sp.Pow,
    "neg": lambda value: -value,
    "pi": lambda: sp.pi,
    "e": lambda: sp.E,
}


def expression_at(circuit: Circuit, place: int, point: ExactPoint) -> sp.Expr | None:
    """The value at a place, or None if it is too long to work out."""
    needed = circuit.needed_for([place])
    if len(needed) > _MOST_OPERATIONS:
        return None
    values: dict[int, sp.Expr] = {}
    for k in clock.watched(needed):
        name, arguments, datum = circuit.operations[k]
        inputs = [values[argument] for argument in arguments]
        if name in ("number", "pow"):
            inputs.append(sp.Rational(int(datum.p), int(datum.q)))
        if name == "number":
            values[k] = inputs[0]
        elif name in ("symbol", "constant"):
            values[k] = point[datum] if name == "symbol" else datum
        elif _is_too_long(name, inputs):
            return None
        else:
            try:
                values[k] = _BUILDERS[name](*inputs)
            except ValueError:  # Max and Min refuse numbers that sympy cannot compare.
                return None
    return values[place]


def _is_too_long(name: str, inputs: list[sp.Expr]) -> bool:
    if name in ("add", "mul", "neg") or not inputs:
        return False
    if name in ("pow", "exponential") and _height(inputs[1]) > _HIGHEST_EXPONENT:
        return True
    if name == "exp" and inputs[0].has(sp.log) and _height(inputs[0]) > _HIGHEST_EXPONENT:
        return True  # sympy turns it into a power.
    return _height(inputs[0]).bit_length() > _MOST_BITS


def _height(number: sp.Expr) -> int:
    """The largest numerator or denominator in a number."""
    return max((max(abs(q.p), q.q) for q in number.atoms(sp.Rational)), default=0)
