"""The checker's values as polynomials in a subgoal's variables, and the trees of those variables.

The search reads a claim with the checker's own algebra, so it sets out from exactly the hypotheses
and the goal that the checker will hold it to.
"""

from collections.abc import Mapping, Sequence

from flint import fmpq

from sosfw.polynomials.ring import by_powers, ring_of
from sosfw.proofs.checker.algebra import Algebra
from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.search.restating import require_short
from sosfw.proofs.search.writing import Tree, sum_tree, term_tree
from sosfw.sos.model.subgoal import Poly

Fraction = tuple[Poly, Poly]  # a numerator and a denominator


class Dictionary:
    """A variable for each atom of some values, other than a reciprocal, and one to spare.

    Attributes:
        places: For each variable but the last, the place of its atom.
    """

    def __init__(self, algebra: Algebra, symbols: Sequence[str], values: Sequence[Value]) -> None:
        self.algebra, self._symbols = algebra, symbols
        found = set(algebra.all_places(values))
        # A sine or a cosine comes with the other, for the relation between them.
        angles = [algebra.listed[j].arguments[0] for j in found if self._is_circular(j)]
        found |= algebra.all_places(algebra.call(f, a) for a in angles for f in ("sin", "cos"))
        self.places = [j for j in sorted(found) if algebra.listed[j].name != "reciprocal"]
        self.ring = ring_of(len(self.places) + 1)

    def fraction(self, value: Value, scales: Mapping[int, Poly]) -> Fraction:
        """The value in lowest terms.

        Args:
            scales: For some variables, the polynomial by which each is a multiple of its atom.
        """
        top, bottom = map(self._polynomial, self.algebra.fraction(value))
        for place in sorted(scales, reverse=True):
            if not scales[place].is_one():
                top, bottom = _rescaled(top, bottom, place, scales[place])
        common = top.gcd(bottom)
        return top / common, bottom / common

    def tree(self, value: Value) -> Tree:
        """A tree that the checker gives this very value."""
        terms = self.algebra.terms(value)
        return sum_tree(
            [
                term_tree(c, ((self.atom_tree(j), k) for j, k in powers.items()))
                for c, powers in terms
            ]
        )

    def atom_tree(self, place: int) -> Tree:
        atom = self.algebra.listed[place]
        arguments = list(map(self.tree, atom.arguments))
        match atom.name:
            case "symbol":  # The checker makes these first, in the order of the claim.
                return ["symbol", self._symbols[place]]
            case "reciprocal":
                return ["pow", *arguments, "-1"]
            case "root":
                return ["pow", *arguments, str(fmpq(1, atom.degree))]
        return [atom.name, *arguments]

    def _is_circular(self, place: int) -> bool:
        return self.algebra.listed[place].name in ("sin", "cos")

    def _polynomial(self, value: Value) -> Poly:
        require_short(len(value))
        terms = {(*(powers[j] for j in self.places), 0): c for powers, c in value.terms()}
        return self.ring.from_dict(terms)


def _rescaled(top: Poly, bottom: Poly, place: int, scale: Poly) -> Fraction:
    """The fraction with x / scale in the place of a variable x."""
    x, most = top.context().gen(place), max(top.degrees()[place], bottom.degrees()[place])

    def cleared(p: Poly) -> Poly:
        parts = (c * x**k * scale ** (most - k) for k, c in by_powers(p, place).items())
        return sum(parts, 0 * x)

    return cleared(top), cleared(bottom)
