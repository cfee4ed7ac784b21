"""The one reader: from the user's dynamics and sets to an exact system that rests at 0."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from sosfw.control.system import Dynamics, Expressions
from sosfw.control.system.equilibria import RestEquations
from sosfw.control.system.expressions import (
    fresh_symbol,
    nonnegative,
    point_text,
    rational,
    scalar,
    vanishing,
)
from sosfw.errors import ModelError
from sosfw.polynomials import symbols
from sosfw.polynomials.rationals import carried_out
from sosfw.sos.model.domain import Domain, differences
from sosfw.sos.model.spelling import pieces
from sosfw.sos.model.typed import replayable

# An equality that a point misses by more than this is named first, in the message that it is no
# equilibrium.
_OFF_AN_EQUALITY = 1e-9


class Resting(NamedTuple):
    """A system about the equilibrium that was meant.

    Attributes:
        point: The states and the inputs there.
        typed: The same, as the user typed them.
    """

    system: Dynamics
    point: Expressions
    typed: Expressions


@dataclass(frozen=True)
class Written:
    """The arguments that describe a system, checked, and still in the user's states.

    Attributes:
        relations: Those of `where=`, each with two sides.
        where: The items of `where=`, as they were typed.
    """

    states: tuple[sp.Symbol, ...]
    fields: tuple[Expressions, ...]
    relations: tuple[Any, ...]
    parameters: tuple[sp.Symbol, ...]
    discrete: bool
    inputs: tuple[sp.Symbol, ...]
    where: tuple[Any, ...]

    @staticmethod
    def read(dynamics: Any, states: Any, where: Any, discrete: Any, inputs: Any = ()) -> "Written":
        """Check the user's arguments."""
        states = symbols.checked(states, "states")
        if not states:
            raise ModelError("states must list at least one symbol.")
        if not isinstance(discrete, bool | np.bool_):
            raise ModelError(f"discrete must be True or False, not {discrete!r}.")
        where = replayable(where)
        listed, *other_pieces = pieces(where)
        if other_pieces:
            raise ModelError("where= must be one set here, not a union. Ask about each piece.")
        fields = tuple(read_fields(dynamics, states))
        relations = tuple(r for r in listed if differences(r) != [0])
        sides = [side for r in relations for side in differences(r)]
        return Written(
            states,
            fields,
            relations,
            _parameters(fields, sides, states + tuple(inputs)),
            bool(discrete),
            tuple(inputs),
            tuple(where) if isinstance(where, list) else (where,),
        )

    @property
    def moving(self) -> tuple[sp.Symbol, ...]:
        """The states and the inputs."""
        return self.states + self.inputs

    def about(self, point: Expressions) -> Dynamics:
        """Return the system in the deviations from any point of the states and inputs.

        Its fields are in `true`, and its relations need not be polynomial yet.
        """
        count = len(self.states)
        deviations = self._deviations(point)
        triples = zip(self.moving, deviations, point, strict=True)
        moves = {state: x + rational(at) for state, x, at in triples if x != state}
        stated = tuple(r for r in self.relations if r.free_symbols & set(self.moving))
        inequalities, equalities, uncertainty = self._sides(moves)
        return Dynamics(
            states=self.states,
            equilibrium=point[:count],
            x=deviations[:count],
            parameters=self.parameters,
            fields=(),
            inequalities=tuple(inequalities),
            equalities=tuple(equalities),
            uncertainty=tuple(uncertainty),
            stated=stated,
            discrete=self.discrete,
            exact=True,
            written=self.fields,
            inputs=deviations[count:],
            true=tuple(self._moved(field, moves, point) for field in self.fields),
            where=self.where,
        )

    def resting(self, equilibrium: Any) -> Resting:
        """As `about`, at the equilibrium that the user's `equilibrium=` means."""
        typed, free = _point(equilibrium, self.states, self.inputs)
        system = self.about(typed)
        changes = self._changes()
        equalities = [h for r in system.stated if isinstance(r, sp.Eq) for h in differences(r)]
        corners = [{p: system.at(c)[p] for p in self.parameters} for c in system.corners]
        equations = RestEquations([*changes, *map(rational, equalities)], self.moving, corners)
        _require_defined(self, changes, typed, equations.values(typed))
        point = equations.polished(typed, free)
        if point is None:
            raise _no_equilibrium(self, equalities, typed, equations)
        system = self.about(point)
        if any(point[k] != typed[k] for k in range(len(point)) if k not in free):
            start = point_text(typed[: len(self.states)])
            system = system.noting(f"The equilibrium was polished, from {start}.")
        residuals = equations.values(point)
        if any(residuals):
            system = _less_residuals(system, residuals)
        return Resting(_with_walls(system), point, typed)

    def _deviations(self, point: Expressions) -> tuple[sp.Symbol, ...]:
        """Return a symbol for each state and input. One that is 0 at the point keeps its name."""
        taken = {symbol.name for symbol in (*self.moving, *self.parameters)}
        deviations = []
        for state, at in zip(self.moving, point, strict=True):
            if not at.is_zero:
                deviations.append(fresh_symbol(state.name, taken))
            elif state.is_nonnegative or state.is_nonpositive or state.is_integer:
                # What a state was declared to be must not narrow a claim about its neighbourhood.
                deviations.append(sp.Symbol(state.name))
            else:
                deviations.append(state)
        return tuple(deviations)

    def _sides(self, moves: dict[sp.Symbol, sp.Expr]) -> tuple[list[Any], list[Any], list[Any]]:
        """Return each g ≥ 0 and each h = 0 in the deviations, and the parameters' relations."""
        inequalities, equalities, uncertainty = [], [], []
        for relation in self.relations:
            is_equality = isinstance(relation, sp.Eq)
            for side in map(rational, differences(relation)):
                if not side.free_symbols & set(self.moving):
                    uncertainty.append(vanishing(side) if is_equality else nonnegative(side))
                elif is_equality:
                    equalities.append(side.xreplace(moves))
                else:
                    inequalities.append(side.xreplace(moves))
        for sign in Domain().assuming(self.parameters).signs:
            uncertainty.append(nonnegative(*differences(sign)))
        return inequalities, equalities, uncertainty

    def _moved(
        self, field: Expressions, moves: dict[sp.Symbol, sp.Expr], point: Expressions
    ) -> Expressions:
        """Return the rates of the deviations, or their next values."""
        moved = tuple(rational(f).xreplace(moves) for f in field)
        if not self.discrete:
            return moved
        return tuple(f - rational(at) for f, at in zip(moved, point, strict=False))

    def _changes(self) -> list[sp.Expr]:
        """Return x', or x⁺ - x, for each state of each field."""
        return [
            rational(f) - state if self.discrete else rational(f)
            for field in self.fields
            for f, state in zip(field, self.states, strict=True)
        ]


