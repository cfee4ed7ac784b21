"""The SOS program of one round: the conditions on {V ≤ 1}, linearised about the last round.

The last round's coefficients are parameters, so one program serves all the rounds at a degree.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.control.conditions import Draft
from sosfw.control.degrees import even, highest_decrease_degree, monomial_count
from sosfw.control.region.growth.design import Ansatz, Coefficients, Objective
from sosfw.control.region.sublevels import requirements
from sosfw.control.system import Dynamics
from sosfw.control.system.expressions import decimal
from sosfw.polynomials import monomials
from sosfw.polynomials.evaluation import Powers
from sosfw.solvers import Settings
from sosfw.sos.program import guess

# Monomials in a round's certificate, up to which its degree may be above the lowest.
CHEAP_SIZE = 250
_DENOMINATOR_DIGITS = 3  # of the factor that puts the rate of decay in the units of a decrease
# In the bound on an input's change, the terms of high degree are this many times smaller than V's.
_HIGH_TERMS_SMALLER = 10


def multiplier_degree(system: Dynamics, degree: int) -> int:
    """Return that of s, for a V of this degree.

    It is above the lowest if that is cheap: s·V then outweighs V' far away, which frees V a lot.
    """
    lowest = max(degree + 2, highest_decrease_degree(system, degree))
    is_cheap = monomial_count(len(system.x + system.parameters), lowest + 2) <= CHEAP_SIZE
    return lowest - degree + (2 if is_cheap else 0)


class Moving:
    """A polynomial, as `new` in unknowns and as `old` in parameters that hold its last values.

    If it is `fixed`, the two are the same.
    """

    def __init__(self, draft: Draft, terms: Sequence[sp.Expr], fixed: bool = False) -> None:
        self.terms = list(terms)
        self.parameters = [draft.program.parameter() for _ in clock.watched(terms)]
        self.unknowns = self.parameters if fixed else [draft.program.scalar() for _ in terms]
        self.new = self._combination(self.unknowns)
        self.old = self._combination(self.parameters)

    def times(self, new: sp.Expr, old: sp.Expr) -> sp.Expr:
        """Return the product with another such polynomial, to first order in the two changes."""
        return self.new * old + self.old * (new - old)

    def _combination(self, coefficients: Sequence[Any]) -> sp.Expr:
        pairs = zip(coefficients, clock.watched(self.terms), strict=True)
        return sp.Add(*(coefficient * term for coefficient, term in pairs))


class RoundProgram:
    """The program of a round. In the `first`, only the multipliers move, and they move freely.

    Attributes:
        V: The function.
        inputs: The law of each input.
        loop: The system, closed by the old laws.
        required: What must hold on the set, for the old V and laws.
        denominators: What each decrease has been multiplied by, at the equilibrium.
    """

    def __init__(self, goal: Objective, ansatz: Ansatz, first: bool) -> None:
        system = goal.system
        self._goal = goal
        self._ansatz = ansatz
        self._is_first = first
        self._draft = Draft(system.closed(dict.fromkeys(system.inputs, sp.S.Zero)), goal.cone)
        self._program = self._draft.program
        self._kept_share = self._program.parameter()
        self._decay = self._program.parameter()

        self._moving: list[Moving] = []  # in the order of `Coefficients`
        self.V = self._new_moving(ansatz.V, fixed=first)
        self.inputs = [self._new_moving(terms, fixed=first) for terms in ansatz.inputs]
        beta = None if goal.shape is None else self._new_moving([sp.S.One], fixed=first)
        self._laws = dict(zip(system.inputs, self.inputs, strict=True))
        self._old_laws = {u: law.old for u, law in self._laws.items()}
        self.loop = self._draft.system = system.closed(self._old_laws)
        self._degree = max(self.loop.polynomial(term).degree for term in ansatz.V)
        power = self._degree if system.discrete else 1
        self.denominators = [float(system.at_rest(f.denominator)) ** power for f in system.fields]

        if not first:
            self._trust(self.V, system.space)
        self.required = self._require_attraction()
        self._input_limits = [self._limit_change(law) for law in self.inputs]
        self._costs = [self._program.parameter() for _ in ansatz.V]
        if beta is not None:
            self._require_shape_inside(goal.shape, beta)
        if not first:
            pairs = zip(self._costs, self.V.unknowns, strict=True)
            lost_volume = sp.Add(*(cost * unknown for cost, unknown in pairs))
            self._program.minimize(lost_volume if beta is None else -beta.new)

    def solve(
        self,
        last: Coefficients,
        costs: np.ndarray,
        edge: np.ndarray,
        step: float,
        decay: float,
        settings: Settings,
    ) -> Coefficients | None:
        """Return the next coefficients, unchecked, or None if the solve failed.

        Args:
            costs: How fast the volume falls as each coefficient of V rises.
            edge: Points on the edge of the last set, as rows.
            step: The share of themselves that V and the multipliers may lose.
            decay: The rate at which V must fall.
        """
        at = {self._kept_share: 1 - step, self._decay: decay}
        at.update(zip(self._costs, costs.tolist(), strict=True))
        for moving, coefficients in zip(self._moving, last, strict=False):
            at.update(zip(moving.parameters, coefficients.tolist(), strict=True))
        reach = np.abs(edge[:, : len(self.loop.x)]).max(axis=0)
        for law, weights, coefficients in zip(
            self.inputs, self._input_limits, last[1:], strict=False
        ):
            values = Powers(self.loop.exponents(law.terms))(edge) @ coefficients
            square = (step / 2 * (np.abs(values).max() or 1.0)) ** 2
            high = square / _HIGH_TERMS_SMALLER * reach ** (-2 * self._goal.feedback_degree)
            at.update(zip(weights, [square, *high], strict=True))
        radius = np.r_[reach, np.full(len(self._program.variables) - len(reach), np.nan)]
        solution = guess(self._program, at, radius, settings)
        if solution is None:
            return None
        solution |= at
        return [np.array([solution[c] for c in moving.unknowns]) for moving in self._moving]

    def _new_moving(self, terms: list[sp.Expr], fixed: bool = False) -> Moving:
        self._moving.append(Moving(self._draft, terms, fixed))
        return self._moving[-1]

    def _require_attraction(self) -> list[sp.Expr]:
        """Ask for each requirement on {V ≤ 1}. Return them as they are for the old V and laws."""
        system, V = self._goal.system, self.V
        where = [*system.space, *system.uncertainty]
        of_old_V = requirements(system, V.old)
        for index, (new, old) in enumerate(zip(requirements(system, V.new), of_old_V, strict=True)):
            changes = (old.p.diff(u) * (law.new - law.old) for u, law in self._laws.items())
            p = sp.Add(new.p, *changes).xreplace(self._old_laws)
            if new.is_decrease:
                p -= decimal(self.denominators[index], _DENOMINATOR_DIGITS) * self._decay * V.old
                terms = self._decrease_multiplier_terms()
            else:
                terms = self._side_multiplier_terms(p)
            self._require_on_set(p, 1 - V.new, 1 - V.old, terms, where)
        return [requirement.p.xreplace(self._old_laws) for requirement in of_old_V]

    def _decrease_multiplier_terms(self) -> list[sp.Expr]:
        system = self._goal.system
        generic = system.closed({u: sp.Add(*law.terms) for u, law in self._laws.items()})
        degree = multiplier_degree(generic, self._degree)
        terms = self.loop.vanishing_terms(degree, system.parameters)
        return self._ansatz.symmetric(terms, self.loop)

    def _side_multiplier_terms(self, p: sp.Expr) -> list[sp.Expr]:
        shape = self._draft.shape(p)
        used = [x for j, x in enumerate(self.loop.variables) if x in self.loop.x or j in shape.used]
        return monomials(used, max(even(shape.degree) - self._degree, 0))

    def _limit_change(self, law: Moving) -> list[sp.Symbol]:
        """Keep the square of an input's change below a weighted sum. Return the weights.

        The first weight is that of V. The others are those of a high power of each state, which
        are used only if the square would outgrow V.
        """
        system = self._goal.system
        weights = [self._program.parameter() for _ in range(1 + len(system.x))]
        if self._is_first:
            return weights
        power = 2 * self._goal.feedback_degree
        terms = [self.V.old]
        if power > self._degree:
            terms += [x**power for x in system.x]
        limit = sp.Add(*(weight * term for weight, term in zip(weights, terms, strict=False)))
        change = law.new - law.old
        self._program.add_sos(sp.Matrix([[limit, change], [change, 1]]), system.space)
        return weights

    def _require_shape_inside(self, shape: sp.Expr, beta: Moving) -> None:
        system = self._goal.system
        terms = monomials(system.x, max(self._degree - system.polynomial(shape).degree, 0))
        self._require_on_set(
            1 - self.V.new, beta.new - shape, beta.old - shape, terms, system.space
        )

    def _require_on_set(
        self, p: sp.Expr, new: sp.Expr, old: sp.Expr, terms: list[sp.Expr], where: list[Any]
    ) -> None:
        """Ask that p ≥ 0 wherever a moving polynomial is, by a multiplier with these terms."""
        multiplier = self._new_moving(terms)
        if self._is_first:
            self._draft.require("", multiplier.new, where=where)
            self._draft.require("", p - multiplier.new * old, where=where)
        else:
            self._trust(multiplier, where)
            self._draft.require("", p - multiplier.times(new, old), where=where)

    def _trust(self, moving: Moving, where: list[Any]) -> None:
        """Ask for at least a share of the old polynomial everywhere, which keeps it positive."""
        self._draft.require("", moving.new - self._kept_share * moving.old, where=where)
