"""The tactics. To add one, write its file here, and list it in `_FILES`.

The checker verifies every step that a tactic returns, so a poor one cannot make a proof false. To
switch one off in a test, delete it from `TACTICS`.
"""

from importlib import import_module

from sosfw.proofs.search.tactic import Tactic

_FILES = (
    "evident",
    "combine",
    "conjugate",
    "margin",
    "drop_unused",
    "vanishing_power",
    "implied_signs",
    "lower_powers",
    "open_orthant",
    "root_of_monomial",
    "homogenise",
    "solve_linear",
    "to_orthant",
    "factor_out",
    "even_powers",
    "drop_redundant",
    "share_out",
    "raise_to_power",
    "solve_equality",
    "order_variables",
    "squares",
    "means",
    "rescale",
    "subdivide",
    "putinar",
)

TACTICS: dict[str, Tactic] = {name: import_module(f"{__name__}.{name}").TACTIC for name in _FILES}
