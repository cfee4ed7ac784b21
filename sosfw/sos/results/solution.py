"""The result of a program."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw import display
from sosfw.errors import ModelError, NoCertificate, Status, Undecided
from sosfw.polynomials import Unknown, read
from sosfw.polynomials.evaluation import accurate_values
from sosfw.polynomials.polynomial import exact, long_floats
from sosfw.polynomials.reading import sympy_value
from sosfw.polynomials.symbols import Parameter, Standin
from sosfw.solvers import Settings
from sosfw.sos.model import Constraint
from sosfw.sos.results import advice, messages
from sosfw.sos.results.certificate import Certificate
from sosfw.sos.results.finding import Finding, Ruled, finding_of
from sosfw.sos.strategy.conflict import Conflict, smallest
from sosfw.sos.verify.ruling import Ruling

# The message gives the objective's error if that is over so many times `tol`.
_NOTABLE_ERROR = 100
# It names at most so many constraints of a conflict.
_NAMED_CONSTRAINTS = 6
# The search for a conflict may take so many seconds, and so many times as long as the solve.
_CONFLICT_SECONDS = 5.0
_CONFLICT_SOLVES = 3


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Ruled):
    """What `Program.solve` returns. `solution[expression]` fills in the unknowns."""

    _sign: float = 1.0
    _parameters: Mapping[sp.Symbol, fmpq] = field(default_factory=dict)

    def __repr__(self) -> str:
        value = f", value {self.value:.8g}" if self._ruling.candidate.model.cost.any() else ""
        return f"Solution: {self.status}{value}\n  {self.message}\n  solve: {self.stats}"

    def _repr_html_(self) -> str:
        rows = [
            ("value", f"{self.value:.8g}"),
            ("result", self.message),
            ("solve", str(self.stats)),
        ]
        return display.table(f"Solution: {self.status}", rows)

    @property
    def status(self) -> Status:
        """How the solve ended."""
        return self._ruling.status

    @property
    def value(self) -> float:
        """The objective: infinite if infeasible or unbounded, and NaN if undecided."""
        return self._sign * self._ruling.value + 0.0  # with no -0.0

    @property
    def message(self) -> str:
        """What happened, and what to try."""
        if self.status == Status.optimal:
            return self._on_the_certificates()
        if self.status == Status.unbounded:
            return "The objective improves without limit. Add a constraint that bounds it."
        if self.status == Status.infeasible:
            return self._on_the_conflict()
        return messages.failure(self._ruling)

    @property
    def conflict(self) -> list[Constraint]:
        """If the program is infeasible, a small set of its constraints that conflict.

        They are looked for when first asked for, which takes more solves.
        """
        return list(self._conflict.handles) if self.status == Status.infeasible else []

    @property
    def point(self) -> dict[sp.Symbol, float] | None:
        """A point at which the one constraint in `conflict` is false, if one was found."""
        found = self._conflict.witness if self.status == Status.infeasible else None
        variables = self._ruling.candidate.model.variables
        return found.point.named(variables) if found and found.is_printable else None

    def __getitem__(self, expr: Any) -> Any:
        """`expr` with the unknowns' values. A scalar with no indeterminates becomes a float.

        Coefficients that cancel come with as many more digits as they need.
        """
        digits = optimal_finding(self).ruling.candidate.digits
        if isinstance(expr, list | tuple):
            return [self[item] for item in expr]
        expr = sympy_value(expr)
        values = dict(zip(self._values, long_floats(self._values.values(), digits), strict=True))
        others = expr.free_symbols - values.keys()
        for symbol in others:
            if isinstance(symbol, Unknown | Parameter):
                raise ModelError(f"{symbol} is not an unknown of the program that was solved.")
        result = expr.xreplace(values)
        return result if others or result.is_Matrix else float(result)

    def function(self, expr: Any) -> Callable[..., np.ndarray]:
        """A scalar polynomial as a NumPy function, with an argument for each variable.

        Unlike one from `sympy.lambdify`, it is accurate at any degree and far from the origin.
        """
        candidate = optimal_finding(self).ruling.candidate
        numbers = {unknown: k for k, unknown in enumerate(self._values)}
        known = {
            a: sp.Rational(int(value.p), int(value.q)) for a, value in self._parameters.items()
        }
        variables = tuple(x for x in candidate.model.variables if not isinstance(x, Standin))
        p = read(sympy_value(expr).xreplace(known), numbers).over(variables)
        if p.rows:
            raise ModelError("function takes a scalar. Pass one entry of the matrix at a time.")
        p = p.fixing(dict(enumerate(self._values.values())))

        def function(*values: Any) -> np.ndarray:
            if len(values) != len(p.variables):
                raise ModelError(f"The function takes an argument for each of {list(p.variables)}.")
            return accurate_values(p, np.stack(np.broadcast_arrays(*values), -1, dtype=float))

        return function

    def certificate(self, constraint: Constraint) -> Certificate:
        """The certificate of a constraint that `add_sos` returned."""
        model = self._ruling.candidate.model
        constraints = model.sources or model.constraints
        if not any(constraint is other for other in constraints):
            raise ModelError(f"{constraint!r} is not a constraint of the program that was solved.")
        return Certificate(
            optimal_finding(self), constraints.index(constraint), constraints.count(constraint)
        )

    def _on_the_certificates(self) -> str:
        ruling = self._ruling
        text = "Every constraint has a certificate that passed the check. "
        text += messages.standing([ruling])
        if ruling.margin > _NOTABLE_ERROR * ruling.tol * abs(self.value):
            text += f" The value is within about {ruling.margin:.0e} of the optimum."
        return text

    def _on_the_conflict(self) -> str:
        conflict, variables = self._conflict, self._ruling.candidate.model.variables
        *others, last = names = self._names(conflict.handles)
        if conflict.witness:
            return f"Constraint {names[0]} is false {messages.place(conflict.witness, variables)}."
        what = f"Constraint {last} has no certificate, whatever the unknowns are."
        if others:
            what = (
                f"Constraints {', '.join(others)} and {last} conflict. No values of the "
                "unknowns give them all a certificate."
            )
        return what + advice.on(conflict.handles) + messages.assumptions([self._ruling])

    def _names(self, constraints: Sequence[Constraint]) -> list[str]:
        """The number and the text of the first few constraints, and a count of the rest."""
        model, unknowns = self._ruling.candidate.model, finding_of(self).unknowns
        every = list(dict.fromkeys(model.sources or model.constraints))
        named, rest = constraints[:_NAMED_CONSTRAINTS], constraints[_NAMED_CONSTRAINTS:]
        names = [f"{every.index(c) + 1} ({messages.described(c, unknowns)})" for c in named]
        return [*names, f"{len(rest)} more"] if rest else names

    @cached_property
    def _values(self) -> dict[sp.Symbol, fmpq]:
        candidate = self._ruling.candidate
        values = candidate.stated(exact(candidate.unknowns))
        return {**self._parameters, **dict(zip(finding_of(self).unknowns, values, strict=False))}

    @cached_property
    def _conflict(self) -> Conflict:
        seconds = _CONFLICT_SECONDS + _CONFLICT_SOLVES * self.stats.seconds
        return smallest(self._ruling, Settings.start(time_limit=seconds, verbose=False))

    @property
    def _ruling(self) -> Ruling:
        return finding_of(self).ruling


def optimal_finding(solution: Solution) -> Finding:
    """What an optimal solution holds, or else the error that says why there is none."""
    if solution.status != Status.optimal:
        error = NoCertificate if solution._ruling.decided else Undecided
        raise error(f"The status is {solution.status}. {solution.message}", solution.status)
    return finding_of(solution)
