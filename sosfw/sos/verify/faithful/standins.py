"""Confirm the relations that define the stand-ins for roots, kinks and 1/q.

At a test point each stand-in is worth what it stands for, so those relations must simply hold, on
at least one piece. A relation may fail only for one of two reasons:

- the point is one at which a typed power is not defined, and the relation says that it is; or
- it is the sign of 1/q, and other inequalities of the piece plainly give q that sign.
"""

from collections.abc import Iterator, Sequence

from flint import arb, fmpq

from sosfw.polynomials import Polynomial
from sosfw.sos.model import Domain, signs
from sosfw.sos.model.definitions import StandinDefinition
from sosfw.sos.model.typed import Tree, subtrees
from sosfw.sos.verify.faithful.values import Sample, Valuation

# The function that each of these divides by.
_DIVISORS = {"tan": "cos", "sec": "cos", "cot": "sin", "csc": "sin"}


def without_definitions(domain: Domain) -> tuple[Sequence[Polynomial], Sequence[Polynomial]]:
    """Return the inequalities and the equalities that come before those of the definitions."""
    inequalities = len(domain.inequalities) - sum(len(d.inequalities) for d in domain.definitions)
    equalities = len(domain.equalities) - sum(len(d.equalities) for d in domain.definitions)
    return domain.inequalities[:inequalities], domain.equalities[:equalities]


class DefinedValues:
    """The values of the typed bases and denominators at one test point."""

    def __init__(self, trees: Sequence[Tree], parts: Sequence[Tree], sample: Sample) -> None:
        self._sample = sample
        value, nodes = Valuation(sample, parts), list(subtrees([*trees, *parts]))
        powers = [node[1:] for node in nodes if node[0] == "pow" and type(node[2]) is fmpq]
        self._bases = [value(base) for base, exponent in powers if exponent.q > 1]
        divisors: list[Tree] = [("pow", base, fmpq(1, k.q)) for base, k in powers if k < 0]
        divisors += [(_DIVISORS[node[0]], node[1]) for node in nodes if node[0] in _DIVISORS]
        self._denominators = list(map(value, divisors))

    def hold_on(self, domain: Domain) -> bool:
        """Whether this point gives no reason to doubt the definitions of a piece."""
        inequalities, equalities = without_definitions(domain)
        defining = domain.equalities[len(equalities) :]
        if not all(self._is_zero(self._sample.value(h)) for h in defining):
            return False
        owned = list(_with_inequalities(domain, len(inequalities)))
        known = [*inequalities]
        # The sign of one 1/q may rest on any inequality but that of a later one.
        for definition, limits in sorted(owned, key=lambda pair: pair[0].kind == "reciprocal"):
            if not self._is_justified(definition, limits, known):
                return False
            known += limits
        return True

    def _is_zero(self, value: arb) -> bool:
        """Whether it is 0, or what r^n - b comes to where a typed base b is negative."""
        return value.contains(0) or _is_among(value, [abs(base) - base for base in self._bases])

    def _is_justified(
        self, definition: StandinDefinition, limits: Sequence[Polynomial], known: list[Polynomial]
    ) -> bool:
        """Whether the stand-in is defined wherever the input is, and its inequalities hold."""
        argument = self._sample.value(definition.arguments[0])
        excused = []
        if definition.kind == "root":
            if not _is_among(argument, self._bases):
                return False
            excused.append(argument)
        if definition.kind == "reciprocal":
            if not _is_among(argument, self._denominators):
                return False
            if sign := signs.plain_sign(definition.arguments[0], known):
                excused.append(sign / argument)
        values = map(self._sample.value, limits)
        return all(not value < 0 or _is_among(value, excused) for value in values)


def _with_inequalities(
    domain: Domain, start: int
) -> Iterator[tuple[StandinDefinition, Sequence[Polynomial]]]:
    """Yield each definition with its share of the domain's inequalities from `start` on."""
    for definition in domain.definitions:
        end = start + len(definition.inequalities)
        yield definition, domain.inequalities[start:end]
        start = end


def _is_among(value: arb, others: Sequence[arb]) -> bool:
    return any(map(value.overlaps, others))
