"""With a fault put back into the search, and the gate blind to it, the checker refuses."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from sympy import Max, log, sin, tanh

from sosfw import NoCertificate, barrier, certify, lyapunov, prove, psd
from sosfw.control import gate
from sosfw.control.system import recasting
from sosfw.control.system.enclosure import approximation, balls, components, kernels, taylor
from sosfw.sos.verify import faithful
from tests.sos.test_gate import FAULTS

x, y, u = sp.symbols("x y u")
R = sp.Rational
ABOVE, FITTED = approximation.above, approximation.fitted.__wrapped__


@pytest.fixture(autouse=True)
def blind_gate(monkeypatch):
    monkeypatch.setattr(faithful, "mismatch", lambda *_: None)
    monkeypatch.setattr(gate, "mismatch", lambda *_: None)
    monkeypatch.setattr(gate, "set_mismatch", lambda *_: None)
    # No faulty bound may stay in the cache, for the tests that come later.
    monkeypatch.setattr(approximation, "fitted", FITTED)


def assert_refused(result):
    assert getattr(result, "region", result).rigorous
    with pytest.raises(NoCertificate, match="The checker refused"):
        prove(result)


HAIR = R(1, 10**20)  # by which the faults in an angle's relations move them
# For each fault, a false statement that it makes true.
FALSE = {
    "floats multiplied into harmonics": (0.1 * sp.cos(45 * x) + sp.cos(x) + 1.05, None),
    "a float32 read by str": (x**2 - x * np.float32(2.000004) + 1, None),
    "sides subtracted in floats": (-1, [x + 0.1 >= 0.4, x <= 0.3]),
    "the sides of an equality": (-1, [sp.Eq(x + 0.1, 0.4), sp.Eq(x, 0.3)]),
    "a piece of a union lost": (x, (x >= 1) | (x <= -1)),
    "or taken for and": (-1, abs(x) >= 1),
    "a piece of a kink lost": (-x, sp.Eq(abs(x), 1)),
    "a chord moved": (sin(x) - HAIR, [x >= 0, x <= sp.pi]),
    "a cosine's range narrowed": (1 - HAIR - sp.cos(x), None),
    "a wrong common denominator": (1 / (x**2 + 1) + 1 / (x**2 + 2) - 2 / (x**2 + 1), None),
    "a wrong matrix": (-1, psd([[1, x], [x, 1]])),
    "a sign that was not declared": (x, x <= 1),
}


@pytest.mark.parametrize("name", FALSE)
def test_a_fault_in_a_statement(monkeypatch, name):
    monkeypatch.setattr(*FAULTS[name][0])
    assert_refused(certify(*FALSE[name]))


@pytest.mark.parametrize(
    "question",
    [
        lambda: lyapunov([-x + 2 * x * sin(x)], [x]),
        lambda: barrier([-x + 2 * x * tanh(x)], [x], abs(x) <= 1, x >= 2),
        lambda: lyapunov([y, -x - y + 2 * y * tanh(x**2)], [x, y]),
        lambda: lyapunov([-x + 1e7 * tanh(Max(0, x - 1e5))], [x]),
    ],
)
def test_a_ball_that_holds_zero_taken_for_zero(monkeypatch, question):
    monkeypatch.setattr(approximation, "above", lambda v: ABOVE(v) if v != 0 else fmpq(0))
    assert_refused(question())


def test_a_function_that_is_undefined_far_out(monkeypatch):
    monkeypatch.setattr(balls, "_is_partial", lambda _: False)
    assert_refused(lyapunov([-x + tanh(log(10**6 + x) - log(10**6))], [x]))


def halved(*arguments):
    fit = FITTED(*arguments)
    return replace(fit, error=fit.error / 2)


def with_a_smaller_error(method):
    def faulty(*arguments):
        model = method(*arguments)
        return replace(model, error=model.error * fmpq(9, 10))

    return faulty


ENCLOSURE_FAULTS = {
    "a remainder halved": (approximation, "fitted", halved),
    "an interval cut short": (
        approximation,
        "fitted",
        lambda f, low, high, *rest: FITTED(f, low / 2, high, *rest),
    ),
    "an error lost in a product": (
        taylor.TaylorModel,
        "__mul__",
        with_a_smaller_error(taylor.TaylorModel.__mul__),
    ),
    "another function": (
        kernels,
        "_univariate",
        lambda expr, centre, real=kernels._univariate: real(expr.subs(sp.cos, sp.cosh), centre),
    ),
}


@pytest.mark.parametrize("fault", ENCLOSURE_FAULTS.values(), ids=ENCLOSURE_FAULTS)
@pytest.mark.slow
def test_a_fault_in_an_enclosure(monkeypatch, fault):
    for module in (components, taylor):
        monkeypatch.setattr(module, "separated", kernels.separated.__wrapped__)
    monkeypatch.setattr(*fault)
    field = [-sin(x) * sp.cos(y), -y]
    assert_refused(lyapunov(field, [x, y], where=x**2 + y**2 <= 1, V=x**2 + y**2))


def test_a_lemma_that_is_not_in_the_table(monkeypatch):
    bounds = recasting._taylor_bounds
    monkeypatch.setattr(recasting, "_taylor_bounds", lambda *v: [*bounds(*v), v[0] * v[1]])
    assert_refused(lyapunov([-x - sin(x)], [x], V=x**2 + 1 - sp.cos(x), asymptotic=False))
