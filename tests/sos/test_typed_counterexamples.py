import time

import pytest
import sympy as sp

from sosfw import clock
from sosfw.sos.model.inequality import Inequality
from sosfw.sos.verify.counterexamples.as_typed import lowest, near, search, searching
from sosfw.sos.verify.counterexamples.as_typed.confirming import confirmed
from sosfw.sos.verify.counterexamples.as_typed.region import FailingRegion
from tests.benchmarks import pairs
from tests.benchmarks.substitution import refutes

R, Eq, Ne, sqrt = sp.Rational, sp.Eq, sp.Ne, sp.sqrt
x, y, z = sp.symbols("x y z")
a, b, c = sp.symbols("a b c", positive=True)
k, m = sp.symbols("k m", integer=True)
odd = sp.Symbol("n", odd=True)
TEN = sp.symbols("t:10", positive=True)
HAIR = R(1, 10**9)
NESBITT = a / (b + c) + b / (c + a) + c / (a + b)
VASC = (a**2 + b**2 + c**2) ** 2, a**3 * b + b**3 * c + c**3 * a
CUBIC = Eq(a**2 + b**2 + c**2 + a * b * c, 4)
SPHERE = Eq(a**2 + b**2 + c**2, 1)
TRIANGLE = Eq(a + b + c, sp.pi)
SINES = sp.sin(a) + sp.sin(b) + sp.sin(c)

