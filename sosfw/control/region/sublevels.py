"""What must hold on the sets {V ≤ level} of a known V, and up to which level rays show it to."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from sosfw.cones import Cone
from sosfw.control.attempts import Attempts, out_of_time
from sosfw.control.conditions import Draft, SolvedProgram, decrease_name
from sosfw.control.degrees import even
from sosfw.control.sampling import frames, simulation
from sosfw.control.sampling.functions import evaluated
from sosfw.control.sampling.geometry import SHARES, Body
from sosfw.control.sampling.rays import Rays, cheapest, crossing
from sosfw.control.stability.conditions import V_MARGIN, small_margin
from sosfw.control.system import Dynamics
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, evaluation
from sosfw.solvers import Settings

_RAYS_PER_STATE = 128
_MOST_STATES = 8  # that count for the rays of the search for the ceiling
# A wall cuts off about half of the rays, so that search doubles them for each of so many walls.
_MOST_DOUBLINGS = 3
# With no ceiling, the highest level to try is the greatest V on so many rays, at these radii.
_FAR_RAYS = 64
_FAR_RADII = np.geomspace(1, 32, 12)
# An equilibrium at which V is below this share of its values on the frame is the same one again.
_SAME_EQUILIBRIUM = 1e-9
_DEFINITE = 1e-5  # the `definiteness` above which a Hessian counts as positive definite,
_LEAST_DIAGONAL = 1e-11  # if in natural units its diagonal is above this share of its largest entry
# In samples, remainders go this many times beyond their bounds, which a certificate treats crudely.
_REMAINDER_SLACK = 1.3
_FINEST_STEP = 1e-2  # of the search for the ray on which V falls most slowly
_SPAN_RAYS = 64  # for each state, on which a span is sampled
_EXACT_SPAN_ROOM = 1.002  # A span is widened by this factor where the extreme rays are known,
_SPAN_ROOM_PER_STATE = 0.015  # and otherwise by this share for each state.


class Requirement(NamedTuple):
    """A polynomial that must be positive on a set. A decrease is 0 at the equilibrium."""

    name: str
    p: sp.Expr
    is_decrease: bool = False


class _Failure(NamedTuple):
    """The least V at which a requirement was seen to fail, and the ray on which it did."""

    level: float
    ray: Rays


def requirements(system: Dynamics, V: sp.Expr) -> list[Requirement]:
    """Return what makes a sublevel set attracted: each decrease, then what does not involve V."""
    decreases = [
        Requirement(decrease_name(system, index), system.decrease(V, field), is_decrease=True)
        for index, field in enumerate(system.fields)
    ]
    return [
        *decreases,
        *(Requirement(f"denominator {g}", g) for g in system.denominators),
        *(Requirement(f"constraint {g}", g) for g in system.inequalities),
        *(Requirement(f"range {g}", g) for g in system.ranges),
    ]


@dataclass(frozen=True, eq=False)
class Sublevels:
    """The sets {V ≤ level} of a positive definite V with known coefficients.

    Attributes:
        instead: What must hold on them, if not what makes them attracted.
        expected: For a V that grew, the level at which it should pass.
    """

    system: Dynamics
    V: sp.Expr
    cone: Cone | None
    instead: tuple[Requirement, ...] = ()
    expected: float | None = None

    @cached_property
    def required(self) -> list[Requirement]:
        """What must hold on a set."""
        return list(self.instead) or requirements(self.system, self.V)

    @property
    def polynomial(self) -> Polynomial:
        """V, over the system's variables."""
        return self.system.polynomial(self.V)

    @cached_property
    def degree(self) -> int:
        """The lowest degree that leaves room for a multiplier that vanishes at the origin."""
        involved = [*(requirement.p for requirement in self.required), *self.system.facts]
        degrees = [self.system.polynomial(p).degree for p in involved]
        has_decrease = any(requirement.is_decrease for requirement in self.required)
        return even(max(*degrees, self.polynomial.degree + (2 if has_decrease else 0)))

    @property
    def ceiling(self) -> float:
        """The level that growth expects, or else the least V at which a requirement fails."""
        return self.expected or min(self._failure.level, self.other_equilibrium_level)

    @cached_property
    def other_equilibrium_level(self) -> float:
        """The least V at another equilibrium, or inf if none was found."""
        system, failing = self.system, self._failure.level
        if self.instead or not failing > 0:
            return math.inf
        can_fit_frame = math.isfinite(failing) and not system.equalities
        frame = self.body(failing).frame if can_fit_frame else self._natural_frame
        points = simulation.other_equilibria(system, frame)
        within_walls = self.body(math.inf)
        heights = within_walls.heights(points)[within_walls.room(points) >= 0]
        # A whole turn of an angle leads back to the equilibrium itself.
        is_other = heights > _SAME_EQUILIBRIUM * within_walls.heights(frame.T).max()
        return float(heights[is_other].min(initial=math.inf))

    @cached_property
    def top(self) -> float:
        """The ceiling, or if there is none a level that reaches far out."""
        if self.ceiling < math.inf:
            return self.ceiling
        rays = Rays.spread(self.system, self._natural_frame, _FAR_RAYS)
        return float(rays.profile(self.polynomial)(_FAR_RADII[None]).max())

    @cached_property
    def decreases_quadratically(self) -> bool:
        """Whether each decrease has a positive definite Hessian at the origin."""
        system = self.system
        decreases = [system.polynomial(r.p) for r in self.required if r.is_decrease]
        hessians = (frames.hessian(system, p, c) for p in decreases for c in system.corners)
        return all(_is_definite(H, system.scales) for H in hessians)

    def body(self, level: float) -> Body:
        """Return one of the sets."""
        return Body(self.system, self.V, level)

    def orders(self, degree: int) -> list[int]:
        """Return those worth trying for the remainders of an enclosure of this degree.

        A linear remainder would swamp a decrease that is flatter than a quadratic.
        """
        lowest, highest = (1, 3) if self.decreases_quadratically else (3, degree)
        return sorted({order for order in (lowest, highest) if lowest <= order <= degree})

    def decreases_in(self, enclosure: Dynamics, level: float) -> bool:
        """Whether V is seen to decrease on one of the sets, for all remainders of an enclosure."""
        body = self.body(level)
        V = enclosure.polynomial(self.V)
        bounds = [enclosure.polynomial(bound) for _, bound in enclosure.remainders]
        decreases = [enclosure.polynomial(enclosure.decrease(self.V, f)) for f in enclosure.fields]

        def slowest_rate(rays: Rays) -> np.ndarray:
            radii = body.radii(rays)[:, None] * SHARES
            is_inside = np.isfinite(radii) & (radii > 0)
            radii = np.where(is_inside, radii, 1)
            rays = replace(rays, system=enclosure)
            worst = [rays.worst(p, bounds, _REMAINDER_SLACK)(radii) for p in decreases]
            rates = np.min(worst, axis=0) / rays.profile(V)(radii)
            return np.where(is_inside, rates, np.inf).min(axis=1)

        rays = body.rays(_RAYS_PER_STATE * len(enclosure.x)) + self._failure.ray
        if not slowest_rate(rays).min() > 0:
            return False
        if len(body.frame) <= 2:  # In the plane, the rays lie close enough together.
            return True
        rate, _ = cheapest(slowest_rate, rays, body.frame, _FINEST_STEP)
        return rate > 0

    @cached_property
    def _natural_frame(self) -> np.ndarray:
        return frames.natural_frame(self.system, self.polynomial)

    @cached_property
    @np.errstate(all="ignore")
    def _failure(self) -> _Failure:
        system, V = self.system, self.polynomial
        # A series says nothing about the decrease far out, so there the true fields are sampled.
        exact = [r for r in self.required if not (r.is_decrease and system.is_series)]
        polynomials = [system.polynomial(requirement.p) for requirement in exact]

        def failing_level(rays: Rays) -> np.ndarray:
            reaches = [rays.reach(p) for p in polynomials]
            if len(exact) < len(self.required):
                reaches.append(crossing(partial(_true_decrease, V, rays)))
            radii = np.min(reaches, axis=0)
            fails = radii < rays.wall_radii
            heights = rays.profile(V)(np.where(fails, radii, 0)[:, None])[:, 0]
            return np.where(fails, heights, np.inf)

        count = _RAYS_PER_STATE * min(len(system.x), _MOST_STATES)
        count *= 2 ** min(len(system.walls), _MOST_DOUBLINGS)
        frame = self._natural_frame
        return _Failure(*cheapest(failing_level, Rays.spread(system, frame, count), frame))


