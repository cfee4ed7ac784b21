"""`minimize` and `maximize` with roots, kinks, poles and `!=`, against closed forms and samples."""

import math
import pickle
import random

import numpy as np
import pytest
import sympy as sp
from sympy import Eq, Max, Min, Ne, Rational, sqrt

import sosfw
from sosfw import ModelError, NoCertificate, Status, maximize, minimize
from sosfw.sos.branch.plugins import PLUGINS
from sosfw.sos.model import lifting, signs, standins

x, y, z = sp.symbols("x y z")
p, n = sp.Symbol("p", positive=True), sp.Symbol("n", negative=True)
third = Rational(1, 3)

KNOWN = {
    "pole on the closure": (minimize, x + 1 / x, [x > 0], 2),
    "kinks": (minimize, abs(x - 1) + abs(x + y) + y**2, [], 0.75),
    "roots": (maximize, sqrt(x) + sqrt(y), [Eq(x + y, 2)], 2),
    "two thirds": (maximize, x ** (2 * third) - x, [], 4 / 27),
    "concave kinks": (maximize, abs(x - y) + abs(x), [x**2 + y**2 <= 1], math.sqrt(5)),
    "greatest Min": (maximize, Min(x, y, 1 - x - y), [], 1 / 3),
    "either sign": (minimize, x**2 + 1 / x**2, [], 2),
    "constant": (minimize, x**2 + sqrt(2) * x, [], -0.5),
    "roots at a corner": (minimize, sqrt(x) + sqrt(y), [Eq(x + y, 2)], math.sqrt(2)),
    "shifted": (minimize, x - 1000 + 1 / (x - 1000), [x > 1000], 2),
    "large": (minimize, x + 10**6 / x, [x > 0], 2000),
    "small": (minimize, x + Rational(1, 10**6) / x, [x > 0], 0.002),
    "declared": (maximize, n + 4 / n, [], -4),
    "floats": (minimize, 0.5 * p + 2.0 / p**0.5, [], 1.5 * 4 ** (1 / 3)),
    "nested roots": (minimize, x - 8 * sqrt(sqrt(x)), [], -6 * 2 ** (1 / 3)),
    "steep root": (minimize, (x - 1) ** Rational(1, 5) + x, [], 1),
    "base as the domain": (maximize, sqrt(x - 1) + sqrt(5 - x), [], math.sqrt(8)),
    "edge of a base": (minimize, sqrt(1 - x**2 - y**2) + x + y, [], -math.sqrt(2)),
    "geometric mean": (maximize, (x * y * z) ** third, [x + y + z <= 3, x > 0, y > 0, z > 0], 1),
    "Cobb-Douglas": (maximize, x**0.3 * y**0.7, [x + 2 * y <= 10], 3**0.3 * 3.5**0.7),
    "high root": (maximize, x**0.35 - x, [], 0.65 * 0.35 ** (7 / 13)),
    "nested kinks": (minimize, Max(abs(x - 1), y) + x**2 + y**2, [], 0.75),
    "kink of a ratio": (minimize, abs(x + 1 / x), [], 2),
    "root of a kink": (minimize, abs(x) ** Rational(3, 2) - x, [], -4 / 27),
    "ratio of a ratio": (minimize, x + 1 / (1 + 1 / x), [x > 0, x * (x - 1) >= 1 / x - 1], 1.5),
    "two poles": (minimize, 1 / (x - x**2), [x > 0, x < 1], 4),
    "simplex": (minimize, 1 / x + 1 / y + 1 / z, [x > 0, y > 0, z > 0, Eq(x + y + z, 1)], 9),
    "poles in where": (minimize, x + y, [1 / x + 4 / y <= 1, x > 0, y > 0], 9),
    "root in where": (minimize, x + y, [sqrt(abs(x)) + abs(y) <= 1], -1),
    "kink under a pole": (minimize, x**2 + y**2, [1 / abs(x) <= 0.5], 4),
    "union": (minimize, abs(x) + sqrt(y), [(x >= 1) | (y >= 4)], 1),
    "unequal": (minimize, (x - 1) ** 2 + y**2, [Ne(x, y)], 0),
    "angle": (maximize, abs(sp.sin(x)) + sp.cos(x), [], math.sqrt(2)),
    "tangent": (minimize, sp.tan(x) + sp.cot(x), [x > 0, x < sp.pi / 2], 2),
    "constants under roots": (maximize, sqrt(2 * x) + sqrt(3 * y), [Eq(x + y, 1)], math.sqrt(5)),
    "constant in where": (minimize, x + y, [x**2 + y**2 <= sqrt(2)], -(2**0.75)),
    "constant over a ratio": (maximize, sqrt(3) * x / (1 + x**2), [], math.sqrt(3) / 2),
    "Fermat's point": (
        minimize,
        sqrt(x**2 + y**2) + sqrt((x - 1) ** 2 + y**2) + sqrt(x**2 + (y - 1) ** 2),
        [],
        math.sqrt(2 + math.sqrt(3)),
    ),
}


