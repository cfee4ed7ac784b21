"""Solve the relaxation of `lower_bound`, for a dense f of high degree. It is often tight.

If the interior-point method would take too long, only try to certify guessed minimisers.
"""

import math
from dataclasses import replace

from sosfw.solvers import Settings, choice
from sosfw.sos.branch.plugin import Plugin, Steps, Timing
from sosfw.sos.branch.plugins.growing_basis import FEW_VARIABLES
from sosfw.sos.branch.tree import Tree
from sosfw.sos.certificates import sparsity
from sosfw.sos.model import Constraint, Model
from sosfw.sos.strategy import loop
from sosfw.sos.strategy.guessing import Guesser
from sosfw.sos.strategy.history import Goal, Purpose

_MOST_EQUALITIES = 150_000
# It may take this share of the time left, up to so many seconds.
_SHARE_OF_TIME = 1 / 4
_MOST_SECONDS = 15.0


def applies(tree: Tree) -> bool:
    statement = tree.statement
    if statement.polynomial.degree <= 2 or len(statement.used) <= FEW_VARIABLES:
        return False
    if statement.domain.equalities or _equalities(statement) > _MOST_EQUALITIES:
        return False
    return _has_time_to_solve(tree) or _for_guess(tree) is not None


def steps(tree: Tree) -> Steps:
    request = loop.first_request(Model.bounding(tree.statement), tree.settings)
    if _has_time_to_solve(tree):
        yield from tree.follow(loop.search(request, tree.settings))
    elif settings := _for_guess(tree):
        guess = replace(request, settings=settings, is_guess=True)
        yield from tree.follow(loop.search(guess, tree.settings, Goal(Purpose.GUESS)))


def _equalities(statement: Constraint) -> int:
    return math.comb(len(statement.used) + statement.degree, statement.degree)


def _budget(tree: Tree) -> float:
    return min(_SHARE_OF_TIME * tree.settings.remaining, _MOST_SECONDS)


def _has_time_to_solve(tree: Tree) -> bool:
    return choice.interior_seconds(_equalities(tree.statement)) < _budget(tree)


def _for_guess(tree: Tree) -> Settings | None:
    """The settings for certifying a guess, or None if that has no good chance."""
    if not Guesser.suits(Model.bounding(tree.statement)) or sparsity.is_sparse(tree.statement):
        return None
    return choice.for_guess(tree.settings, _budget(tree))


PLUGIN = Plugin("whole_relaxation", Timing.START, priority=200, steps=steps, applies=applies)
