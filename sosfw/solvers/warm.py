"""One step from a point inside the cone to a solution of nearby equalities, with no solver."""

import time

import numpy as np

from sosfw.errors import Status
from sosfw.solvers.dispatch import Answer, Stats, block_sizes
from sosfw.solvers.problem import ConicProblem
from sosfw.tolerances import TOLERANCES

# The step is one dense least-squares solve, which may take this much work.
_MOST_WORK = TOLERANCES.dense_work / 4
_SINGULAR = 1e-13
# The step may go this share of the way to the cone's boundary.
_TO_THE_BOUNDARY = 0.9
# A free variable has no boundary. It moves as if that were so many times x's size away.
_FREE_REACH = 1e2
# The equalities must then hold to this share of `tol`, as the gate is to absorb what is left.
_ERROR_SHARE = 1e-6


def answer_near(problem: ConicProblem, x: np.ndarray, tol: float) -> Answer | None:
    """The answer to a problem with no objective, if one step from x solves it."""
    start = time.perf_counter()
    if (moved := stepped(problem, x)) is None:
        return None
    error = float(np.abs(problem.A @ moved - problem.b).max(initial=0) / np.abs(moved).max())
    if not error <= _ERROR_SHARE * tol:
        return None
    seconds = time.perf_counter() - start
    stats = Stats("warm start", seconds, 1, len(problem.b), block_sizes(problem.layout), error)
    return Answer(Status.optimal, moved, 0 * problem.b, error, 0, value=problem.offset, stats=stats)


@np.errstate(all="ignore")
def stepped(problem: ConicProblem, x: np.ndarray) -> np.ndarray | None:
    """x after the least change that meets the equalities, or None.

    The change is measured against x's own distance to the cone's boundary. The answer is None if it
    would come near that boundary, or be costly to find.
    """
    layout = problem.layout
    if len(problem.b) ** 2 * layout.size > _MOST_WORK:
        return None
    A, weights = problem.A.toarray(), np.full(layout.size, _FREE_REACH * np.abs(x).max())
    roots = {}  # for each stack, the maps of its cones that take the identity to x
    try:
        for stack in layout.stacks:
            if stack.kind == "psd":
                roots[stack] = root = np.linalg.cholesky(stack.view(x))
                stack.view(A)[...] = root.mT @ stack.view(A) @ root
            else:
                roots[stack] = root = _boosts(stack.view(x))
                stack.view(A)[...] = (root @ stack.view(A)[..., None])[..., 0]
            weights[stack.span] = 1
        step = np.linalg.lstsq(A * weights, problem.b - problem.A @ x, rcond=_SINGULAR)[0]
    except np.linalg.LinAlgError:
        return None
    for stack, root in roots.items():
        part = stack.view(step)
        if stack.kind == "psd":
            least = np.linalg.eigvalsh(part).min()
            part[...] = root @ part @ root.mT
        else:
            least = (part[:, 0] - np.linalg.norm(part[:, 1:], axis=1)).min()
            part[...] = (root @ part[..., None])[..., 0]
        if not least > -_TO_THE_BOUNDARY:
            return None
    return x + weights * step


def _boosts(x: np.ndarray) -> np.ndarray:
    """For each row, the symmetric map of the second-order cone that takes (1, 0, ...) to it."""
    signs = np.where(np.arange(x.shape[1]), -1.0, 1.0)
    size = np.sqrt(x**2 @ signs)[:, None]
    if not ((size > 0) & (x[:, :1] > 0)).all():
        raise np.linalg.LinAlgError
    w = x + size * (signs > 0)
    return w[:, :, None] * (w / w[:, :1])[:, None] - size[..., None] * np.diag(signs)
