"""Eigenvalues of a stack of symmetric matrices."""

from functools import partial

import numpy as np

from sosfw.solvers.ipm import threads

_SAMPLE = 32


def eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a stack, which is shared out among the cores if it is large."""
    shares = min(threads.cores(), len(matrices), matrices.size // 60_000)
    if shares < 2:
        return np.linalg.eigh(matrices)
    tasks = [partial(np.linalg.eigh, part) for part in np.array_split(matrices, shares)]
    values, vectors = map(np.concatenate, zip(*threads.spread(tasks), strict=True))
    return values, vectors


def least_eigenvalue(matrices: np.ndarray) -> float:
    """Over the whole stack. Of many small matrices, a cheap test rules out all but a few."""
    count, size, _ = matrices.shape
    if count <= 2 * _SAMPLE or size > 24:
        return np.linalg.eigvalsh(matrices).min()
    # The mean and spread of its eigenvalues suggest how low a matrix's least one may be.
    mean = np.einsum("cii->c", matrices) / size
    variance = np.maximum(np.einsum("cij,cij->c", matrices, matrices) / size - mean**2, 0)
    likely = np.argpartition(mean - np.sqrt(size / 2 * variance), _SAMPLE)[:_SAMPLE]
    found = np.linalg.eigvalsh(matrices[likely]).min()
    return np.linalg.eigvalsh(matrices[~_exceeds(matrices, found)]).min(initial=found)


@np.errstate(all="ignore")
def _exceeds(matrices: np.ndarray, level: float) -> np.ndarray:
    """Whether each matrix minus level·I is positive definite, by elimination on all at once."""
    rest = matrices.transpose(1, 2, 0).copy()
    np.einsum("iic->ic", rest)[:] -= level
    definite = np.ones(len(matrices), dtype=bool)
    while len(rest):
        definite &= rest[0, 0] > 0
        rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / rest[0, 0])
    return definite