FALSE = {
    "odd powers": (x**3 + y**3 >= 0, []),
    "indefinite": (x**2 - 3 * x * y + y**2 >= 0, []),
    "Vasc with 4": (VASC[0] >= 4 * VASC[1], []),
    "Vasc off the diagonal": (
        VASC[0] + HAIR * (a - b) ** 4 >= 3 * VASC[1] + 100 * HAIR * (a - c) ** 4,
        [],
    ),
    "Nesbitt by a hair": (R(3, 2) + HAIR <= NESBITT, []),
    "narrow well": ((x - R(1234567, 1000)) ** 2 + (y + R(1, 7)) ** 2 >= HAIR, []),
    "far out": (1 + x**4 >= x**6 / 10**13, []),
    "at infinity": (a / (a + b) + b / (b + c) + c / (c + a) >= 1 + HAIR, []),
    "uneven scales": ((a * 10**6 - 1) ** 2 + (b - 1) ** 2 + (c / 10**6 - 1) ** 2 >= HAIR, []),
    "one product": ((x - 100) * (x - R(100001, 1000)) >= 0, []),
    "open boundary": (x + y <= sqrt(2) - HAIR, [x**2 + y**2 < 1]),
    "corner": (x + 2 * y <= R(13, 7) - HAIR, [7 * x + 7 * y < 8, 7 * y - 7 * x < 2]),
    "product is 1": (a + 2 * b + 3 * c >= 3 * sp.cbrt(6) + HAIR, [Eq(a * b * c, 1)]),
    "sphere": (a + 2 * b + 3 * c <= sqrt(14) - HAIR, [SPHERE]),
    "cubic surface": (a + 2 * b + 3 * c <= R(13, 2), [CUBIC]),
    "no rational point": (x + 2 * y <= R(38, 10), [Eq(x**2 + y**2, 3)]),
    "quintic": (x <= 1, [Eq(x**5 - x, 1)]),
    "two equalities": (x * y * z <= R(13, 100), [Eq(x + y + z, 0), Eq(x**2 + y**2 + z**2, 1)]),
    "roots in an equality": (a + 2 * b >= R(7, 10), [Eq(sqrt(a) + sqrt(b), 1)]),
    "irrational equality": (a * b <= R(6, 5), [Eq(a + b, sqrt(5))]),
    "angles": (R(259, 100) >= SINES, [TRIANGLE]),
    "thin domain": (x * y <= 0, [x**2 >= 2, x**2 <= 2, y > 5]),
    "narrow definition": (sqrt(x - 1000) + sqrt(1001 - x) <= R(7, 5), []),
    "union": (x**2 <= 10**4, [sp.Or(sp.And(x > 0, x < 1), sp.And(x > 100, x < 101))]),
    "not equal": (x**2 >= R(1, 100), [Ne(x, 0)]),
    "kinks": (abs(x - R(1, 7)) + sp.Max(y - 3, 3 - y) + sp.Min(x, 5) >= R(1, 7) + HAIR, [x > 0]),
    "integers": ((7 * k - 100) ** 2 + (m - 3 * k) ** 2 >= 5, []),
    "integers on a line": (k * m <= 2400, [Eq(k + m, 99)]),
    "an integer and a real": (x <= 4, [Eq(x**2, k), k < 18]),
    "odd": (odd**2 >= 2, []),
    "exponential": (sp.exp(x) >= 1 + x + x**2 / 2, []),
    "symbolic power": (a**a >= R(7, 10), []),
    "ten variables": (
        sum(i * t for i, t in enumerate(TEN, 1)) * sum(1 / t for t in TEN) >= 505,
        [],
    ),
    "strict at 0": (x**2 > 0, []),
    "strict AM-GM": (a + b > 2 * sqrt(a * b), []),
    "strict with radicals": (sqrt(2 * a) + sqrt(2 * b) < 2 * sqrt(a + b), []),
    "strict at a fraction": ((7 * x - 3) ** 2 + (y - 11) ** 2 > 0, []),
    "strict at radicals": ((x**2 - 2) ** 2 + (y**2 - y - 1) ** 2 > 0, []),
    "strict at a cube root": ((x**3 - 2) ** 2 > 0, []),
    "strict on a sphere": (a + b + c < sqrt(3), [SPHERE]),
    "strict at an angle": (3 * sqrt(3) / 2 > SINES, [TRIANGLE]),
    "claims !=": (Ne(x**2, 2), []),
    "claims =": (Eq((x + y) ** 2, x**2 + y**2), []),
    "no variable": (sp.Ge(sp.pi, R(22, 7), evaluate=False), []),
}
TRUE = {
    "Nesbitt": (R(3, 2) <= NESBITT, []),
    "Vasc": (VASC[0] >= 3 * VASC[1], []),
    "not attained": (a / (a + b) + b / (b + c) + c / (c + a) > 1, []),
    "excluded zero": (x**2 > 0, [Ne(x, 0)]),
    "undefined zero": (x**2 + sqrt(x**2) / abs(x) > 1, []),
    "undefined in another branch": (x >= 0, [sp.Or(x < 0, sqrt(x) > 1)]),
    "cube root of a negative": (sp.Ge(x ** R(1, 3), 0, evaluate=False), []),
    "integers": (k**2 >= k, []),
    "irrational square": (Ne(k**2, 2 * m**2), [m > 0]),
    "cubic surface": (a * b + b * c + c * a - a * b * c <= 2, [CUBIC]),
    "identity": (Eq(sp.sin(x) ** 2 + sp.cos(x) ** 2, 1), []),
    "below rounding": ((x - 1) ** 2 + R(1, 10**40) > 0, []),
    "empty domain": (x >= 1, [x > y, y > x]),
    "overflow": (sp.exp(sp.exp(x)) + x**1000 >= 1, []),
}


def found_for(relation, where=()):
    return next(filter(None, search(Inequality.read(relation, where))), None)


@pytest.mark.parametrize("name", FALSE)
def test_a_false_claim_gets_a_point_of_its_domain(name):
    relation, where = FALSE[name]
    found = found_for(relation, where)
    assert found and refutes(found.point, relation, where)
    assert not relation.func(found.left.evalf(50), found.right.evalf(50)) or "strict" in name


@pytest.mark.parametrize("name", TRUE)
def test_a_true_claim_gets_none(name, monkeypatch):
    monkeypatch.setattr(searching, "_SEARCH_SECONDS", 0.3)
    assert found_for(*TRUE[name]) is None


def test_a_simple_point_comes_in_the_first_step():
    found = next(search(Inequality.read(x**2 - 3 * x * y + y**2 >= 0)))
    assert (found.point, found.left, found.right) == ({x: 1, y: 1}, -1, 0)