def assert_is_as_typed(result, f, where):
    """The best point lies in the domain, and `best_value` is f there."""
    point = {symbol: sp.Rational(value) for symbol, value in result.best_point.items()}
    assert all(type(symbol) is sp.Symbol for symbol in point)
    value = f.xreplace(point).evalf(30)
    assert value.is_real and float(value) == pytest.approx(result.best_value, rel=1e-7, abs=1e-7)
    for relation in where:
        if isinstance(relation, Eq):
            assert abs((relation.lhs - relation.rhs).xreplace(point)) < 1e-12
        else:
            assert relation.xreplace(point)


@pytest.mark.slow_after(8)
@pytest.mark.parametrize("name", KNOWN)
def test_a_known_optimum_is_found_and_proved(name, tmp_path):
    search, f, where, optimum = KNOWN[name]
    result, side = search(f, where), 1 if search is minimize else -1
    assert result.closed and "attained" not in result.message
    assert 0 <= side * (optimum - result.value) <= 1e-4 * max(1, abs(optimum))
    assert_is_as_typed(result, f, where)
    sosfw.prove(pickle.loads(pickle.dumps(result))).save(tmp_path / "proof.json")
    proof = sosfw.Proof.load(tmp_path / "proof.json")
    assert proof.check() and proof.assumptions == []
    assert 0 <= side * (optimum - proof.bound) <= 3e-4 * max(1, abs(optimum))


@pytest.mark.slow
def test_many_absolute_values_need_no_cases():
    draw = random.Random(0)
    rows = [(draw.randint(1, 9), draw.randint(-9, 9), draw.randint(-9, 9)) for _ in range(20)]
    result = minimize(sum(abs(a * x + b * y - c) for a, b, c in rows))
    assert result.closed and sosfw.prove(result).check()


def test_too_many_options_are_bounded_but_not_proved():
    result = minimize(sum(Max(0, k - x) for k in range(10)) + x**2)
    assert result.closed
    with pytest.raises(NoCertificate, match="new variable"):
        sosfw.prove(result.certificate)


@pytest.mark.slow
def test_with_no_room_for_pieces_a_kink_gets_its_equation(monkeypatch):
    monkeypatch.setattr(lifting, "_MOST_PIECES", 1)
    result = maximize(abs(x - y) + Max(x, 0) + 1 / (z - 3) ** 2, [x**2 + y**2 <= 1, z**2 <= 4])
    assert result.closed and result.best_value == pytest.approx(math.sqrt(5) + 1)
    assert sosfw.prove(result).bound >= math.sqrt(5) + 1


@pytest.mark.slow
def test_a_matrix_may_hold_them():
    result = minimize(sp.Matrix([[abs(x), 1], [1, 1 / y]]), [x >= 1, x <= 2, y > 0, y <= 1])
    assert result.closed and -1e-4 < sosfw.prove(result).bound <= 0


