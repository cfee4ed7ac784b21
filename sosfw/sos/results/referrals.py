"""When `certify` gives up on a statement that `prove` might settle, the sentence that says so."""

from typing import Any

import sympy as sp

from sosfw.errors import ModelError
from sosfw.sos.model.inequality import Inequality
from sosfw.sos.model.standins import StandinTable
from sosfw.sos.model.typed import subtrees, symbols_in
from sosfw.sos.results import advice
from sosfw.sos.verify.ruling import Ruling

_CALL = "sosfw.prove(p >= 0, where=...)"
# The operations that `prove` takes, of variables.
_NAMES = "add mul pow abs max min sin cos tan cot sec csc part and or >= > <= < = !="
_PROVABLE = frozenset(_NAMES.split())


def after_failure(ruling: Ruling) -> str:
    """The sentence for a statement with no certificate, or nothing if it is false or a matrix."""
    model = ruling.candidate.model
    if model.mismatch or not advice.are_scalar(model.constraints):
        return ""
    if not (ruling.is_refuted and ruling.witness):
        return f" {_CALL} tries more than sums of squares, and looks for a counterexample."
    point = ruling.witness.point.named(model.variables)
    broken = [str(x) for x, value in point.items() if _breaks_declared_sign(x, value)]
    if not broken or model.constraints[0].domain.signs:
        return ""
    return (
        f" That is not the sign that {', '.join(broken)} was declared to have, which counts here "
        f"only with where=. sosfw.prove(p >= 0) takes it into account."
    )


def after_refusal(p: Any, where: Any) -> str:
    """The sentence for input that is not polynomial, or nothing if `prove` refuses it too."""
    try:
        table = StandinTable(p, where)
        if table.objective.is_Matrix or not table.is_needed:
            return ""
        claim = Inequality.read(sp.Ge(p, 0, evaluate=False), where)
    except (ModelError, TypeError):
        return ""
    trees = subtrees([claim.conclusion, claim.where, *claim.parts])
    if any(tree[0] not in _PROVABLE and symbols_in([tree]) for tree in trees):
        return ""
    return f" {_CALL} takes roots, abs, Min, Max, != and any denominator."


def _breaks_declared_sign(x: sp.Symbol, value: float) -> bool:
    is_too_low = value < 0 and x.is_nonnegative
    is_too_high = value > 0 and x.is_nonpositive
    return bool(is_too_low or is_too_high or (value == 0 and x.is_nonzero))
