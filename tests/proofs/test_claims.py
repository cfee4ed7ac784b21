"""A proof states what was typed, assumes nothing, and is checked by a folder that runs alone."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import flint
import numpy as np
import pytest
import sympy as sp
from sympy import Max, Min, asin, atan, cos, cosh, exp, log, pi, sec, sin, sinh, sqrt, tan, tanh

import sosfw
from sosfw import Proof, barrier, lower_bound, lyapunov, minimize, prove, psd, stabilize
from sosfw import region_of_attraction as region
from sosfw.cli import main
from sosfw.proofs import checker

x, y, k, u = sp.symbols("x y k u")
p, n = sp.Symbol("p", positive=True), sp.Symbol("n", integer=True)
R = sp.Rational
RELEASED = Path(__file__).parent.parent / "released" / "proofs"


def program():
    prog = sosfw.Program([x, y])
    a, g, h = prog.parameter(), prog.scalar("g"), prog.scalar("g")
    prog.add_sos(a * x**2 + cos(y) - g)
    prog.add_sos(x / (1 + x**2) - h, where=(x <= -1) | (x >= a))
    prog.maximize(g + h)
    return prog.solve(at={a: 0.3})


def recurrence():
    before, now = sp.S.One, x
    for _ in range(19):
        before, now = now, 2 * x * now - before
    return lower_bound(now, abs(x) <= 1)


CLAIMS = {
    "x > 0\n    y >= 1/10": lambda: lower_bound(x + y, [x > 0, y >= 0.1]),
    "n is an integer\n    p is positive": lambda: lower_bound(n**2 - n + p),
    "cos(45*x)/10 + cos(x) >= -55": lambda: lower_bound(0.1 * cos(45 * x) + cos(x)),
    "x <= 5*pi/4": lambda: lower_bound(cos(x), [x >= pi / 3, x <= 5 * pi / 4]),
    "sin(pi*x) >=": lambda: lower_bound(sin(pi * x), [2 * x >= 0, pi * x <= pi]),
    "cos(x) != 0, so that each expression is defined": lambda: lower_bound(
        tan(x), cos(x) >= R(1, 2)
    ),
    "sec(2*x) >=": lambda: lower_bound(sec(2 * x), cos(x) >= R(9, 10)),
    "x >= 2\n    x <= 1": lambda: sosfw.certify(-1, [x >= 2, x <= 1, sin(x) >= 0]),
    "1/(1/(x**2 + 1) + 1)": lambda: lower_bound(1 / (1 + 1 / (1 + x**2))),
    "Abs(x) + Abs(y) >= 1": lambda: lower_bound(x**2 + y**2, abs(x) + abs(y) >= 1),
    "x*Max(x, y) >= 3": lambda: lower_bound(x**2 + y**2, [Min(x, y) >= 1, x * Max(x, y) >= 3]),
    "x/(y**2 + 1)": lambda: minimize(x / (1 + y**2) + y / (2 + x), [abs(x) <= 1, abs(y) <= 1]),
    "the symmetric part": lambda: lower_bound(np.array([[1.0, 0.1 + 0.2], [0.3, 2]])),
    "G[0, 0] = -x**2 + 1": lambda: lower_bound(x + y, psd([[1 - x**2, y], [y, 1]]) | (x + y >= 3)),
    "3*x**2/10 + cos(y)": program,
    "Here\n    #0 = ": recurrence,
    "globally asymptotically": lambda: lyapunov([-x + tanh(x / sqrt(1 + x**2)) / 2], [x]),
    "x(next) = sin(x - 1)/2 + 1": lambda: lyapunov(
        [1 + sin(x - 1) / 2], [x], equilibrium=[1], discrete=True
    ),
    "x(next) = x/(x + 2)": lambda: lyapunov([x / (2 + x)], [x], where=x >= 0, discrete=True),
    "locally invariant set": lambda: lyapunov([-x], [x], where=abs(x - 1) <= 1),
    "whole turns of x": lambda: lyapunov([y, -sin(x) - y], [x, y], V=y**2 / 2 + 1 - cos(x)),
    "- cos(x) + 1": lambda: region([-x - sin(x) + x**3], [x], V=x**2 + 1 - cos(x)),
    "Max(-1, Min(1, 3*x))": lambda: region([Max(-1, Min(1, 3 * x)) / 4 - x + x**3], [x]),
    "converges to log(2)": lambda: region([2 - exp(x)], [x], equilibrium=[log(2)]),
    "converges to pi/5": lambda: region([sin(pi / 5) - sin(x)], [x], equilibrium=[pi / 5]),
    "to asin(2/5)": lambda: region([0.4 - sin(x)], [x], equilibrium=[asin(R(2, 5))]),
    "2**x": lambda: region([2 - 2**x + (x - 1) ** 2], [x], equilibrium=[1]),
    "sqrt(x)": lambda: region([sqrt(2) - sqrt(x)], [x], equilibrium=[2]),
    "atan(x)": lambda: region([pi / 4 - atan(x) + (x - 1) ** 2], [x], equilibrium=[1]),
    "sinh(x)": lambda: region([cosh(x) - 1 - sinh(x) + x**3], [x]),
    "exp(-x)": lambda: region([(exp(x) - 1) * (exp(-x) - 1) - x], [x]),
    "tanh(sin(x) + x)": lambda: region([tanh(x + sin(x)) / 3 - x + x**2], [x]),
    "any bounded k": lambda: region([-sin(k * x) / k], [x], where=[k >= 1, k <= 2]),
    "with the feedback u = ": lambda: stabilize([x + tanh(u)], [x], [u]),
    "reaches\n    x > 11": lambda: barrier(
        [-sin(x - 10)], [x], abs(x - 10.1) <= 0.2, x > 11, where=abs(x - 10) <= 2
    ),
}


@pytest.mark.parametrize("words", CLAIMS, ids=range(len(CLAIMS)))
@pytest.mark.slow_after(1)
def test_the_claim_is_in_the_users_terms_and_assumes_nothing(words, tmp_path, capsys):
    proof = prove(CLAIMS[words]())
    proof.save(path := tmp_path / "proof.json")
    loaded = Proof.load(path)
    assert loaded == proof and loaded.assumptions == []
    assert main(["check", str(path)]) == 0
    printed = capsys.readouterr().out
    assert words in printed and "Assumed" not in printed


def test_parts_and_joined_proofs_keep_their_claims():
    first, _, _ = (proof := prove(program())).parts
    assert "cos(y)" in str(first) and "'cos(y)'" not in str(first) and first.check()
    joined = Proof.join({"one": prove(lower_bound(sin(x))), "two": proof})
    assert joined.check() and joined.assumptions == [] and "x/(x**2 + 1)" in str(joined)


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.json")), ids=lambda path: path.name)
def test_an_older_proof_says_what_it_takes_on_trust(path, tmp_path):
    old = Proof.load(path)
    assert old.check() and "version 1 or 2" in old.assumptions[0]
    assert f"Assumed, and not checked:\n    {old.assumptions[0]}" in str(old)
    old.save(copy := tmp_path / "copy.json")
    assert json.loads(copy.read_text()) == json.loads(path.read_text())
    Proof.join({"old": old, "new": prove(lower_bound(sin(x)))}).save(copy)
    joined = Proof.load(copy)
    assert joined.check() and joined.assumptions == old.assumptions


def test_the_checkers_folder_runs_alone(tmp_path):
    """With no site-packages, and a path that holds python-flint alone."""
    shutil.copytree(Path(checker.__file__).parent, tmp_path / "any-name")
    (library := tmp_path / "library").mkdir()
    for part in Path(flint.__file__).parents[1].glob("*flint*"):
        (library / part.name).symlink_to(part)
    prove(region([-sin(x)], [x])).save(good := tmp_path / "good.json")
    (bad := tmp_path / "bad.json").write_text(good.read_text().replace('"sin"', '"sinh"'))

    def run(path):
        command = [sys.executable, "-S", "any-name", path.name]
        environment = {"PYTHONPATH": str(library)}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    assert (done := run(good)).returncode == 0 and "x' = -sin(x)" in done.stdout
    assert run(bad).returncode == 1 and run(tmp_path / "missing.json").returncode == 2


def test_the_manual_says_how_many_lines_are_trusted():
    sources = Path(checker.__file__).parent.rglob("*.py")
    count = sum(len(path.read_text("utf-8").splitlines()) for path in sources)
    manual = (Path(__file__).parents[2] / "docs" / "proofs.md").read_text("utf-8")
    assert f"about {round(count, -2):,} lines" in manual
