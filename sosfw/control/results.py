"""The results of this layer, and what they rest on."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import sympy as sp

from sosfw.control import decimals
from sosfw.control.conditions import SolvedProgram
from sosfw.control.sampling.geometry import Body
from sosfw.control.system import Dynamics
from sosfw.control.system.expressions import point_text
from sosfw.sos import Certificate


class Grounds(NamedTuple):
    """What a result rests on.

    Attributes:
        template: Its function, in the system's x, and perhaps in the first program's unknowns.
        weight: What multiplies the decrease of V, or for a barrier what multiplies B.
        sets: Each piece of a barrier's initial and unsafe sets, by those names. Or for a region
            its "shape", and the "feedback" of each input.
    """

    system: Dynamics
    template: sp.Expr
    evidence: list[SolvedProgram]
    weight: sp.Expr = sp.S.One
    sets: dict[str, Any] = {}

    @property
    def are_of_barrier(self) -> bool:
        """Whether the result is about safety, and not about an equilibrium."""
        return "initial" in self.sets


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    """A function of the states, with certificates about it."""

    _system: Dynamics
    _template: sp.Expr
    _evidence: list[SolvedProgram]
    _weight: sp.Expr = sp.S.One
    _sets: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def on(cls, grounds: Grounds, **shown: Any) -> Self:
        """Return a result with these grounds, and these public attributes."""
        return cls(**{f"_{name}": part for name, part in grounds._asdict().items()}, **shown)

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The states, in order."""
        return self._system.states

    @property
    def certificates(self) -> dict[str, Certificate]:
        """The certificate of each condition, by the name of the quantity that it bounds below.

        A state x that is not 0 at the equilibrium appears as its deviation, named dx.
        """
        return {
            claim.name: evidence.solution.certificate(claim.constraint)
            for evidence in self._evidence
            for claim in evidence.claims
        }

    @property
    def rigorous(self) -> bool:
        """Whether every residual and rounding error is accounted for. A search accepts no other."""
        return all(e.solution.rigorous or e.proof is not None for e in self._evidence)

    @property
    def message(self) -> str:
        """Exactly what was shown, and anything that was changed in the input."""
        notes = list(self._system.notes)
        if self._system.remainders:
            notes.append("The terms that are not polynomial were enclosed, with rigorous bounds.")
        return " ".join([self._claim(), *notes])

    @abstractmethod
    def _claim(self) -> str:
        """Return the sentences that say what was shown."""

    @abstractmethod
    def _functions(self) -> list[tuple[str, sp.Expr]]:
        """Return the functions to print, each after its name."""

    def _repr_html_(self) -> str:
        return decimals.table(self.message, self._functions())

    def __repr__(self) -> str:
        lines = (f"\n  {name} = {decimals.in_full(f)}" for name, f in self._functions())
        return self.message + "".join(lines)

    @property
    def _walls(self) -> list[str]:
        """The inequalities that have the equilibrium on their boundary, as text."""
        return [f"{self._system.shown(g)} >= 0" for g in self._system.walls]

    def _scope(self, sets: bool = True, is_local: bool = False) -> str:
        """Return what the claim ranges over, as the end of a sentence.

        Args:
            sets: Whether to name the invariant set and the walls.
            is_local: Whether the claim is local. Then it is also only near the equilibrium that no
                trajectory is known to cross a wall.
        """
        system = self._system
        invariant = [f"{r.lhs} = {r.rhs}" for r in system.stated if isinstance(r, sp.Eq)]
        if not is_local:
            invariant += self._walls
        parts = []
        if angles := [str(system.states[j]) for j in system.periodic]:
            parts.append(f"up to whole turns of {', '.join(angles)}")
        if sets and invariant:
            parts.append(f"within the invariant set {', '.join(invariant)}")
        if sets and is_local and system.walls:
            parts.append(f"from starts with {', '.join(self._walls)}")
        if system.parameters:
            parts.append(f"for all {', '.join(map(str, system.parameters))} in the given set")
        if len(system.fields) > 1:
            parts.append(f"under any switching among the {len(system.fields)} fields")
        return "".join(f", {part}" for part in parts)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stability(Result):
    """A result about an equilibrium."""

    V: sp.Expr

    @property
    def equilibrium(self) -> tuple[sp.Expr, ...]:
        """The value of each state at rest."""
        return self._system.equilibrium

    def _functions(self) -> list[tuple[str, sp.Expr]]:
        return [("V", self.V)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Lyapunov(Stability):
    """What `lyapunov` returns. `sosfw.prove` makes it exact.

    Attributes:
        V: The Lyapunov function. It is 0 at the equilibrium, and positive elsewhere on the domain.
        asymptotic: True if V strictly decreases, which shows asymptotic stability. False if V was
            only shown not to increase, which shows stability.
    """

    asymptotic: bool

    @property
    def is_global(self) -> bool:
        """Whether no inequality restricts the states, so that V is radially unbounded."""
        return not self._system.inequalities and not self._system.walls

    def _claim(self) -> str:
        system = self._system
        scope = self._scope(is_local=bool(system.inequalities))
        point = point_text(self.equilibrium)
        sentences = [f"The equilibrium at {point} is {self._verdict()}{scope}."]
        if system.inequalities:
            sentences += self._about_domain()
        elif system.walls and self.asymptotic:
            sentences.append("Every trajectory in that set converges.")
        if not self.asymptotic:
            sentences.append("Convergence was not shown.")
        return " ".join(sentences)

    def _verdict(self) -> str:
        is_local = bool(self._system.inequalities)
        if not self.asymptotic:
            return "stable" if is_local else "stable and every trajectory is bounded"
        if self.is_global:
            return "globally asymptotically stable"
        return "locally asymptotically stable" if is_local else "asymptotically stable"

    def _about_domain(self) -> list[str]:
        """Return the sentences that say what a local result means for its domain."""
        domain = ", ".join(str(r) for r in self._system.stated if not isinstance(r, sp.Eq))
        change = "decreases" if self.asymptotic else "does not increase"
        sentences = [f"V {change} where {domain}, but trajectories may leave that set."]
        if walls := " or ".join(self._walls):
            sentences.append(f"None leaves it by crossing the boundary of {walls}.")
        return sentences


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Region(Stability):
    """What `region_of_attraction` returns. `sosfw.prove` makes it exact.

    Attributes:
        V: A positive definite, radially unbounded function of the states.
        level: The region is the whole of {V ≤ level}, within any invariant set that `where=` gave.
            It is inf if every state is attracted.
        beta: With `shape=p`, the set {p ≤ beta} is certified to lie in the region. Otherwise None.
    """

    level: float
    beta: float | None = None

    def volume(self) -> float:
        """The length, area or volume of the region: exact for an ellipsoid, else to about 1%."""
        return self._body.volume()

    def contains(self, points: Any) -> Any:
        """Whether points lie in the region.

        Args:
            points: One point, an array with a point in each row, or a dict by state.

        Returns:
            A bool for one point, and otherwise an array of them.
        """
        return self._body.contains(points)

    @cached_property
    def extent(self) -> dict[sp.Symbol, tuple[float, float]]:
        """The least and the greatest value of each state in the region, found numerically."""
        ends = self._body.extent() + np.array(self.equilibrium, dtype=float)
        return dict(zip(self.states, map(tuple, ends.T.tolist()), strict=True))

    @property
    def _body(self) -> Body:
        return Body(self._system, self._template, self.level)

    def _claim(self) -> str:
        is_local = self.level < math.inf
        start = f"that starts in V <= {self.level:.7g} stays there and " if is_local else ""
        scope = self._scope(is_local=is_local)
        text = f"Every trajectory {start}converges to {point_text(self.equilibrium)}{scope}."
        if self.beta is not None and self.beta < math.inf:
            text += f" The region holds every state at which the shape is at most {self.beta:.7g}."
        return text


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Barrier(Result):
    """What `barrier` returns. `sosfw.prove` makes it exact.

    Attributes:
        B: A polynomial that is at most 0 on the initial set, and positive on the unsafe one. No
            trajectory crosses from B ≤ 0 to B > 0.
    """

    B: sp.Expr

    def _functions(self) -> list[tuple[str, sp.Expr]]:
        return [("B", self.B)]

    def _claim(self) -> str:
        stated = ", ".join(map(str, self._system.stated))
        duration = f", for as long as {stated}" if stated else ""
        scope = duration + self._scope(sets=False)
        return f"No trajectory from the initial set reaches the unsafe set{scope}."


@dataclass(frozen=True, eq=False, repr=False)
class Controller:
    """What `stabilize` returns. `sosfw.prove` makes it exact.

    Attributes:
        feedback: Each input, as a polynomial in the states.
        region: The closed loop's region of attraction. No input passes its limits there.
    """

    feedback: dict[sp.Symbol, sp.Expr]
    region: Region

    @property
    def message(self) -> str:
        """Exactly what was shown."""
        return self.region.message

    def _repr_html_(self) -> str:
        inputs = [(str(u), k) for u, k in self.feedback.items()]
        return decimals.table(self.message, [("V", self.region.V), *inputs])

    def __repr__(self) -> str:
        lines = (f"\n  {u} = {decimals.in_full(k)}" for u, k in self.feedback.items())
        return repr(self.region) + "".join(lines)


def grounds_of(result: Result) -> Grounds:
    """Return what a result rests on."""
    return Grounds(result._system, result._template, result._evidence, result._weight, result._sets)


def with_grounds(region: Region, **changes: Any) -> Region:
    """Return the same region, with some fields of its `Grounds` changed."""
    grounds = grounds_of(region)._replace(**changes)
    return Region.on(grounds, V=region.V, level=region.level, beta=region.beta)