@pytest.mark.parametrize(
    ("relation", "where"),
    [
        (a + 2 * b + 3 * c <= R(37, 10), [SPHERE]),
        FALSE["cubic surface"],
        (a + 2 * b + 3 * c >= R(11, 2), [Eq(a * b * c, 1)]),
        (x + y <= 3, [Eq(x**3 + y, R(5, 2) + x / 7)]),
    ],
)
def test_points_on_an_equality_are_short_fractions_if_they_can_be(relation, where):
    point = found_for(relation, where).point
    assert all(value.is_Rational and value.q < 10**4 for value in point.values())


@pytest.mark.parametrize(
    ("relation", "where", "number", "is_counterexample"),
    [
        (x < 0, [Eq(x**2, 2)], sqrt(2), True),
        (x < 0, [Eq(x**2, 2)], sqrt(2) + R(1, 10**400), False),
        (x < 0, [Eq(x, sqrt(2) + sqrt(3))], sqrt(5 + 2 * sqrt(6)), True),
        (x < 0, [x > sqrt(2) + sqrt(3)], sqrt(5 + 2 * sqrt(6)), False),
        (x < 0, [Eq(x**3 - 3 * x, 1)], sp.CRootOf(x**3 - 3 * x - 1, 2), True),
        (x < 0, [Eq(x**3 - 3 * x, 1)], sp.CRootOf(x**3 - 3 * x - 1, 1), False),
        (x < 0, [Eq(sp.sin(x), 1)], sp.pi / 2 + R(1, 10**6000), False),
        (1 / (x**2 - 2) > 10, [], sqrt(2), False),
        (sp.tan(x) < 0, [], sp.pi / 2, False),
        (sp.Gt(x**x, 5), [], sp.S.Zero, False),
        (sp.log(x) > 5, [], sp.S.Zero, False),
        (sp.asin(x) > 5, [], sp.S.One, True),
        (sp.atanh(x) > 5, [], sp.S.One, False),
    ],
)
def test_only_a_certain_point_is_confirmed(relation, where, number, is_counterexample):
    region = FailingRegion(Inequality.read(relation, where))
    assert bool(confirmed(region, {x: number})) == is_counterexample


def test_long_values_have_the_digits_that_tell_them_apart():
    found = found_for(*FALSE["open boundary"])
    assert found.left > found.right
    found = found_for(sum(sqrt(a + j) for j in range(1, 9)) >= R(16306000527, 10**9))
    assert found.left.is_Float and found.left < found.right


def test_a_deep_expression():
    horner = sp.S.One
    for j in range(200):
        horner = sp.Add(sp.Mul(x, horner, evaluate=False), j % 3, evaluate=False)
    assert found_for(sp.Ge(horner, 2, evaluate=False))


def test_a_hint():
    relation = sp.sin(1000 * x) + (x - 7) ** 2 >= -R(999, 1000)
    claim = Inequality.read(relation)
    assert refutes(near(claim, {x: 7.0}).point, relation)
    assert near(Inequality.read(x**2 >= 0), {x: 0.0}) is None
    assert near(claim, {x: float("nan")}) is None


def test_the_lowest_points():
    first, second, *_ = lowest(Inequality.read(x**4 + y**4 >= 4 * x * y / 3))
    assert [first.value, second.value] == pytest.approx([-2 / 9, -2 / 9])
    assert first.point[x] * second.point[x] == pytest.approx(-1 / 3, abs=1e-5)
    assert lowest(Inequality.read(x >= 0, [x > 1, x < 0])) == []


def test_rounding_far_out_is_no_low_value():
    cleared = sum(u**3 + v**3 + u * v * w for u, v, w in [(a, b, c), (b, c, a), (c, a, b)])
    points = lowest(Inequality.read(cleared >= (a + b + c) ** 3 / 3))
    assert abs(points[0].value) < 1e-9


def test_the_deadline_stops_it():
    steps = search(Inequality.read(*TRUE["Nesbitt"]))
    assert clock.within(time.monotonic(), lambda: list(steps)) is None


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.slow_after(12)
def test_the_false_one_of_a_planted_pair_is_refuted(seed):
    true, false, where, planted = pairs.pair(seed)
    assert refutes(planted, false, where) and not refutes(planted, true, where)
    assert refutes(found_for(false, where).point, false, where)
