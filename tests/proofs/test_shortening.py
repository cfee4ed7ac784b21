"""A shortened identity has exactly the same sum, and is no longer."""

import random
import time

import pytest
import sympy as sp
from flint import fmpq

import sosfw
from sosfw import clock
from sosfw.proofs.shortening import selection
from sosfw.proofs.shortening.shorten import shortened
from sosfw.sos.verify.exact.identity import ExactIdentity, Square, Term

x, y = sp.symbols("x y")
QUARTIC = x**4 + y**4 - 4 * x * y


def terms(p):
    return tuple(
        Term(fmpq(c.p, c.q), tuple((name, k) for name, k in zip("xy", powers, strict=True) if k))
        for powers, c in sp.Poly(p, x, y).terms()
    )


def expression(listed):
    return sum(
        sp.Rational(str(c)) * sp.prod(sp.Symbol(name) ** k for name, k in powers)
        for c, powers, _ in listed
    )


def total(identity, inequalities=(), equalities=()):
    squares = (
        sp.Rational(str(weight)) * sp.prod(inequalities[k] for k in factors) * expression(s) ** 2
        for weight, factors, (s,), _ in identity.squares
    )
    multiples = (expression(t) * equalities[k] for k, t in identity.multiples)
    return sp.expand(sum(squares) + sum(multiples))


def clumsy(scale=1):
    """2x² + 2y², as squares with long numbers."""
    bases = (63 * x + 16 * y, 16 * x - 63 * y)
    return ExactIdentity(tuple(Square(fmpq(2, 4225) * scale, (), (terms(s),)) for s in bases))


@pytest.mark.parametrize("ask", [lambda p: p >= 0, sosfw.certify])
def test_the_quartic_has_two_squares(ask):
    squares = sosfw.prove(ask(QUARTIC + 2)).squares
    assert set(squares) == {(1, 1, x**2 - y**2), (2, 1, x * y - 1)}


def test_a_bound_that_is_backed_off_adds_only_a_constant():
    proof = sosfw.prove(sosfw.lower_bound(QUARTIC))
    assert {s for _, _, s in proof.squares} <= {x**2 - y**2, x * y - 1, 1}


def test_long_numbers_become_short():
    assert {expression(s.column[0]) for s in shortened(clumsy(), [], []).squares} == {x, y}


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("seed", range(40))
def test_the_sum_stays_exactly_the_same(seed):
    generator = random.Random(seed)
    inequalities, equalities = [1 - x**2, y], [x * y - 2]

    def polynomial():
        size = generator.choice([2, 2, 30, 10**12])
        monomials = generator.sample([1, x, y, x * y, x**2, y**2], 3)
        return terms(
            sum(generator.randint(1, size) * generator.choice([-1, 1]) * m for m in monomials)
        )

    def square():
        weight = fmpq(generator.randint(1, 99), generator.choice([1, 7, 10**9]))
        return Square(weight, generator.choice([(), (), (0,), (0, 1)]), (polynomial(),))

    given = ExactIdentity(tuple(square() for _ in range(8)), ((0, polynomial()),))
    found = shortened(given, list(map(terms, inequalities)), list(map(terms, equalities)))
    assert total(found, inequalities, equalities) == total(given, inequalities, equalities)
    assert all(square.weight > 0 for square in found.squares)


@pytest.mark.parametrize("scale", [fmpq(10) ** 400, fmpq(10) ** -400])
def test_numbers_beyond_floats_do_no_harm(scale):
    assert total(shortened(clumsy(scale), [], [])) == total(clumsy(scale))


def test_a_wrong_choice_of_the_linear_program_is_not_kept(monkeypatch):
    monkeypatch.setattr(selection, "supports", lambda *_: iter([[0], []]))
    assert shortened(clumsy(), [], []) == clumsy()


def test_with_no_time_left_the_identity_is_kept():
    assert clock.within(time.monotonic(), lambda: shortened(clumsy(), [], [])) == clumsy()