def span(body: Body, argument: sp.Expr) -> tuple[float, float]:
    """Return an interval a little wider than the values that a polynomial shows on a set."""
    system = body.system
    p = system.polynomial(argument)
    rays = body.rays(_SPAN_RAYS * len(system.x))
    slope = np.array(system.gradients([argument], system.corners[0]), dtype=float) @ body.frame
    if slope.any():
        # On the frame's ellipsoid, the linear part is least and greatest along these two.
        steepest = body.frame @ slope[0] / (np.linalg.norm(slope) or np.inf)
        rays += replace(rays[:2], directions=np.outer([1, -1], steepest))
    rays, radii = body.cloud(rays)
    values = rays.profile(p)(radii)
    if p.degree == 1 and system.polynomial(body.V).degree == 2:
        room = _EXACT_SPAN_ROOM
    else:
        room = 1 + _SPAN_ROOM_PER_STATE * len(system.x)
    return room * values.min(initial=0), room * values.max(initial=0)


def positive_definite(
    system: Dynamics, V: sp.Expr, settings: Settings, name: str = "V"
) -> SolvedProgram:
    """Certify that V is above a small margin, which makes each sublevel set compact.

    Args:
        name: That of the user's argument, for the error.
    """

    def certify(p: Polynomial) -> SolvedProgram:
        draft = Draft(system.without_series(), None)
        draft.require("V", V, small_margin(draft, p, p.degree, V_MARGIN), system.space, p.degree)
        return draft.established(settings, {})

    p = system.polynomial(V)
    if p.degree:
        attempts = Attempts(settings)
        if evidence := attempts.attempt(certify, p):
            return evidence
        if attempts.is_out_of_time:
            raise out_of_time()
    hint = " Leave V out to have one found." if name == "V" else ""
    raise ModelError(
        f"{name} is not positive definite and radially unbounded, or no sum of squares shows that "
        f"it is.{hint}"
    )


def _is_definite(H: np.ndarray, scales: np.ndarray) -> bool:
    in_units = H * np.outer(scales, scales)
    is_balanced = in_units.diagonal().min() > _LEAST_DIAGONAL * in_units.max()
    return frames.definiteness(H) > _DEFINITE and bool(is_balanced)


def _true_decrease(V: Polynomial, rays: Rays, radii: np.ndarray) -> np.ndarray:
    """Return the least decrease of V along the fields as they are, and not along their series."""
    system = rays.system
    points = rays.points(radii)
    fields = [evaluated(field, system.variables, points) for field in system.true]
    if system.discrete:
        heights = rays.profile(V)(radii)
        return np.min([heights - evaluation.values(V.over(system.x), f) for f in fields], axis=0)
    slopes = [rays.profile(V.derivative(j))(radii) for j in range(len(system.x))]
    gradient = np.stack(slopes, axis=-1)
    return np.min([-(gradient * f).sum(axis=-1) for f in fields], axis=0)
