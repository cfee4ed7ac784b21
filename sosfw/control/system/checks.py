"""What must hold of a system before a Lyapunov function says anything about it."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from sosfw.control.system import Dynamics, Field
from sosfw.control.system.enclosure import is_smooth
from sosfw.errors import ModelError, NoCertificate

# Limits on `_instability`.
_DECAYING = 1e-9  # a mode decays if it is below minus this
_UNSTABLE = 1e-13  # the system is called unstable above this
_UNSTABLE_AT_A_CORNER = 1e-5  # or above this, where parameters were only sampled
# An eigenvalue counts as at least this share of the system's natural rate in size.
_LEAST_RATE_SHARE = 1e-3


def signed(system: Dynamics) -> Dynamics:
    """Return the same system, with each denominator positive at 0."""
    return replace(system, fields=tuple(_signed(system, field) for field in system.fields))


def checked(system: Dynamics) -> Dynamics:
    """As `signed`, if the equalities are invariant and the linearisation is not unstable."""
    system = signed(system)
    for field in system.fields:
        _require_invariant(system, field)
        # At a wall or a kink, the linearisation says nothing.
        if not system.walls and is_smooth(system):
            for corner in system.corners:
                _require_not_unstable(system, field, corner)
    return system


def decays(system: Dynamics) -> bool:
    """Whether every mode of every linearisation that was sampled decays."""
    matrices = (system.jacobian(f, corner) for f in system.fields for corner in system.corners)
    return all(all_decay(system, _eigenvalues(matrix)) for matrix in matrices)


def all_decay(system: Dynamics, eigenvalues: np.ndarray) -> bool:
    """Whether the modes with these eigenvalues all decay, by more than rounding."""
    return bool(_instability(system, eigenvalues).max() < -_DECAYING)


def _eigenvalues(matrix: sp.Matrix) -> np.ndarray:
    """Return the roots of the exact characteristic polynomial. Floats would split a double one."""
    exact = fmpq_mat([[fmpq(entry.p, entry.q) for entry in row] for row in matrix.tolist()])
    roots: Any = exact.charpoly().complex_roots()
    return np.array([complex(root) for root, _ in roots])


def _instability(system: Dynamics, eigenvalues: np.ndarray) -> np.ndarray:
    """Return how far each eigenvalue is on the unstable side, in no unit."""
    if system.discrete:
        return np.abs(eigenvalues) - 1
    return eigenvalues.real / np.maximum(np.abs(eigenvalues), _LEAST_RATE_SHARE * system.rate)


def _signed(system: Dynamics, field: Field) -> Field:
    values = [field.denominator.xreplace(system.at(corner)) for corner in system.corners]
    if all(value > 0 for value in values):
        return field
    if all(value < 0 for value in values):
        return Field(tuple(-f for f in field.numerators), -field.denominator)
    raise ModelError(
        f"The denominator {system.in_states(field.denominator)} may vanish at the equilibrium, "
        "for some value of the parameters."
    )


def _require_invariant(system: Dynamics, field: Field) -> None:
    """The change of each h must be a combination of the equalities, so that h stays 0."""
    if not system.equalities:
        return
    ideal = sp.groebner(system.equalities, *system.variables, order="grevlex", domain="QQ")
    for h in system.equalities:
        if system.is_series or not ideal.contains(system.known_decrease(h, field).to_sympy()):
            raise ModelError(
                f"The dynamics must keep {system.shown(h)} = 0 true, but its change "
                "is not a combination of the equalities in where=. If floats were rounded, use "
                "exact numbers. With equalities, the dynamics must be rational."
            )


def _linearisation(system: Dynamics, field: Field, corner: np.ndarray) -> sp.Matrix | None:
    """Return that on the tangent space of the equalities, or None where they may not be smooth."""
    matrix = system.jacobian(field, corner)
    if not system.equalities:
        return matrix
    tangents = system.gradients(system.equalities, corner).nullspace()
    if not tangents or len(tangents) + len(system.equalities) != len(system.x):
        return None
    basis = sp.Matrix.hstack(*tangents)
    return (basis.T * basis).solve(basis.T * matrix * basis)


def _require_not_unstable(system: Dynamics, field: Field, corner: np.ndarray) -> None:
    matrix = _linearisation(system, field, corner)
    if matrix is None:
        return
    eigenvalues = _eigenvalues(matrix)
    instability = _instability(system, eigenvalues)
    if instability.max() > (_UNSTABLE_AT_A_CORNER if system.parameters else _UNSTABLE):
        worst = eigenvalues[instability.argmax()]
        which = f" of field {system.fields.index(field)}" if len(system.fields) > 1 else ""
        at = "".join(f" at {p} = {v:g}" for p, v in zip(system.parameters, corner, strict=True))
        raise NoCertificate(
            f"The equilibrium is unstable, so no Lyapunov function exists: the linearisation{which}"
            f"{at} has the eigenvalue {worst if worst.imag else worst.real:.6g}."
        )
