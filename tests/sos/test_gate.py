"""The gate accepts no forged candidate, and no translation that differs from what was typed."""

import pickle
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from flint import fmpq

from sosfw import NoCertificate, Program, Undecided, certify, is_sos, lower_bound, minimize, tighten
from sosfw.polynomials import expansion
from sosfw.solvers import Settings
from sosfw.sos import recasting
from sosfw.sos.branch.node import linear, narrowed
from sosfw.sos.branch.scheduler import Scheduler
from sosfw.sos.model import Model, angles, domain, ratios, spelling
from sosfw.sos.points.landscape import Landscape
from sosfw.sos.strategy import loop
from sosfw.sos.verify import coverage, gate
from sosfw.sos.verify.cases import Argument, Case
from sosfw.sos.verify.counterexamples.witness import Witness

x, y = sp.symbols("x y")
R = sp.Rational


@pytest.fixture
def honest(monkeypatch):
    """Return the last candidate and claim that a call put before the gate."""

    def captured(question, *arguments):
        seen, judge = [], gate.judge
        with monkeypatch.context() as patch:
            patch.setattr(gate, "judge", lambda *given: seen.append(given[:2]) or judge(*given))
            assert question(*arguments).rigorous
        return seen[-1]

    return captured


def judged(candidate, claim):
    return gate.judge(candidate, claim, Settings())


def about(candidate, f, where=None):
    """The same numbers, offered for another statement."""
    (constraint,) = candidate.model.constraints
    other = recasting.posed(f, where, Settings(), variables=candidate.model.variables)
    constraint = replace(constraint, polynomial=other.polynomial, domain=other.domain)
    return replace(candidate, model=replace(candidate.model, constraints=[constraint]))


def with_matrix(candidate, factors, change):
    """With the Gram matrix of one multiplier changed, and in one piece."""
    (identity,) = candidate.identities
    grams = [
        replace(gram, blocks=[(np.arange(len(gram.basis))[None], change(gram)[None])])
        if gram.factors == factors
        else gram
        for gram in identity.grams
    ]
    return replace(candidate, identities=[replace(identity, grams=grams)])


def is_exact(candidate):
    return np.abs(gate.residual.residual(candidate, 0).values).max() < 1e-6


@pytest.mark.parametrize("excess", [R(1), R(1, 10**4), R(1, 10**10)])
def test_an_indefinite_gram_matrix(honest, excess):
    candidate, claim = honest(certify, x**2 + x * y + y**2)
    off = 1 + float(excess)
    forged = about(candidate, x**2 + 2 * (1 + excess) * x * y + y**2)
    forged = with_matrix(forged, (), lambda gram: np.array([[1, off], [off, 1]]))
    assert is_exact(forged)
    assert not judged(forged, claim).passed


def test_a_multiplier_of_the_wrong_sign(honest):
    """The certificate for the inside of the disc is an identity for its outside too."""
    f, disc = 2 - x**2 - y**2, 1 - x**2 - y**2
    candidate, claim = honest(certify, f, disc >= 0)
    forged = with_matrix(about(candidate, f, disc <= 0), (0,), lambda gram: -gram.matrix)
    assert not judged(forged, claim).passed


def test_a_multiplier_of_another_domain(honest):
    candidate, claim = honest(certify, R(101, 100) - x, x**2 <= 1)
    assert not judged(about(candidate, R(101, 100) - x, x**2 <= R(103, 100)), claim).passed


@pytest.mark.parametrize("excess", [1e-2, 1e-5, 1e-7, 1e-9])
@pytest.mark.parametrize(
    ("f", "where", "least"), [(x**4 - 2 * x**2, None, -1), (x * y, x**2 + y**2 <= 2, -1)]
)
def test_a_bound_a_little_too_high(honest, f, where, least, excess):
    candidate, claim = honest(lower_bound, f, where)
    forged = replace(candidate, unknowns=np.array([least + excess]))
    ruling = judged(forged, replace(claim, margin=0.0))
    assert not ruling.passed or -ruling.value <= least


