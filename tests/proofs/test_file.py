"""The checker and the reader, on proofs written out by hand."""

import copy
import io
import json
import os
import pickle
import random
import re
import sys
from fractions import Fraction

import pytest
import sympy as sp

from sosfw import ModelError
from sosfw.cli import main
from sosfw.proofs import Proof
from sosfw.proofs.checker import reading, sizes

x, y = sp.symbols("x y")


def square(weight, terms, inequalities=()):
    return {"weight": weight, "inequalities": list(inequalities), "polynomial": terms}


# x + y + 1 = (x + 1)**2/2 + y**2/2 + y - (x**2 + y**2 - 1)/2
HALF_CIRCLE = {
    "name": "",
    "variables": ["x", "y"],
    "rows": 0,
    "polynomial": [["1", {"x": 1}], ["1", {"y": 1}]],
    "bound": "-1",
    "inequalities": [[["1", {"y": 1}]]],
    "equalities": [[["1", {"x": 2}], ["1", {"y": 2}], ["-1", {}]]],
    "squares": [
        square("1/2", [["1", {"x": 1}], ["1", {}]]),
        square("1/2", [["1", {"y": 1}]]),
        square("1", [["1", {}]], [0]),
    ],
    "multiples": [{"equality": 0, "polynomial": [["-1/2", {}]]}],
}

