"""Prove what a domain with ratios takes for granted: that each u = 1/Q has a sign, and a cap.

Each factor q of ±Q gets a certificate of q - ε ≥ 0. With E = Πε and v = ±u, the rest follows from

    v = u²·Πq - v·(uQ - 1),      1 - E·v = v·(Πq - E) - (uQ - 1),

where Πq - E = Σ_i ε_1 ⋯ ε_(i-1) · (q_i - ε_i) · q_(i+1) ⋯ q_k.
"""

from dataclasses import replace

from flint import fmpq

from sosfw.errors import Status
from sosfw.polynomials import Polynomial
from sosfw.proofs.rounding.identities import identity_of
from sosfw.solvers import Settings
from sosfw.sos.model import Domain, Model, ratios
from sosfw.sos.model.ratios import Denominator
from sosfw.sos.strategy import denominators, loop
from sosfw.sos.strategy.history import Goal
from sosfw.sos.verify.exact.identity import (
    ONE,
    ExactCase,
    ExactIdentity,
    ExactStatement,
    Square,
    scaled,
    terms_of,
)
from sosfw.sos.verify.exact.search import Rounding


def derived(statement: ExactStatement, domain: Domain, settings: Settings) -> ExactStatement | None:
    """The same statement without the implied inequalities, which its first cases now derive."""
    if not (count := domain.implied):
        return statement
    g, identities = domain.inequalities, dict[int, ExactIdentity]()
    factors_end = min((denominator.sign for denominator in domain.denominators), default=count)
    for k in range(0, factors_end, 2):
        if (above_floor := _certified(g[k], domain, settings)) is None:
            return None
        identities[k] = above_floor
        identities[k + 1] = ExactIdentity((Square(fmpq(1), (k,)), Square(_floor(g, k))))
    for equality, denominator in enumerate(domain.denominators):
        identities[denominator.sign] = _sign(denominator, equality, g)
        if denominator.cap is not None:
            identities[denominator.cap] = _cap(denominator, equality, g)
    listed = statement.inequalities
    cases = [ExactCase("derive", listed[k], identities[k]) for k in range(count)]
    # What is derived now comes after the inequalities that were stated.
    order = [*range(count, len(listed)), *range(count)]
    places = {old: new for new, old in enumerate(order)}
    renumbered = (
        case.renumbered(lambda k: places.get(k, k)) for case in (*cases, *statement.cases)
    )
    return replace(statement, inequalities=listed[count:], cases=tuple(renumbered))


def _sign(denominator: Denominator, equality: int, g: tuple[Polynomial, ...]) -> ExactIdentity:
    """v ≥ 0."""
    v = terms_of(g[denominator.sign])
    u = scaled(v, 1 / v[0].coefficient)
    square = Square(fmpq(1), tuple(k + 1 for k in denominator.factors), (u,))
    return ExactIdentity((square,), ((equality, scaled(v, fmpq(-1))),))


def _cap(denominator: Denominator, equality: int, g: tuple[Polynomial, ...]) -> ExactIdentity:
    """1 - E·v ≥ 0."""
    weight, squares = fmpq(1), []
    for i, k in enumerate(denominator.factors, 1):
        later = (j + 1 for j in denominator.factors[i:])
        squares.append(Square(weight, (denominator.sign, k, *later)))
        weight *= _floor(g, k)
    return ExactIdentity(tuple(squares), ((equality, scaled(ONE, fmpq(-1))),))


def _certified(g: Polynomial, domain: Domain, settings: Settings) -> ExactIdentity | None:
    """g ≥ 0, on the part of the domain that divides by nothing."""
    parts = domain.inequalities, domain.equalities, domain.matrices
    kept = [[k for k, q in enumerate(part) if not ratios.places(q)] for part in parts]
    kept[0] = [k for k in kept[0] if k >= domain.implied]
    plain = [tuple(part[k] for k in chosen) for part, chosen in zip(parts, kept, strict=True)]
    lowest = denominators.question(g, Domain(plain[0], plain[1], matrices=plain[2]))
    usual = replace(settings, tol=Settings().tol)
    ruling, _ = loop.solve(Model.certifying(lowest), usual, Goal(lowest=lowest, raises_degree=True))
    if ruling.status != Status.optimal:
        return None
    if not (rounded := Rounding(ruling.candidate, usual).run([])):
        return None
    return identity_of(rounded, 0).renumbered(*(chosen.__getitem__ for chosen in kept))


def _floor(g: tuple[Polynomial, ...], k: int) -> fmpq:
    """The ε of the factor whose q - ε stands at the place k."""
    return sum((g[k + 1] + -g[k]).coefficients, fmpq())