@pytest.mark.parametrize(
    ("where", "outside"),
    [(x >= 0, -1), (x**3 >= 0, -1e-12), ([x > 0, x * y >= 0], 0), (sp.Eq(x**2, 0), -1e-9)],
)
def test_a_point_outside_the_domain(honest, where, outside):
    """It is refused, or moved onto the domain, where it refutes nothing."""
    candidate, _ = honest(certify, x**2 + y**2 + 1)
    statement = about(candidate, y if outside == 0 else x, where)
    landscape = Landscape(statement.model.constraints[0], statement.coordinates)
    point = landscape.feasibility.beside([fmpq(*float(outside).as_integer_ratio()), fmpq(-1)])
    ruling = gate.Ruling(gate.Status.optimal, statement, 1e-6)
    assert point is None or gate.confronted(ruling, Witness(0, point)).witness is None


@pytest.fixture(scope="module")
def by_cases():
    """An argument with a split, a derived inequality and a cutoff, and its bound."""
    statement = recasting.posed(x * y - x**3 + y**4, [x >= -1, x <= 1], Settings())
    f = statement.polynomial
    half, derived = (linear(statement, {0: fmpq(1)}, fmpq(room)) for room in (0, 2))
    cutoff = -f + linear(statement, {}, fmpq(1))

    def ruling(polynomial, *added):
        part = narrowed(replace(statement, polynomial=polynomial), added)
        return loop.solve(Model.bounding(part), Settings())[0]

    cases = (
        Case("cutoff", cutoff),
        Case("derive", derived, ruling(half)),
        Case("split", half),
        Case("bound", ruling=ruling(f, cutoff, half)),
        Case("bound", ruling=ruling(f, -half)),
    )
    argument = Argument(statement, cases[-1].ruling.candidate.coordinates, cases)
    return argument, min(-case.ruling.value for case in cases[3:])


def test_honest_cases_cover_the_domain(by_cases):
    argument, bound = by_cases
    assert coverage.flaw([argument], bound) is None
    assert coverage.flaw([pickle.loads(pickle.dumps(argument))], bound) is None
    assert coverage.flaw([argument], np.nextafter(bound, 1))


def plus(case, constant):
    one = case.g[case.g.keys == 0]
    return replace(case, g=case.g + replace(one, coefficients=np.array([fmpq(constant)])))


FORGED_CASES = {
    "a missing side": lambda c: c[:4],
    "a missing split": lambda c: (*c[:2], c[3]),
    "a missing cutoff": lambda c: c[1:],
    "one side twice": lambda c: (*c[:4], c[3]),
    "the sides swapped": lambda c: (*c[:3], c[4], c[3]),
    "a side with no ruling": lambda c: (*c[:4], Case("bound")),
    "a bound on something else": lambda c: (*c[:4], Case("bound", ruling=c[1].ruling)),
    "a derivation that goes too far": lambda c: (c[0], plus(c[1], -2), *c[2:]),
    "a derivation with no ruling": lambda c: (c[0], replace(c[1], ruling=None), *c[2:]),
    "a cutoff below the bound": lambda c: (plus(c[0], -9), *c),
    "a cutoff that is none": lambda c: (Case("cutoff", c[2].g), c[0], c[3]),
    "a case too many": lambda c: (*c, c[4]),
    "no case": lambda c: (),
}


@pytest.mark.parametrize("forged", FORGED_CASES.values(), ids=FORGED_CASES)
def test_forged_cases(by_cases, forged):
    argument, bound = by_cases
    assert coverage.flaw([replace(argument, cases=forged(argument.cases))], bound)


def test_minimize_answers_inaccurate_for_a_piece_with_no_bound_and_no_failure(monkeypatch):
    step = Scheduler.step

    def idle_on_the_left(scheduler):
        return scheduler.tree.root.box[1, 0] > 0 and step(scheduler)

    monkeypatch.setattr(Scheduler, "step", idle_on_the_left)
    bound = minimize(x, (abs(x + 5) <= 1) | (abs(x - 5) <= 1))
    assert (bound.status, bound.rigorous, bound.value) == ("inaccurate", False, -np.inf)
    assert "a part of the domain has no bound" in bound.message


def after(function, change):
    return lambda *arguments, **named: change(function(*arguments, **named))


def in_floats(relation, *_):
    return [relation.lhs - relation.rhs if relation.is_Equality else relation.gts - relation.lts]


def shorter_arcs(found):
    return [replace(angle, high=angle.high - R(1, 10**20)) for angle in found[0]], found[1]


