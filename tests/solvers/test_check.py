"""A solver's word is only a claim; and a solve stops when it is told to."""

import signal

import numpy as np
import pytest
import scs
import sympy as sp
from scipy import sparse

from sosfw import FW2, ModelError, Status, Undecided, examples, is_sos, lower_bound
from sosfw.progress import Progress
from sosfw.solvers import ConicProblem, Layout
from sosfw.solvers.check import Claim, check

x = sp.Symbol("x")
# Minimise u + 2v with u + v = 1 and u, v ≥ 0.
SIMPLEX = ConicProblem(
    np.array([1.0, 2.0]), sparse.csr_array([[1.0, 1.0]]), np.ones(1), Layout(nonnegative=2)
)


@pytest.mark.parametrize(
    ("status", "primal", "dual", "verdict"),
    [
        ("optimal", [1, 0], [1], "optimal"),
        ("optimal", [0.999, 0], [0.999], "inaccurate"),
        ("optimal", [2, -1], [0], "inaccurate"),
        ("optimal", [0, 1], [1], "inaccurate"),
        ("optimal", [0, 1], [2], "inaccurate"),
        ("optimal", [np.nan, 0], [1], "inaccurate"),
        ("optimal", [1, 0], [1e308], "inaccurate"),
        ("infeasible", [0, 0], [1], "inaccurate"),
        ("infeasible", [0, 0], [1e300], "inaccurate"),
        ("unbounded", [1, -1], [0], "inaccurate"),
        ("time_limit", [0, 1], [1], "time_limit"),
    ],
)
def test_a_claim_must_bear_itself_out(status, primal, dual, verdict):
    claim = Claim(Status(status), np.array(primal, float), np.array(dual, float))
    assert check(SIMPLEX, claim, 1e-6).status == verdict


def test_a_small_residual_is_weighed_by_the_dual():
    A = sparse.csr_array([[1.0, 1.0, 0.0], [0.0, 1.0, 1.0]])
    problem = ConicProblem(np.array([0, 1e6, 0]), A, np.ones(2), Layout(nonnegative=3))
    claim = Claim(Status.optimal, np.array([1 - 1e-7, 0, 1]), np.array([1e6, -1e6]))
    assert check(problem, claim, 1e-6).margin >= 0.1


def test_a_loose_answer_that_scs_calls_solved_is_rejected(monkeypatch):
    words, exact = [], scs.solve

    def loose(data, cone, **options):
        found = exact(data, cone, **options | {"eps_abs": 1e-3, "eps_rel": 1e-3})
        words.append(found["info"]["status"])
        return found

    monkeypatch.setattr(scs, "solve", loose)
    bound = lower_bound(examples.broyden(4), solver="scs")
    assert set(words) == {"solved"}
    assert (bound.status, bound.value, bound.certificate) == ("inaccurate", -np.inf, None)
    assert "scs failed because its relative error" in bound.message


def test_a_solver_that_aborts_is_a_failed_attempt(monkeypatch):
    def abort(*_):
        raise type("PanicException", (BaseException,), {})("no eigenvalues")

    monkeypatch.setattr("clarabel.DefaultSolver", abort)
    with pytest.raises(Undecided, match="no eigenvalues"):
        is_sos(x**2 + x + 1, solver="clarabel")


@pytest.mark.parametrize("solver", ["auto", "ipm", "clarabel", "scs"])
def test_the_time_limit(solver):
    bound = lower_bound(examples.broyden(9), solver=solver, time_limit=0.05, tol=1e-13)
    assert (bound.status, bound.value) == ("time_limit", -np.inf)
    assert "time limit" in bound.message
    with pytest.raises(Undecided) as caught:
        is_sos(x**2 + x + 1, solver=solver, time_limit=1e-9)
    assert caught.value.status == "time_limit"


@pytest.mark.parametrize("solver", ["auto", "ipm", "clarabel"])
def test_ctrl_c_stops_at_once_and_leaves_nothing_behind(solver, monkeypatch):
    steps, earlier = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            Progress, "show", lambda *_: (steps.append(1), signal.raise_signal(signal.SIGINT))
        )
        lower_bound(examples.broyden(3), cone=FW2(), solver=solver)
    assert len(steps) == 1
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler
    assert is_sos(x**2 + x + 1, solver=solver)


def test_a_solve_is_silent_unless_asked(capfd):
    lower_bound(x**2 + x)
    assert capfd.readouterr() == ("", "")
    lower_bound(x**2 + x, verbose=True)
    assert "step" in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    "option", [{"solver": "mosek"}, {"solver": "cvxpy:none"}, {"tol": 0}, {"time_limit": -1}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ModelError, match=next(iter(option))):
        lower_bound(x**2 + x, **option)
