"""The exact check that a file's statements imply a claim about a dynamical system.

It derives what must hold from the claim's own dynamics, and looks for a statement that proves each
such condition. Write F for the claim's function, and -F' for its decrease along a field, times the
power of the denominator that makes that a polynomial. In discrete time, that is F(x) - F(f(x)).

    stable, asymptotic   F is definite on the domain, and weight * -F' is nonnegative or definite
    attracted            F is definite, and so is weight * -F' wherever F <= level
    safe                 F <= 0 on the initial set, F > 0 on the unsafe one, and F' <= -weight * F

Where F decreases, each denominator is positive, each range holds, and no wall or equality is
crossed. That last step needs the identity itself: by it, the distance from the set grows at most in
proportion to that distance, so by Gronwall's inequality it stays 0.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

Polynomials = list[fmpq_mpoly]

# A product's work, in machine words: a call, each term of the left factor, and each pair of terms.
_CALL_WORK = 100
_TERM_WORK = 20
_WORDS_PER_TERM = 8


class _Hypotheses(NamedTuple):
    """Each inequality g ≥ 0 and equality h = 0 that may be used."""

    inequalities: Polynomials
    equalities: Polynomials

    def plus(
        self, inequalities: Iterable[Any] = (), equalities: Iterable[Any] = ()
    ) -> "_Hypotheses":
        return _Hypotheses([*self.inequalities, *inequalities], [*self.equalities, *equalities])

    def include(self, other: "_Hypotheses") -> bool:
        has_inequalities = all(g in self.inequalities for g in other.inequalities)
        return has_inequalities and all(h in self.equalities for h in other.equalities)


class _Needed(NamedTuple):
    """That p, which a message calls `what`, is nonnegative, positive or definite."""

    what: str
    p: fmpq_mpoly
    margin: str
    given: _Hypotheses


def flaw(claim: dict[str, Any], statements: list[dict[str, Any]], work: int) -> str | None:
    """Why valid statements do not imply a well-formed claim, or None if they do.

    Raises:
        OverflowError: The products took more than `work` machine words in all.
    """
    ring = _Ring(claim, work)
    if reason := _misplaced(claim, ring):
        return reason
    proved = [
        (ring(s["polynomial"]) - fmpq(s["bound"]), ring.hypotheses(s))
        for s in statements
        if not s["rows"] and "matrices" not in s and set(s["variables"]) <= set(ring.names)
    ]
    for what, p, margin, given in _conditions(claim, ring):
        rests = [p, *(p - q for q, premises in proved if given.include(premises))]
        if any(ring.is_margin(rest, margin) for rest in rests):
            continue
        if not (margin == "nonnegative" and ring.is_multiple(p, given.equalities)):
            return f"no statement shows that {what} is {margin}"
    return None


def _misplaced(claim: dict[str, Any], ring: "_Ring") -> str | None:
    """What is wrong with the claim itself, if anything."""
    is_barrier = claim["kind"] == "safe"
    if not ring.is_margin(_factor(claim, ring), "nonnegative" if is_barrier else "positive"):
        return "its weight is not plainly positive"
    if not claim["parameters"] and any(claim["uncertainty"].values()):
        return "it restricts parameters that it does not have"
    if is_barrier:
        return None
    if claim["level"] is not None and not fmpq(claim["level"]) > 0:
        return "its level is not positive"
    return _misplaced_equilibrium(claim, ring)


def _misplaced_equilibrium(claim: dict[str, Any], ring: "_Ring") -> str | None:
    """Stability is about an equilibrium at 0, which lies inside the domain or on its walls."""
    remainders, domain = claim["remainders"], claim["domain"]
    vanishing = [ring.names.index(w) for w, bound in remainders.items() if ring.rests(ring(bound))]
    numerators = [f for field in claim["fields"] for f in ring.each(field["numerators"])]
    if not all(ring.rests(f, vanishing) for f in numerators):
        return "its dynamics do not rest at 0"
    if not all(
        map(ring.rests, ring.each([claim["function"], *claim["walls"], *domain["equalities"]]))
    ):
        return "its function, a wall or an equality is not 0 at 0"
    origin = [0] * len(ring.names)
    if not all(g(*origin) > 0 for g in ring.each(domain["inequalities"])):
        return "0 is not strictly inside its domain"
    return None


def _factor(claim: dict[str, Any], ring: "_Ring") -> fmpq_mpoly:
    """What multiplies the decrease, or a barrier from one step to the next."""
    if claim["kind"] != "safe":
        return ring(claim["weight"])
    return ring.one - ring(claim["weight"]) * int(claim["discrete"])


def _conditions(claim: dict[str, Any], ring: "_Ring") -> Iterator[_Needed]:
    """Yield all that must hold: of the function itself, and then along each field."""
    kind, F, domain = claim["kind"], ring(claim["function"]), ring.hypotheses(claim["domain"])
    space = _Hypotheses(ring.each([*claim["walls"], *claim["facts"]]), domain.equalities)
    ranges = ring.each(claim["ranges"])
    if kind == "attracted":
        yield _Needed("the function", F, "definite", space)
        inside = space.plus([] if claim["level"] is None else [fmpq(claim["level"]) - F])
        for g in ring.each(claim["inner"]):
            room = inside.inequalities[-1]
            yield _Needed("the level less the function", room, "nonnegative", space.plus([g]))
        ranges += domain.inequalities
    else:
        inside = space.plus(domain.inequalities)
    if kind in ("stable", "asymptotic"):
        yield _Needed("the function", F, "definite", inside)
    for piece in map(ring.hypotheses, claim["initial"]):
        yield _Needed("-B on the initial set", -F, "nonnegative", inside.plus(*piece))
    for piece in map(ring.hypotheses, claim["unsafe"]):
        yield _Needed("B on the unsafe set", F, "positive", inside.plus(*piece))
    inside = inside.plus(*ring.hypotheses(claim["uncertainty"]))
    for g in ranges:
        yield _Needed("a range or a limit", g, "nonnegative", inside)
    for field in claim["fields"]:
        yield from _along(field, claim, inside, ring)


def _along(
    field: dict[str, Any], claim: dict[str, Any], inside: _Hypotheses, ring: "_Ring"
) -> Iterator[_Needed]:
    """Yield what must hold along one field: F decreases, and no wall or equality is crossed."""
    kind, F, weight = claim["kind"], ring(claim["function"]), ring(claim["weight"])
    f, d = ring.each(field["numerators"]), ring(field["denominator"])
    yield _Needed("a denominator", d, "positive", inside)
    given = inside.plus(ring(b) - ring([["1", {w: 2}]]) for w, b in claim["remainders"].items())
    change, scale = ring.change(F, f, d)
    barriers = ring.each(claim["walls"])
    if kind == "safe":
        decrease = -change - ring.times(weight, F, scale)
        yield _Needed("the barrier's decrease", decrease, "nonnegative", given)
    else:
        margin = "nonnegative" if kind == "stable" else "definite"
        yield _Needed("the decrease", -ring.times(weight, change), margin, given)
        equalities = ring.each(claim["domain"]["equalities"])
        barriers += [*equalities, *(-h for h in equalities)]
    what = "the change of a wall or equality"
    for g in barriers:
        change, scale = ring.change(g, f, d)
        if claim["discrete"]:
            yield _Needed(what, change + ring.times(g, scale), "nonnegative", given)
        else:
            yield _Needed(what, change, "nonnegative", given.plus(equalities=[g]))


class _Ring:
    """Polynomials in a claim's states, parameters and remainders, with a limit on the work."""

    def __init__(self, claim: dict[str, Any], work: int) -> None:
        self.names = [*claim["states"], *claim["parameters"], *claim["remainders"]]
        self._context = fmpq_mpoly_ctx.get(("v", len(self.names)), "degrevlex")
        self._count, self._discrete, self._work = len(claim["states"]), claim["discrete"], work
        self.one = self._context.constant(1)

    def __call__(self, terms: list[Any]) -> fmpq_mpoly:
        sums: dict[tuple[int, ...], fmpq] = {}
        self._spend(len(terms) * len(self.names))
        for coefficient, powers in terms:
            key = tuple(powers.get(name, 0) for name in self.names)
            sums[key] = sums.get(key, 0) + fmpq(coefficient)
        return self._context.from_dict(sums)

    def each(self, polynomials: list[Any]) -> Polynomials:
        return list(map(self, polynomials))

    def hypotheses(self, entry: dict[str, Any]) -> _Hypotheses:
        return _Hypotheses(self.each(entry["inequalities"]), self.each(entry["equalities"]))

    def times(self, *factors: fmpq_mpoly) -> fmpq_mpoly:
        product = self.one
        for p in factors:
            bits = sum(max((c.height_bits() for c in q.coeffs()), default=0) for q in (product, p))
            words = _WORDS_PER_TERM + len(self.names) + bits // 64 + (bits // 512) ** 2
            self._spend((_CALL_WORK + _TERM_WORK * len(product) + len(product) * len(p)) * words)
            product *= p
        return product

    def change(self, F: fmpq_mpoly, f: Polynomials, d: fmpq_mpoly) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """F', or F(f) - F, times a power of the denominator; and that power."""
        if not self._discrete:
            return sum((self.times(F.derivative(j), f[j]) for j in range(self._count)), 0 * F), d
        top = max(int(F.total_degree()), 0)
        total = -self.times(F, scale := self.times(*[d] * top))
        for powers, c in F.terms():
            factors = [p for p, k in zip(f, powers, strict=False) for _ in range(k)]
            total += c * self.times(*factors, *[d] * (top - len(factors)))
        return total, scale

    def rests(self, p: fmpq_mpoly, others: list[int] | None = None) -> bool:
        """Whether each term has a state in it, or one of these other variables."""
        return all(any(m[: self._count]) or any(m[j] for j in others or ()) for m in p.monoms())

    def is_margin(self, p: fmpq_mpoly, kind: str) -> bool:
        """Whether p is plainly nonnegative, positive, or definite and radially unbounded."""
        self._spend(_CALL_WORK + len(p) * len(self.names))
        if any(c < 0 or any(k % 2 for k in powers) for powers, c in p.terms()):
            return False
        used = {tuple(j for j, k in enumerate(powers) if k) for powers in p.monoms()}
        needed: dict[str, list[tuple[int, ...]]] = {
            "nonnegative": [],
            "positive": [()],
            "definite": [(j,) for j in range(self._count)],
        }
        return used.issuperset(needed[kind])

    def is_multiple(self, p: fmpq_mpoly, equalities: Polynomials) -> bool:
        """Whether long division by each of the equalities in turn leaves nothing of p."""
        for h in filter(None, equalities):
            # It goes a term at a time, so that its work is counted.
            while (quotient := self._leading_quotient(p, h)) is not None:
                self._spend(len(p) * (_CALL_WORK + len(self.names)))
                p = p - self.times(quotient, h)
        return not p

    def _leading_quotient(self, p: fmpq_mpoly, h: fmpq_mpoly) -> fmpq_mpoly | None:
        """The first term of p that h's leading term divides, over that. None if there is none."""
        for monomial, coefficient in p.terms():
            powers = tuple(a - b for a, b in zip(monomial, h.monomial(0), strict=True))
            if min(powers, default=0) >= 0:
                return self._context.term(coefficient / h.coefficient(0), powers)
        return None

    def _spend(self, work: int) -> None:
        self._work -= work
        if self._work < 0:
            raise OverflowError
