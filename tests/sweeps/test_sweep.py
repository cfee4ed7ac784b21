import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import sosfw
from sosfw import ModelError
from sosfw.cones import FW2, PSD
from sosfw.sos import lower_bound
from sosfw.sweeps import sweep

CASES = [{"base": n, "exp": 2} for n in range(5)]


def results(outcomes):
    return [outcome.result for outcome in outcomes]


def test_a_failure_is_recorded_and_the_rest_survive(tmp_path):
    cases = [{"base": 2, "exp": -1}, {"base": 0, "exp": -1}, {"base": 4, "exp": -1}]
    first = sweep(pow, cases, store=tmp_path)
    assert results(first) == [0.5, None, 0.25]
    assert "ZeroDivisionError" in repr(first[1])
    assert pickle.loads(pickle.dumps(first)) == first
    assert [o.resumed for o in sweep(pow, cases, store=tmp_path)] == [True, False, True]
    assert sweep(pow, cases, store=tmp_path, retry=False) == first


def test_resumes_after_an_interruption(tmp_path):
    def square(n):
        if n == 2 and not (tmp_path / "interrupted").exists():
            (tmp_path / "interrupted").touch()
            raise KeyboardInterrupt
        return n * n

    cases = [{"n": n} for n in range(4)]
    with pytest.raises(KeyboardInterrupt):
        sweep(square, cases, store=tmp_path)
    outcomes = sweep(square, cases[::-1], store=tmp_path)
    assert results(outcomes) == [9, 4, 1, 0]
    assert [outcome.resumed for outcome in outcomes] == [False, False, True, True]


def test_other_data_never_gets_a_stored_result(tmp_path):
    def total(data):
        return sweep(lambda power: (data**power).sum(), [{"power": 1}], store=tmp_path)[0].result

    assert total(np.zeros(5000)) == 0
    assert total(np.eye(1, 5000, 2500)[0]) == 1


SCRIPT = """
import sympy as sp
from sosfw.sweeps import sweep
x = sp.Symbol("x")
f = x**2 + {constant}
def value(at, names):
    return f.subs(x, at)
(outcome,) = sweep(value, [dict(at=2, names=set("abcdef"))], store={store!r})
print(outcome.result, outcome.resumed)
"""


@pytest.mark.slow
def test_a_new_process_resumes_unless_a_global_changed(tmp_path):
    def run(constant, seed):
        return subprocess.check_output(
            [sys.executable, "-c", SCRIPT.format(constant=constant, store=str(tmp_path))],
            cwd=Path(sosfw.__file__).parents[1],
            env={**os.environ, "PYTHONHASHSEED": seed},
            text=True,
        ).strip()

    assert [run(1, "1"), run(1, "2"), run(3, "2")] == ["5 False", "5 True", "7 False"]


def test_damaged_and_newer_stores(tmp_path):
    sweep(pow, CASES, store=tmp_path)
    path = next(tmp_path.iterdir())
    path.write_bytes(path.read_bytes()[:10])
    with pytest.warns(UserWarning, match="runs again"):
        assert results(sweep(pow, CASES, store=tmp_path)) == [0, 1, 4, 9, 16]
    path.write_bytes(pickle.dumps({"version": 3}))
    with pytest.raises(ModelError, match="version 3"):
        sweep(pow, CASES, store=tmp_path)
    with pytest.raises(ModelError, match="folder"):
        sweep(pow, CASES, store=path)


def test_bad_arguments():
    with pytest.raises(ModelError, match="list of dicts"):
        sweep(pow, {"base": [1, 2]})
    with pytest.raises(ModelError, match="executor"):
        sweep(pow, CASES, executor=4)


def test_threads_and_a_result_that_does_not_pickle():
    with ThreadPoolExecutor(2) as pool:
        good, bad = sweep(lambda n: n or threading.Lock(), [{"n": 1}, {"n": 0}], executor=pool)
    assert good.result == 1
    assert "pickle" in bad.error


def test_a_broken_process_pool_loses_nothing(tmp_path):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        assert results(sweep(pow, CASES[:2], store=tmp_path, executor=pool)) == [0, 1]
        assert "BrokenProcessPool" in sweep(os._exit, [{"status": 1}], executor=pool)[0].error
        outcomes = sweep(pow, CASES, store=tmp_path, executor=pool)
    assert results(outcomes) == [0, 1, None, None, None]
    assert results(sweep(pow, CASES, store=tmp_path)) == [0, 1, 4, 9, 16]


@pytest.mark.slow
def test_bounds_travel_between_processes_and_resume(tmp_path):
    x, y = sp.symbols("x y")
    cases = [{"f": (x + y + 1) ** 2 + 2, "cone": cone} for cone in (PSD(), FW2(), FW2().dual())]
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        sweep(lower_bound, cases, store=tmp_path, executor=pool)
    full, pairs, dual = sweep(lower_bound, cases, store=tmp_path)
    assert full.resumed and full.result.value == pytest.approx(2)
    assert pairs.resumed and pairs.result.value == -np.inf
    assert "ModelError" in dual.error


def test_repeated_and_unpicklable_cases_each_run():
    numbers = [(n for n in range(3)), (n for n in range(7, 9))]
    cases = [{"source": numbers[k]} for k in (0, 0, 1)]
    assert results(sweep(lambda source: next(source), cases)) == [0, 1, 7]
