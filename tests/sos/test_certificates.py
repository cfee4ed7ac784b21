"""Certificates are judged by their identities, multiplied out by sympy."""

import pickle

import numpy as np
import pytest
import sympy as sp
from pytest import approx

from sosfw import (
    DD,
    FW,
    FW2,
    PSD,
    BlockFW2,
    NoCertificate,
    TooLarge,
    Undecided,
    certify,
    examples,
    in_cone,
    is_sos,
    lower_bound,
    monomials,
)

x, y, z = sp.symbols("x y z")
CONES = [DD(), FW2(), BlockFW2(blocks=3), FW(3), PSD()]
QUARTIC = 3 * x**4 + 2 * y**4 + x**2 * y - x * y + x**2 + 2 * y**2 + x / 2
MATRIX = sp.Matrix([[2 * x**2 + y**2, x * y + x], [x * y + x, 3 * y**2 + x**2 + y]])
BOX = [x >= 10, x <= 12, y >= -3, y <= -2]
CASES = {
    "scalar": (QUARTIC, {}),
    "matrix": (MATRIX, {}),
    "DD": (QUARTIC.subs(x, 4 * x) + 9 * x**2 * y**2 + 9 * y**4, {"cone": DD()}),
    "FW2 on a disc": (x * y + x, {"where": x**2 + y**2 <= 1, "cone": FW2()}),
    "blocks": (MATRIX, {"cone": BlockFW2()}),
    "a far box": (x * y - x**2 / 7, {"where": BOX, "degree": 4}),
    "a matrix on a far box": (MATRIX, {"where": BOX}),
    "a circle": (x**3 + y, {"where": sp.Eq(x**2 + y**2, 4) & (y >= x)}),
    "a matrix on a curve": (MATRIX, {"where": sp.Eq(x * y, 1), "degree": 4}),
    "basis": (x**4 + x * y + y**2, {"basis": [x**2, y, 1, x, x * y]}),
    "products": (x * y, {"where": [x >= -1, x <= 2, y >= 0, y <= 1], "products": True}),
    "sparse": (x**4 + y**4 + z**4 + x * y + y * z + z, {"sparse": True, "where": z >= 0}),
}


def square(value):
    return value if isinstance(value, sp.MatrixBase) else sp.Matrix([[value]])


def terms(expr):
    return {m: float(c) for m, c in sp.expand(expr).as_coefficients_dict().items()}


def size(matrix):
    return max(abs(c) for entry in square(matrix) for c in terms(entry).values())


def applied(functional, p):
    """L(p), or the trace of L(P) for a matrix."""
    p = square(p)
    return sum(
        c * np.atleast_2d(functional[m])[i, j]
        for (i, j), entry in p.todok().items()
        for m, c in terms(entry).items()
    )


@pytest.fixture(scope="module", params=CASES.values(), ids=CASES)
def solved(request):
    f, options = request.param
    return square(f), pickle.loads(pickle.dumps(lower_bound(f, **options)))


@pytest.mark.slow_after(2)
def test_the_identity_holds(solved):
    f, bound = solved
    certificate = bound.certificate
    v = sp.Matrix(certificate.basis)
    main = (v.T * certificate.gram * v).expand()
    rest = sum((g * square(s) for g, s in certificate.multipliers.items()), 0 * f)
    assert size(f - bound.value * sp.eye(f.rows) - main - rest) < 1e-6 * max(size(f), size(main))
    squares = sum((square(s) * square(s).T for s in certificate.squares()), 0 * f)
    assert size(main - squares) < 1e-8 * size(main)
    cone = BlockFW2(groups=bound.partition) if bound.partition else certificate.cone
    assert in_cone(certificate.gram, cone, tol=1e-7)
    assert certificate.residual < 1e-6


def test_the_moments_give_the_bound(solved):
    f, bound = solved
    moments = bound.certificate.moments
    assert applied(moments, sp.eye(f.rows)) == approx(1)
    assert applied(moments, f) == approx(bound.value, rel=1e-5, abs=1e-6)


@pytest.mark.slow_after(2)
def test_the_points_are_feasible_and_bracket_the_minimum(solved):
    f, bound = solved
    least = np.linalg.eigvalsh(np.array(f.subs(bound.best_point), dtype=float))[0]
    assert bound.upper_bound == approx(least, abs=1e-9)
    assert bound.value <= least + 1e-9
    assert bool(bound.minimizers) == (bound.gap < 1e-5)
    for g, s in bound.certificate.multipliers.items():
        assert g.subs(bound.best_point) > -1e-8 and square(s).shape == f.shape
    assert "optimal" in repr(bound) and "residual" in repr(bound.certificate)


def test_the_multipliers_of_inequalities_lie_in_the_cone():
    disc = 1 - x**2 - y**2
    bound = lower_bound(x**3 * y + x, disc >= 0, cone=FW2())
    assert is_sos(bound.certificate.multipliers[disc] + 1e-8 * (1 + x**2 + y**2), FW2())


