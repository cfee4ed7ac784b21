"""Templates that are kept from one instance of a model to the next.

Bases and cones depend only on the coordinates, on which terms there are, and on their signs. So
when only the values of parameters change, the work of choosing them need not be repeated.
"""

from dataclasses import replace
from typing import Any

from sosfw.sos.certificates.template import Template
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Constraint, Model

# A search may go back and forth between a few patterns, as when a parameter passes through 0.
_MOST_PATTERNS = 4


class TemplateCache:
    """The templates of the latest patterns. The list is replaced whole, so threads may share it."""

    def __init__(self) -> None:
        self._kept: list[tuple[list[Any], list[Template]]] = []

    def recall(self, model: Model, coordinates: Coordinates) -> list[Template] | None:
        """The templates of an earlier model with this pattern, fitted to this one, or None."""
        pattern = _pattern(model, coordinates)
        for earlier, templates in self._kept:
            if earlier == pattern:
                return list(map(_refreshed, model.constraints, templates))
        return None

    def keep(self, model: Model, coordinates: Coordinates, templates: list[Template]) -> None:
        self._kept = [(_pattern(model, coordinates), templates), *self._kept][:_MOST_PATTERNS]


def _pattern(model: Model, coordinates: Coordinates) -> list[Any]:
    """All that the templates depend on, as a list that can be compared."""
    pattern: list[Any] = [coordinates]
    for constraint in model.constraints:
        for p in (constraint.polynomial, *constraint.domain):
            pattern += [p.keys.tobytes(), p.unknowns.tobytes(), (p.floats > 0).tobytes()]
        pattern.append(constraint.domain.slabs)
    return pattern


def _refreshed(constraint: Constraint, template: Template) -> Template:
    """The template with the domain's polynomials as they are now."""
    if not constraint.domain:
        return template
    grams = [replace(g, multiplier=constraint.product(g.factors)) for g in template.grams]
    multiples = [replace(t, multiplier=constraint.equality(t.index)) for t in template.multiples]
    return replace(template, grams=grams, multiples=multiples)
