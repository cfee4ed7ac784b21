"""Every way of solving the Newton equations, against the Schur complement written out."""

import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import sosfw
from sosfw import examples
from sosfw.clock import OutOfTime
from sosfw.solvers import ConicProblem, Layout, Settings
from sosfw.solvers.ipm import factorisation, presolve, schur, strategies, threads
from sosfw.solvers.ipm.cholesky import factor
from sosfw.solvers.ipm.costs import Costs
from sosfw.solvers.ipm.ordering import Structure, minimum_degree
from sosfw.solvers.ipm.panels import Panels
from sosfw.solvers.ipm.preconditioner import Preconditioner
from sosfw.solvers.ipm.scaling import Scaling

LAYOUT = Layout(free=3, nonnegative=6, soc=((3, 9), (5, 2)), psd=((4, 80), (9, 3), (33, 2)))


@pytest.fixture(scope="module")
def system():
    """Sparse rows that few cones share, some dense ones, and a scaling away from the identity."""
    random = np.random.default_rng(0)
    rows = [
        sparse.random_array((count, LAYOUT.size), density=density, rng=random).toarray()
        for count, density in ((150, 0.0003), (60, 0.01), (2, 0.5))
    ]
    A = np.vstack(rows)
    A[:, LAYOUT.free :] += np.eye(LAYOUT.size - LAYOUT.free)[
        np.flatnonzero(LAYOUT.identity)[: len(A)] - LAYOUT.free
    ]
    A = A + A[:, LAYOUT.mirror]
    x, z = (LAYOUT.identity + LAYOUT.project(random.normal(size=LAYOUT.size)) for _ in range(2))
    scaling = Scaling.start(LAYOUT).advance(x, z)
    problem = ConicProblem(0 * x, sparse.csr_array(A), np.ones(len(A)), LAYOUT)
    return problem, scaling, scaling.scaled(A) @ scaling.scaled(A).T, (x, z)


def test_the_scaling_takes_one_point_to_x_and_to_z(system):
    _, scaling, _, (x, z) = system
    assert np.allclose(scaling.primal(scaling.point)[3:], x[3:])
    assert np.allclose(scaling.dual(scaling.point)[3:], z[3:])
    assert np.allclose(scaling.scaled(z), scaling.point)


def test_the_longest_step_ends_on_the_boundary(system):
    scaling = system[1]
    step = np.random.default_rng(1).normal(size=LAYOUT.size)
    step += step[LAYOUT.mirror]
    for share, inside in ((0.9999, True), (1.0001, False)):
        point = scaling.point - share * step / scaling.least(step)
        assert (np.abs(LAYOUT.project(point) - point).max() < 1e-12) == inside


@pytest.mark.parametrize("eliminate", [False, True])
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-9), (np.float32, 1e-2)])
def test_each_factorisation_inverts_the_schur_complement(system, dtype, error, eliminate):
    problem, scaling, M, _ = system
    pattern = schur.Pattern(problem.A, LAYOUT, dtype, eliminate)
    assert pattern.blocks and pattern.batches and pattern.is_private.any() == eliminate
    size, F = int((~pattern.is_private).sum()), problem.A[:, :3].toarray()
    matrix = Panels(Structure.dense(size), dtype)
    for right in (problem.b, F):  # The second assembly uses the places that the first one kept.
        solve = factorisation.factorise(pattern, matrix, scaling, np.ones(3), 0, lambda: None)
        assert np.allclose((M + F @ F.T) @ solve(right), right, atol=error)


def filled(size):
    root = np.random.default_rng(size).normal(size=(size, 20))
    M, every = root @ root.T + np.eye(size), np.arange(size)
    panels = Panels(Structure.dense(size), np.float64)
    panels.clear()
    panels.adder(schur.Contribution(every[:, None], every[None, :], M))()
    return M, panels


@pytest.mark.parametrize(("cones", "homes"), [(3, 1), (40, 2), (300, 2), (60, 3)])
def test_a_sparse_factor_solves_a_sum_of_dense_pieces(cones, homes):
    random, size = np.random.default_rng(cones), 1500
    touches = np.zeros((size, cones))
    touches[np.arange(size)[:, None], random.integers(cones, size=(size, homes))] = 1
    structure = minimum_degree(sparse.csr_array(touches))
    assert sorted(structure.order) == list(range(size)) and len(structure.supernodes) > 1
    M, panels = np.zeros((size, size)), Panels(structure, np.float64)
    panels.clear()
    for rows in map(np.flatnonzero, touches[structure.order].T):
        root = random.normal(size=(len(rows), 5))
        piece = schur.Contribution(rows[:, None], rows[None, :], root @ root.T + np.eye(len(rows)))
        M[piece.rows, piece.columns] += piece.values
        panels.adder(piece)()
    assert np.allclose(M @ factor(panels, 0, lambda: None)(np.ones(size)), 1)


@pytest.mark.parametrize("size", [1, 191, 192, 193, 1100])
def test_panels_of_any_size(size):
    M, panels = filled(size)
    with threads.solving():
        assert np.allclose(M @ factor(panels, 0, lambda: None)(np.ones(size)), 1)


