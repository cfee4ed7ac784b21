"""One solve for a proof: a subgoal goes through the loop, and its exact identity comes back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.cones import PSD
from sosfw.polynomials import Polynomial
from sosfw.polynomials.ring import from_flint
from sosfw.proofs.search.steps import Summand, Summing
from sosfw.proofs.shortening.shorten import short_identity_of
from sosfw.solvers import Settings
from sosfw.sos.model import Constraint, Domain
from sosfw.sos.model.subgoal import Poly
from sosfw.sos.strategy import loop
from sosfw.sos.strategy.history import Goal, Purpose, Request
from sosfw.sos.verify import gate
from sosfw.sos.verify.exact.identity import Terms


class Posing:
    """target ≥ 0 on a domain, as a `Constraint` whose variables are those of the target's ring.

    Attributes:
        came_close: Whether the last solve found an answer that only rounding failed on.
    """

    def __init__(
        self, target: Poly, inequalities: Sequence[Poly], equalities: Sequence[Poly]
    ) -> None:
        self._target, self._inequalities, self._equalities = target, inequalities, equalities
        self._variables = sp.symbols(f"u:{target.context().nvars()}")
        self._places = {x.name: j for j, x in enumerate(self._variables)}
        self.came_close = False

    def constraint(self, degree: int) -> Constraint:
        listed = (tuple(map(self._polynomial, q)) for q in (self._inequalities, self._equalities))
        inequalities, equalities = listed
        domain = Domain(inequalities, equalities)
        return Constraint(self._polynomial(self._target), domain, degree, PSD())

    def solved(self, request: Request) -> Summing | None:
        """The identity that the loop finds from a request for the `constraint`, if any."""
        ruling, _ = next(loop.search(request, request.settings, Goal(Purpose.PROOF)))
        if ruling.exact is None:
            self.came_close = ruling.reason == gate.NOT_ROUNDED
            return None
        identity = short_identity_of(ruling.exact, 0)
        summands = [
            Summand(
                s.weight, tuple(self._inequalities[k] for k in s.factors), self._poly(*s.column)
            )
            for s in identity.squares
        ]
        multiples = [(self._poly(t), self._equalities[k]) for k, t in identity.multiples]
        return Summing(self._target, summands, multiples)

    def _polynomial(self, p: Poly) -> Polynomial:
        return from_flint(p, self._variables, np.arange(len(self._variables)))

    def _poly(self, terms: Terms) -> Poly:
        coefficients: dict[tuple[int, ...], fmpq] = {}
        for coefficient, powers, _ in terms:
            exponents = [0] * len(self._variables)
            for name, power in powers:
                exponents[self._places[name]] = power
            coefficients[tuple(exponents)] = coefficient
        return self._target.context().from_dict(coefficients)


def for_a_proof(settings: Settings) -> Settings:
    return replace(settings, for_a_proof=True, verbose=False)
