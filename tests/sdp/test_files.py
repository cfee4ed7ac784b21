import contextlib
import gzip
import io
import random
import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

import sosfw
from sosfw import ModelError, TooLarge, memory
from sosfw.sdp import SDP

# Maximise 2·Y12 + s subject to Y11 + s = 2 and Y22 = 0.25. Y11 = 0.25 gives 2.25.
CLEAN = "2\n2\n2 -1\n2 0.25\n0 1 1 2 1\n0 2 1 1 1\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n"
BODY = CLEAN[CLEAN.index("0 1 1 2") :]
SAVED = {
    "comments": f'"Größe 3\n* 4 5\n{CLEAN}* end'.encode("latin-1"),
    "labels": f"2=mDIM\n2 = nBLOCK\n(2, -1) = bLOCKsTRUCT\n{{+2.0,+.25}}\n{BODY}".encode(),
    "wrapped": f"2\n2\n2\n-1\n2,\n2.5D-01\n\n \n{BODY}".encode(),
    "lower": CLEAN.replace("0 1 1 2", "0,1,2,1,").encode(),
    "both triangles": f"{CLEAN}0\t1\t2\t1\t1.0".encode(),
    "CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": CLEAN.replace("\n", "\r").encode(),
    **{code: CLEAN.encode(code) for code in ("utf-16", "utf-16-le", "utf-16-be")},
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "problem"

    def read(content):
        if isinstance(content, dict):
            savemat(path, content, appendmat=False)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return SDP.read(path)

    return read


@pytest.mark.parametrize("name", SAVED)
def test_sdpa_as_people_save_it(read, name):
    solution = read(SAVED[name]).solve()
    assert solution.value == pytest.approx(2.25)
    assert np.allclose(solution.X[0], 0.25, atol=1e-4)
    assert np.allclose(solution.y, [1, 1], atol=1e-4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("3 1 1 1 1", "no matrix 3"),
        ("1 0 1 1 1", "no block 0"),
        ("1 1 1 3 1", "outside block 1"),
        ("1 1 1.5 2 1", "whole number"),
        ("1 1 1 2 1,5", "has 6"),
        ("1 1 1 2", "has 4"),
        ("1 1 1 2 nan", "not a finite"),
        ("1 1 1 2 1e999", "not a finite"),
        ("1 1 1 1 1", "already given on line 7"),
        ("0 1 2 1 -1", "mirror image on line 5"),
        ("*INTEGER", "not supported"),
    ],
)
def test_a_bad_entry_is_named_by_its_line(read, line, message):
    with pytest.raises(ModelError, match=f"Line 10: .*{message}"):
        read(CLEAN + line)


@pytest.mark.parametrize(
    ("content", "error", "message"),
    [
        ("", ModelError, "Line 1: the file ends"),
        ("2\n2\n2 -1\n2 1\n", ModelError, "Line 4: the file ends"),
        (f"2\n2\n2 -1\n2\n{BODY}", ModelError, "Line 5: expected 2 objective"),
        ("1\n1\n-2\n1\n1 1 1 2 1", ModelError, "Line 5: block 1 is diagonal"),
        ("1000000000000000\n1\n1\n", TooLarge, "Line 1"),
        ("1\n1\n1e300\n1\n", TooLarge, "Line 3"),
        ("1\n1\n-300000000\n1\n1 1 1 1 1\n", TooLarge, "Line 3"),
        pytest.param(gzip.compress(b"\n" * 2**20) * 100, TooLarge, "unpacks", id="blank gzip"),
        pytest.param("\r" * 10**6 + "* a\n" * 10**5 + "x", ModelError, "Line 1100001", id="blank"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], ModelError, "gzip"),
        (b"MATLAB 7.3 MAT-file", ModelError, "v7.3"),
        (b"MATLAB 5.0 MAT-file", ModelError, "not a readable"),
    ],
)
def test_bad_files(read, monkeypatch, content, error, message):
    monkeypatch.setattr(memory, "_limits", lambda: [(64 * 10**9, "this machine")])
    with pytest.raises(error, match=message):
        read(content)


def test_a_file_that_cannot_fit_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_limits", lambda: [(10**7, "this machine")])
    savemat(tmp_path / "a.mat", {"A": np.zeros((1000, 1000))}, do_compression=True)
    with (tmp_path / "a.dat-s").open("wb") as file:
        file.truncate(10**6)
    for path in tmp_path.iterdir():
        with pytest.raises(TooLarge, match="Reading this file"):
            SDP.read(path)


def test_bad_paths(read, tmp_path):
    with pytest.raises(ModelError, match="Cannot read"):
        SDP.read(tmp_path / "missing.dat-s")
    with pytest.raises(ModelError, match="Cannot write"):
        read(CLEAN).write(tmp_path / "missing" / "a.mat")
    with pytest.raises(ModelError, match="format"):
        read(CLEAN).write(tmp_path / "a.txt")


# The same problem as a minimisation, with the cost on one triangle only.
A = np.array([[1.0, 1, 0, 0, 0], [0, 0, 0, 0, 1]])
REST = {"b": [2, 0.25], "c": [-1, 0, -2, 0, 0], "K": {"l": 1, "s": 2}}


