"""The stored formats, held to the fixtures that stored.py wrote."""

import dataclasses
import importlib.util
import json
import pickle
import pickletools
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import sosfw
from sosfw.polynomials import Basis, exponents
from sosfw.sweeps import records, version1
from sosfw.sweeps.fingerprints import fingerprint

HERE = Path(__file__).parent
SPEC = importlib.util.spec_from_file_location("stored", HERE / "stored.py")
stored = sys.modules["stored"] = importlib.util.module_from_spec(SPEC)
SPEC.loader.exec_module(stored)
EXPECTED = {v: json.loads((HERE / f"version{v}/expected.json").read_text()) for v in (1, 2)}
SAME_BYTECODE = sys.version_info[:2] == (3, 11)
versions = pytest.mark.parametrize("version", EXPECTED)


def read(version, name):
    content = (HERE / f"version{version}" / EXPECTED[version][name]["file"]).read_bytes()
    return (version1.loads if version == 1 else records.loads)(content)["outcome"].get("result")


def assert_as_recorded(result, version, name):
    found, recorded = dict(stored.shown(result)), EXPECTED[version][name]["values"]
    for path in found | recorded:
        # In version 1 a bound's certificate was that of the bound before it was lowered.
        loose = "/minimizers" in path or version == 1 and "/certificate/" in path
        rel, floor = (1e-5, 1e-5) if loose else (1e-11, 1e-11)
        value = recorded.get(path, 0.0)
        if isinstance(value, float):
            value = pytest.approx(value, rel=rel, abs=floor, nan_ok=True)
        assert found.get(path, 0.0) == value, path


def modules_in(content):
    texts = (text for _, text, _ in pickletools.genops(content) if isinstance(text, str))
    return {text for text in texts if re.fullmatch(r"sosfw(\.\w+)+", text)}


@versions
@pytest.mark.parametrize("name", stored.SWEEPS)
def test_a_stored_result_has_its_recorded_values_and_can_be_stored_again(version, name):
    result = read(version, name)
    assert_as_recorded(result, version, name)
    assert repr(result) and modules_in(content := records.dumps(result)) <= {"sosfw.sweeps"}
    assert_as_recorded(pickle.loads(content), version, name)


@versions
def test_a_store_resumes_and_its_files_stay(version, tmp_path):
    store = shutil.copytree(HERE / f"version{version}", tmp_path / "store")
    before = {path: path.read_bytes() for path in store.iterdir()}
    for name, (function, case) in (stored.SWEEPS if SAME_BYTECODE else stored.BUILT_IN).items():
        assert sosfw.sweep(function, [case], store=store, retry=False)[0].resumed, name
    assert {path: path.read_bytes() for path in store.iterdir()} == before


def test_a_failure_of_version_1_runs_again_into_a_file_of_its_own(tmp_path):
    old = Path(shutil.copy(HERE / "version1" / EXPECTED[1]["failed"]["file"], tmp_path))
    content, (function, case) = old.read_bytes(), stored.SWEEPS["failed"]
    (kept,) = sosfw.sweep(function, [case], store=tmp_path, retry=False)
    assert kept.resumed and kept.error == EXPECTED[1]["failed"]["error"]
    (again,) = sosfw.sweep(function, [case], store=tmp_path)
    assert not again.resumed and old.read_bytes() == content
    (last,) = sosfw.sweep(function, [case], store=tmp_path, retry=False)
    assert last.traceback == again.traceback != kept.traceback


@versions
def test_public_names_keep_their_keys(version):
    own, public = [version1.describe] * (version == 1), stored.public()
    keys = EXPECTED[version]["keys"]
    assert {name: fingerprint(public[name], *own) for name in keys} == keys


