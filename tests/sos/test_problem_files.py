"""POEMA's JSON format."""

import json

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import sosfw
from sosfw import SDP, ModelError, Problem, TooLarge, memory, minimize, poema
from sosfw.cli import main

x, y = sp.symbols("x é")


def entry(relation, *terms):
    return {"set": relation, "polynomial": {"coeftype": "Float64", "terms": list(terms)}}


SAMPLE = {
    "type": "polynomial",
    "variables": ["x", "é"],
    "nvar": 2,
    "objective": entry("sup", [1.5, [1, 1]], [{"num": 1, "den": 3}]),
    "constraints": [
        entry(" <= 0 ", [1, [2], [1]], [1.0, [2], [2]], [-2]),
        entry([-1, 0.5], [1, [1], [1]]),
        entry("=0", [1, [1]], [-1, [0, 1]]),
    ],
}
LMI = {
    "type": "sdp",
    "nvar": 2,
    "objective": [1.0, 2.0],
    "constraints": {
        "nlmi": 1,
        "msizes": 2,
        "lmi_symat": [[1.0, 1, 1, 1, 1], [1.0, 2, 1, 2, 2], [1.0, 0, 1, 2, 1]],
        "nlsi": 1,
        "lsi_mat": [[1, 1, 2]],
        "lsi_vec": [2.0],
        "lsi_op": [1],
    },
}


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(SAMPLE))
    return path


def test_a_file_means_what_it_says(path):
    problem = Problem.read(path)
    assert (problem.variables, problem.negated) == ([x, y], True)
    assert problem.objective == -1.5 * x * y - sp.Rational(1, 3)
    assert minimize(problem.objective, problem.where).best_point == approx({x: -1, y: -1}, abs=1e-6)


def test_writing_and_reading_keep_the_problem(path):
    problem = Problem(x**3 - 0.1 * y, [abs(x) <= 2, sp.Eq(x * y, 1)], [y, x], "mine", True)
    problem.write(path)
    again = Problem.read(path)
    assert (again.objective, again.variables) == (problem.objective, [y, x])
    assert (again.name, again.negated) == ("mine", True)
    assert {r.lhs for r in again.where} == {2 - x, x + 2, x * y - 1}
    with pytest.raises(ModelError, match="no unions"):
        Problem(x, abs(x) >= 1).write(path)
    assert Problem.read(path) == again


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_as_people_save_it(path, encoding):
    plain, text = Problem.read(path), json.dumps(SAMPLE, indent=1, ensure_ascii=False)
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert Problem.read(path) == plain


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"type": "moment"}, "type is 'moment'"),
        ({"vartypes": ["real", "integer"]}, "vartypes.*integer"),
        ({"type": "sdp"}, "type is 'sdp'.*SDP.read"),
        ({"nvar": 3}, "nvar"),
        ({"variables": ["x", "x"]}, "x twice"),
        ({"objective": entry("inf", [1, [1], [3]])}, "variable in term 1 of the objective"),
        ({"objective": entry("inf", [1, [10**9]])}, "exponent"),
        ({"objective": entry("inf", [float("nan")])}, "finite"),
        ({"objective": entry("inf", [1, [1, 1], [1]])}, "equally long"),
        ({"constraints": [entry("!=0", [1])]}, "Constraint 1's"),
    ],
)
def test_a_fault_is_named(path, change, words):
    path.write_text(json.dumps(SAMPLE | change))
    with pytest.raises(ModelError, match=words):
        Problem.read(path)


def test_files_that_are_not_problems(path, monkeypatch):
    for text, words in (("", "empty"), ("[" * 10**5, "nested"), ('{"type": ', "cut short")):
        path.write_text(text)
        with pytest.raises(ModelError, match=words):
            Problem.read(path)
    monkeypatch.setattr(poema, "MAX_BYTES", 5)
    with pytest.raises(TooLarge):
        Problem.read(path)


def test_a_file_is_refused_if_its_terms_would_not_fit(path, monkeypatch):
    monkeypatch.setattr(memory, "_limits", lambda: [(10**7, "this machine")])
    path.write_text(json.dumps(SAMPLE | {"objective": entry("inf", *[[1, [2], [1]]] * 10**4)}))
    with pytest.raises(TooLarge, match="lists needs about"):
        Problem.read(path)


def test_an_sdp_is_read_as_one(path):
    """Minimise a + 2b with ab ≥ 1 and b ≥ 2."""
    path.write_text(json.dumps(LMI))
    solution = SDP.read(path).solve()
    assert [solution.value, *solution.y] == approx([4.5, 0.5, 2], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "other"), [("lmi_symat", [3, 0, 1, 1, 2]), ("lsi_mat", [3, 1, 2])]
)
def test_two_values_for_one_entry_of_an_sdp(path, name, other):
    limits = LMI["constraints"]
    path.write_text(json.dumps(LMI | {"constraints": limits | {name: [*limits[name], other]}}))
    with pytest.raises(ModelError, match="earlier one"):
        SDP.read(path)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.data())
@pytest.mark.slow
def test_any_damage_gives_a_result_or_our_error(tmp_path_factory, data):
    sample, read = data.draw(st.sampled_from([(SAMPLE, Problem.read), (LMI, SDP.read)]))
    owner = document = json.loads(json.dumps(sample))
    while True:
        key = data.draw(st.sampled_from(list(owner) if type(owner) is dict else range(len(owner))))
        if not isinstance(owner[key], dict | list) or not data.draw(st.integers(0, 4)):
            break
        owner = owner[key]
    owner[key] = data.draw(st.sampled_from([None, True, -1, 0, 2.5, 10**400, "", [], [[]], {}]))
    (path := tmp_path_factory.getbasetemp() / "damaged.json").write_text(json.dumps(document))
    try:
        assert isinstance(read(path), Problem | SDP)
    except sosfw.Error as error:
        assert "damaged.json" in str(error)


def test_the_command(path, capsys):
    proof = path.with_name("proof.json")
    assert main(["minimize", str(path), "--json", "--prove", str(proof)]) == 0
    output = capsys.readouterr()
    record = json.loads(output.out)
    assert (record["closed"], record["read"]["negated"]) == (True, True)
    assert record["value"] == approx(-1.5 - 1 / 3, rel=1e-4)
    assert "bound -1.83" in output.err
    assert main(["check", str(proof)]) == 0
    assert main(["minimize", "x^4 - 2x^2", "--where", "x >= 0", "--quiet"]) == 0
    assert "x = 1" in capsys.readouterr().out
    assert main(["minimize", "x^4 - x", "--time-limit", "1e-9"]) == 1
    assert main(["minimize", "missing.json"]) == 2
    assert main(["minimize", str(path), "--where", "x >= 0"]) == 2
