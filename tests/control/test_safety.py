import pickle

import numpy as np
import pytest
import sympy as sp

import sosfw
from sosfw import ModelError, barrier, prove
from sosfw.sweeps import records

x, y, d = sp.symbols("x y d")


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (500, 1), (0, 1000)])
def test_the_example_of_prajna_and_jadbabaie(shift, unit):
    a, b = (x - shift) / unit, (y - shift) / unit
    found = barrier(
        [unit * b, unit * (-a + a**3 / 3 - b)],
        [x, y],
        initial=(a - sp.Rational(3, 2)) ** 2 + b**2 <= 0.25,
        unsafe=(a + 1) ** 2 + (b + 1) ** 2 <= 0.16,
    )
    B, ring = sp.lambdify([x, y], found.B), np.exp(1j * np.linspace(0, 7, 100))
    for centre, radius, sign in ((1.5, 0.5, -1), (-1 - 1j, 0.4, 1)):
        points = (centre + radius * ring) * unit
        assert (sign * B(points.real + shift, points.imag + shift)).min() > 0
    proof = prove(pickle.loads(records.dumps(found)))
    assert proof.check() and "no trajectory that starts where" in str(proof)
    assert sp.expand(proof[found.B] - sp.sympify(str(found.B), rational=True)) == 0


@pytest.mark.slow
def test_a_disturbance_and_a_union():
    """The states reach at most 1 in size."""
    sets = {"initial": abs(x) <= 0.5, "where": abs(d) <= 1, "degree": 2}
    found = barrier([d - x], [x], unsafe=abs(x) >= 1.1, **sets)
    assert "for all d" in found.message and prove(found).check()
    with pytest.raises(sosfw.NoCertificate, match="simulated trajectory") as error:
        barrier([d - x], [x], unsafe=x >= 0.9, **sets)
    assert error.value.point[d] == pytest.approx(1)


def test_discrete_time_and_a_denominator():
    found = barrier([x / (2 + x**2) + 1], [x], abs(x) <= 1, x >= 2, degree=2, discrete=True)
    assert prove(found).check()
    with pytest.raises(sosfw.NoCertificate):
        barrier([-2 * x], [x], sp.Eq(x, -1), (x - 2) ** 2 <= 0.01, degree=2, discrete=True)


@pytest.mark.slow
def test_the_claim_ends_where_the_domain_does():
    field, sets = [-y, x], {"initial": (x - 1) ** 2 + y**2 <= 0.01, "unsafe": x <= -0.5}
    with pytest.raises(sosfw.NoCertificate, match="simulated"):
        barrier(field, [x, y], **sets, degree=2)
    found = barrier(field, [x, y], **sets, where=[abs(y) <= 0.25, abs(x) <= 2], degree=2)
    assert "for as long as" in found.message and prove(found).check()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"initial": None}, "initial= must be relations"),
        ({"unsafe": d >= 1}, "states alone"),
        ({"unsafe": sp.sin(x) >= 0.5}, "not polynomial"),
        ({"degree": 0}, "degree"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ModelError, match=words):
        barrier([-x], [x], **{"initial": x**2 <= 1, "unsafe": x >= 2} | options)