@versions
def test_objects_keep_their_identity(version):
    solution, unknowns, program, certificates = read(version, "program").content
    for constraint, certificate in zip(unknowns, certificates, strict=True):
        assert np.array_equal(solution.certificate(constraint).gram, certificate.gram)
    a, b, _ = unknowns.values()
    assert solution[7 - a - 2 * b] == pytest.approx(solution.value)
    assert program.solve()[b] == pytest.approx(solution[b], rel=1e-5)
    assert sosfw.prove(solution)[b] == pytest.approx(solution[b], rel=1e-3)


@versions
@pytest.mark.parametrize(
    "name",
    ["equality", "shifted", "products", "matrix", "sparse", "dominant", "basis", "lyapunov"]
    + ["region", "one unknown", "tightened"],
)
def test_stored_results_can_be_proved(version, name):
    result = read(version, name)
    assert sosfw.prove(result).check()
    if version == 1:
        assert not getattr(result, "rigorous", False)
        if isinstance(result, sosfw.Bound):
            assert result.value == EXPECTED[1][name]["values"]["/value"]


@pytest.mark.parametrize("name", stored.SWEEPS)
def test_every_class_in_a_new_result_is_in_the_table(name, tmp_path):
    function, case = stored.SWEEPS[name]
    (outcome,) = sosfw.sweep(function, [case], store=tmp_path)
    assert bool(outcome.error) == (name == "failed")
    (path,) = tmp_path.iterdir()
    assert modules_in(path.read_bytes()) | modules_in(records.dumps(outcome)) == {"sosfw.sweeps"}


def test_every_basis_and_cone_is_in_the_table():
    kinds = [Basis, sosfw.Cone]
    for kind in kinds:
        kinds += kind.__subclasses__()
    ours = {kind for kind in kinds if kind.__module__.startswith("sosfw.")}
    assert not ours - {Basis, *records.table().values()}


def test_a_witness_is_stored():
    assert "is false at x = " in read(2, "refuted").message


@versions
@pytest.mark.parametrize("name", ["equality", "matrix", "sparse", "program"])
def test_moments_do_not_depend_on_the_random_stream(version, name, monkeypatch):
    weights = np.random.default_rng(5).integers(-(2**63), 2**63, 10) | 1
    monkeypatch.setattr(exponents, "_weights", lambda count: weights[:count])
    assert_as_recorded(read(version, name), version, name)


def test_a_missing_field_takes_its_default_and_a_strange_one_is_refused():
    assert records.restore("BlockFW2", {"blocks": 3}) == stored.CONE
    assert records.restore("Program", {}).solve().status == "optimal"
    with pytest.raises(TypeError):
        records.restore("BlockFW2", {"parts": 3})


def test_a_move_or_a_new_field_changes_no_key(monkeypatch):
    before = fingerprint([sosfw.FW, sosfw.FW(3)])
    fields = [("k", int), ("new", bool, False)]
    later = dataclasses.make_dataclass("FW", fields, bases=(sosfw.FW,), frozen=True)
    monkeypatch.setattr(records, "_names", lambda: {(later.__module__, "FW"): "FW"})
    assert fingerprint([later, later(3)]) == before != fingerprint([later, later(3, True)])


def test_cached_properties_change_neither_key_nor_record():
    bound = sosfw.lower_bound(stored.QUARTIC, where=stored.x >= 0)
    key, size = fingerprint(bound), len(records.dumps(bound))
    assert bound.minimizers and bound.certificate.moments and sosfw.prove(bound)
    assert (fingerprint(bound), len(records.dumps(bound))) == (key, size)


def test_a_result_may_hold_itself():
    result = sosfw.Bisection(1.0, [], None, ())
    result.result.append(result)
    copy = pickle.loads(records.dumps(result))
    assert copy.result[0] is copy


def test_fixtures_name_no_folder():
    for path in [
        *HERE.glob("version*/*"),
        *HERE.glob("earlier/*/*"),
        *HERE.parent.glob("released/store/*"),
    ]:
        assert not re.search(rb'File "|/(tmp|home|work|Users)/', path.read_bytes()), path
