"""Every backend solves one set of conic problems, judged by the optimality conditions."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from sosfw.solvers import ConicProblem, Layout, Settings, solve

LAYOUTS = {
    "linear": Layout(free=2, nonnegative=7),
    "second order": Layout(soc=((3, 2), (5, 1))),
    "semidefinite": Layout(psd=((3, 2), (4, 1))),
    "mixed": Layout(free=2, nonnegative=3, soc=((4, 2),), psd=((3, 2),)),
}
every_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


@pytest.fixture(params=["auto", "ipm", "clarabel", "scs", "cvxpy:CLARABEL"])
def run(request):
    return lambda problem: solve(problem, Settings.start(request.param))


def depth(layout, vector):
    """The least eigenvalue over all the cones."""
    least = {
        "nonnegative": lambda part: part,
        "soc": lambda part: part[:, 0] - np.linalg.norm(part[:, 1:], axis=1),
        "psd": np.linalg.eigvalsh,
    }
    return min(least[stack.kind](stack.view(vector)).min() for stack in layout.stacks)


def planted(layout):
    """A, and complementary x and z, and y."""
    random = np.random.default_rng(layout.size)
    draws = random.standard_normal((6, layout.size))
    draws += draws[:, layout.mirror]
    x = layout.project(draws[0])
    return draws[1:], x, random.standard_normal(5), x - draws[0]


def conic(c, A, b, layout):
    return ConicProblem(
        np.array(c, float), sparse.csr_array(A, dtype=float), np.array(b, float), layout
    )


def assert_optimal(problem, answer, value):
    assert answer.status == "optimal"
    x, z, layout = answer.x, problem.c - problem.A.T @ answer.y, problem.layout
    cost = np.abs(problem.c).max()
    assert problem.A @ x == approx(problem.b, rel=1e-5)
    assert depth(layout, x / np.abs(x).max()) > -1e-12 and depth(layout, z / cost) > -1e-6
    assert z[: layout.free] / cost == approx(0, abs=1e-6)
    assert [answer.value, problem.c @ x, problem.b @ answer.y] == approx([value] * 3, rel=1e-5)


@every_layout
@pytest.mark.parametrize("scale", [1, 1e8])
def test_a_planted_optimum(run, layout, scale):
    A, x, y, z = planted(layout)
    rows = scale ** np.linspace(-0.5, 0.5, 5)
    problem = conic((A.T @ y + z) / scale, A * rows[:, None], A @ x * rows * scale, layout)
    assert_optimal(problem, run(problem), y @ A @ x)


@every_layout
def test_dependent_equalities(run, layout):
    A, x, y, z = planted(layout)
    more = np.vstack([A, A[0], A[1] - 2 * A[2], 0 * A[0]])
    problem = conic(A.T @ y + z, more, more @ x, layout)
    assert_optimal(problem, run(problem), y @ A @ x)
    assert run(replace(problem, b=problem.b + np.eye(8)[6])).status == "infeasible"


@every_layout
def test_infeasible(run, layout):
    A, x, _, _ = planted(layout)
    A[0] = A[1] - layout.identity
    problem = conic(layout.identity, A, A @ x + np.eye(5)[0] * (1 + layout.identity @ x), layout)
    answer = run(problem)
    assert (answer.status, answer.value) == ("infeasible", np.inf)
    assert problem.b @ answer.y == approx(1) and depth(layout, -A.T @ answer.y) > -1e-7
    assert (A.T @ answer.y)[: layout.free] == approx(0, abs=1e-7)


@every_layout
def test_unbounded(run, layout):
    A, x, y, _ = planted(layout)
    ray = layout.identity
    A -= np.outer(A @ ray, ray) / (ray @ ray)
    problem = conic(A.T @ y - ray, A, A @ x, layout)
    answer = run(problem)
    assert (answer.status, answer.value) == ("unbounded", -np.inf)
    assert problem.c @ answer.x == approx(-1) and depth(layout, answer.x) > -1e-12
    assert A @ answer.x == approx(0, abs=1e-6)


def test_infeasible_on_both_sides_is_infeasible(run):
    problem = conic([-1, -1], [[1, -1], [-1, 1]], [1, 1], Layout(nonnegative=2))
    assert run(problem).status == "infeasible"


def test_free_variables_alone(run):
    problem = conic([1, 1], [[1, 1], [2, 2]], [3, 6], Layout(free=2))
    assert run(problem).value == approx(3)
    assert run(replace(problem, c=np.array([1.0, 2.0]))).status == "unbounded"


def test_no_equalities(run):
    problem = conic([1, 2], np.zeros((0, 2)), [], Layout(nonnegative=2))
    assert run(problem).value == approx(0, abs=1e-7)
    assert run(replace(problem, c=-problem.c)).status == "unbounded"
