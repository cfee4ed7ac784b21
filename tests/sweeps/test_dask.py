import os
import signal

import pytest

from sosfw.sweeps import sweep

distributed = pytest.importorskip("distributed")


@pytest.mark.slow
def test_a_worker_killed_midway_loses_nothing(tmp_path):
    victim = tmp_path / "victim"

    def solve(n):
        if n == 3 and not victim.exists():
            victim.write_text(str(os.getpid()))
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return n * n

    cases = [{"n": n} for n in range(6)]
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        outcomes = sweep(solve, cases, store=tmp_path / "store", executor=client)
    assert int(victim.read_text()) != os.getpid()
    assert [outcome.result for outcome in outcomes] == [0, 1, 4, 9, 16, 25]
    assert all(outcome.resumed for outcome in sweep(solve, cases, store=tmp_path / "store"))
