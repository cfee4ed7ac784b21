import json

import pytest

import sosfw
from sosfw.cli import bound as command
from sosfw.cli import main


def run(capsys, *arguments):
    code = main([*arguments, "--json"])
    return code, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("cone", ["psd", "block:2", "block:auto", "block:auto:4", "fw:3", "FW2"])
def test_every_cone_bounds_a_separable_quartic(capsys, cone):
    code, record = run(capsys, "bound", "x⁴ − 2x² + y^2", "--cone", cone)
    assert (code, record["status"]) == (0, "optimal")
    assert record["value"] == pytest.approx(-1, abs=1e-6)
    assert [round(point["x"], 4) for point in record["minimizers"]] == [-1, 1]


def test_an_expression_or_a_domain_may_start_with_a_minus(capsys):
    _, record = run(capsys, "bound", "-x^2", "--where", "-2<=x<=1", "--degree", "4")
    assert (record["value"], record["degree"]) == (pytest.approx(-4, abs=1e-6), 4)


@pytest.mark.parametrize("command", ["bound", "minimize"])
@pytest.mark.parametrize(
    ("text", "value"), [("cos(x) + sin(2x)", -1.760173), ("x/(1 + x^2)", -0.5)]
)
@pytest.mark.slow_after(2)
def test_waves_and_ratios(capsys, command, text, value):
    code, record = run(capsys, command, text)
    assert (code, record["value"]) == (0, pytest.approx(value, abs=2e-4))
    assert list(record["best_point"]) == ["x"]


def test_no_bound_is_null_in_strict_json(capsys):
    code, record = run(capsys, "bound", "x^3")
    assert (code, record["status"], record["value"]) == (0, "infeasible", None)


def test_running_out_of_time_is_exit_code_1(capsys):
    code, record = run(capsys, "bound", "x^4 - x", "--time-limit", "1e-9")
    assert (code, record["status"], record["value"]) == (1, "time_limit", None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["exp(x)"], "exp"),
        (["x + sin(x)"], "x is an angle"),
        (["1/x"], "may vanish"),
        (["1/((x + 1)^2 - x^2 - 2x - 1)"], "divides by 0"),
        (["x^2", "--cone", "block:none"], "--cone"),
        (["x^2", "--cone", "block:0"], "blocks"),
        (["x^2", "--tighten", "0"], "--tighten"),
        (["x^2", "--solver", "best"], "solver"),
        (["(a + b + c + x + y + z + 1)^200"], "GB"),
    ],
)
def test_bad_input_names_its_cause(capsys, arguments, cause):
    code, record = run(capsys, "bound", *arguments)
    assert (code, record["status"]) == (2, "error") and cause in record["message"]


def test_a_saved_proof_holds(capsys, tmp_path):
    path = str(tmp_path / "proof.json")
    _, record = run(capsys, "bound", "x^4 - 4x", "--prove", path)
    proof = sosfw.Proof.load(path)
    assert proof.check() and str(proof.bound) == record["proved"] and -3.0001 < proof.bound <= -3


def test_ctrl_c_during_tighten_keeps_the_best(capsys, monkeypatch):
    def interrupted(f, **options):
        yield next(sosfw.tighten(f, **options))
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "tighten", interrupted)
    code, record = run(capsys, "bound", "x^4 - 4x", "--tighten", "60")
    assert code == 0 and record["value"] <= -3


@pytest.mark.slow
def test_a_row_of_the_table_matches_the_paper(capsys):
    code, record = run(capsys, "table", "10")
    assert code == 0 and [cell["blocks"] for cell in record["cells"]] == [2, 4, 10, 20, 50]
    for cell in record["cells"]:
        assert cell["value"] == pytest.approx(cell["paper"], rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("first, second", [("(1)", "(2)"), ("[1]", "[2]"), ("[[1]]", "[[2]]")])
def test_an_index_is_not_a_factor(capsys, first, second):
    _, record = run(capsys, "bound", f"(x{first}-1)^2+(x{second}+2)^2")
    assert record["value"] == pytest.approx(0, abs=1e-7)
    assert record["read"]["variables"] == ["x1", "x2"]


def test_what_was_read_is_shown_first(capsys):
    assert main(["bound", r"\frac{1}{2}xy", "--where", "x >= 1 and y \\in [2, 3]"]) == 0
    assert capsys.readouterr().out.splitlines()[:5] == [
        "Read    x*y/2",
        "  where x >= 1",
        "  where 2 <= y",
        "  where y <= 3",
        "  in    x, y",
    ]


@pytest.mark.parametrize("solver", ["clarabel", "scs", "cvxpy:HIGHS"])
def test_a_solvers_log_stays_out_of_the_json(capfd, solver):
    code = main(["bound", "x^2 - x", "--cone", "dd", "--solver", solver, "--verbose", "--json"])
    out, err = capfd.readouterr()
    assert (code, json.loads(out)["status"]) == (0, "optimal")
    assert solver.split(":")[-1].lower() in err.lower()
    print("back")
    assert capfd.readouterr().out == "back\n"