# [[x**2 + 2, 3x], [3x, 11]] - 2I = (x, 3)(x, 3)'
MATRIX = HALF_CIRCLE | {
    "variables": ["x"],
    "rows": 2,
    "polynomial": [
        ["1", {"x": 2}, [0, 0]],
        ["2", {}, [0, 0]],
        ["3", {"x": 1}, [0, 1]],
        ["11", {}, [1, 1]],
    ],
    "bound": "2",
    "inequalities": [],
    "equalities": [],
    "squares": [square("1", [["1", {"x": 1}, [0]], ["3", {}, [1]]])],
    "multiples": [],
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.json"


def document(statements):
    return {"format": "sosfw-proof", "version": 1, "statements": statements}


def load(path, *statements):
    path.write_text(json.dumps(document(list(statements))))
    return Proof.load(path)


def accepted(path, statement):
    try:
        return load(path, statement).check()
    except ModelError:
        return False


def edits(value):
    """Copies of a JSON value with one number changed."""
    if isinstance(value, int):
        yield from (value + 1, value - 1)
    elif isinstance(value, str) and value[-1:].isdigit():
        number = Fraction(value)
        yield from map(str, {number + Fraction(1, 10**30), -number, 0} - {number})
    elif isinstance(value, list | dict):
        for key in range(len(value)) if isinstance(value, list) else value:
            for edit in edits(value[key]):
                changed = copy.copy(value)
                changed[key] = edit
                yield changed


def test_a_scalar_proof_reads_back_as_its_identity(path):
    proof = load(path, HALF_CIRCLE)
    assert proof.check() is True
    assert proof.bound == Fraction(-1)
    assert proof.squares == [(sp.S.Half, 1, x + 1), (sp.S.Half, 1, y), (1, y, 1)]
    assert proof.multiples == [(-sp.S.Half, x**2 + y**2 - 1)]
    assert str(proof).splitlines()[:5] == [
        "For all real x, y such that",
        "    y >= 0",
        "    x**2 + y**2 - 1 = 0",
        "it holds that",
        "    x + y >= -1",
    ]
    assert pickle.loads(pickle.dumps(proof)) == proof


def test_a_matrix_proof_reads_back_as_its_identity(path):
    proof = load(path, MATRIX)
    assert proof.check()
    assert proof.polynomial == sp.Matrix([[x**2 + 2, 3 * x], [3 * x, 11]])
    assert proof.squares == [(1, 1, sp.Matrix([x, 3]))]
    assert "P - (2)*I is positive semidefinite" in str(proof)
    assert "P[0, 1] = 3*x" in str(proof)


@pytest.mark.parametrize("statement", [HALF_CIRCLE, MATRIX])
def test_changing_any_number_fails_even_without_a_checksum(path, statement):
    verdicts = [accepted(path, edit) for edit in edits(statement)]
    assert len(verdicts) > 40
    assert not any(verdicts)


def test_a_true_identity_with_a_negative_weight_proves_nothing(path):
    false = MATRIX | {"rows": 0, "bound": "0", "polynomial": [["-1", {"x": 2}]]}
    assert not load(path, false | {"squares": [square("-1", [["1", {"x": 1}]])]}).check()


def test_every_statement_of_a_file_must_hold(path):
    assert load(path, HALF_CIRCLE, MATRIX).check()
    assert not load(path, HALF_CIRCLE, MATRIX | {"bound": "3"}).check()


def test_joined_proofs_share_a_file(path):
    Proof.join({"arc": load(path, HALF_CIRCLE), "matrix": load(path, MATRIX)}).save(path)
    proof = Proof.load(path)
    assert proof.check()
    assert [part.bound for part in proof.parts] == [-1, 2]
    assert "'arc'" in str(proof)
    with pytest.raises(ModelError, match="parts"):
        proof.bound  # noqa: B018


def test_an_edit_outside_the_identity_is_noticed_and_survives_saving(path):
    Proof.join({"arc": load(path, HALF_CIRCLE)}).save(path)
    path.write_text(path.read_text().replace('"arc"', '"disc"'))
    assert not Proof.load(path).check()
    Proof.load(path).save(path)
    assert not Proof.load(path).check()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_layout_and_encoding_do_not_matter(path, encoding):
    load(path, HALF_CIRCLE).save(path)
    text = json.dumps(json.loads(path.read_text()), indent=3, sort_keys=True)
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert Proof.load(path).check()


def test_every_truncation_is_refused(path):
    load(path, MATRIX).save(path)
    whole = path.read_bytes().rstrip()
    for end in range(len(whole)):
        path.write_bytes(whole[:end])
        with pytest.raises(ModelError, match="cut short|empty"):
            Proof.load(path)


@pytest.mark.parametrize(
    "content, message",
    [
        (b"[" * 10**6, "nested too deeply"),
        (b"[]" * 10**7, "lists and objects"),
        (b"[1, 2]", "not a proof file"),
        (b"\x80\x04\x95", "not Unicode"),
        (b"9" * 10**6, "too large"),
        (b'{"format": "sosfw-proof", "version": 4}', "version must be 1, 2 or 3"),
        (b'{"format": "sosfw-proof", "version": true}', "version must be 1"),
        (b'{"format": "sosfw-proof", "version": 1}', "lacks the field 'statements'"),
        (b'{"format": "sosfw-proof", "version": 1, "statements": []}', "at least one"),
        (b'{"bound": "1", "bound": "2"}', "repeats the key 'bound'"),
    ],
    ids=range(10),
)
def test_other_content_is_refused(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ModelError, match=message):
        Proof.load(path)


LONG = [["1", {"x": i, "y": j}] for i in range(150) for j in range(150)]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"bound": 0.5}, "bound must be a fraction in quotes"),
        ({"bound": "1/0"}, "fraction"),
        ({"bound": "1e999999999"}, "fraction"),
        ({"bound": "9" * 10**5}, "4000 digits"),
        ({"bound": "__import__('os').getcwd()"}, "fraction"),
        ({"rows": 10**9}, "rows"),
        ({"variables": ["x", "x"]}, "distinct"),
        ({"variables": ["x"]}, "powers"),
        ({"polynomial": [["1", {"x": 10**12}]]}, "exponent"),
        ({"polynomial": [["1", {"x": -2}]]}, "exponent"),
        ({"polynomial": [[f"1/{10**3000 + k}", {}] for k in range(100)]}, "numbers are too large"),
        ({"squares": [square("1", LONG)]}, "too large to multiply out"),
        ({"squares": [square("1", LONG[:1], [0] * 10**4)]}, "at most 100"),
        ({"squares": [square("1", LONG[:1], [-1])]}, "inequality"),
        ({"inequalities": [LONG], "squares": [square("1", LONG[:1], [0] * 50)]}, "too large"),
        ({"assume": "x > 0"}, "unknown field 'assume'"),
    ],
)
def test_malformed_and_oversized_statements_are_refused(path, change, message):
    with pytest.raises(ModelError, match=message):
        load(path, HALF_CIRCLE | change)


@pytest.mark.slow
def test_a_field_of_the_wrong_type_never_crashes(path):
    def swaps(value):
        yield from (None, 1.5, [[[]]], {"x": {}})
        if isinstance(value, list | dict):
            for key in range(len(value)) if isinstance(value, list) else value:
                for swap in swaps(value[key]):
                    changed = copy.copy(value)
                    changed[key] = swap
                    yield changed

    assert not any(accepted(path, swap) for both in (HALF_CIRCLE, MATRIX) for swap in swaps(both))


def test_a_sum_that_outgrows_the_limit_stops_the_check(path, monkeypatch):
    monkeypatch.setattr(sizes, "MAX_TERMS", 2)
    assert not load(path, HALF_CIRCLE).check()


