"""The directions that conjugate gradients carry from one Schur complement to the next."""

import numpy as np
import pytest

import sosfw
from sosfw import examples
from sosfw.solvers.ipm import strategies
from sosfw.solvers.ipm.costs import Costs
from sosfw.solvers.ipm.history import PastDirections
from sosfw.solvers.ipm.preconditioner import Preconditioner


def holding(eigenvalues):
    """A history of every axis of diag(eigenvalues)."""
    size = len(eigenvalues)
    history = PastDirections(size)
    history.restart(size + 1, 0, None)
    for direction in np.diag(eigenvalues**-0.5):
        history.add(direction, eigenvalues * direction, np.zeros(size), 1.0)
    return history


def test_the_slowest_directions_are_solved_for_exactly_in_the_new_matrix():
    random = np.random.default_rng(0)
    eigenvalues = random.permutation(np.logspace(-6, 0, 12))
    root, right = random.normal(size=(12, 12)), random.normal(size=12)
    M, slow = root @ root.T, np.argsort(eigenvalues)[:5]
    history = holding(eigenvalues)
    history.restart(20, 5, lambda direction: M @ direction)
    expected = np.zeros(12)
    expected[slow] = np.linalg.solve(M[np.ix_(slow, slow)], right[slow])
    assert history.recall(right) == pytest.approx(expected, abs=1e-9)
    assert (M @ history.conjugate(right))[slow] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("rank", [0, 5])
def test_directions_that_the_new_matrix_annuls_are_dropped(rank):
    history, diagonal = holding(np.ones(8)), 2.0 * (np.arange(8) < rank)
    history.restart(20, 8, lambda direction: diagonal * direction)
    assert history.recall(np.ones(8)) == pytest.approx(diagonal / 4)


@pytest.mark.slow
def test_carrying_directions_saves_steps_with_a_float32_factor(monkeypatch):
    f, steps = examples.broyden(8), []
    reference = sosfw.lower_bound(f, solver="clarabel").value

    class Counted(strategies.Cholesky):
        def prepare(self, scaling):
            solve = super().prepare(scaling)

            def counted(right):
                steps[-1] += 1
                return solve(right)

            return counted

    def ladder(problem, settings):
        return [Counted(problem, Costs(problem), settings, np.float32)]

    monkeypatch.setattr(strategies, "ladder", ladder)
    monkeypatch.setattr(strategies, "is_cheap", lambda rungs: False)
    for carried in (0, 48):
        monkeypatch.setattr(Preconditioner, "carried", carried)
        steps.append(0)
        bound = sosfw.lower_bound(f, solver="ipm", tol=1e-5)
        assert bound.status == "optimal" and bound.value == pytest.approx(reference, abs=2e-5)
    assert steps[1] < 0.9 * steps[0]
