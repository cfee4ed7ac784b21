"""Keep the domain of a text, where sympy's arithmetic would change it.

sympy turns sqrt(x)^2 into x, and x^3/x into x^2. Those are defined at points where the text is
not, and such a point must not count against a claim.
"""

from collections.abc import Iterable
from typing import Any

import sympy as sp

# Each wave with poles, and the wave that is 0 at them.
_POLES = {sp.tan: sp.cos, sp.sec: sp.cos, sp.cot: sp.sin, sp.csc: sp.sin}


class Definedness:
    """What the roots, quotients and waves of some texts need, in order to have a value.

    Attributes:
        needs: Pairs of `sympy.Ge` or `sympy.Ne`, and an expression that is so against 0, as keys.
    """

    def __init__(self) -> None:
        self.needs: dict[tuple[Any, sp.Expr], None] = {}

    def note(self, sign: Any, value: sp.Expr) -> None:
        self.needs[sign, value] = None

    def note_power(self, base: sp.Expr, exponent: sp.Rational) -> None:
        if not exponent.is_Integer and not base.is_extended_nonnegative:
            self.note(sp.Ge, _without_positive_factor(base))
        if exponent.is_negative:
            for factor in sp.Mul.make_args(base):
                inner, power = factor.args if factor.is_Pow else (factor, 1)
                if power > 0 and not inner.is_number:
                    self.note(sp.Ne, inner)

    def note_waves(self, value: sp.Basic) -> None:
        for wave in value.atoms(*_POLES):
            if not wave.is_number:
                self.note(sp.Ne, _POLES[wave.func](*wave.args))

    def lost_from(self, parts: Iterable[sp.Basic]) -> list[Any]:
        """A relation for each need that the expressions in these parts no longer show."""
        shown = Definedness()
        for part in parts if self.needs else ():
            shown.note_waves(part)
            for power in part.atoms(sp.Pow):
                shown.note_power(*power.args)
        lost = [need for need in self.needs if need not in shown.needs]
        return [sign(value, 0, evaluate=False) for sign, value in lost]


def is_root_kept_whole(base: sp.Expr, root: sp.Expr) -> bool:
    """Whether sympy's form of a root is real wherever the base is not negative.

    It is not for sqrt(|x|y), which sympy splits into sqrt(|x|)·sqrt(y).
    """
    typed = Definedness()
    typed.note_power(base, sp.S.Half)
    for power in base.atoms(sp.Pow):
        typed.note_power(*power.args)
    made = Definedness()
    for power in root.atoms(sp.Pow):
        if power.is_number and power.base.is_negative:
            return False
        made.note_power(*power.args)
    radicands = [need for need in made.needs if need[0] is sp.Ge]
    return not root.has(sp.I) and all(need in typed.needs for need in radicands)


def _without_positive_factor(value: sp.Expr) -> sp.Expr:
    """The value over the size of its constant factor, which sympy takes out of a root."""
    factors = sp.Mul.make_args(value)
    constant = sp.Mul(*(factor for factor in factors if factor.is_number))
    rest = sp.Mul(*(factor for factor in factors if not factor.is_number))
    if constant.is_positive:
        return rest
    return -rest if constant.is_negative else value
