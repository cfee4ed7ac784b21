import argparse
import json

import numpy as np
import pytest

from sosfw.cli.sdp import register
from sosfw.sdp import SDP


@pytest.fixture
def run(tmp_path, capsys):
    """The largest eigenvalue, 2, of the triangle's adjacency matrix. FW2 sees only an edge."""
    SDP(1 - np.eye(3), [np.eye(3)], [1], maximize=True).write(tmp_path / "a.dat-s")
    parser = argparse.ArgumentParser()
    register(parser.add_subparsers())

    def run(*options):
        args = parser.parse_args(["sdp", str(tmp_path / "a.dat-s"), *options])
        return args.run(args), capsys.readouterr().out

    return run


def test_solve(run):
    record = json.loads(run("--json")[1])
    assert (record["status"], record["value"]) == ("optimal", pytest.approx(2))
    code, text = run("--cone", "fw2")
    assert code == 0 and "value   1\n" in text and "a lower bound" in text


def test_bracket_and_tighten(run):
    record = json.loads(run("--cone", "fw2", "--bracket", "--json")[1])
    assert (record["lower"], record["upper"]) == pytest.approx((1, 2), abs=1e-5)
    record = json.loads(run("--cone", "fw2", "--tighten", "600", "--json")[1])
    assert record["lower"] == pytest.approx(2, abs=1e-4)


def test_no_value_without_a_checked_answer(run):
    code, text = run("--time-limit", "1e-9", "--json")
    assert (code, json.loads(text)["value"]) == (1, None)
