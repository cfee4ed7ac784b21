"""Find an exact solution: round, and where that fails, pass to a face and solve again."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import sparse

from sosfw.proofs.faces import faces
from sosfw.proofs.rounding import Exact, round_system
from sosfw.proofs.system import System
from sosfw.solvers import ConicProblem, Layout, Settings, solve

TOLERANCE = 1e-11  # asked of a solve whose answer will be rounded


def search(system: System, settings: Settings, solves: int = 6) -> Exact | None:
    """An exact solution, starting from a float one of the greatest rank."""
    pending, seen = [system], set()
    for count in range(1 + solves):
        if not pending or settings.remaining <= 0:
            break
        current = centred(pending.pop(), settings) if count else pending.pop()
        if current is None:
            continue
        if exact := round_system(current.projected()):
            return exact
        plausible = []
        for face in faces(current):
            if settings.remaining <= 0:
                return None
            face, bases = face.projected(), str([block.basis for block in face.blocks])
            if face.error() < TOLERANCE and bases not in seen:
                seen.add(bases)
                if exact := round_system(face):
                    return exact
                plausible.append(face)
        pending += reversed(plausible[:2])
    return None


def centred(system: System, settings: Settings) -> System | None:
    """Solve with no objective, which takes an interior-point method to the greatest rank."""
    sizes = [len(block.basis) for block in system.blocks]
    counts = Counter(sorted(sizes))
    layout = Layout(len(system.free), counts.pop(1, 0), psd=tuple(counts.items()))
    # The solver holds the free numbers first, then whole matrices by size.
    *entries, free = system.split(np.arange(len(system.equations.columns)))
    sources = [free]
    for index in np.argsort(sizes, kind="stable"):
        square, upper = np.zeros((sizes[index],) * 2, dtype=int), system.blocks[index].upper
        square[upper] = square.T[upper] = entries[index]
        sources.append(square.ravel())
    source = np.concatenate(sources)
    mean = sparse.csr_array((1 / np.bincount(source)[source], (source, np.arange(len(source)))))
    matrix = sparse.csr_array(system.equations.matrix @ mean)
    problem = ConicProblem(
        np.zeros(layout.size), matrix, system.equations.floats(system.target), layout
    )
    answer = solve(problem, replace(settings, tol=TOLERANCE))
    return (
        system.at(mean @ answer.x) if answer.x is not None and np.isfinite(answer.value) else None
    )