@pytest.mark.parametrize(
    ("f", "where"), [(sqrt(x), x <= -1), (1 / (x + y - 2), Eq(x + y, 2)), (sqrt(-1 - x**2), None)]
)
def test_where_nothing_is_defined_the_domain_is_empty(f, where):
    result = minimize(f, where)
    assert (result.value, result.best_point) == (math.inf, None)


@pytest.mark.parametrize(
    ("search", "f", "where", "limit", "words"),
    [
        (minimize, 1 / x, x > 0, 0, "run off without limit, so the infimum"),
        (maximize, 1 - 1 / x, x > 0, 1, "run off without limit, so the supremum"),
        (minimize, 1 / (1 + x**2), None, 0, "run off"),
        (minimize, x**2, Ne(x, 0), 0, "edge of a strict inequality"),
        (minimize, (x**2 - 1) / (x - 1), x >= 1, 2, "where 1/(x - 1) is not defined"),
    ],
)
def test_an_optimum_that_no_point_has_is_said_to_be_so(search, f, where, limit, words):
    result = search(f, where)
    assert min(result.value, result.best_value) <= limit <= max(result.value, result.best_value)
    assert words in result.message and "may not be attained" in result.message


@pytest.mark.slow
def test_a_pole_gives_no_bound():
    result = minimize(1 / x, Ne(x, 0), time_limit=5)
    assert result.value == -math.inf and result.best_value < -1e6
    assert "fall without limit" in result.message and "1/x is not defined" in result.message
    assert maximize(sqrt(x), time_limit=2).value == math.inf


@pytest.mark.slow
def test_with_no_box_there_is_still_a_point_and_a_valid_bound(monkeypatch):
    monkeypatch.delitem(PLUGINS, "typed_proof")
    nesbitt, where = x / (y + z) + y / (z + x) + z / (x + y), [x > 0, y > 0, z > 0]
    result = minimize(nesbitt, where, time_limit=3)
    assert result.value <= 1.5 and result.best_value == pytest.approx(1.5)
    assert "attained" not in result.message
    assert_is_as_typed(result, nesbitt, where)


@pytest.mark.slow
def test_the_best_point_keeps_a_base_from_being_negative_in_floats():
    f, where = 3 * (x - 2 * y - Rational(1, 2)) ** (2 * third) - x + 2 * y + 1, [x > 0]
    assert_is_as_typed(minimize(f, where, time_limit=1.5), f, where)


def test_no_time_is_no_error():
    assert minimize(x + 1 / x, x > 0, time_limit=1e-9).status == Status.time_limit


@pytest.mark.parametrize("f", [sp.exp(x) + sqrt(x), x**y, sp.sin(sqrt(x)), x ** Rational(1, 101)])
def test_other_functions_are_refused(f):
    with pytest.raises(ModelError, match="not polynomial"):
        minimize(f)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("c", [sp.pi, sp.GoldenRatio, sp.cos(sp.pi / 7), sp.pi + sqrt(2)])
def test_a_bound_with_an_irrational_coefficient_is_proved(c):
    proof = sosfw.prove(minimize(x**2 - 2 * c * x))
    assert proof.assumptions == [] and 0 < -float(c**2) - proof.bound < 1e-4 * max(1, c**2)


def test_a_number_that_no_proof_can_hold_is_bounded_but_not_proved():
    result = minimize(x**2 - sp.CRootOf(z**5 - z - 1, 0) * x)
    with pytest.raises(ModelError, match="irrational") as refusal:
        sosfw.prove(result)
    assert result.closed and "takes a relation" not in str(refusal.value)


def wrong_sign(q, known):
    return 1


def wrong_power(table, base, exponent, right=standins.StandinTable._power):
    return right(table, base, exponent) ** 2


def wrong_base(entry, reader, right=standins.TableEntry.definition):
    base, *others = entry.arguments
    return right(entry._replace(arguments=(base - 1, *others)), reader)


def lost_piece(pieces, each, right=lifting._chosen):
    return right(pieces, each)[:1]


def wrong_side(piece, k, f, right=lifting._by_option):
    flipped = lifting._changed(piece, k, kind="min")
    return right(flipped, k, -f)


def lost_side(table, relation, right=standins.StandinTable._relation):
    return right(table, relation).args[0]


