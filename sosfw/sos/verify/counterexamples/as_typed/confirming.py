"""The one test that makes an exact point a counterexample."""

import contextlib
from dataclasses import dataclass

import sympy as sp
from flint import ctx, fmpq

from sosfw.sos.verify.counterexamples.as_typed.circuit import SignCondition
from sosfw.sos.verify.counterexamples.as_typed.expressions import ExactPoint, expression_at
from sosfw.sos.verify.counterexamples.as_typed.region import FailingRegion, is_met
from sosfw.sos.verify.counterexamples.as_typed.signs import ExactValues, Unsettled, ball_of
from sosfw.sos.verify.faithful.values import high_precision

# The precisions that are tried in turn, in bits.
_PRECISIONS = (512, 4096, 32768)
# The signs that meet each kind of requirement.
_ALLOWED = {">=": (0, 1), ">": (1,), "=": (0,), "!=": (-1, 1)}
# A side's value is given exactly if that takes at most so many characters.
_LONGEST_EXACT = 40
# Otherwise it has at least so many digits, and so many more than the two sides have in common.
_FEWEST_DIGITS = 6
_TELLING_DIGITS = 3
# More digits than this would tell a reader nothing.
_MOST_DIGITS = 200


@dataclass(frozen=True)
class Counterexample:
    """A point of a claim's domain at which its conclusion is false.

    Attributes:
        point: An exact number for each symbol of the claim.
        left, right: The values of the two sides there. Each is exact if that is short, and
            otherwise a `Float` with enough digits to tell it from the other.
    """

    point: dict[sp.Symbol, sp.Expr]
    left: sp.Expr
    right: sp.Expr


def confirmed(region: FailingRegion, point: ExactPoint) -> Counterexample | None:
    """The counterexample at this point, or None if it is not certain to be one."""
    for bits in _PRECISIONS:
        with high_precision(), ctx.workprec(bits), contextlib.suppress(Unsettled):
            values = ExactValues(region.circuit, point)
            if not _refutes(region, values):
                return None
            if not all(_is_as_declared(symbol, point[symbol]) for symbol in region.symbols):
                return None
            sides = [_side(region, values, place, point) for place in (region.left, region.right)]
            return Counterexample({symbol: point[symbol] for symbol in region.symbols}, *sides)
    return None


def _refutes(region: FailingRegion, values: ExactValues) -> bool:
    """Whether the point is in the domain, and the conclusion fails there.

    Raises:
        Unsettled: That rests on a sign which this precision does not tell.
    """
    unsettled = []

    def is_certain(requirement: SignCondition) -> bool:
        try:
            return values.sign(requirement.place) in _ALLOWED[requirement.sign]
        except Unsettled:  # Another piece of a union may do without it.
            unsettled.append(requirement)
            return False

    if is_certain(region.failure) and is_met(region.domain, is_certain):
        return all(ball_of(value).is_finite() for value in values.values)
    if unsettled:
        raise Unsettled
    return False


def _is_as_declared(symbol: sp.Symbol, number: sp.Expr) -> bool:
    """Whether a number is known to be all that the symbol is, such as an integer, or odd."""
    facts = symbol.assumptions0.items()
    return all(getattr(number, f"is_{fact}", None) is holds for fact, holds in facts)


def _side(region: FailingRegion, values: ExactValues, place: int, point: ExactPoint) -> sp.Expr:
    """The value of one side, for people to read."""
    value = values.values[place]
    exact = None
    if isinstance(value, fmpq):
        if value.height_bits() <= _MOST_DIGITS and len(str(value)) <= _LONGEST_EXACT:
            exact = sp.Rational(int(value.p), int(value.q))
    elif not any(number.has(sp.CRootOf) for number in point.values()):
        exact = expression_at(region.circuit, place, point)
    if exact is not None and len(str(exact)) <= _LONGEST_EXACT:
        return exact
    if ball_of(value).contains(0) and values.sign(place) == 0:
        return sp.S.Zero
    digits = _FEWEST_DIGITS
    if values.sign(region.excess):
        ratio = abs(ball_of(value).mid() / ball_of(values.values[region.excess]).mid())
        digits = max(digits, int(float(ratio.max(1).log_base(10))) + 1 + _TELLING_DIGITS)
    digits = min(digits, _MOST_DIGITS)
    with ctx.workdps(2 * digits):
        mantissa, exponent = map(int, (+ball_of(value)).mid().man_exp())
    return sp.Float(sp.Float(mantissa, 2 * digits) * sp.Float(2, 2 * digits) ** exponent, digits)
