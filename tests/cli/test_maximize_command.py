"""`sosfw maximize`, and the objectives that it and `sosfw minimize` take."""

import json

import sympy as sp
from pytest import approx

from sosfw import Problem
from sosfw.cli import main


def record_of(capsys, *words):
    code = main([*words, "--json"])
    return code, json.loads(capsys.readouterr().out)


def test_it_prints_an_upper_bound_and_saves_its_proof(capsys, tmp_path):
    path = str(tmp_path / "proof.json")
    assert main(["maximize", "xy", "--where", "x + y = 1", "--prove", path]) == 0
    printed = capsys.readouterr().out
    assert "Upper bound 0.25" in printed and "Proved the bound 1/4" in printed
    assert main(["check", path]) == 0
    assert "x*y <= 1/4" in capsys.readouterr().out


def test_its_json(capsys):
    code, record = record_of(capsys, "maximize", "sqrt(x) + sqrt(1 - x)")
    assert code == 0 and record["closed"] and "minimizers" not in record
    assert record["best_value"] <= record["value"] == approx(2**0.5)
    assert record["maximizers"] == [approx({"x": 0.5}, abs=1e-4)]


def test_no_bound_is_undecided(capsys):
    code, record = record_of(capsys, "maximize", "x^3", "--time-limit", "0.2")
    assert (code, record["value"], record["closed"]) == (1, None, False)


def test_a_file(capsys, tmp_path):
    x = sp.Symbol("x")
    Problem(x + 2, [x**2 <= 1]).write(path := tmp_path / "problem.json")
    assert main(["maximize", str(path)]) == 0
    printed = capsys.readouterr().out
    assert "this maximises its objective" in printed and "Upper bound 3" in printed


def test_no_point_lies_at_a_pole_that_has_cancelled(capsys):
    code, record = record_of(capsys, "minimize", "x^3/x")
    assert code == 0 and record["best_point"]["x"] != 0
    assert "may not be attained" in record["message"]