class Guessing:
    """The module `signs`, but sure that every denominator is positive."""

    plain_sign = staticmethod(wrong_sign)
    is_plainly_nonnegative = staticmethod(signs.is_plainly_nonnegative)


@pytest.mark.parametrize(
    ("owner", "name", "fault", "f", "where"),
    [
        (lifting, "signs", Guessing, x**2 + 1 / x**2 + x, None),
        (standins.StandinTable, "_power", wrong_power, sqrt(x - 50), None),
        (standins.TableEntry, "definition", wrong_base, sqrt(x - 50) + x, None),
        (standins.TableEntry, "definition", wrong_base, 1 / x + x, x > 0),
        (standins.StandinTable, "_relation", lost_side, x**2 + x, Ne(x, 0)),
        (lifting, "_chosen", lost_piece, x**2 + x - abs(x), None),
        (lifting, "_chosen", lost_piece, x**2 + 1 / x**2 + x, None),
        (lifting, "_by_option", wrong_side, x**2 + Max(x, 1), None),
    ],
)
def test_a_fault_in_the_translation_gives_no_bound(owner, name, fault, f, where, monkeypatch):
    monkeypatch.setattr(owner, name, fault)
    result = minimize(f, where, time_limit=5)
    assert result.value == -math.inf and "translation" in result.message


def test_a_sweep_stores_them_by_stable_names(tmp_path):
    cases = [{"f": sqrt(x) - abs(x - 1)}]
    sosfw.sweep(maximize, cases, store=tmp_path)
    (again,) = sosfw.sweep(maximize, cases, store=tmp_path)
    assert again.resumed and sosfw.prove(again.result).bound == pytest.approx(1, abs=2e-4)
    assert not any(b"sosfw.sos" in path.read_bytes() for path in tmp_path.iterdir())


def random_expression(draw, depth):
    """A sum of an affine function and of roots, kinks or ratios of such sums."""
    affine = draw.randint(-3, 3) * x + draw.randint(-2, 2) * y + Rational(draw.randint(-4, 6), 2)
    if not depth:
        return affine + draw.choice([x, 0, 0, x * y, y**2])
    a, b = (random_expression(draw, draw.randrange(depth)) for _ in range(2))
    terms = [abs(a), Max(a, b), Min(a, b), sqrt(a), a ** (2 * third), b / (1 + abs(a)), 1 / a**2]
    return affine + draw.choice([-2, -1, 1, 3]) * draw.choice(terms)


def random_problem(seed):
    draw = random.Random(seed)
    f = random_expression(draw, 2) + random_expression(draw, 1)
    g = random_expression(draw, 1)
    where = [x >= -2, x <= 2, y > -1, y <= 3, draw.choice([g >= 0, g < 1, Ne(x, y), sp.true])]
    return draw.choice([minimize, maximize]), f, where


@np.errstate(all="ignore")
def sampled(f, where):
    """The values of f at the points of a grid that lie in the domain."""
    grid = np.meshgrid(np.linspace(-2, 2, 301), np.linspace(-1, 3, 301) + 1e-9)
    values = sp.lambdify([x, y], f)(*grid) + 0 * grid[0]
    is_inside = np.isfinite(values)
    for relation in where:
        is_inside &= sp.lambdify([x, y], relation)(*grid)
    return values[is_inside]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_sample_passes_the_bound(seed):
    search, f, where = random_problem(seed)
    result, side = search(f, where, time_limit=2), 1 if search is minimize else -1
    least = (side * sampled(f, where)).min(initial=math.inf)
    assert "translation" not in result.message
    assert side * result.value <= least + 1e-9
    if result.best_point:
        assert_is_as_typed(result, f, where)
    if result.closed:
        assert side * sosfw.prove(result).bound <= least + 1e-9


def test_a_float_exponent_that_is_no_short_fraction_gets_advice():
    with pytest.raises(sosfw.ModelError, match=r"write sympy.Rational\(1, 3\)"):
        sosfw.minimize(x ** (1 / 3))
