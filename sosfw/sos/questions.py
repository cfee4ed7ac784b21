"""The one-line questions: is there a certificate, and what is a lower bound?"""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from sosfw.cones import Cone
from sosfw.errors import NoCertificate, Status, TooLarge, Undecided
from sosfw.polynomials.expansion import NotPolynomial
from sosfw.solvers import Settings
from sosfw.sos.model import Constraint, Model
from sosfw.sos.model.typed import replayable
from sosfw.sos.recasting import posed
from sosfw.sos.results import messages, referrals
from sosfw.sos.results.bound import Bound
from sosfw.sos.results.certificate import Certificate
from sosfw.sos.results.finding import Finding
from sosfw.sos.results.functional import functional
from sosfw.sos.strategy import loop, rounds
from sosfw.sos.strategy.history import Goal


def certify(
    p: Any,
    where: Any = None,
    degree: int | None = None,
    cone: Cone | None = None,
    *,
    variables: Any = None,
    basis: Any = None,
    products: bool | int = False,
    sparse: bool | str = False,
    symmetry: Any = True,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Certificate:
    """Find a certificate that a polynomial is nonnegative, or a symmetric matrix PSD.

    Args:
        p: A sympy expression, or a symmetric sympy matrix. Besides polynomials it may hold
            ratios whose denominators keep their sign, and sines and cosines of angles.
        where: The domain, as sympy inequalities and `Eq`s, in a list or joined by `&` and `|`.
            They may hold `abs`, `Min` and `Max`, and `psd(G)` is one too. With a domain,
            the signs that the symbols were declared to have are part of it.
        degree: The degree of the whole certificate. By default the lowest is tried, and on a
            domain up to three higher ones while the problem stays small.
        cone: The cone of every Gram matrix. The default is `PSD()`.
        variables: The indeterminates in order. By default they are sorted naturally.
        basis: The monomials of the main Gram matrix. This turns basis reduction off. Or the
            family, "monomial" or "chebyshev", which by default we choose.
        products: Also give multipliers to products of two inequalities, or of up to this many.
            Two opposite bounds get theirs anyway, unless this is 1.
        sparse: Use one Gram matrix for each clique of variables that appear together. With
            "terms", also split it by term sparsity, at the first level that gives a certificate.
            "terms:2" starts at level 2.
        symmetry: Split the Gram matrices by the flips of signs that fix the problem, and in the
            PSD cone by its permutations of variables, which never changes the answer. Or a list of
            linear substitutions, such as `[{x: y, y: x}, {x: -x}]`, that generate a finite group.
        solver: "auto", "ipm", "clarabel", "scs" or "cvxpy:NAME".
        tol: The relative error that the check allows. The default is 1e-6.
        time_limit: Seconds, for the whole call.
        verbose: True logs every iteration, and False nothing. By default, long solves show one
            line of progress on a terminal or in a notebook.

    Raises:
        NoCertificate: If none was found, saying why and what to try. It is an `Undecided` if the
            solver could not show that there is none.
    """
    settings = Settings.start(solver, tol, time_limit, verbose)
    where = replayable(where)
    try:
        lowest = posed(
            p,
            where,
            settings,
            degree=degree,
            cone=cone,
            variables=variables,
            basis=basis,
            products=products,
            sparse=sparse,
            symmetry=symmetry,
        )
    except NotPolynomial as error:
        raise NotPolynomial(f"{error}{referrals.after_refusal(p, where)}") from None
    finding = _on_each_piece(Model.certifying, lowest, degree, settings)
    if (ruling := finding.ruling).status == Status.optimal:
        return Certificate(finding)
    message = messages.failure(ruling) + messages.assumptions([ruling])
    message += referrals.after_failure(ruling)
    if not ruling.decided:
        raise Undecided(message, ruling.status)
    point = None
    if ruling.witness and ruling.witness.is_printable:
        point = ruling.witness.point.named(lowest.polynomial.variables)
    separating = functional(ruling.candidate, 0) if ruling.separates else None
    raise NoCertificate(message, ruling.status, separating, point)


def is_sos(p: Any, cone: Cone | None = None, **options: Any) -> bool:
    """Whether `p` has a certificate in `cone`. The options are those of `certify`.

    False does not say that `p` takes negative values.

    Raises:
        Undecided: Rather than guess.
    """
    try:
        certify(p, cone=cone, **options)
    except Undecided:
        raise
    except NoCertificate:
        return False
    return True


def lower_bound(
    f: Any,
    where: Any = None,
    degree: int | None = None,
    cone: Cone | None = None,
    *,
    variables: Any = None,
    basis: Any = None,
    products: bool | int = False,
    sparse: bool | str = False,
    symmetry: Any = True,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Bound:
    """The largest γ for which f - γ has a certificate. For a matrix, f - γ·I.

    The arguments are those of `certify`. A sign that a symbol was declared to have, as with
    `positive=True`, is part of the domain.
    """
    settings = Settings.start(solver, tol, time_limit, verbose)
    lowest = posed(
        f,
        where,
        settings,
        degree=degree,
        cone=cone,
        variables=variables,
        basis=basis,
        products=products,
        sparse=sparse,
        symmetry=symmetry,
        signed=True,
    )
    return Bound(_on_each_piece(Model.bounding, lowest, degree, settings))


def tighten(
    f: Any,
    where: Any = None,
    degree: int | None = None,
    cone: Cone | None = None,
    *,
    variables: Any = None,
    products: bool | int = False,
    sparse: bool | str = False,
    symmetry: Any = True,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Iterator[Bound]:
    """Yield ever better lower bounds on `f`, the cheapest first. Each is checked and provable.

    The first uses a small basis that covers `f`. Each round then adds the most promising
    monomials. It stops at the time limit, at the full relaxation, when the next round would not
    fit in memory, or when a point meets the bound. Ctrl-C stops it too, without an error once there
    is a bound. If no round finds a bound, the last failure is yielded, with the value -inf.

    The arguments are those of `lower_bound`. On a domain and with no `degree`, the degree rises
    too. With no `tol`, a large round that leaves the gap open is checked to 1e-4, and like every
    bound lowered by its error. Each bound's `stats.seconds` counts from the start.
    """
    settings = Settings.start(solver, tol, time_limit, verbose)
    lowest = posed(
        f,
        where,
        settings,
        degree=degree,
        cone=cone,
        variables=variables,
        products=products,
        sparse=sparse,
        symmetry=symmetry,
        signed=True,
    )
    rough = rounds.ROUGH_TOL if tol is None else settings.tol
    return _improving(_weakest_first(lowest, degree, settings, rough), settings)


def _on_each_piece(
    ask: Callable[[Constraint], Model], lowest: Constraint, degree: int | None, settings: Settings
) -> Finding:
    """The answer to one question on every piece of the domain's union."""
    start = time.perf_counter()
    answers = [
        loop.solve(ask(piece), settings, Goal(lowest=piece, raises_degree=degree is None))
        for piece in lowest.pieces
    ]
    return Finding.of_union(answers, start)


def _weakest_first(
    lowest: Constraint, degree: int | None, settings: Settings, rough_tol: float
) -> Iterator[Bound]:
    """Yield a bound after each round. On a union, that goes to the piece that holds it down."""
    start = time.perf_counter()
    searches = [rounds.tightening(c, settings, degree is None, rough_tol) for c in lowest.pieces]
    best = list(map(next, searches))
    while True:
        yield Bound(Finding.of_union(best, start))
        k = max(range(len(best)), key=lambda k: best[k].ruling.weakness)
        if (new := next(searches[k], None)) is None:
            return
        old = best[k].ruling
        if new.ruling.weakness < old.weakness or old.status != Status.optimal:
            best[k] = new


def _improving(bounds: Iterator[Bound], settings: Settings) -> Iterator[Bound]:
    """Yield the bounds that beat all before them, until one meets a point. Or else the last."""
    best, upper = None, math.inf
    try:
        for bound in bounds:
            if bound.value > (best.value if best else -math.inf):
                best = bound
                yield bound
                if bound.status == Status.unbounded or bound.minimizers:
                    return
                upper = min(upper, bound.upper_bound)
                if upper - bound.value <= settings.tol * abs(bound.value):
                    return  # The point is from an earlier round.
    except (KeyboardInterrupt, TooLarge):
        if best is None:
            raise
    if best is None:
        yield bound