def read_fields(dynamics: Any, states: tuple[sp.Symbol, ...]) -> list[Expressions]:
    """Return each field that `dynamics` lists, as an expression for each state."""
    if isinstance(dynamics, Mapping | set | frozenset):
        raise ModelError("dynamics must be a list, in the order of the states.")
    shape = getattr(dynamics, "shape", ())
    if len(shape) == 2:
        if 1 not in shape:
            raise ModelError("dynamics must be a vector. For a matrix A, pass A @ Matrix(states).")
        dynamics = sp.Matrix(dynamics)
    items = list(dynamics) if _is_list(dynamics) else [dynamics]
    if items and all(map(_is_list, items)):
        return [field for item in items for field in read_fields(item, states)]
    if len(items) != len(states):
        raise ModelError(f"dynamics has length {len(items)}, but states has length {len(states)}.")
    # Carrying out builds every sum and product anew, which takes long.
    return [tuple(f if _is_arithmetic(f) else carried_out(f) for f in map(scalar, items))]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable | sp.MatrixBase) and not isinstance(value, str)


def _is_arithmetic(expr: sp.Expr) -> bool:
    """Whether it has only sums, products and powers, and so nothing to be carried out."""
    return all(e.is_Atom or e.is_Add or e.is_Mul or e.is_Pow for e in sp.preorder_traversal(expr))


def _parameters(fields: Any, sides: list[Any], states: Any) -> tuple[sp.Symbol, ...]:
    """Return the symbols that are not states. `where=` must say where they lie."""
    restricted = {symbol for side in sides for symbol in side.free_symbols}
    used = {symbol for field in fields for f in field for symbol in f.free_symbols}
    for symbol in symbols.inferred(used | restricted | set(states)):
        if symbol not in restricted and symbol not in states:
            raise ModelError(
                f"The dynamics use {symbol}, which is not a state. Add it to the states, "
                "substitute a value, or give its range in where=."
            )
    parameters = restricted - set(states)
    for side in sides:
        if side.free_symbols & parameters and side.free_symbols - parameters:
            raise ModelError(f"where= must restrict states and parameters apart, but has {side}.")
    return symbols.inferred(parameters)