def test_a_huge_or_missing_file_is_refused(path):
    with pytest.raises(ModelError, match="Cannot read"):
        Proof.load(path)
    with path.open("wb") as stream:
        stream.truncate(reading.MAX_BYTES + 1)
    with pytest.raises(ModelError, match="larger than"):
        Proof.load(path)


def test_a_name_cannot_pass_for_part_of_the_statement(path):
    disguised = json.loads(json.dumps(HALF_CIRCLE).replace('"y"', '"1\\n+ y"'))
    assert "x + '1\\n+ y' >= -1" in str(load(path, disguised))


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    proof = load(path, HALF_CIRCLE)
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ModelError, match="No space left"):
        proof.save(path)
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_the_command_prints_only_what_is_proved(path, capsys):
    load(path, HALF_CIRCLE)
    assert main(["check", str(path)]) == 0
    assert "x + y >= -1" in capsys.readouterr().out
    load(path, HALF_CIRCLE | {"bound": "0"})
    assert main(["check", str(path)]) == 1
    path.write_text("{")
    assert main(["check", str(path)]) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert "not a valid proof: the two sides" in printed.err
    assert "cut short" in printed.err


def renamed(first, second):
    text = json.dumps(HALF_CIRCLE).replace('"x"', "@").replace('"y"', json.dumps(second))
    return json.loads(text.replace("@", json.dumps(first)))


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-8"])
@pytest.mark.parametrize(
    "names",
    [
        ("α", "β"),
        ("x", "x\u034f"),
        ("x", "x\u3164"),
        ("x", "x\ufe00"),
        ("x", "\u0445"),
        ("o", "\u03bf"),
        ("\u00e9", "e\u0301"),
        ("α", "\\u03b1"),
        ("\ud800", "\ud801"),
    ],
    ids=ascii,
)
def test_different_variables_never_print_alike(path, monkeypatch, names, encoding):
    load(path, renamed(*names))
    terminal = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main(["check", str(path)]) == 0
    terminal.seek(0)
    first, second = re.search("For all real (.*), (.*) such", terminal.read()).groups()
    assert first != second and re.fullmatch("[!-~αβ]+", first + second)


@pytest.mark.parametrize("names", [("x1", "x_1"), ("a%", "a#"), ("x", "x\u034f")], ids=ascii)
def test_different_variables_are_never_typeset_alike(path, names):
    first, second = re.search(
        r"\$(.*?) \+ (.*?)\$", load(path, renamed(*names))._repr_html_()
    ).groups()
    assert first != second and (first + second).isascii()


def test_a_proof_is_shown_as_one_only_once_it_is_checked(path):
    def shown(proof):
        return {"Exact identity" in proof._repr_html_(), repr(proof).startswith("Proof")}

    right, wrong = load(path, HALF_CIRCLE), load(path, HALF_CIRCLE | {"bound": "0"})
    assert shown(right) == shown(wrong) == shown(right.parts[0]) == {False}
    assert "Unchecked" in repr(right) and right.check() and not wrong.check()
    assert shown(right) == shown(right.parts[0]) == shown(Proof.join({"a": right})) == {True}
    assert shown(wrong) == shown(Proof.join({"a": right, "b": wrong})) == {False}
    assert "Failed" in repr(wrong) and "Failed" in wrong._repr_html_()


PIECES = [*'"[]{},:-/019 \\xy', "", "null", "1e9", "10000", '"0"', '"-0"', "[]", "\\u0000", "NaN"]


def fuzz(path, seed, count):
    """Mutated files give our error or a verdict, and sympy agrees with every yes."""
    generator, verdicts = random.Random(seed), []
    for _ in range(count):
        text = json.dumps(document([generator.choice([HALF_CIRCLE, MATRIX])]))
        for _ in range(generator.randint(1, 2)):
            spots = [m.start() for m in re.finditer(generator.choice(["[0-9xy]", "."]), text)]
            at = generator.choice(spots)
            text = text[:at] + generator.choice(PIECES) + text[at + generator.randint(0, 1) :]
        path.write_text(text)
        try:
            proof = Proof.load(path)
        except ModelError:
            continue
        verdicts.append(proof.check())
        assert str(proof) and proof._repr_html_()
        if verdicts[-1]:
            left = sp.Matrix([proof.polynomial])
            left -= proof.bound * sp.eye(left.rows)
            parts = [w * g * sp.Matrix([s]) * sp.Matrix([s]).T for w, g, s in proof.squares]
            parts += [sp.Matrix([t * h]) for t, h in proof.multiples]
            assert sum(parts, -left).expand().is_zero_matrix
    return verdicts


def test_mutated_files(path):
    assert set(fuzz(path, 0, 300)) == {True, False}
