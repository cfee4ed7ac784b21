"""What a stand-in for a root, a kink or 1/q stands for, and its value at a point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from flint import fmpq, fmpz

from sosfw.polynomials import Polynomial
from sosfw.polynomials.symbols import Standin

Kind = Literal["root", "product", "reciprocal", "abs", "max", "min"]

# A root is taken to about so many bits, far more than the test of an equality asks for.
_ROOT_BITS = 192
# A stand-in beyond this size counts as at a pole, since floats could not hold its square.
_LARGEST = 10**150


@dataclass(frozen=True, eq=False)
class StandinDefinition:
    """One stand-in, on one piece of a domain.

    Attributes:
        kind: A "product" is a power of a root, as the product of two lower ones.
        arguments: Polynomials, which may hold other stand-ins. For a root, the base and r^n. For
            1/q, q. For a product its factors, and for a kink its options: of abs(a), a and -a.
        degree: For a root, the n of b^(1/n).
        sign: For 1/q, the sign that q has on this piece, or 0 if it may have either.
        is_split: Whether another piece has the other sign.
        option: For a kink, the place of the option that it equals on this piece, if one was chosen.
        inequalities, equalities: What the piece's domain holds for this stand-in.
    """

    standin: Standin
    kind: Kind
    arguments: tuple[Polynomial, ...]
    degree: int = 1
    sign: int = 0
    is_split: bool = False
    option: int | None = None
    inequalities: tuple[Polynomial, ...] = ()
    equalities: tuple[Polynomial, ...] = ()

    @property
    def is_kink(self) -> bool:
        return self.kind in ("abs", "max", "min")

    @property
    def column(self) -> int:
        """The place of the stand-in among the variables."""
        return self.arguments[0].variables.index(self.standin)

    def value_at(self, x: Sequence[fmpq]) -> fmpq | None:
        """The value, or None at a pole. A negative base counts as 0, which breaks its equality."""
        values = [argument.at(x) for argument in self.arguments]
        if self.kind == "root":
            return _root(max(values[0], fmpq()), self.degree)
        if self.kind == "product":
            return values[0] * values[1]
        if self.kind == "reciprocal":
            return 1 / values[0] if values[0] else None
        return min(values) if self.kind == "min" else max(values)


def settled(definitions: Sequence[StandinDefinition], x: Sequence[fmpq]) -> list[fmpq] | None:
    """The point with each stand-in at its value, or None if it is at a pole."""
    point = list(x)
    for definition in definitions:
        value = definition.value_at(point)
        if value is None or abs(value) > _LARGEST:
            return None
        point[definition.column] = value
    return point


def is_defined(definitions: Sequence[StandinDefinition], x: Sequence[fmpq]) -> bool:
    """Whether no denominator is 0 at x, and no base is negative."""
    if (point := settled(definitions, x)) is None:
        return False
    return all(d.arguments[0].at(point) >= 0 for d in definitions if d.kind == "root")


def _root(base: fmpq, degree: int) -> fmpq:
    """The root of a number that is not negative. It is exact if the root is rational."""
    # (p/q)^(1/n) = (p·q^(n-1))^(1/n) / q
    scale = fmpz(2) ** _ROOT_BITS
    whole = base.p * base.q ** (degree - 1) * scale**degree
    return fmpq(whole.root(degree), base.q * scale)
