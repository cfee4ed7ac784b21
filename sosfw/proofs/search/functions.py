"""What is known of the functions in a case other than roots, as further hypotheses.

Each is a conclusion of one of the checker's lemmas, or is plain to the checker.
"""

from collections.abc import Iterator, Sequence

from flint import arb, fmpq

from sosfw.proofs.checker.algebra import Algebra
from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Facts, Relation
from sosfw.proofs.checker.lemmas import LEMMAS
from sosfw.sos.points.zeros.evaluation import floor_of

# A constant such as π is known to lie between two multiples of this.
_GRID = fmpq(1, 10**8)
# So many conclusions of a lemma about series are used. The later ones have a high degree.
_CONCLUSIONS = {"series": 5, "sine": 3}

Citation = tuple[str, list[Value]]  # a lemma's name and its terms


class FunctionFacts:
    """The further hypotheses of one case.

    Attributes:
        relations: Those that hold, beside the given ones.
        citations: The lemmas that the checker needs for them, in order.
    """

    def __init__(self, algebra: Algebra, relations: Sequence[Relation], goal: Relation) -> None:
        self._algebra, self._given, self._goal = algebra, relations, goal
        self._facts = Facts(algebra)
        for relation in relations:
            self._facts.add(relation)
        self.relations: list[Relation] = []
        self.citations: list[Citation] = []
        angles = self._angles()
        solved = self._solved_angles(angles)
        for angle in angles:
            self._bound(angle)
        for angle in self._angles():
            if angle not in solved:  # For those, it follows from the addition formulas.
                sine, cosine = algebra.call("sin", angle), algebra.call("cos", angle)
                self.relations.append(Relation(sine * sine + cosine * cosine - 1, "="))
        for place in self._places():
            self.relations += self._plain(place)

    def _places(self) -> list[int]:
        relations = (*self._given, *self.relations, self._goal)
        return sorted(self._algebra.all_places(relation.value for relation in relations))

    def _plain(self, place: int) -> list[Relation]:
        """The bounds on a constant, or the sign of a function that has only one."""
        atom, x = self._algebra.listed[place], self._algebra.variable(place)
        if atom.ball is not None and atom.name not in ("root", "reciprocal"):
            below = floor_of(atom.ball / _GRID) - 1
            return [Relation(x - below * _GRID, ">"), Relation((below + 3) * _GRID - x, ">")]
        return [Relation(x, ">")] if atom.name in ("exp", "cosh") else []

    def _angles(self) -> list[Value]:
        """The distinct arguments of the sines and cosines."""
        atoms = (self._algebra.listed[place] for place in self._places())
        arguments = (atom.arguments[0] for atom in atoms if atom.name in ("sin", "cos"))
        return list({str(angle): angle for angle in arguments}.values())

    def _cite(self, name: str, *terms: Value) -> list[Relation]:
        """A lemma's conclusions, if its premises are known."""
        premises, conclusions = LEMMAS[name][0](self._algebra, *terms)
        if not all(map(self._facts.imply, premises)):
            return []
        self.citations.append((name, list(terms)))
        for conclusion in conclusions:
            self._facts.add(conclusion)
        return conclusions[: _CONCLUSIONS.get(name)]

    def _solved_angles(self, angles: list[Value]) -> list[Value]:
        """The angles that equalities give in terms of others, as x + y + z = π gives z."""
        solved, taken = [], set[int]()
        for h in (relation.value for relation in self._given if relation.sign == "="):
            for angle in reversed(angles):
                places = set(self._algebra.places(angle))
                if len(angle) == 1 and not places & taken and (other := _solution(angle, h)):
                    self.relations += self._cite("same_angle", angle, other[0])
                    solved.append(angle)
                    taken.update(self._algebra.places(h))
                    break
        return solved

    def _bound(self, angle: Value) -> None:
        """Add the arcs between an angle's constant bounds, and series if the goal holds it bare."""
        algebra = self._algebra
        if algebra.ball(angle) is not None:
            return
        if set(algebra.places(angle)) <= set(algebra.places(self._goal.value)):
            self.relations += self._cite("sine", angle) + self._cite("sine", -angle)
            self.relations += self._cite("series", angle)
        lows, highs = list(self._ends(angle, 1)), list(self._ends(angle, -1))
        for low, high in ((low, high) for low in lows for high in highs):
            self.relations += self._arc(angle, low, high)
            # On the half turns about the arc, the sine or the cosine keeps its sign.
            quarter, twice_the_middle = algebra.pi() / 2, algebra.ball(low + high)
            assert twice_the_middle is not None
            nearest = floor_of(twice_the_middle / arb.pi())
            for k in (nearest, nearest + 1):
                self.relations += self._arc(angle, (k - 1) * quarter, (k + 1) * quarter)

    def _arc(self, *terms: Value) -> list[Relation]:
        return self._cite("open_arc", *terms) or self._cite("arc", *terms)

    def _ends(self, angle: Value, side: int) -> Iterator[Value]:
        """Yield constants below the angle for the side 1, and above it for -1."""
        for g in self._nonnegative():
            if g[angle.monomial(0)] * angle.leading_coefficient() * side > 0:
                for end in _solution(angle, self._without_others(g, angle)):
                    if self._algebra.ball(end) is not None:
                        yield end

    def _without_others(self, g: Value, angle: Value) -> Value:
        """g ≥ 0 plus bounds on other symbols, which cancel. So x + y ≤ π and y ≥ 0 give x ≤ π."""
        algebra = self._algebra
        for place in set(algebra.places(g)) - set(algebra.places(angle)):
            x = algebra.variable(place)
            for bound in self._nonnegative() if algebra.ball(x) is None else ():
                slope = bound[x.monomial(0)]
                if slope * g[x.monomial(0)] < 0 and algebra.ball(bound - slope * x) is not None:
                    multiple = bound * (-g[x.monomial(0)] / slope)
                    if not self._cite("positive_sum", multiple, g):
                        self._cite("sum", g, multiple)
                    g = g + multiple
        return g

    def _nonnegative(self) -> list[Value]:
        signs = {">=": (1,), ">": (1,), "=": (1, -1)}
        return [side * r.value for r in self._given for side in signs.get(r.sign, ())]


def _solution(angle: Value, h: Value) -> list[Value]:
    """The value of the angle where h = 0, if h holds its first term. Otherwise nothing."""
    slope = h[angle.monomial(0)]
    return [angle - h * angle.leading_coefficient() / slope] if slope else []
