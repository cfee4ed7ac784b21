import json

import pytest
import sympy as sp

from sosfw import Undecided
from sosfw.cli import main
from sosfw.cli import prove as command

NESBITT = "a/(b + c) + b/(c + a) + c/(a + b) >= 3/2"


def run(capsys, *words):
    code = main(["prove", *words])
    return code, capsys.readouterr()


def test_a_proof_is_printed_and_saved(capsys, tmp_path):
    path = str(tmp_path / "proof.json")
    code, printed = run(capsys, NESBITT, "--where", "a, b, c > 0", "--save", path)
    assert (
        code == 0 and "where c > 0" in printed.out and f"Saved the proof as {path}" in printed.out
    )
    assert main(["check", path]) == 0


@pytest.mark.parametrize(
    "words",
    [
        ["(a + b)/2 >= sqrt(ab)", "--where", "a, b >= 0"],
        ["|x + y| <= |x| + |y|"],
        ["-x^2 <= max(x, 0)"],
        ["x(1 - x) <= 1/4", "--where", "0 <= x <= 1"],
        ["sqrt(x)^2 >= 0"],
        ["x^3/x > 0"],
    ],
)
def test_true_claims(capsys, words):
    code, printed = run(capsys, *words, "--json")
    record = json.loads(printed.out)
    assert (code, record["status"], record["point"]) == (0, "proved", None)


def test_a_false_claim_gets_its_exact_point(capsys, tmp_path):
    path = tmp_path / "proof.json"
    code, printed = run(capsys, "x^2 != 2", "--where", "x > 0", "--prove", str(path))
    assert code == 1 and "x = sqrt(2)" in printed.out and not path.exists()
    code, printed = run(capsys, "x^3 + y^3 >= 0", "--json")
    record = json.loads(printed.out)
    assert (code, record["status"]) == (1, "false")
    assert sum(sp.Rational(value) ** 3 for value in record["point"].values()) < 0


def test_a_false_claim_with_no_variable(capsys):
    assert run(capsys, "1 > 2")[0] == 1


@pytest.mark.parametrize("error", [Undecided("Nothing worked."), ZeroDivisionError()])
def test_only_a_counterexample_exits_with_1(capsys, monkeypatch, error):
    def failing(*_, **__):
        raise error

    monkeypatch.setattr(command, "prove", failing)
    code, printed = run(capsys, "x^2 >= 0", "--json")
    assert (code, json.loads(printed.out)["status"]) == (3, "undecided")


@pytest.mark.parametrize(
    "words",
    [
        ["x^2 + 1"],
        ["x >= 2**(10**10)"],
        ["x >= 0", "--where", "x"],
        ["x^2 >= 0", "--time-limit", "-1"],
    ],
)
def test_bad_input(capsys, words):
    code, printed = run(capsys, *words, "--json")
    assert (code, json.loads(printed.out)["status"]) == (2, "error")
