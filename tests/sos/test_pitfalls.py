"""Small inputs of the kinds that trip SOS tools."""

import math

import numpy as np
import pytest
import sympy as sp
from pytest import approx

from sosfw import ModelError, NoCertificate, Program, certify, is_sos, lower_bound, monomials

x, y, z = sp.symbols("x y z")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
ZERO = (x + y) ** 2 - x**2 - 2 * x * y - y**2


@pytest.fixture(params=[(1, 1), (1e-8, 1), (1e8, 1), (1, 100)], ids=str)
def scaled(request):
    """The same problem in other units: scaled(p), scaled.domain(...) and scaled.factor."""
    factor, stretch = request.param

    def scaled(p):
        return factor * sp.sympify(p).subs(x, stretch * x)

    scaled.factor = factor
    scaled.domain = lambda *relations: [one.subs(x, stretch * x) for one in relations]
    return scaled


@pytest.mark.parametrize(("p", "expected"), [(1, True), (0, True), (-1, False)])
def test_constants(p, expected, scaled):
    assert is_sos(p) is is_sos(scaled(p + ZERO)) is expected
    assert lower_bound(scaled(p + ZERO)).value == approx(p * scaled.factor, rel=1e-6, abs=1e-12)


def test_odd_terms_need_no_solver(scaled):
    assert not is_sos(scaled(x + x * y + x * y**2))
    assert lower_bound(scaled(x + x * y + x * y**2)).stats.iterations == 0


def test_a_term_that_the_reduced_basis_cannot_make(scaled):
    assert not is_sos(scaled(1 + x**2 + y**2 + x**3 * y))


def test_infeasible_with_an_unused_variable(scaled):
    program = Program([x, y, z])
    program.add_sos(scaled((program.scalar() * x**2 - 1) * y**2 + program.scalar()))
    assert program.solve().status == "infeasible"


def test_nonnegative_but_not_sos(scaled):
    assert not is_sos(scaled(x**4 * y**2 + y**4 * z**2 + z**4 * x**2 - 3 * (x * y * z) ** 2))


@pytest.mark.parametrize("basis", [None, monomials([x, y], 3), monomials([x, y], 4)])
def test_motzkin_has_no_bound(basis, scaled):
    bound = lower_bound(scaled(MOTZKIN), basis=basis)
    assert (bound.status, bound.value, bound.certificate) == ("infeasible", -math.inf, None)


@pytest.mark.parametrize("where", [x**2 + 1 >= 0, z**2 <= 1, sp.Eq(z, 1), z >= 0])
@pytest.mark.parametrize("degree", [6, 8])
def test_motzkin_has_no_bound_on_a_domain_that_does_not_help(where, degree):
    assert lower_bound(MOTZKIN, where, degree).status == "infeasible"


@pytest.mark.parametrize("degree", [2, 4, 6, 8])
def test_a_stable_system_with_no_polynomial_lyapunov_function(degree):
    """Ahmadi, Krstic and Parrilo, 2011."""
    program = Program([x, y])
    V = program.polynomial(degree, min_degree=2)
    program.add_sos(V - x**2 - y**2)
    program.add_sos(-V.diff(x) * (-x + x * y) + V.diff(y) * y)
    assert program.solve().status == "infeasible"


@pytest.mark.slow_after(2)
def test_a_degree_that_is_too_low(scaled):
    p, where = scaled(1.1 - x**2), scaled.domain(1 + x >= 0, 1 - x >= 0)
    with pytest.raises(NoCertificate, match="no certificate of degree 2.*a higher degree"):
        certify(p, where, 2, products=1)
    assert certify(p, where, 4).degree == certify(p, where, products=1).degree == 4
    assert certify(p, where, products=True).degree == certify(p, where).degree == 2
    assert lower_bound(p, where).value == approx(0.1 * scaled.factor, rel=1e-5)


def test_reduction_remembers_the_multipliers(scaled):
    bound = lower_bound(scaled(-1 - x), scaled.domain(sp.Eq(x**2, 1)))
    assert bound.value == approx(-2 * scaled.factor, rel=1e-6)


def test_a_constant_on_a_domain(scaled):
    assert not is_sos(scaled(-1), where=scaled.domain(sp.Eq(x**2 + y**2, 1)))
    empty = scaled.domain(sp.Eq(x**2 + 1, 0))
    assert is_sos(scaled(-1), where=empty)
    bound = lower_bound(scaled(x), empty)
    assert (bound.status, bound.value, bound.minimizers) == ("unbounded", math.inf, [])


def test_a_domain_with_more_variables(scaled):
    bound = lower_bound(scaled(x**2 + 1), scaled.domain(x * y + 2 >= 0))
    assert bound.value == approx(scaled.factor, rel=1e-6)


def test_a_domain_on_a_matrix():
    program = Program([y])
    p = program.polynomial(3)
    program.add_sos(sp.Matrix([[p.diff(y, 2)]]), where=y >= 0)
    program.add_sos(sp.Matrix([[-p.diff(y, 2)]]), where=y <= 0)
    program.add([sp.Eq(p.subs(y, k), k**3) for k in (-2, -1, 1, 2)])
    assert sp.Poly(program.solve()[p], y).all_coeffs() == approx([1, 0, 0, 0], abs=1e-7)


def test_minimisers_that_are_not_isolated(scaled):
    bound = lower_bound(scaled(x**2 * y**2))
    assert bound.value == approx(0, abs=1e-6 * scaled.factor)
    assert all(abs(point[x] * point[y]) < 1e-4 for point in bound.minimizers)


def test_a_square_of_an_unknown():
    program = Program([x])
    with pytest.raises(ModelError, match=r"not affine.*a\*\*2"):
        program.add_sos((program.scalar("a") + x**2) ** 2)


@pytest.mark.parametrize(
    "term", [sp.sin(x**2), 1 / x, sp.sqrt(x), abs(x), x**0.5, 2**x, x**y, sp.I, sp.nan, sp.oo]
)
def test_a_term_that_is_not_polynomial_is_named(term):
    with pytest.raises(ModelError) as caught:
        is_sos(y**2 + term)
    assert str(term) in str(caught.value)


@pytest.mark.parametrize("c", [sp.pi, sp.sqrt(2), np.float64(2), np.float32(2), np.int64(2)])
def test_real_numbers_of_any_kind(c):
    assert lower_bound(x**2.0 - 2 * c * x).value == approx(-(float(c) ** 2), rel=1e-6)
    assert is_sos((x - c) ** 2) and is_sos(c)


def test_a_matrix_that_is_not_symmetric():
    with pytest.raises(ModelError, match=r"entry \[0, 1\]"):
        is_sos((1 + x**2) * sp.Matrix([[1, 0], [4, 1]]))


def test_pythons_equality():
    with pytest.raises(ModelError, match="sympy.Eq"):
        lower_bound(x**2, where=[x * y == 1])


def test_two_symbols_with_one_name():
    twin = sp.Symbol("x", real=True)
    for ask in (
        lambda: is_sos(x**2 + twin**2),
        lambda: lower_bound(x, where=twin >= 0),
        lambda: Program([x]).add_sos(twin**2),
    ):
        with pytest.raises(ModelError, match="Two different symbols are named x"):
            ask()
