"""`lyapunov`: its arguments, the polynomial systems that it tries, and its refusal."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from sosfw.arguments import whole
from sosfw.cones import PSD, Cone, as_cone
from sosfw.control import domains
from sosfw.control.attempts import Attempts, out_of_time, timed
from sosfw.control.gate import gated
from sosfw.control.results import Lyapunov
from sosfw.control.stability.conditions import LyapunovConditions
from sosfw.control.stability.search import strongest_result
from sosfw.control.system import Dynamics, checks
from sosfw.control.system.expressions import rational, scalar
from sosfw.control.system.given import quadratic_form, read_system
from sosfw.control.system.reading import read_fields
from sosfw.control.system.recasting import recast
from sosfw.errors import ModelError, NoCertificate, Undecided
from sosfw.polynomials import monomials as all_monomials
from sosfw.polynomials import symbols
from sosfw.solvers import Settings
from sosfw.sos.model.constraint import read_monomials

# The radii, in natural units, of the balls on which a field is enclosed if the user gave no domain.
_BALL_RADII = (1, 1 / 4, 1 / 32)


@gated
@timed
def lyapunov(
    dynamics: Any,
    states: Any,
    degree: int = 2,
    where: Any = None,
    cone: Cone | None = None,
    *,
    V: Any = None,
    equilibrium: Any = None,
    discrete: bool = False,
    asymptotic: bool | None = None,
    monomials: Any = None,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Lyapunov:
    """Find a Lyapunov function for x' = f(x), or certify a given one.

    Args:
        dynamics: f, as one expression for each state. It may hold ratios, sin, cos, exp, tanh and
            their like. A list of such lists asks for one V that is common to them all.
        states: The symbols x.
        degree: The degree of V.
        where: Inequalities on the states make the result local. If the equilibrium lies on the
            boundary of one, no trajectory may cross it. Equalities must be invariant. Relations on
            other symbols give the set of those uncertain parameters.
        cone: The cone of every Gram matrix about V. The default is `PSD()`.
        V: The function to certify: a polynomial in the states and their sines and cosines, or a
            matrix P, for xᵀPx in the deviations from the equilibrium.
        equilibrium: A list of values, or a dict by state. The default is the origin. Three digits
            are enough, as it is polished.
        discrete: Read the dynamics as x⁺ = f(x).
        asymptotic: True accepts only asymptotic stability, and False asks only for stability.
            By default the first is tried, then the second.
        monomials: The monomials of V, instead of a degree. Each state in them stands for its
            deviation from the equilibrium.
        solver: As for `certify`, like `tol`, `time_limit` and `verbose`.

    Raises:
        NoCertificate: If no V was certified, or the linearisation is unstable. It is an
            `Undecided` if the solver could not show that there is no certificate.
    """
    settings = Settings.start(solver, tol, time_limit, verbose)
    cone = as_cone(cone)
    if asymptotic not in (None, True, False):
        raise ModelError(f"asymptotic must be True, False or None, not {asymptotic!r}.")
    if V is not None and monomials is not None:
        raise ModelError("Give either V= or monomials=.")
    system, functions = read_system(dynamics, states, where, equilibrium, discrete, V=V)
    given = functions.get("V")
    degree = system.polynomial(given.exact).degree if given else whole(degree, "degree", 2)
    best: Lyapunov | None = None

    def certify(form: Dynamics) -> Lyapunov:
        terms = [] if given else form.in_units(_monomials(form, degree, monomials))
        # Once stability is shown, only asymptotic stability would be more.
        wanted = True if best else asymptotic
        return strongest_result(LyapunovConditions(form, terms, cone, given), wanted, settings)

    attempts = Attempts(settings)
    forms = _forms(system, degree, settings, may_recast=not given and monomials is None)
    for best in attempts.successes(certify, forms):
        if best.asymptotic or asymptotic is False:
            break
    if best:
        return best
    raise _refusal(attempts, system, cone, strict=bool(asymptotic), is_given=bool(given))


def lie_derivative(V: Any, dynamics: Any, states: Any) -> sp.Expr:
    """The rate ∇V·f at which V changes along the trajectories of x' = f(x).

    Args:
        V: Any expression, which may hold a program's unknowns, or a matrix P, for xᵀPx.
        dynamics: f, as one expression for each state.
        states: The symbols x.
    """
    states = symbols.checked(states, "states")
    field, *others = read_fields(dynamics, states)
    if others:
        raise ModelError("lie_derivative takes one field, not a list of them.")
    form = quadratic_form(V, states, "V")
    V = rational(scalar(V)) if form is None else form
    return sp.Add(*(V.diff(x) * rational(f) for x, f in zip(states, field, strict=True)))


def _forms(
    system: Dynamics, degree: int, settings: Settings, may_recast: bool
) -> Iterator[Dynamics]:
    """Yield polynomial systems that stand for this one. With no domain, the last are on balls."""
    lifted = recast(system) if may_recast and system.is_series else None
    if lifted and not lifted.system.facts:
        yield checks.checked(lifted.system)
    yield from domains.enclosures(system, degree, settings)
    if system.is_series and not system.inequalities:
        for radius in _BALL_RADII:
            yield from domains.enclosures(domains.on_ball(system, radius), degree, settings)


def _monomials(system: Dynamics, degree: int, listed: Any) -> list[sp.Expr]:
    """Return the monomials of V in x: those that the user listed, or else all from degree 2 on."""
    if listed is None:
        return all_monomials(system.x, degree, 2)
    if system.meanings:
        raise ModelError("monomials= cannot be used with a sine or a cosine in where=.")
    in_states = [m.over(system.states).to_sympy() for m in read_monomials(listed, "monomials")]
    if 1 in in_states:
        raise ModelError("V is 0 at the equilibrium, so monomials must not list 1.")
    return [m.xreplace(dict(zip(system.states, system.x, strict=True))) for m in in_states]


def _refusal(
    attempts: Attempts, system: Dynamics, cone: Cone, strict: bool, is_given: bool
) -> NoCertificate:
    if attempts.is_out_of_time:
        return out_of_time()
    tips = ["leaving V out" if is_given else "a higher degree"]
    if cone != PSD():
        tips.append("a larger cone")
    tips.append("a smaller domain" if system.inequalities else "a local result with where=")
    if strict:
        tips.append("asymptotic=False")
    advice = f"That does not make the equilibrium unstable. Try {', or '.join(tips)}."
    what = "strict Lyapunov function" if strict else "Lyapunov function"
    is_undecided = isinstance(attempts.failure, Undecided)
    if is_given:
        kind = Undecided if is_undecided else NoCertificate
        return kind(f"No certificate in {cone} was found to show that V is a {what}. {advice}")
    what += " of this degree"
    if is_undecided:
        return Undecided(f"No {what} passed the check in {cone}, nor was one ruled out. {advice}")
    return NoCertificate(f"No {what} has a certificate in {cone}. {advice}")
