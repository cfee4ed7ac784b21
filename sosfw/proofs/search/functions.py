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
# So many conclusions of the lemma `series` are used. The later ones have a high degree.
_SERIES = 5

Citation = tuple[str, list[Value]]  # a lemma's name and its terms


def about_functions(
    algebra: Algebra, relations: Sequence[Relation], goal: Relation
) -> tuple[list[Relation], list[Citation]]:
    """Further relations that hold, and the lemmas that the checker needs for them."""
    facts = Facts(algebra)
    for relation in relations:
        facts.add(relation)
    found: list[Relation] = []
    citations: list[Citation] = []
    for place in sorted(algebra.all_places(r.value for r in (*relations, goal))):
        atom, x = algebra.listed[place], algebra.variable(place)
        if atom.ball is not None and atom.name not in ("root", "reciprocal"):
            found += _enclosure(x, atom.ball)
        elif atom.name in ("exp", "cosh"):
            found.append(Relation(x, ">"))
    for angle in _angles(algebra, [*relations, goal]):
        sine, cosine = algebra.call("sin", angle), algebra.call("cos", angle)
        found.append(Relation(sine * sine + cosine * cosine - 1, "="))
        for name, terms in _lemmas(algebra, angle, relations, goal):
            premises, conclusions = LEMMAS[name][0](algebra, *terms)
            if all(map(facts.imply, premises)):
                citations.append((name, terms))
                found += conclusions[:_SERIES]
    return found, citations


def _enclosure(x: Value, ball: arb) -> list[Relation]:
    nearest = floor_of(ball / _GRID)
    return [Relation(x - (nearest - 1) * _GRID, ">"), Relation((nearest + 2) * _GRID - x, ">")]


def _angles(algebra: Algebra, relations: Sequence[Relation]) -> list[Value]:
    """The distinct arguments of the sines and cosines."""
    atoms = (algebra.listed[j] for j in sorted(algebra.all_places(r.value for r in relations)))
    arguments = (atom.arguments[0] for atom in atoms if atom.name in ("sin", "cos"))
    return list({str(angle): angle for angle in arguments}.values())


def _lemmas(
    algebra: Algebra, angle: Value, relations: Sequence[Relation], goal: Relation
) -> Iterator[Citation]:
    """Yield arcs between the angle's constant bounds, and series if the goal holds it bare."""
    if algebra.ball(angle) is not None:
        return
    if set(algebra.places(angle)) <= set(algebra.places(goal.value)):
        yield "series", [angle]
    lows, highs = list[Value](), list[Value]()
    for relation in relations:
        if relation.sign in (">=", ">") and (slope := relation.value[angle.monomial(0)]):
            bound = angle - relation.value * angle.leading_coefficient() / slope
            if algebra.ball(bound) is not None:
                (lows if slope > 0 else highs).append(bound)
    for low in lows:
        for high in highs:
            yield "arc", [angle, low, high]
            yield from _half_turns(algebra, angle, low, high)


def _half_turns(algebra: Algebra, angle: Value, low: Value, high: Value) -> Iterator[Citation]:
    """Yield the half turns about an arc, on which the sine or the cosine keeps its sign."""
    quarter = algebra.pi() / 2
    middle = algebra.ball(low + high)
    assert middle is not None
    nearest = floor_of(middle / arb.pi())
    for k in (nearest, nearest + 1):
        yield "arc", [angle, (k - 1) * quarter, (k + 1) * quarter]
