import pickle

import numpy as np
import pytest
import sympy as sp

import sosfw
from sosfw import ModelError
from sosfw.polynomials.expansion import Expander
from sosfw.sos.certificates import putinar
from sosfw.sweeps import records

x, y = sp.symbols("x y")


def decay(rate=None, cone=None):
    """The eigenvalues are -1 and -2, so a rate has a certificate up to 1."""
    program = sosfw.Program([x, y])
    rate = program.parameter("rate") if rate is None else rate
    V = program.polynomial(2, 2)
    program.add_sos(V - x**2 - y**2, cone=cone)
    change = V.diff(x) * y + V.diff(y) * (-2 * x - 3 * y)
    return program, rate, V, program.add_sos(-change - 2 * rate * V, cone=cone)


@pytest.mark.parametrize("cone", [None, sosfw.FW2(), sosfw.BlockFW2()])
def test_each_value_gets_its_own_answer(cone):
    program, rate, V, constraint = decay(cone=cone)
    for value in [0.5, 0.51, 1.01, 0, 0.99, 1e9, -1e9, sp.Rational(1, 3), 3, np.float64(0.7)]:
        solution = program.solve(at={rate: value})
        assert solution.status == ("optimal" if value < 1 else "infeasible")
        if value < 1:
            change = V.diff(x) * y + V.diff(y) * (-2 * x - 3 * y)
            wanted = sp.Poly(solution[-change - 2 * rate * V], x, y).coeffs()
            found = sp.Poly(solution.certificate(constraint).polynomial, x, y).coeffs()
            assert np.array(found, float) == pytest.approx(np.array(wanted, float))
            assert solution.rigorous and solution[rate] == float(value)


def test_a_second_solve_reads_and_reduces_nothing_and_starts_warm(monkeypatch):
    program, rate, *_ = decay()
    program.solve(at={rate: 0.5})
    monkeypatch.setattr(Expander, "terms", None)
    monkeypatch.setattr(putinar.Putinar, "template", None)
    solution = program.solve(at={rate: 0.51})
    assert solution.stats.solver == "warm start" and solution.rigorous
    assert program.solve(at={rate: 1.2}).status == "infeasible"
    monkeypatch.undo()
    assert sosfw.prove(solution).check()


def test_an_optimum_on_the_boundary_needs_no_rounding(monkeypatch):
    """The least u + v for which u·x² + 2a·x + v is nonnegative is 2a."""
    program = sosfw.Program([x])
    u, v, a = program.scalar(), program.scalar(), program.parameter()
    program.add_sos(u * x**2 + 2 * a * x + v)
    program.add(u <= 10)
    program.add_sos(v * x**4 + u * x**2 + 1)
    program.minimize(u + v)
    monkeypatch.setattr("sosfw.sos.verify.accounting.Rounding", None)
    for value in (0.5, 1, 3):
        solution = program.solve(at={a: value})
        assert solution.rigorous and 0 <= solution.value - 2 * value < 1e-6


def test_parameters_in_the_domain_the_objective_and_linear_constraints():
    program = sosfw.Program([x])
    a, b, bound = program.parameter("a"), program.parameter("b"), program.scalar()
    constraint = program.add_sos(a**3 * x - bound, where=[x >= -b, x <= 2 * b])
    program.add(bound <= 5 * a)
    program.maximize(b * bound + a)
    assert constraint.degree == 2
    for one, two in [(1, 1), (1.1, 1.2), (-1, 1), (-3, 2), (2, 1e3), (0, 1), (2, 0.5)]:
        best = min(-(one**3) * two, one**3 * 2 * two, 5 * one)
        solution = program.solve(at={a: one, b: two})
        assert solution.value == pytest.approx(two * best + one, rel=1e-5, abs=1e-6)
    assert program.to_sdp(at={a: 1, b: 1}).solve().value == pytest.approx(0, abs=1e-6)


def test_a_leading_term_may_vanish_or_change_sign():
    program = sosfw.Program([x])
    a, c = program.parameter(), program.scalar()
    program.add_sos(a * x**4 + x**2 - 2 * x + c)
    program.minimize(c)
    assert program.solve(at={a: 1}).value == pytest.approx(0.710726, abs=1e-5)
    assert program.solve(at={a: 0}).value == pytest.approx(1, abs=1e-5)
    assert program.solve(at={a: -1}).status == "infeasible"


def test_a_program_may_change_between_solves():
    program = sosfw.Program([x])
    c, a = program.scalar(), program.parameter()
    program.add_sos(sp.Matrix([[c, a * x], [a * x, x**2]]))
    program.minimize(c)
    assert program.solve(at={a: 2}).value == pytest.approx(4, abs=1e-5)
    b = program.parameter()
    program.add([c >= b, c <= 10])
    assert program.solve(at={a: 2, b: 5}).value == pytest.approx(5, abs=1e-5)
    program.maximize(c)
    assert program.solve(at={a: 2, b: 5}).value == pytest.approx(10, abs=1e-5)


def test_programs_and_solutions_can_be_stored():
    program, rate, V, _ = decay()
    solution = program.solve(at={rate: 0.5})
    program, rate, V, solution = pickle.loads(records.dumps((program, rate, V, solution)))
    assert solution[rate * V].free_symbols == {x, y}
    assert program.solve(at={rate: 2}).status == "infeasible"


def test_bad_input():
    program, rate, V, _ = decay()
    for at, words in [
        (None, "rate needs a value"),
        ({rate: 1, x: 1}, "not a parameter"),
        ({"rate": 1}, "not a parameter"),
        ([0.5], "dict"),
        ({rate: np.nan}, "finite"),
        ({rate: x}, "finite"),
        ({rate: True}, "finite"),
    ]:
        with pytest.raises(ModelError, match=words):
            program.solve(at=at)
    with pytest.raises(ModelError, match="not polynomial"):
        program.add_sos(V / rate)
    with pytest.raises(ModelError, match="cannot be 1"):
        program.add_sos(rate * V, degree=1)
    with pytest.raises(ModelError, match="not among the variables"):
        sosfw.Program([x]).add_sos(rate * x**2)
