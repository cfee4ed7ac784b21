"""`region_of_attraction`: its arguments, and the steps that they call for."""

from typing import Any

from sosfw.arguments import whole
from sosfw.cones import Cone, as_cone
from sosfw.control.attempts import timed
from sosfw.control.gate import gated
from sosfw.control.region.growth import Design, Objective
from sosfw.control.region.search import RegionSearch
from sosfw.control.region.start import first_function
from sosfw.control.region.sublevels import Sublevels, positive_definite
from sosfw.control.results import Region
from sosfw.control.system.given import Given, read_system
from sosfw.errors import ModelError
from sosfw.progress import Progress
from sosfw.solvers import Settings


@gated
@timed
def region_of_attraction(
    dynamics: Any,
    states: Any,
    V: Any = None,
    degree: int = 2,
    cone: Cone | None = None,
    *,
    grow: bool | None = None,
    shape: Any = None,
    where: Any = None,
    equilibrium: Any = None,
    discrete: bool = False,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Region:
    """Find a set {V ≤ level} from which every trajectory of x' = f(x) converges.

    Args:
        dynamics: f, as for `lyapunov`. It need be defined only on the region.
        states: The symbols x.
        V: A positive definite function, as for `lyapunov`, whose largest level is wanted. By
            default, a quadratic comes from the linearisation, unless some V shows that every
            state is attracted.
        degree: That of V, where it grows. Otherwise, the least degree of the certificate.
        cone: The cone of the Gram matrices. The default is `PSD()`.
        grow: Whether to improve V, from the given one if there is one. By default, V grows if
            none is given and the degree is above 2.
        shape: A positive definite polynomial p, or a matrix. The largest {p ≤ β} inside the region
            is certified too, as `beta`. With `grow`, it is β that grows, and not the volume.
        where: Inequalities on the states that the region must obey, any invariant equalities, and
            the set of any uncertain parameters. If the equilibrium lies on the boundary of an
            inequality, the region is the part of {V ≤ level} that obeys it.
        equilibrium: As for `lyapunov`.
        discrete: Read the dynamics as x⁺ = f(x).
        solver: As for `certify`, like `tol`.
        time_limit: Seconds, after which the best region certified so far is returned.
        verbose: True logs every round, and False nothing. By default, long searches show one
            line of progress on a terminal or in a notebook.

    Raises:
        NoCertificate: If no level was certified, or the linearisation is unstable.
    """
    settings = Settings.start(solver, tol, time_limit, False)
    cone = as_cone(cone)
    require_even(degree, "degree")
    grow = _grows(grow, V, degree)
    system, given = read_system(dynamics, states, where, equilibrium, discrete, V=V, shape=shape)
    goal = Objective(system, cone, given["shape"].exact if "shape" in given else None)
    if goal.shape is not None:
        positive_definite(system, goal.shape, settings, "shape")
    is_fixed = V is not None and not grow
    with Progress(verbose) as progress:
        search = RegionSearch(goal, settings, progress)
        start = given.get("V") or Given(first_function(system, degree, cone, settings))
        sets = Sublevels(system, start.exact, cone)
        if V is not None:
            search.positivity(sets)
        search.begin(sets, start, degree if is_fixed else 2)
        whole_space = None if is_fixed else search.everywhere(degree)
        if whole_space:
            return whole_space
        if not grow:
            return search.first_region
        degree = max(degree, system.polynomial(start.exact).degree)
        region, _ = search.grown(Design(start.exact), degree)
        return region


def require_even(degree: Any, name: str) -> None:
    """Raise `ModelError` unless the argument of this name can be the degree of V."""
    if whole(degree, name, 2) % 2:
        raise ModelError(f"{name} must be even, as V is positive definite, but it is {degree}.")


def _grows(grow: Any, V: Any, degree: int) -> bool:
    if grow not in (None, True, False):
        raise ModelError(f"grow must be True, False or None, not {grow!r}.")
    if grow is None:
        return V is None and degree > 2
    return grow
