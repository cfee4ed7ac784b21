"""Reading sympy, bases and their reduction, against sympy's own algebra and linear programs."""

import itertools

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from sosfw import ModelError, TooLarge, monomials
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials import read, symbols
from sosfw.polynomials import supports as bases
from sosfw.sos.certificates import reduction, symmetry
from sosfw.sos.certificates.sparsity import chordal_cliques

x, y, z = VARIABLES = sp.symbols("x y z")
seeded = settings(derandomize=True, deadline=None, max_examples=30, database=None)
expressions = st.recursive(
    st.sampled_from(VARIABLES) | st.fractions(-3, 3, max_denominator=5).map(sp.Rational),
    lambda parts: (
        st.lists(parts, min_size=2, max_size=3).map(lambda terms: sp.Add(*terms))
        | st.lists(parts, min_size=2, max_size=3).map(lambda factors: sp.Mul(*factors))
        | parts.map(lambda base: (base + x) ** 2)
    ),
    max_leaves=8,
)
supports = st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=5, unique=True)


@seeded
@given(expressions, expressions)
@pytest.mark.slow
def test_arithmetic_agrees_with_sympy(one, two):
    p, q = read(one).over(VARIABLES), read(two).over(VARIABLES)
    assert p.to_sympy() == sp.expand(one)
    assert (p * q).to_sympy() == sp.expand(one * two)
    centre = [fmpq(1, 2), fmpq(0), fmpq(-3)]
    assert p.shifted(centre).to_sympy() == sp.expand(one.subs({x: x + sp.S.Half, z: z - 3}))
    assert str(p.at(centre)) == str(one.subs({x: sp.S.Half, y: 0, z: -3}))


@seeded
@given(expressions, expressions)
@pytest.mark.slow
def test_a_matrix_comes_back_as_it_went_in(one, two):
    matrix = sp.Matrix([[one, two], [sp.expand(two), 1]])
    assert read(matrix).to_sympy() == read(matrix.tolist()).to_sympy() == matrix.expand()


def test_a_float_is_the_decimal_that_was_typed():
    assert read(0.315 * x + 1e-30).to_sympy() == sp.Rational(63, 200) * x + sp.Rational(1, 10**30)


def test_irrational_terms_cancel():
    assert read((x + sp.sqrt(2)) * (x - sp.sqrt(2)) + 2).to_sympy() == x**2


def test_other_forms_of_a_polynomial():
    assert read(sp.Poly(x**2 + 1)).to_sympy() == x**2 + 1
    assert read(sp.Derivative(x**3, x)).to_sympy() == 3 * x**2


def test_the_order_of_bases_and_variables():
    assert monomials([x, y], 2) == [1, y, x, y**2, x * y, x**2]
    assert monomials([x, y, z], 2, min_degree=2) == [z**2, y * z, y**2, x * z, x * y, x**2]
    assert monomials(x, 0) == monomials([], 3) == [1]
    assert symbols.inferred(sp.symbols("y x10 x2 x1")) == sp.symbols("x1 x2 x10 y")


@seeded
@given(supports)
def test_reduction_keeps_every_square_and_stays_in_the_newton_polytope(roots):
    square = sum(x**a * y**b * z**c for a, b, c in roots) ** 2
    p, one = read(square).over(VARIABLES), read(1).over(VARIABLES)
    for start in (bases.newton_candidates(p.exponents), bases.graded(3, p.degree // 2)):
        (kept,) = reduction.zero_diagonal([start], [one], p.keys)
        assert set(roots) <= set(map(tuple, kept.tolist()))
    corners = np.vstack([np.transpose(roots), np.ones(len(roots))])
    assert all(linprog(corners[-1], A_eq=corners, b_eq=[*point, 1]).success for point in kept)


def test_the_hull_cuts_a_large_box():
    kept = bases.newton_candidates(np.array([[0, 0], [60, 20], [20, 60]]))
    inside = [(a, b) for a in range(31) for b in range(31) if max(a, b) <= 3 * min(a, b)]
    assert set(map(tuple, kept.tolist())) == {(a, b) for a, b in inside if a + b <= 40}


@seeded
@given(supports)
def test_sign_classes_are_the_characters_of_the_flips(support):
    flips = np.array(list(itertools.product([0, 1], repeat=3)))
    flips = flips[(flips @ np.transpose(support) % 2 == 0).all(axis=1)]
    basis = bases.graded(3, 3)
    signs, labels = basis @ flips.T % 2, symmetry.sign_classes(np.array(support), basis)
    assert ((signs[:, None] == signs).all(axis=2) == (labels[:, None] == labels)).all()


def test_monomials_have_keys_of_their_own():
    basis = bases.graded(30, 4)
    assert len(np.unique(monomial.keys(basis))) == len(basis) == 46_376


def test_cliques():
    assert chordal_cliques([[0, 1], [1, 2], [2, 3], [4]]) == [[0, 1], [1, 2], [2, 3], [4]]
    assert list(map(len, chordal_cliques([i, (i + 1) % 6] for i in range(6)))) == [3] * 4


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("x**2", "sympy expression"),
        (None, "sympy expression"),
        (x >= 0, "relation"),
        ([x, y], "list of 2"),
        (sp.ones(2, 3), "2 × 3"),
        (sp.diag(1, sp.cos(x)), r"entry \[1, 1\].*cos"),
        (sp.IndexedBase("a")[0] ** 2, "Symbol"),
        (sp.Float("1e400") * x, "range"),
    ],
)
def test_bad_input_is_named(value, words):
    with pytest.raises(ModelError, match=words):
        read(value)


def test_what_cannot_fit_is_refused():
    many = sp.symbols("x1:101")
    for ask in (lambda: monomials(many, 10), lambda: read(sum(many) ** 10), lambda: read(x**10**9)):
        with pytest.raises(TooLarge):
            ask()
