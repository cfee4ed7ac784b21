"""Whether a numeric matrix lies in a cone, and the small PSD matrices that show it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from sosfw import solvers
from sosfw.cones import Cone, Decomposition, Dual, as_cone, cover_of
from sosfw.errors import ModelError, NoCertificate, Status, Undecided
from sosfw.sdp.lowering import Lowering, lower
from sosfw.tolerances import TOLERANCES

# Mirrored entries may differ by this share of their size, or of √(X_ii X_jj),
_ASYMMETRY = 1e-12
# or by this share of the largest entry.
_ROUNDING = 1e-14
# A row whose diagonal entry is 0 is scaled as if that were this share of the largest entry.
_ZERO_DIAGONAL = 1e-12


def in_cone(
    X: Any,
    cone: Cone | None = None,
    *,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> bool:
    """Whether the symmetric matrix `X` lies in `cone`, which may be a dual.

    Each diagonal entry may be too small by the fraction `tol`, which is 1e-8 by default.

    Raises:
        Undecided: If the solver cannot tell.
    """
    cone = as_cone(cone)
    tol = TOLERANCES.membership if tol is None else tol
    settings = solvers.Settings.start(solver, tol, time_limit, verbose)
    unit, root = _equilibrated(symmetric_array(X, "X"))
    if not isinstance(cone, Dual):
        return _summands(unit, root, cone, settings) is not None
    lowering = lower(cover_of(cone, len(unit)), 1 / root)
    lowered = lowering.lift(len(unit)).T @ unit.ravel()
    distance = np.abs(lowered - lowering.layout.project(lowered)).max()
    return bool(distance <= settings.tol)


def decompose(
    X: Any,
    cone: Cone | None = None,
    *,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Decomposition:
    """Write `X` as a sum of the small PSD pieces that define `cone`.

    Raises:
        NoCertificate: If `X` is not in the cone.
    """
    cone = as_cone(cone)
    if isinstance(cone, Dual):
        raise ModelError(f"{cone} is no sum of pieces. Test membership with in_cone.")
    tol = TOLERANCES.membership if tol is None else tol
    settings = solvers.Settings.start(solver, tol, time_limit, verbose)
    unit, root = _equilibrated(symmetric_array(X, "X"))
    stacks = _summands(unit, root, cone, settings)
    if stacks is None:
        raise NoCertificate(f"The matrix is not in {cone}. If it is PSD, try a coarser cone.")
    summands = []
    for sets, matrices in stacks:
        for rows, matrix in zip(sets, matrices, strict=True):
            summands.append((rows, matrix * np.outer(root[rows], root[rows])))
    return Decomposition(sorted(summands, key=lambda summand: tuple(summand[0])))


def symmetric_array(matrix: Any, name: str) -> np.ndarray:
    """A real symmetric matrix as an array, or a `ModelError` that names the entry at fault."""
    try:
        array = np.array(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=complex)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must be a matrix of numbers: {error}") from None
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
        raise ModelError(f"{name} must be a square matrix, but its shape is {array.shape}.")
    invalid = np.argwhere(~np.isfinite(array) | (array.imag != 0))
    if len(invalid):
        i, j = invalid[0]
        raise ModelError(f"{name}[{i}, {j}] is not a finite real number.")
    real = array.real
    root = np.sqrt(np.abs(real.diagonal()))
    sizes = np.maximum(np.outer(root, root), np.abs(real))
    slack = np.maximum(_ASYMMETRY * sizes, _ROUNDING * np.abs(real).max())
    # Halving first keeps the difference from overflowing.
    asymmetric = np.argwhere(np.abs(real / 2 - real.T / 2) > slack / 2)
    if len(asymmetric):
        i, j = asymmetric[0]
        raise ModelError(
            f"{name} is not symmetric: {name}[{i}, {j}] is {real[i, j]:g}, "
            f"but {name}[{j}, {i}] is {real[j, i]:g}."
        )
    return real / 2 + real.T / 2


def _equilibrated(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U and d with matrix = diag(d) U diag(d), where U has ±1 for each nonzero diagonal entry."""
    diagonal = np.abs(matrix.diagonal())
    in_place_of_zero = (_ZERO_DIAGONAL * np.abs(matrix).max()) or 1.0
    root = np.sqrt(np.where(diagonal > 0, diagonal, in_place_of_zero))
    return matrix / np.outer(root, root), root


def _summands(
    unit: np.ndarray, root: np.ndarray, cone: Cone, settings: solvers.Settings
) -> list[tuple[np.ndarray, np.ndarray]] | None:
    """Stacks of index sets and PSD matrices that add up to `unit`, or None if there are none."""
    size = len(unit)
    cover = cover_of(cone, size)
    lowering = lower(cover, 1 / root)
    if np.linalg.eigvalsh(unit)[0] < -settings.tol:
        return None  # Every inner cone lies inside the PSD cone.
    if cover.largest == size:
        return lowering.pieces(lowering.layout.project(lowering.lift(size).T @ unit.ravel()))
    answer = solvers.solve(_least_shift_problem(unit, lowering), settings)
    if answer.status == Status.infeasible:
        return None
    if answer.status != Status.optimal or answer.x is None:
        raise Undecided(f"Membership of {cone} is undecided: {answer.reason}.", answer.status)
    shift, x = answer.x[0], answer.x[1:]
    if shift > settings.tol:
        return None
    # A negative shift took a multiple of I away, which is now given back.
    spare = _identity(lowering, size, 2 * len(cover.dominant)) * max(-shift, 0.0)
    return lowering.pieces(x + spare)


def _least_shift_problem(unit: np.ndarray, lowering: Lowering) -> solvers.ConicProblem:
    """Minimise t with unit + t·I in the cone, which always has an interior. t comes first."""
    size = len(unit)
    lift = lowering.lift(size)
    i, j = np.triu_indices(size)
    symmetrised = (lift[i * size + j] + lift[j * size + i]) / 2
    shift_column = sparse.csr_array(np.where(i == j, -1.0, 0.0)[:, None])
    A = sparse.hstack([shift_column, symmetrised], format="csr")
    layout = replace(lowering.layout, free=1)
    cost = np.eye(1, layout.size)[0]
    return solvers.ConicProblem(cost, A, unit[i, j], layout, offset=1.0)


def _identity(lowering: Lowering, size: int, first: int) -> np.ndarray:
    """An x whose image is I, which uses only the variables from `first` on."""
    usable = (lowering.rows == lowering.columns) & (lowering.variables >= first)
    rows, weights = lowering.rows[usable], lowering.weights[usable]
    shares = weights / np.bincount(rows, weights**2, size)[rows]
    return np.bincount(lowering.variables[usable], shares, lowering.layout.size)