def _point(
    equilibrium: Any, states: tuple[sp.Symbol, ...], inputs: tuple[sp.Symbol, ...]
) -> tuple[Expressions, list[int]]:
    """Return values of the states and inputs, and the places of the inputs that were given none."""
    given = _by_symbol(equilibrium, states)
    for stranger in given.keys() - {*states, *inputs}:
        raise ModelError(f"equilibrium has a value for {stranger}, which is not a state.")
    point = tuple(scalar(given.get(symbol, 0)) for symbol in states + inputs)
    if not all(value.is_number and value.is_real for value in point):
        raise ModelError(f"equilibrium must hold real numbers, not {point}.")
    point = tuple(sp.S.Zero if value.is_zero else value for value in point)
    return point, [len(states) + k for k, u in enumerate(inputs) if u not in given]


def _by_symbol(equilibrium: Any, states: tuple[sp.Symbol, ...]) -> Mapping[Any, Any]:
    if equilibrium is None:
        return {}
    if isinstance(equilibrium, Mapping):
        return equilibrium
    if isinstance(equilibrium, np.ndarray):
        equilibrium = np.ravel(equilibrium)
    values = list(equilibrium) if _is_list(equilibrium) else [equilibrium]
    if len(values) != len(states):
        raise ModelError(
            f"equilibrium has length {len(values)}, but states has length {len(states)}."
        )
    return dict(zip(states, values, strict=True))


def _less_residuals(system: Dynamics, residuals: list[sp.Expr]) -> Dynamics:
    """Take from the fields, and then the equalities, what is left of each at the equilibrium."""
    listed = ", ".join(str(residual.evalf(3)) for residual in residuals)
    what = "the dynamics and the equalities" if system.equalities else "the dynamics"
    note = f"This is about {what} less what rounding leaves of them there: {listed}."
    remaining = iter(residuals)
    true = tuple(tuple(f - next(remaining) for f in field) for field in system.true)
    equalities = tuple(h - next(remaining) for h in system.equalities)
    return replace(system, true=true, equalities=equalities).noting(note, exact=False)


def _with_walls(system: Dynamics) -> Dynamics:
    """Tell the inequalities that the equilibrium lies on from those that it lies inside."""
    zeros = dict.fromkeys(system.x + system.inputs, sp.S.Zero)
    walls, inequalities = [], []
    for g in system.inequalities:
        value = sp.expand(g.xreplace(zeros))
        if value.is_zero:
            walls.append(g)
        elif value.is_positive:
            inequalities.append(g)
        else:
            raise ModelError(
                f"The equilibrium at {point_text(system.equilibrium)} lies outside "
                f"{system.shown(g)} >= 0. It must lie inside the set in where=, or "
                "exactly on its boundary."
            )
    return replace(system, inequalities=tuple(inequalities), walls=tuple(walls))


def _require_defined(
    written: Written, changes: list[sp.Expr], point: Expressions, values: list[sp.Expr]
) -> None:
    """Raise unless each change is a real number at the point, where it has these values."""
    moves = dict(zip(written.moving, map(rational, point), strict=True))
    for change, value in zip(changes, values, strict=False):
        for power in change.atoms(sp.Pow):
            if power.exp.is_negative and sp.expand(power.base.xreplace(moves)).is_zero:
                raise ModelError(f"The denominator {power.base} vanishes at the equilibrium.")
        if value.is_number and not value.is_real:
            raise ModelError(f"{change} is not a finite real number at {point_text(point)}.")


def _no_equilibrium(
    written: Written, equalities: list[sp.Expr], point: Expressions, equations: RestEquations
) -> ModelError:
    """Return the error that names the equation which the point misses most."""
    values = equations.values(point)
    first_equality = len(values) - len(equalities)
    sizes = [float(abs(value)) if value.is_number else np.inf for value in values]

    def gravity(k: int) -> tuple[bool, float]:
        return k >= first_equality and sizes[k] > _OFF_AN_EQUALITY, sizes[k]

    worst = max(range(len(values)), key=gravity)
    off = f"(it is off by {values[worst].evalf(4)})"
    if worst >= first_equality:
        equality = equalities[worst - first_equality]
        return ModelError(f"The equilibrium is not on {equality} = 0 {off}.")
    count = len(written.states)
    inputs = ", for any value of the inputs that was found" if written.inputs else ""
    other = equations.polished(point, anywhere=True)
    hint = f" There is one at {point_text(other[:count])}." if other else ""
    return ModelError(
        f"There is no equilibrium at {point_text(point[:count])}{inputs}, as "
        f"{written.states[worst % count]} changes there {off}. Pass one as equilibrium=, to three "
        f"digits or more.{hint}"
    )
