"""Moves and plugins have names, are reported by them, and can be switched off or added."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
import sympy as sp
from pytest import approx

from sosfw import FW2, BlockFW2, Program, lower_bound, minimize, prove, tighten
from sosfw.proofs.optima import typed_proof
from sosfw.sos.branch import plugins
from sosfw.sos.branch.node import linear
from sosfw.sos.branch.plugin import Plugin, Timing
from sosfw.sos.branch.plugins import PLUGINS
from sosfw.sos.model import Model, stated
from sosfw.sos.strategy import moves
from sosfw.sos.strategy.move import Move, Phase
from sosfw.sos.strategy.moves import MOVES
from sosfw.sos.verify.cases import Case

x, y, z = sp.symbols("x y z")
DOCS = Path(__file__).parents[2] / "docs"
CAMEL = 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
# The minimum on the cube is -1.1. The relaxation of order 1 is not tight.
QUADRATIC = x * y + y * z + x * z + x / 10
CUBE = [abs(t) <= 1 for t in (x, y, z)]


def example(name):
    """The move or plugin that the manual writes out."""
    page = (DOCS / "extending.md").read_text("utf-8")
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if f"{name} =" in c)
    exec(code, namespace := {})
    return namespace[name]


@pytest.mark.parametrize("package, table", [(moves, MOVES), (plugins, PLUGINS)])
def test_each_is_one_file_that_is_listed_and_documented(package, table):
    files = {path.stem for path in Path(package.__file__).parent.glob("[a-z]*.py")}
    if table is PLUGINS:
        files.add(Path(typed_proof.__file__).stem)  # It needs the layer of proofs.
    assert files == set(table) == {entry.name for entry in table.values()}
    page = (DOCS / "architecture.md").read_text("utf-8")
    for name, entry in table.items():
        when = entry.phase if table is MOVES else entry.timing
        assert f"| `{name}` | `{when.name}` | {entry.priority} |" in page


def test_a_move_is_reported_and_can_be_switched_off(monkeypatch):
    """No certificate of degree 2 bounds x·y on the quadrant's corner, but one of degree 4 does."""
    where = [x >= 0, y >= 0, x + y <= 1]
    bound = lower_bound(-x * y, where)
    assert bound.stats.moves["higher_degree"] == 1
    assert bound.value == approx(-1 / 4, abs=1e-5)
    monkeypatch.delitem(MOVES, "higher_degree")
    bound = lower_bound(-x * y, where)
    assert "higher_degree" not in bound.stats.moves
    assert bound.status != "optimal"


@pytest.mark.parametrize("field", ["domain", "polynomial", "cone"])
def test_a_move_may_not_change_the_statement(field, monkeypatch):
    other = Model.bounding(stated(x + 1, [x**2 <= 1, x >= 0], cone=FW2())).constraints[0]

    def propose(history):
        plan = history.last.request.plan
        changed = replace(plan.model.constraints[0], **{field: getattr(other, field)})
        model = replace(plan.model, constraints=[changed])
        return replace(history.last.request, plan=replace(plan, model=model))

    monkeypatch.setitem(MOVES, "careless", Move("careless", Phase.ONWARD, 1000, propose))
    with pytest.raises(RuntimeError, match="careless changed the statement"):
        lower_bound(x, x**2 <= 1)


def test_minimize_counts_each_move_of_a_search_once(monkeypatch):
    for name in set(PLUGINS) - {"growing_basis"}:
        monkeypatch.delitem(PLUGINS, name)
    *_, last = tighten(CAMEL)
    bound = minimize(CAMEL)
    assert bound.closed and last.closed
    assert bound.stats.moves["grow_basis"] == last.stats.moves["grow_basis"] > 0


@pytest.mark.parametrize("off", ["higher_order", "pseudocost_branching"])
def test_a_plugin_is_reported_and_can_be_switched_off(off, monkeypatch):
    (other,) = {"higher_order", "pseudocost_branching"} - {off}
    monkeypatch.delitem(PLUGINS, off)
    bound = minimize(QUADRATIC, CUBE)
    assert bound.closed and bound.value == approx(-1.1, abs=1e-3)
    assert bound.stats.plugins["root_relaxation"] and bound.stats.plugins[other]
    assert off not in bound.stats.plugins


@pytest.mark.parametrize("off", PLUGINS)
@pytest.mark.slow_after(2)
def test_no_plugin_is_needed_for_a_true_bound(off, monkeypatch):
    monkeypatch.delitem(PLUGINS, off)
    bound = minimize(QUADRATIC, CUBE)
    assert bound.closed and -1.101 < prove(bound).bound <= sp.Rational(-11, 10)


def test_a_plugin_that_cuts_off_the_minimum_gets_no_bound(monkeypatch):
    def steps(tree):
        tree.narrow(Case("derive", linear(tree.statement, {0: 1}, 0)))
        yield 0.0

    monkeypatch.setitem(PLUGINS, "careless", Plugin("careless", Timing.ROOT, 1000, steps))
    bound = minimize(x + y * z, CUBE, time_limit=5)
    assert (bound.status, bound.rigorous) == ("inaccurate", False)


def test_the_move_of_the_manual(monkeypatch):
    monkeypatch.setitem(MOVES, "more_digits", example("MOVE"))
    assert "more_digits" not in lower_bound(CAMEL).stats.moves
    program = Program([x])
    a, b = program.scalar(), program.scalar()
    program.add_sos(a * x**2 + 2 * x + b)
    program.minimize(a + 3 * b)
    assert program.solve(tol=1e-18).stats.moves["more_digits"] == 1


def test_the_plugin_of_the_manual(monkeypatch):
    monkeypatch.setitem(PLUGINS, "sum_cut", example("PLUGIN"))
    bound = minimize(QUADRATIC, CUBE)
    assert bound.closed and bound.stats.plugins["sum_cut"] == 1
    cut = prove(bound.certificate).cases[0].polynomial
    assert float(cut - (x + y + z)) == approx(3, abs=1e-3)


@pytest.mark.parametrize("cone", [BlockFW2(), BlockFW2(max_size=6)], ids=str)
def test_an_automatic_partition_is_of_the_basis_that_has_grown_so_far(cone):
    t = sp.symbols("t0:4")
    f = sum(v**2 for v in t) ** 2 + (t[0] - 1) ** 2 + t[1] ** 3 + t[2] * t[3] + t[3]
    bounds = list(tighten(f, cone=cone))
    assert len(bounds[0].certificate.basis) < 15
    assert all(bound.rigorous and bound.value <= bound.upper_bound for bound in bounds)