def test_bases():
    assert certify(QUARTIC + 1).basis == monomials([x, y], 2)
    assert certify(QUARTIC + 1, variables=[y, x]).basis == monomials([y, x], 2)
    assert certify(x**4 * y**2 + x**2 * y**4 + 1).basis == [1, x * y**2, x**2 * y]
    assert certify(x**2, basis=[x**2, 1, x]).basis == [x**2, 1, x]
    expected = sp.kronecker_product(sp.eye(3), sp.Matrix([1, y, x]))
    assert certify(examples.paper_matrix()).basis == expected


@pytest.mark.parametrize("cone", CONES, ids=str)
def test_the_separating_functional(cone):
    p = QUARTIC - 1
    with pytest.raises(NoCertificate, match="no certificate") as caught:
        certify(p, cone=cone)
    functional, v = pickle.loads(pickle.dumps(caught.value)).functional, monomials([x, y], 2)
    assert applied(functional, p) < 0
    assert in_cone([[functional[a * b] for a in v] for b in v], cone.dual(), tol=1e-6)


def test_the_separating_functional_of_a_matrix_on_a_far_box():
    p = MATRIX - 200 * sp.eye(2)
    with pytest.raises(NoCertificate) as caught:
        certify(p, BOX)
    assert applied(caught.value.functional, p) < 0
    assert all(applied(caught.value.functional, (g.gts - g.lts) * sp.eye(2)) > -1e-6 for g in BOX)
    assert all(relation.subs(caught.value.point) for relation in BOX)
    assert np.linalg.eigvalsh(np.array(p.subs(caught.value.point), dtype=float))[0] < 0


@pytest.mark.parametrize("cone", CONES, ids=str)
@pytest.mark.parametrize("where", [None, [x**2 + 2 * y**2 <= 1, sp.Eq(x * z, y * z)]])
@pytest.mark.slow_after(2)
def test_symmetry_and_units_change_nothing(cone, where):
    f = 3 * (x**2 + y**2 + z**2) ** 2 + x**3 * y - 4 * x * y + x * y * z**2 - z**2
    split, whole = (lower_bound(f, where, cone=cone, symmetry=on) for on in (True, False))
    assert split.value == approx(whole.value, rel=1e-5) and split.status == "optimal"
    assert sum(split.stats.block_sizes) < sum(whole.stats.block_sizes) or cone == PSD()
    assert split.stats.equalities < whole.stats.equalities
    units = {} if cone == DD() else {x: 1000 * x, z: z / 300}
    where = where and [relation.subs(units) for relation in where]
    assert lower_bound(1e8 * f.subs(units), where, cone=cone).value == approx(
        1e8 * split.value, rel=1e-5
    )


def test_inner_scaling_and_shifts_do_not_change_what_a_cone_means():
    assert is_sos((x + y) ** 2, DD()) and not is_sos((x + 64 * y) ** 2, DD())
    assert is_sos((x + 64 * y) ** 2, FW2())
    assert lower_bound(x**2 - 128 * x, cone=DD()).status == "infeasible"
    plane, box = (x + y - 9) ** 2, [x >= 4, x <= 5, y >= 4, y <= 5]
    assert lower_bound(plane, box, 2, FW2()).value < lower_bound(plane, box, 2).value - 1


def test_bounds_rise_with_the_cone_and_backends_agree():
    f = QUARTIC + 2 * x**2 * y**2
    values = [lower_bound(f, cone=cone).value for cone in (DD(), FW2(), FW(3), PSD())]
    assert (np.diff(values) > -1e-7).all() and values[0] < values[-1] - 1e-3
    for solver in ("ipm", "clarabel", "scs", "cvxpy:CLARABEL"):
        assert lower_bound(f, cone=FW2(), solver=solver).value == approx(values[1], abs=1e-6)


@pytest.mark.parametrize(
    "error", [Undecided("why"), TooLarge("why"), NoCertificate("why", point={x: 1})]
)
def test_errors_pickle(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), "why", vars(error))


@pytest.mark.parametrize(
    "p, cone, squares",
    [
        ((x + y + z) ** 2, PSD(), [x + y + z]),
        ((x**2 + y**2 - 1) ** 2, PSD(), [x**2 + y**2 - 1]),
        ((x - 1) ** 2 + (x**2 - y) ** 2, FW2(), [x - 1, x**2 - y]),
        (x**2 + 1e-12 * y**2, PSD(), [x, 1e-6 * y]),
        ((x + 1e-9 * y) ** 2 + 1, PSD(), [x + 1e-9 * y, sp.S.One]),
        (1e-30 * (x - y) ** 2, PSD(), [1e-15 * (x - y)]),
    ],
)
def test_squares_leave_out_noise_and_keep_small_terms(p, cone, squares):
    def listed(polynomials):
        return sorted(sorted((str(m), abs(c)) for m, c in terms(s).items()) for s in polynomials)

    expected = [[(m, approx(c, rel=1e-6, abs=0)) for m, c in s] for s in listed(squares)]
    assert listed(certify(p, cone=cone).squares()) == expected