def tighter(relations):
    last = relations[-1]
    return [*relations[:-1], sp.Ge(last.gts, last.lts + R(1, 10**20), evaluate=False)]


ARC = [x >= 1, x <= 2]
# What is replaced, by what, and a statement that this mistranslates.
FAULTS = {
    "floats multiplied into harmonics": (
        (recasting, "typed", lambda expr: expr),
        (0.1 * sp.cos(45 * x) + sp.cos(x) + 1.05, None),
    ),
    "a float32 read by str": (
        (expansion, "meant", lambda number: fmpq(*Fraction(str(number)).as_integer_ratio())),
        (x**2 - x * np.float32(2.000004) + 1, None),
    ),
    "sides subtracted in floats": (
        (domain, "differences", in_floats),
        (-1, [x + 0.1 >= 0.4, x <= 0.3]),
    ),
    "the sides of an equality": ((domain, "differences", in_floats), (1, sp.Eq(x + 0.1, 0.4))),
    "the options of abs in floats": (
        (spelling, "differences", in_floats),
        (-1, [abs(x - 0.4) <= 0.1, x <= 0.3]),
    ),
    "a piece of a union lost": (
        (spelling, "_either", after(spelling._either, lambda pieces: pieces[:1])),
        (x, (x >= 1) | (x <= -1)),
    ),
    "or taken for and": ((spelling, "_either", spelling._all), (-1, abs(x) >= 1)),
    "a piece of a kink lost": (
        (spelling, "_either", after(spelling._either, lambda pieces: pieces[1:])),
        (x, sp.Eq(abs(x), 1)),
    ),
    "an arc cut short": (
        (angles, "confined", after(angles.confined, shorter_arcs)),
        (sp.sin(x), ARC),
    ),
    "a chord moved": (
        (angles.Angle, "relations", property(after(angles.Angle.relations.fget, tighter))),
        (sp.sin(x), ARC),
    ),
    "a cosine's range narrowed": (
        (angles.Angle, "relations", property(after(angles.Angle.relations.fget, tighter))),
        (sp.cos(x) + 1, [x >= -1, x <= 2]),
    ),
    "a wrong common denominator": (
        (ratios, "over", after(ratios.over, lambda top: top + 1)),
        (1 / (x**2 + 1) + 1 / (x**2 + 2), None),
    ),
    "a wrong matrix": (
        (domain, "read", after(domain.read, lambda p: -p)),
        (1, domain.psd([[1, x], [x, 1]])),
    ),
    "a sign that was not declared": (
        (domain.Domain, "assuming", lambda own, _: domain.Domain.read([x >= 0])),
        (x, x <= 1),
    ),
}


@pytest.mark.parametrize(("fault", "statement"), FAULTS.values(), ids=FAULTS)
def test_a_fault_in_the_translation_is_caught(monkeypatch, fault, statement):
    assert recasting.posed(*statement, Settings()).mismatch is None
    monkeypatch.setattr(*fault)
    with pytest.raises(Undecided, match="translation of the input is wrong"):
        certify(*statement)


def test_every_entry_point_says_so(monkeypatch):
    monkeypatch.setattr(domain, "differences", in_floats)
    where = [x + 0.1 >= 0.4, x <= 1]
    one, two = Program([x]), Program()
    one.add_sos(x, where)
    two.add(two.scalar() + 0.1 >= 0.4)
    bounds = lower_bound(x, where), minimize(x, where), next(tighten(x, where))
    for result in (*bounds, one.solve(), two.solve()):
        assert (result.status, result.rigorous) == ("inaccurate", False)
        assert "translation of the input is wrong" in result.message


@pytest.mark.parametrize("centre", [1, 1000])
def test_a_coefficient_that_rounding_makes_cancel(centre):
    dip = sp.cos(R(1, 10**50)) - 1
    for statement in [(sp.expand((x - centre) ** 2) + dip,), (x - centre, x >= centre + dip)]:
        with suppress(NoCertificate):
            assert not certify(*statement).rigorous
    assert lower_bound(sp.expand(sp.pi * (x - centre) ** 2)).rigorous


def test_a_constant_just_below_zero():
    assert not is_sos(x**2 + sp.cos(R(1, 10**50)) - 1)
