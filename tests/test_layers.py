import ast
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import sosfw
from sosfw.tolerances import TOLERANCES

LAYERS = ["polynomials", "cones", "solvers", "sdp", "sos", "proofs", "control", "plotting", "cli"]


@pytest.mark.parametrize("layer", LAYERS[:-2])
def test_a_layer_imports_only_from_those_above_it(layer):
    sources = [
        path.read_text("utf-8") for path in Path(sosfw.__file__).parent.glob(f"{layer}/**/*.py")
    ]
    imported = set(re.findall(r"(?:from|import) sosfw\.(\w+)", "".join(sources)))
    assert sources and not imported & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_importing_loads_nothing_heavy_or_optional():
    script = "import sys, sosfw; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"cvxpy", "matplotlib", "distributed", "scipy.optimize"} & set(loaded)


ROOT = Path(sosfw.__file__).parent
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in sorted(ROOT.rglob("*.py"))
}
# Not ours: a named tuple's public methods, and the digits of a sympy or mpmath float.
FOREIGN = {"_asdict", "_fields", "_make", "_replace", "_mpf_", "_prec"}


def defined(tree):
    """What a module's classes declare, and what they assign through `self`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            for statement in node.body:
                if isinstance(statement, ast.FunctionDef):
                    yield statement.name
                elif isinstance(statement, ast.AnnAssign):
                    yield ast.unparse(statement.target)
                elif isinstance(statement, ast.Assign):
                    yield from map(ast.unparse, statement.targets)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield from re.findall(r"^self\.(\w+)$", ast.unparse(node))


def trespasses(tree):
    """The line and the name of each private thing that a module uses and does not define."""
    allowed = FOREIGN | set(defined(tree))
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.ImportFrom):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.Attribute):
            names = {node.attr} - allowed
        elif isinstance(node, ast.keyword) and node.arg:
            names = {node.arg} - allowed
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            names = {str(getattr(node.args[1], "value", ""))} - allowed
        yield from ((node.lineno, name) for name in names if re.match("_[^_]", name))


@pytest.mark.parametrize(
    "source", ["a._x", "a._x = 1", "replace(a, _x=1)", "from a import _x", "getattr(a, '_x')"]
)
def test_every_way_to_a_private_field_is_seen(source):
    assert list(trespasses(ast.parse(source))) == [(1, "_x")]


def test_no_module_reads_the_private_fields_of_another():
    found = [
        f"{path}:{line} {name}" for path, tree in TREES.items() for line, name in trespasses(tree)
    ]
    assert not found, "\n".join(found)


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(path)
    shared = {name: paths for name, paths in homes.items() if len(paths) > 1}
    assert not shared, str(shared)


def test_every_tolerance_is_used():
    source = "".join(path.read_text("utf-8") for path in ROOT.rglob("*.py"))
    assert set(re.findall(r"TOLERANCES\.(\w+)", source)) == set(vars(TOLERANCES))


def test_only_the_solvers_name_a_backend():
    """Elsewhere a backend comes from `solvers/choice.py`. Messages and options may list them."""
    names = {"ipm", "clarabel", "scs", "splitting", "facial reduction"}
    found = [
        f"{path}:{node.lineno}"
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in names and "solvers/" not in path
    ]
    assert not found