@pytest.mark.parametrize(
    "variables",
    [
        {**REST, "A": A},
        {**REST, "A": sparse.csc_array(A.T), "b": sparse.csc_array([[2], [0.25]])},
        {**REST, "At": A.T.astype(np.uint8), "K": {"f": [], "l": 1, "q": 0, "s": [0, 2]}},
        {"problem": {**REST, "At": sparse.csc_array(A.T)}},
    ],
)
def test_sedumi_as_people_save_it(read, variables):
    assert read(variables).solve().value == pytest.approx(-2.25)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": 1j * A}, "complex"),
        ({"K": {"l": 1, "s": 2, "scomplex": 1}}, "complex"),
        ({"K": {"s": 3}}, "K describes 9"),
        ({"K": {"s": 1.5}}, "whole"),
        ({"K": 2}, "struct"),
        ({"K": {"s": 1e9}}, "GB"),
        ({"b": [1, 2, 3]}, "b has 3"),
    ],
)
def test_bad_sedumi(read, change, message):
    with pytest.raises(sosfw.Error, match=message):
        read({**REST, "A": A, **change})


BLOCKS = st.tuples(st.sampled_from(["psd", "nonneg", "free", "soc", "rsoc"]), st.integers(2, 5))


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.lists(BLOCKS, min_size=1, max_size=4), st.integers(0, 4), st.booleans(), st.booleans())
@pytest.mark.slow
def test_round_trips_keep_the_optimum(random_sdp, tmp_path_factory, blocks, m, maximize, shifted):
    sdp = random_sdp([*blocks, ("psd", 3)], m, 0, maximize, offset=7.0 * shifted)[0]
    value, folder = sdp.solve().value, tmp_path_factory.mktemp("trip")
    for name, maximizes in (("a.dat-s", True), ("a.mat.gz", False)):
        sdp.write(folder / name)
        copy = SDP.read(folder / name)
        expected = value if maximize == maximizes else -value
        assert copy.solve().value == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_round_trips_keep_every_digit(random_sdp, tmp_path, seed):
    sdp = random_sdp([("nonneg", 3), ("psd", 4), ("psd", 2)], 4, seed, maximize=True)[0]
    sdp.write(tmp_path / "a.dat-s.gz")
    sdp.write(tmp_path / "a.mat")
    for name, sign in (("a.dat-s.gz", 1), ("a.mat", -1)):
        copy = SDP.read(tmp_path / name)._data
        assert np.array_equal(copy.b, sdp._data.b)
        assert np.array_equal(copy.rows.toarray()[1:], sdp._data.rows.toarray()[1:])
        assert np.array_equal(sign * copy.rows.toarray()[0], sdp._data.rows.toarray()[0])


PIECES = [*(bytes([c]) for c in b'0129-+.eD \n\r,{*"\0\xff'), b"", b"1e308", b"9" * 12, b"nan"]


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    st.sampled_from(list(SAVED.values())),
    st.lists(st.tuples(st.integers(0, 80), st.integers(0, 2), st.sampled_from(PIECES)), max_size=3),
)
@pytest.mark.slow
def test_mutated_text_is_an_sdp_or_our_error(read, content, edits):
    for position, length, piece in edits:
        content = content[:position] + piece + content[position + length :]
    with contextlib.suppress(sosfw.Error):
        data = read(content)._data
        assert data.rows.shape == (len(data.b) + 1, sum(block.width for block in data.blocks))
        assert np.isfinite(data.rows.data).all()


@pytest.mark.parametrize("compressed", [False, True])
def test_a_damaged_matlab_file_is_an_sdp_or_our_error(read, monkeypatch, compressed):
    """SciPy's reader crashes the process on about one in fifty of these."""
    monkeypatch.setattr(memory, "_limits", lambda: [(10**8, "this machine")])
    file, generator, refused = io.BytesIO(), random.Random(0), 0
    extras = {"note": "text", "cells": np.array([1, "a"], object)}
    savemat(file, {**REST, "A": sparse.csc_array(A), **extras}, do_compression=compressed)
    clean = read(file.getvalue())._data
    for _ in range(200):
        content = bytearray(file.getvalue())
        content[generator.randrange(120, len(content))] = generator.choice([0, 1, 5, 14, 127, 255])
        try:
            data = read(bytes(content))._data
        except sosfw.Error:
            refused += 1
        else:  # compressed data has a checksum
            assert not compressed or (data.rows != clean.rows).nnz == 0
    assert 40 < refused < 200


def csdp(sdp, folder):
    sdp.write(folder / "a.dat-s")
    return subprocess.run(["csdp", "a.dat-s"], cwd=folder, capture_output=True, text=True).stdout


def objective(output):
    return float(re.search(r"Primal objective value: (\S+)", output)[1])


@pytest.mark.skipif(not shutil.which("csdp"), reason="CSDP is not installed")
class TestCSDP:
    def test_agrees_on_broyden_with_four_blocks(self, tmp_path):

        q = sosfw.examples.broyden(10)
        program = sosfw.Program(sorted(q.free_symbols, key=lambda x: int(x.name[1:])))
        gamma = program.scalar("gamma")
        program.add_sos(q - gamma, cone=sosfw.BlockFW2(blocks=4))
        program.maximize(gamma)
        assert objective(csdp(program.to_sdp(), tmp_path)) == pytest.approx(0.458558, abs=1e-5)

    def test_agrees_on_every_kind_of_block(self, random_sdp, tmp_path):
        blocks = [("free", 2), ("soc", 5), ("soc", 2), ("rsoc", 4), ("nonneg", 2), ("psd", 3)]
        sdp = random_sdp(blocks, 6, 0, offset=3.0)[0]
        assert objective(csdp(sdp, tmp_path)) == pytest.approx(-sdp.solve().value, rel=1e-5)

    def test_takes_an_empty_constraint(self, tmp_path):
        sdp = SDP(np.eye(2), [np.eye(2), np.zeros((2, 2))], [1, 1])
        assert "primal infeasible" in csdp(sdp, tmp_path)
