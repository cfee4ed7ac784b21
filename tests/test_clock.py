import math
import time

import pytest
import sympy as sp

import sosfw
from sosfw import clock
from sosfw.solvers import Settings

HOUR = 3600


def passed():
    return time.monotonic() - 1


@pytest.mark.parametrize("inner", [HOUR, math.inf])
def test_an_inner_limit_cannot_extend_an_outer_one(inner):
    outer = time.monotonic() + 60

    def deadlines():
        settings = Settings.start(time_limit=None if inner == math.inf else inner)
        return [clock.deadline(), settings.deadline, settings.limited_to(inner).deadline]

    found = clock.within(outer, lambda: clock.within(time.monotonic() + inner, deadlines))
    assert found == [outer] * 3


def test_an_outer_limit_that_has_passed_stops_all_that_is_inside_it():
    reached = []

    def work():
        clock.within(math.inf, clock.watch)
        reached.append("after the inner limit")

    assert clock.within(passed(), work) is None
    assert not reached


def test_an_inner_limit_that_has_passed_stops_only_its_own_work():
    def work():
        stopped = clock.within(passed(), lambda: clock.watch() or "finished")
        clock.watch()
        return [stopped]

    assert clock.within(time.monotonic() + HOUR, work) == [None]
    assert clock.remaining() == math.inf


def test_a_question_with_a_long_limit_gets_no_answer_inside_one_that_has_passed():
    x = sp.Symbol("x")

    def ask():
        return sosfw.lower_bound(x**4 - x, time_limit=HOUR).status

    assert ask() == "optimal"
    assert clock.within(passed(), ask) is None
    assert clock.within(passed(), lambda: clock.unwatched(ask)) == "time_limit"
