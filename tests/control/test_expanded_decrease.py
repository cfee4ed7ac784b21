"""A decrease that is multiplied out on arrays is the one that sympy's expression stands for."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from flint import fmpq

from sosfw import Undecided, lyapunov
from sosfw.control.system import Dynamics
from sosfw.polynomials import read
from sosfw.sos import handover
from sosfw.sos.model.typed import Source

x, y, z = VARIABLES = sp.symbols("x y z")
FIELD = [-x + y / 3, -y - x * z / 7 - y**3, -z + x * y / 7]


@pytest.fixture(params=["short", "long"], autouse=True)
def length(request, monkeypatch):
    """Every test also takes the ways that only very long polynomials would."""
    if request.param == "long":
        monkeypatch.setattr("sosfw.polynomials.polynomial._MANY_TERMS", 0)
        monkeypatch.setattr("sosfw.polynomials.exponents._MANY_TERMS", 1)
        monkeypatch.setattr("sosfw.sos.handover._FEW_TERMS", 0)


def sum_of_products(first, *pairs):
    def polynomial(expr):
        return read(sp.sympify(expr)).over(VARIABLES)

    return polynomial(first).plus_products((polynomial(a), polynomial(b)) for a, b in pairs)


@pytest.mark.parametrize(
    ("first", "pairs"),
    [
        (0, []),
        (0, [(0, x)]),
        (1, [(x, y)]),
        (y**2, [(x + y, x - y)]),
        (0, [(x + y, z), (-z, x + y)]),
        (x * y / 5, [(x / 3 + y / 3 + z / 3, (x - 2 * y + 1) ** 3), (x + 1, y / 7 - z)]),
    ],
    ids=str,
)
def test_a_sum_of_products_is_exact(first, pairs):
    p = sum_of_products(first, *pairs)
    expected = sp.expand(first + sum(a * b for a, b in pairs))
    assert p.to_sympy() == expected and all(p.coefficients)
    assert p.floats.tolist() == [float(c) for c in p.coefficients]
    assert p.pool.values[p.pool.places].tolist() == p.coefficients.tolist()


def test_scaling_a_sum_of_products_is_exact():
    p = sum_of_products(1, (x / 3 + y / 3 + z / 3, (x - 2 * y + 1) ** 3))
    scaled = p.scaled(np.array([3, -2, 0]))
    assert scaled.to_sympy() == p.to_sympy().subs({x: 8 * x, y: y / 4})


def test_the_comparison_modulo_a_prime_sees_one_wrong_term():
    left, right = x / 3 + y - 2, (x - z / 7) ** 3
    p, source = sum_of_products(y, (left, right)), Source.of(y + left * right, None)
    assert handover.agrees(p, source, {})
    for place in range(len(p.coefficients)):
        coefficients = p.coefficients.copy()
        coefficients[place] += fmpq(1, 10**40)
        assert not handover.agrees(replace(p, coefficients=coefficients), source, {})
    assert not handover.agrees(p, Source.of(y + left * right + sp.sin(x), None), {})


def test_an_honest_decrease_passes():
    assert lyapunov(FIELD, VARIABLES).asymptotic
    assert lyapunov(FIELD, VARIABLES, where=x**2 + y**2 + z**2 <= 1, degree=4).asymptotic


@pytest.mark.parametrize("V", [None, x**2 + y**2 + z**2])
def test_a_fault_in_the_arrays_gives_no_result(monkeypatch, V):
    honest = Dynamics.decrease_factors

    def faulty(system, V, field, weight):
        stable = replace(field, numerators=tuple(-state for state in system.x))
        return honest(system, V, stable, weight)

    monkeypatch.setattr(Dynamics, "decrease_factors", faulty)
    with pytest.raises(Undecided):
        lyapunov([-x + x**2, -y, -z], VARIABLES, V=V)
