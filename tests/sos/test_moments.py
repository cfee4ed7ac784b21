"""Moment matrices, atoms and integrals."""

import numpy as np
import pytest
import sympy as sp
from pytest import approx

import sosfw
from sosfw import integrate

x, y, z = sp.symbols("x y z")
CAMEL = 4 * x**2 - 21 * x**4 / 10 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
P = 3 * x**4 * y - x**2 * y**2 + x * y + y**2 - 2 * x + 5


@pytest.mark.parametrize(
    "f, options",
    [
        (CAMEL, {}),
        (CAMEL.subs(x, x - 40), {"where": [abs(x - 40) <= 2, abs(y) <= 1]}),
        (CAMEL, {"where": [abs(x) <= 2, abs(y) <= 1], "basis": "chebyshev"}),
        (sp.cos(x) + sp.sin(2 * x), {}),
    ],
)
@pytest.mark.slow
def test_the_moment_matrix_is_that_of_the_atoms(f, options):
    bound = sosfw.lower_bound(f, **options)
    certificate, v = bound.certificate, sp.Matrix(bound.certificate.basis)
    M, low = certificate.moment_matrix(), slice(0, 3)
    for atoms in (bound.atoms, certificate.atoms):
        assert [w for w, _ in atoms] == approx([1 / len(bound.minimizers)] * len(atoms), abs=1e-2)
        values = [(w, np.array(v.subs(point), dtype=float)[low]) for w, point in atoms]
        assert M[low, low] == approx(sum(w * u @ u.T for w, u in values), rel=1e-3, abs=1e-3)
    assert np.linalg.eigvalsh(M)[0] > -1e-7 * np.abs(M).max()


def test_moments_that_sparsity_leaves_out_and_those_of_a_matrix():
    f = (x - y) ** 2 + (y - z) ** 2 + (z - 2) ** 2 + x**2
    certificate = sosfw.lower_bound(f, sparse=True).certificate
    M, at = certificate.moment_matrix(), certificate.basis.index
    assert np.isnan(M[at(x), at(z)]) and M[at(x), at(y)] == approx(0.5, abs=1e-4)
    certificate = sosfw.lower_bound(sp.Matrix([[x**2, 9], [9, 81 * x**2 + 5]])).certificate
    M = certificate.moment_matrix()
    assert np.vdot(M, certificate.gram) == approx(0, abs=1e-6) and M.shape == (4, 4)
    assert M[0, 0] == approx(certificate.moments[1][0, 0]) and len(certificate.atoms) == 1


@pytest.mark.slow
def test_a_loose_bound_has_no_atoms():
    bound = sosfw.lower_bound(x * y + y * z + x * z, [sp.Eq(t**2, 1) for t in (x, y, z)], 2)
    assert bound.atoms == bound.certificate.atoms == []
    assert [w for w, _ in sosfw.minimize(CAMEL).atoms] == [0.5, 0.5]
    assert [w for w, _ in sosfw.lower_bound(x / (1 + x**2)).atoms] == [1]


def test_the_measure_that_attains_cantellis_inequality():
    """With mean 0 and variance 1, x ≥ 2 has a probability of at most 1/5."""
    prog = sosfw.Program([x])
    p = prog.polynomial(2)
    below, above = prog.add_sos(p), prog.add_sos(p - 1, x >= 2)
    prog.minimize(p.coeff(x, 0) + p.coeff(x, 2))
    solution = prog.solve()
    assert solution.value == approx(0.2, abs=1e-6)
    for handle, place in ((below, -0.5), (above, 2)):
        assert solution.certificate(handle).atoms == [(1, approx({x: place}, abs=1e-3))]


def test_gaussian_quadrature_is_the_dual_of_an_integral():
    prog, interval = sosfw.Program([x]), abs(x) <= 1
    p = prog.polynomial(5)
    handle = prog.add_sos(x**6 - p, interval)
    prog.maximize(integrate(p, interval))
    atoms = sorted((point[x], 2 * w) for w, point in prog.solve().certificate(handle).atoms)
    assert np.transpose(atoms) == approx(np.array(np.polynomial.legendre.leggauss(3)), abs=1e-3)


def test_integrals_over_boxes_and_simplices():
    box = [x >= -1, 2 * x <= 3, x <= 7, abs(y - 4) <= 1]
    assert integrate(P, box) == sp.integrate(P, (x, -1, sp.Rational(3, 2)), (y, 3, 5))
    triangle = [x >= 1, y >= -x, 2 * x + y <= 6]
    assert integrate(P, triangle) == sp.integrate(P, (y, -x, 6 - 2 * x), (x, 1, 6))
    corner = [x >= 0, y >= 0, z >= 0, x + y + z <= 1]
    assert integrate(x * y**2 * z, corner) == sp.Rational(2, 5040)
    assert integrate(P, [x >= 1, y >= 1, x + y <= 1]) == integrate(x, [x >= 1, x <= 0]) == 0
    assert integrate(x**900, [x >= 0, x <= 1]) == sp.Rational(1, 901)
    t = sp.Symbol("t", positive=True)
    assert integrate(t, t <= 0.5) == approx(0.125) and integrate(1, abs(x) <= sp.pi) == approx(
        2 * np.pi
    )


def test_integrals_over_ellipsoids():
    r, t = sp.symbols("r t")
    u, v = r * sp.cos(t), r * sp.sin(t)
    polar = sp.expand(P.subs({x: 1 + u - v / 2, y: v / 2}, simultaneous=True) * r / 2)
    terms = (sp.integrate(term, (r, 0, 3)) for term in polar.args)
    mean = np.mean(sp.lambdify(t, sum(terms))(np.arange(16) * np.pi / 8))
    assert float(integrate(P, (x - 1 + y) ** 2 + 4 * y**2 <= 9)) == approx(2 * np.pi * mean)
    assert integrate(x**2, x**2 + y**2 + z**2 <= 1) == 4 * sp.pi / 15
    assert (
        integrate(sp.Matrix([[1, z]]), [x**2 + y**2 <= 4, z**2 <= z]) == sp.Matrix([[4, 2]]) * sp.pi
    )


def test_least_squares_by_an_integral_of_unknowns():
    prog = sosfw.Program([x])
    p = prog.polynomial(1)
    prog.minimize(integrate((p - x**2) ** 2, [x >= 0, x <= 1]))
    assert prog.solve().value == approx(1 / 180, abs=1e-7)
    assert integrate(x * y, [x >= 0, x <= 2]) == 2 * y


@pytest.mark.parametrize(
    "where",
    [
        None,
        x >= 0,
        x**2 - y**2 <= 1,
        x**4 <= 1,
        [x**2 + y**2 <= 1, x >= 0],
        [x >= 0, y >= 0, x + y >= 1],
        sp.Eq(x**2 + y**2, 1),
        (abs(x) <= 1) | (abs(x - 1) <= 1),
    ],
)
def test_other_sets_are_refused(where):
    with pytest.raises(sosfw.ModelError, match="box, a ball"):
        integrate(x, where)
