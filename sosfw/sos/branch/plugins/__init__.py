"""The plugins of the branch and bound. To add one, write its file here, and list it in `_FILES`.

Every bound in the tree has passed the gate, and `verify/coverage.py` confirms at the end that the
nodes cover the domain. So a poor plugin costs time, but cannot make a result false. To switch one
off in a test, delete it from `PLUGINS`.
"""

from importlib import import_module

from sosfw.sos.branch.plugin import Plugin

_FILES = (
    "term_sparsity",
    "whole_relaxation",
    "growing_basis",
    "linear_bounds",
    "root_relaxation",
    "objective_cutoff",
    "bound_tightening",
    "growing_basis_without_box",
    "higher_order",
    "pseudocost_branching",
)

PLUGINS: dict[str, Plugin] = {name: import_module(f"{__name__}.{name}").PLUGIN for name in _FILES}
