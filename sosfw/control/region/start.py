"""The V that the search for a region begins with, if the user gave none."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy import linalg

from sosfw.cones import Cone
from sosfw.control import domains
from sosfw.control.attempts import Attempts, out_of_time
from sosfw.control.decimals import SHORT_DIGITS, rounded
from sosfw.control.stability.conditions import LyapunovConditions
from sosfw.control.stability.search import certified_function
from sosfw.control.system import Dynamics, checks
from sosfw.control.system.expressions import decimal
from sosfw.errors import NoCertificate
from sosfw.polynomials import Unknown, monomials
from sosfw.solvers import Settings

_BALL_RADII = (1 / 2, 1 / 8, 1 / 64)  # in natural units, on which a strict V is looked for
_NOISE = 1e-12  # an entry of P below this share of its two diagonal entries is rounding


def first_function(system: Dynamics, degree: int, cone: Cone, settings: Settings) -> sp.Expr:
    """Return the linearisation's quadratic, or else a V that is strict on a small ball."""
    has_one_linearisation = len(system.fields) == 1 and not (system.parameters or system.equalities)
    if has_one_linearisation and checks.decays(system):
        return _of_linearisation(system)

    def certify(conditions: LyapunovConditions) -> sp.Expr:
        V, evidence, _ = certified_function(conditions, settings)
        if V.has(Unknown):
            return rounded(evidence.solution[V], SHORT_DIGITS)
        # Where a mode does not decay, V may have to be exactly as it is.
        return rounded(V, SHORT_DIGITS) if checks.decays(system) else V

    attempts = Attempts(settings)
    V = attempts.first(certify, _on_small_balls(system, degree, cone, settings))
    if V is not None:
        return V
    if settings.remaining <= 0:
        raise out_of_time(before="any V was found")
    failure = attempts.failure or NoCertificate("The dynamics have no bounded enclosure.")
    raise type(failure)(
        f"No V of degree {degree} was found to decrease strictly near the equilibrium. That does "
        f"not make it unstable. Try a higher degree, or pass V. {failure}",
        failure.status,
    )


def quadratic(P: np.ndarray, system: Dynamics) -> sp.Expr:
    """Return xᵀPx in short decimals, with no noise."""
    sizes = np.sqrt(np.abs(np.outer(P.diagonal(), P.diagonal())))
    doubled = (P + P.T) * (np.abs(P) > _NOISE * sizes)
    terms = []
    for i, x in enumerate(system.x):
        terms.append(decimal(doubled[i, i] / 2, SHORT_DIGITS) * x**2)
        terms += [decimal(doubled[i, j], SHORT_DIGITS) * x * system.x[j] for j in range(i)]
    return sp.Add(*terms)


def _of_linearisation(system: Dynamics) -> sp.Expr:
    """Return the quadratic whose decrease along the linearisation is |x|², in natural units."""
    scales = system.scales
    jacobian = system.jacobian(system.fields[0], system.corners[0])
    A = np.array(jacobian, float) * scales / scales[:, None]
    identity = np.eye(len(scales))
    if system.discrete:
        P = linalg.solve_discrete_lyapunov(A.T, identity)
    else:
        P = linalg.solve_continuous_lyapunov(A.T / system.rate, -identity)
    return quadratic(P / scales / scales[:, None], system)


def _on_small_balls(
    system: Dynamics, highest_degree: int, cone: Cone, settings: Settings
) -> Iterator[LyapunovConditions]:
    """Yield the conditions for each enclosure, on ever smaller balls, for ever higher degrees."""
    for degree in range(2, highest_degree + 1, 2):
        for radius in _BALL_RADII:
            on_ball = domains.on_ball(replace(system, inequalities=()), radius)
            for form in domains.enclosures(on_ball, degree, settings):
                terms = form.in_units(monomials(system.x, degree, 2))
                yield LyapunovConditions(form, terms, cone, everywhere=True)
