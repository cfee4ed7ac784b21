"""Stability of an equilibrium, by a polynomial Lyapunov function."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from sosfw.arguments import whole
from sosfw.cones import PSD, Cone, as_cone
from sosfw.control.checks import checked
from sosfw.control.conditions import Conditions, even, in_units, search
from sosfw.control.reading import read_system
from sosfw.control.results import Claim, Evidence, Result, confirmed, options, solved
from sosfw.control.system import System, short, shown
from sosfw.errors import ModelError, NoCertificate, Status, Undecided
from sosfw.polynomials import monomials as all_monomials
from sosfw.solvers import Settings
from sosfw.sos import Program, lower_bound
from sosfw.sos.constraint import read_monomials


@dataclass(frozen=True, eq=False, repr=False)
class Lyapunov(Result):
    """What `lyapunov` returns. `sosfw.prove` makes it exact.

    Attributes:
        V: The Lyapunov function. It is 0 at the equilibrium, and positive elsewhere on the domain.
        asymptotic: True if V strictly decreases, which shows asymptotic stability. False if V was
            only shown not to increase, which shows stability.
    """

    asymptotic: bool

    def __repr__(self) -> str:
        return self._described(self.message)

    @property
    def is_global(self) -> bool:
        """Whether no inequality restricts the states, so that V is radially unbounded."""
        return not self._system.inequalities

    @property
    def message(self) -> str:
        """Exactly what was shown."""
        verdict = "stable"
        if self.asymptotic:
            verdict = f"{'globally' if self.is_global else 'locally'} asymptotically stable"
        elif self.is_global:
            verdict = "stable and every trajectory is bounded"
        text = f"The equilibrium at {shown(self.equilibrium)} is {verdict}{self._scope()}."
        if not self.is_global:
            domain = ", ".join(str(r) for r in self._system.stated if not isinstance(r, sp.Eq))
            change = "decreases" if self.asymptotic else "does not increase"
            text += f" V {change} where {domain}, but trajectories may leave that set."
        return text + " Convergence was not shown." * (not self.asymptotic)


def lyapunov(
    dynamics: Any,
    states: Any,
    degree: int = 2,
    where: Any = None,
    cone: Cone | None = None,
    *,
    equilibrium: Any = None,
    discrete: bool = False,
    asymptotic: bool | None = None,
    monomials: Any = None,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Lyapunov:
    """Find a polynomial Lyapunov function for x' = f(x).

    Args:
        dynamics: f, as one polynomial or rational expression for each state. A list of such
            lists asks for one V that is common to them all.
        states: The symbols x.
        degree: The degree of V.
        where: Inequalities on the states make the result local, and must hold strictly at the
            equilibrium. Equalities must be invariant. Relations on other symbols give the set of
            those uncertain parameters.
        cone: The cone of every Gram matrix about V. The default is `PSD()`.
        equilibrium: A list of values, or a dict by state. The default is the origin.
        discrete: Read the dynamics as x⁺ = f(x).
        asymptotic: True accepts only asymptotic stability, and False asks only for stability.
            By default the first is tried, then the second.
        monomials: The monomials of V, instead of a degree. Each state in them stands for its
            deviation from the equilibrium.
        solver: As for `certify`, like `tol`, `time_limit` and `verbose`.

    Raises:
        NoCertificate: If no V was found, or the linearisation is unstable. It is an `Undecided`
            if the solver could not show that there is no such V.
    """
    settings, cone = Settings.start(solver, tol, time_limit, verbose), as_cone(cone)
    if asymptotic not in (None, True, False):
        raise ModelError(f"asymptotic must be True, False or None, not {asymptotic!r}.")
    system = read_system(dynamics, states, where, equilibrium, discrete)
    terms = in_units(system, _monomials(system, degree, monomials))
    return certified(checked(system), terms, cone, asymptotic, settings)


def certified(
    system: System, terms: list[sp.Expr], cone: Cone, asymptotic: bool | None, settings: Settings
) -> Lyapunov:
    """The strongest claim that a combination of `terms` gives."""
    floors = _denominators(system, settings)
    for strict in (True, False) if asymptotic is None else (bool(asymptotic),):
        try:
            found = search(Conditions(system, terms, cone, strict), settings)
        except NoCertificate as error:
            failure = error
        else:
            V = system.in_states(found.evidence.solution[found.template])
            return Lyapunov(V, system, found.template, [found.evidence, *floors], strict)
    raise _refusal(failure, system, cone, strict)


def _monomials(system: System, degree: Any, listed: Any) -> list[sp.Expr]:
    if listed is None:
        return all_monomials(system.x, whole(degree, "degree", 2), 2)
    found = [m.over(system.states).to_sympy() for m in read_monomials(listed, "monomials")]
    if 1 in found:
        raise ModelError("V is 0 at the equilibrium, so monomials must not list 1.")
    return [m.xreplace(dict(zip(system.states, system.x, strict=True))) for m in found]


def _denominators(system: System, settings: Settings) -> list[Evidence]:
    """Certify that each denominator stays positive, since V' was multiplied by it."""
    program, claims = Program(system.variables), []
    where = [*system.domain, *system.uncertainty]
    for d in dict.fromkeys(field.denominator for field in system.fields):
        if d.is_number:
            continue
        bound = lower_bound(d, where, variables=system.variables, **options(settings))
        if bound.status == Status.time_limit:
            raise Undecided(bound.message, bound.status)
        if not bound.value > 1e-7 * min(d.xreplace(system.at(c)) for c in system.corners):
            raise ModelError(
                f"The denominator {sp.expand(system.in_states(d))} may vanish: it could not be "
                "shown to stay away from 0. Use where= to keep the states clear of its zeros."
            )
        floor = short(bound.value) / 2
        constraint = program.add_sos(d - floor, where, even(bound.degree))
        claims.append(Claim(f"denominator {d}", floor, constraint))
    return [confirmed(Evidence(solved(program, settings), claims), settings)] if claims else []


def _refusal(failure: NoCertificate, system: System, cone: Cone, strict: bool) -> NoCertificate:
    if failure.status == Status.time_limit:
        return failure
    tips = {
        "a higher degree": True,
        "a larger cone": cone != PSD(),
        "a smaller domain" if system.inequalities else "a local result with where=": True,
        "asymptotic=False": strict,
    }
    advice = (
        f"That does not make the equilibrium unstable. Try "
        f"{', or '.join(tip for tip, applies in tips.items() if applies)}."
    )
    what = f"{'strict ' * strict}Lyapunov function of this degree"
    if isinstance(failure, Undecided):
        return Undecided(f"No {what} passed the check in {cone}, nor was one ruled out. {advice}")
    return NoCertificate(f"No {what} has a certificate in {cone}. {advice}")