def test_a_failure_in_one_panel_stops_them_all():
    def expired():
        raise OutOfTime

    with pytest.raises(OutOfTime):
        factor(filled(1100)[1], 0, expired)
    with pytest.raises(np.linalg.LinAlgError):
        factor(filled(1100)[1], -0.5, lambda: None)


@pytest.mark.parametrize(
    "first",
    [
        strategies.Diagonal,
        lambda *given: strategies.Cholesky(*given, np.float32),
        strategies.Orthogonal,
    ],
    ids=["diagonal", "float32", "QR"],
)
@pytest.mark.parametrize(
    "f", [examples.broyden(6), examples.random_matrix(6)], ids=["scalar", "matrix"]
)
@pytest.mark.slow_after(1)
def test_each_strategy_reaches_the_references_answer(monkeypatch, first, f):
    def solved(*kinds):
        def ladder(problem, settings):
            return [kind(problem, Costs(problem), settings) for kind in kinds]

        monkeypatch.setattr(strategies, "ladder", ladder)
        return sosfw.lower_bound(f, cone=sosfw.BlockFW2(blocks=6), solver="ipm").value

    reference = solved(strategies.Cholesky)
    assert np.isfinite(reference)
    assert solved(first, strategies.Cholesky) == pytest.approx(reference, rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("steps", [12, 1000], ids=["renewed midway", "kept"])
@pytest.mark.slow
def test_a_costly_factor_serves_several_iterations(monkeypatch, steps):
    f, cone, prepared = examples.broyden(7), sosfw.BlockFW2(blocks=4), []
    reference = sosfw.lower_bound(f, cone=cone, solver="ipm").value

    class Costly(strategies.Cholesky):
        def prepare(self, scaling):
            prepared.append(scaling)
            return super().prepare(scaling)

    def ladder(problem, settings):
        costly = Costly(problem, Costs(problem), settings)
        costly.setup = steps * costly.step
        return [costly]

    monkeypatch.setattr(strategies, "ladder", ladder)
    monkeypatch.setattr(strategies, "AGEING", 1)
    bound = sosfw.lower_bound(f, cone=cone, solver="ipm")
    assert bound.status == "optimal" and bound.value == pytest.approx(reference, abs=2e-6)
    assert (len(prepared) < bound.stats.iterations / 2) == (steps == 1000)


def test_an_earlier_factor_that_failed_is_not_tried_again(monkeypatch):
    strategy = SimpleNamespace(
        name="factor", setup=200.5, step=1.0, usual=3, most=240, prepare=lambda scaling: None
    )
    monkeypatch.setattr(strategies, "ladder", lambda problem, settings: [strategy])
    monkeypatch.setattr(strategies, "is_cheap", lambda ladder: False)
    preconditioner, failures = Preconditioner(None, Settings()), 0
    for _ in range(6):
        preconditioner.advance(None)
        if preconditioner.report.startswith("earlier"):
            preconditioner.steps += int(preconditioner.allowance)
            failures += preconditioner.improve(None)
        preconditioner.steps += 3
    assert failures == 1


def test_two_factors_are_never_in_memory_together(monkeypatch):
    alive, most = weakref.WeakSet(), []

    class Counted(Panels):
        def __init__(self, structure, dtype):
            super().__init__(structure, dtype)
            alive.add(self)
            most.append(len(alive))

    def ladder(problem, settings):
        costs = Costs(problem)
        return [strategies.Cholesky(problem, costs, settings, t) for t in (np.float32, np.float64)]

    monkeypatch.setattr(strategies, "Panels", Counted)
    monkeypatch.setattr(strategies, "ladder", ladder)
    problem = ConicProblem(np.zeros(4), sparse.eye_array(4, format="csr"), np.ones(4), Layout(0, 4))
    scaling = Scaling.start(problem.layout)
    for climb in (Preconditioner.advance, Preconditioner.improve):
        preconditioner = Preconditioner(problem, Settings())
        preconditioner.advance(scaling)
        preconditioner.steps = 1000
        climb(preconditioner, scaling)
        assert preconditioner.strategy.dtype is np.float64
    assert most == [1, 1, 1, 1]


@pytest.mark.parametrize("f", [examples.broyden(4), examples.random_matrix(4)])
def test_sorting_the_equalities_changes_neither_the_bound_nor_the_moments(monkeypatch, f):
    plain = sosfw.lower_bound(f, solver="ipm")
    monkeypatch.setattr(presolve, "_CACHED_ENTRIES", 0)
    ordered = sosfw.lower_bound(f, solver="ipm")
    assert ordered.status == "optimal" and ordered.value == pytest.approx(plain.value, abs=1e-6)
    for monomial, moment in plain.certificate.moments.items():
        assert np.allclose(ordered.certificate.moments[monomial], moment, atol=1e-3)


def test_a_schur_complement_too_large_for_memory_is_refused():
    size = 400_000
    A = sparse.eye_array(size, 700**2, format="csr")
    problem = ConicProblem(np.zeros(700**2), A, np.ones(size), Layout(psd=((700, 1),)))
    with pytest.raises(sosfw.TooLarge, match="400,000 equalities"):
        strategies.ladder(problem, Settings())
