"""Time runs out at many places in a search. The clock is a counter, so each run is the same."""

import itertools

import pytest
import sympy as sp

import sosfw

x, y, u = sp.symbols("x y u")
X, DISC = [x, y], x**2 + y**2
VAN_DER_POL, PENDULUM = [-y, x + (x**2 - 1) * y], [y, -sp.sin(x) - y]
QUESTIONS = {
    "lyapunov": lambda **options: sosfw.lyapunov(PENDULUM, X, where=DISC <= 1, **options),
    "region": lambda **options: sosfw.region_of_attraction(VAN_DER_POL, X, degree=4, **options),
    "shape": lambda **options: sosfw.region_of_attraction(VAN_DER_POL, X, shape=DISC, **options),
    "barrier": lambda **options: sosfw.barrier([y, -x - y], X, DISC <= 1, x >= 2, **options),
    "stabilize": lambda **options: sosfw.stabilize([x + u], [x], [u], 1, {u: (-1, 1)}, **options),
}


@pytest.fixture
def ticks(monkeypatch):
    """Each look at the clock takes a second."""
    counter = itertools.count()
    monkeypatch.setattr("time.monotonic", lambda: float(next(counter)))
    return counter


@pytest.mark.parametrize("name", QUESTIONS)
@pytest.mark.slow_after(1)
def test_a_question_stops_with_a_certified_answer_or_says_that_time_ran_out(name, ticks):
    QUESTIONS[name](time_limit=None)
    start = next(ticks)
    QUESTIONS[name](time_limit=None)
    whole, stopped = next(ticks) - start, 0
    for share in (0.01, 0.1, 0.4, 0.8):
        try:
            assert sosfw.prove(QUESTIONS[name](time_limit=share * whole)).check()
        except sosfw.Undecided as error:
            assert error.status == "time_limit"
            stopped += 1
    assert stopped


@pytest.mark.slow
def test_growth_returns_its_best_so_far(monkeypatch):
    """Each round takes 100 seconds, and nothing else takes any."""
    full, first = QUESTIONS["region"](), sosfw.region_of_attraction(VAN_DER_POL, X)
    lines = []
    monkeypatch.setattr("sosfw.progress.Progress.show", lambda _, text: lines.append(text))
    monkeypatch.setattr("time.monotonic", lambda: 100.0 * sum("round" in text for text in lines))
    early = QUESTIONS["region"](time_limit=350)
    assert first.volume() < early.volume() < full.volume() and sosfw.prove(early).check()


def test_a_last_certificate_that_overruns_does_not_cost_the_first(ticks, monkeypatch):
    def overrun(*_):
        next(itertools.islice(ticks, 10**6, None))
        return []

    monkeypatch.setattr("sosfw.control.region.growth.grown", overrun)
    found = sosfw.stabilize([x + u], [x], [u], 1, {u: (-1, 1)}, equilibrium=[0.5], time_limit=10**5)
    assert "within the time limit" in found.message and sosfw.prove(found).check()


def test_reading_the_dynamics_is_interrupted(ticks):
    states = sp.symbols("s:12")
    field = [s**2 / (1 + states[k - 1] ** 2 + states[k - 2] ** 2) - s for k, s in enumerate(states)]
    with pytest.raises(sosfw.Undecided, match="time limit"):
        sosfw.region_of_attraction(field, states, time_limit=500)


def test_progress_is_shown_on_request_only(capsys):
    QUESTIONS["stabilize"](verbose=False)
    assert capsys.readouterr() == ("", "")
    QUESTIONS["stabilize"](verbose=True)
    shown = capsys.readouterr()
    assert not shown.out and "round 2" in shown.err and "certified" in shown.err
