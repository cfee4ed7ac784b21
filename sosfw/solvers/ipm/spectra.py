"""Eigenvalues of a stack of symmetric matrices."""

from functools import partial

import numpy as np

from sosfw.solvers.ipm import threads

# A core gets a share of a stack only if that has so many entries.
_SHARE_ENTRIES = 60_000
# The least eigenvalue is first looked for in a sample of so many matrices, up to this size.
_SAMPLE = 32
_SAMPLED_SIZE = 24


def eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and vectors of a stack, which is shared among the cores if it is large."""
    shares = min(threads.cores(), len(matrices), matrices.size // _SHARE_ENTRIES)
    if shares < 2:
        return np.linalg.eigh(matrices)
    tasks = [partial(np.linalg.eigh, part) for part in np.array_split(matrices, shares)]
    values, vectors = zip(*threads.spread(tasks), strict=True)
    return np.concatenate(values), np.concatenate(vectors)


def least_eigenvalue(matrices: np.ndarray) -> float:
    """The least in the whole stack. Of many small matrices, a cheap test rules out most."""
    count, size, _ = matrices.shape
    if count <= 2 * _SAMPLE or size > _SAMPLED_SIZE:
        return np.linalg.eigvalsh(matrices).min()
    # The mean and spread of its eigenvalues suggest how low a matrix's least one may be.
    mean = np.einsum("cii->c", matrices) / size
    variance = np.maximum(np.einsum("cij,cij->c", matrices, matrices) / size - mean**2, 0)
    likely = np.argpartition(mean - np.sqrt(size / 2 * variance), _SAMPLE)[:_SAMPLE]
    found = np.linalg.eigvalsh(matrices[likely]).min()
    rivals = matrices[~_exceeds(matrices, found)]
    return np.linalg.eigvalsh(rivals).min(initial=found)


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
