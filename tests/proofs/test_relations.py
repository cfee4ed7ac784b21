"""`prove` of a relation: classical inequalities, false ones beside them, and bad input."""

import random
import time
from pathlib import Path

import pytest
import sympy as sp
from sympy import Abs, Eq, Max, Min, Ne, Rational, cbrt, cos, pi, sin, sqrt

import sosfw
from sosfw import ModelError, NoCertificate, Undecided, prove
from sosfw.proofs.search import tactics
from sosfw.proofs.search.tactic import Tactic
from tests.benchmarks import variants
from tests.benchmarks.substitution import refutes

a, b, c, x, y, z = sp.symbols("a b c x y z")
p = sp.Symbol("p", positive=True)
s = a + b + c
POSITIVE = [a > 0, b > 0, c > 0]
NONNEGATIVE = [a >= 0, b >= 0, c >= 0]
UNIT = [*POSITIVE, Eq(a * b * c, 1)]
TRIANGLE = [a + b > c, b + c > a, c + a > b]
ANGLES = [Eq(x + y + z, pi), x > 0, y > 0, z > 0]
QUINTIC = sp.CRootOf(x**5 - x - 1, 0)
EIGHT = sp.symbols("x:8", positive=True)


def cyclic(term):
    turns = [{}, {a: b, b: c, c: a}, {a: c, b: a, c: b}]
    return sum(term.xreplace(turn) for turn in turns)


def unevaluated(greater, lesser):
    return sp.Ge(greater, lesser, evaluate=False)


# Each is tight somewhere, at least in a limit, so any stronger version is false.
TIGHT = {
    "reciprocal": (x + 1 / x >= 2, [x > 0]),
    "nesbitt": (cyclic(a / (b + c)) >= Rational(3, 2), POSITIVE),
    "harmonic mean": (s * cyclic(1 / a) >= 9, POSITIVE),
    "imo 1995": (cyclic(1 / (a**3 * (b + c))) >= Rational(3, 2), UNIT),
    "iran 1996": (cyclic(a * b) * cyclic(1 / (a + b) ** 2) >= Rational(9, 4), POSITIVE),
    "two factors": (x * y >= 0, [x >= 0, y >= 0]),
    "three factors": (a * b * c >= 0, POSITIVE),
    "schur": (cyclic(a * (a - b) * (a - c)) >= 0, POSITIVE),
    "sum with a unit product": (s >= 3, UNIT),
    "darij": (cyclic(a**2) + 2 * a * b * c + 1 >= 2 * cyclic(a * b), POSITIVE),
    "motzkin": (x**4 * y**2 + x**2 * y**4 + 1 >= 3 * x**2 * y**2, []),
    "shifted reciprocals": (cyclic(1 / (a + 2)) <= 1, UNIT),
    "imo 1983": (cyclic(a**2 * b * (a - b)) >= 0, TRIANGLE),
    "usamo 2001": (cyclic(a * b) - a * b * c <= 2, [*POSITIVE, Eq(cyclic(a**2) + a * b * c, 4)]),
    "two means": ((a + b) / 2 >= sqrt(a * b), [a > 0, b > 0]),
    "imo 2001": (cyclic(a / sqrt(a**2 + 8 * b * c)) >= 1, POSITIVE),
    "triangle inequality": (Abs(x + y) <= Abs(x) + Abs(y), []),
    "least of kinks": (Abs(x - 1) + Abs(x + y) + y**2 >= Rational(3, 4), []),
    "declared sign": ((p + 2) ** 3 >= 27 * p, []),
    "irrational zeros": (cyclic(a**2) ** 2 >= 3 * cyclic(a**3 * b), []),
    "signs of denominators": (cyclic(a**2 / (b - c) ** 2) >= 2, []),
    "sign of a variable": (Abs(x + 1 / x) >= 2, []),
    "algebraic constant": (x**4 + y**4 + z**2 >= sqrt(8) * x * y * z, []),
    "min": (Min((a - b) ** 2, (b - c) ** 2, (c - a) ** 2) <= cyclic(a**2) / 2, []),
    "max": (Max(x, 1 - x) >= Rational(1, 2), []),
    "roots on a boundary": (cyclic(sqrt(a / (b + c))) >= 2, NONNEGATIVE),
    "roots of real variables": (cyclic(sqrt(a**2 + (1 - b) ** 2)) >= 3 * sqrt(2) / 2, []),
    "cube roots": (cbrt(a * b * c) <= s / 3, [a >= b, b >= c, c >= 0]),
    "eight means": (unevaluated(sum(EIGHT) / 8, sp.Mul(*EIGHT) ** Rational(1, 8)), []),
    "box": (s * cyclic(1 / a) <= 10, [g for v in (a, b, c) for g in (v >= 1, v <= 2)]),
    "sine and cosine": (sin(x) + cos(x) <= sqrt(2), []),
    "sine and its angle": (sin(x) <= x, [x >= 0]),
    "angles of a triangle": (cos(x) + cos(y) + cos(z) <= Rational(3, 2), ANGLES),
    "minkowski": (sqrt(x**2 + 1) + sqrt((y - 2) ** 2 + 9) >= sqrt((x + y - 2) ** 2 + 16), []),
    "schur in other units": (cyclic(a**3 * (a - b) * (a - c)).subs(c, c / 100) >= 0, POSITIVE),
    "a denominator that cancels": ((x**2 - 1) / (2 * x - 2) >= 1, [x > 1]),
    "a single point": (x + y <= 0, [x**2 + y**2 <= 0]),
    "union": (x**2 >= 1, [(x >= 1) | (x <= -1)]),
    "far away": ((x - 10**6) ** 2 + (y - 10**6) ** 2 >= Rational(1, 2), [x + y >= 2 * 10**6 + 1]),
    "decimals": (x**2 + 0.01 >= 0.2 * x, []),
}
OTHERS = {
    "decided by sympy": ((p + 2) ** 3 >= 1, []),
    "margin": (x**2 + 1 > x, []),
    "no margin": (x**2 + (x * y - 1) ** 2 > 0, []),
    "no margin between roots": (sqrt(x + 1) - sqrt(x) < 1 / (2 * sqrt(x)), [x > 0]),
    "strict on an open set": (cyclic(a / (b + c)) < 2, TRIANGLE),
    "equation": (Eq((x + y) ** 2, 1 + 2 * x * y), [Eq(x**2 + y**2, 1)]),
    "not equal": (Ne(x**2 + x + 1, 0), []),
    "empty domain": (x > y, [x**2 + y**2 <= 1, x + y >= 2]),
    "a root of a quintic": (x**2 + QUINTIC > 2 * x, []),
    "a hypothesis that cancels": (x >= 2, [(x**2 - 1) / (2 * x - 2) >= Rational(3, 2)]),
    "cases in different symbols": (a**4 + b**2 + 1 >= a * b, [(y >= 1) | (z + x >= 1)]),
    "strict on a simplex": (cyclic(sqrt(a)) < 2, [Eq(s, 1)]),
    "open arc": (sp.tan(x) > 0, [x > 0, x < pi / 2]),
    "a half line": (x**3 >= 0, [sp.Contains(x, sp.Interval(0, sp.oo))]),
    "a positive base": (x**y > 0, [x > 0]),
    "one term in each branch": (x**2 < 1, [(1 / x > 1) | (1 / x < -1)]),
    "pi": (x**2 + pi > 3, []),
}
TRUE = TIGHT | OTHERS
FALSE = {
    "cubes": (x**3 + y**3 >= 0, []),
    "indefinite": (x**2 - 3 * x * y + y**2 >= 0, []),
    "too large a constant": (cyclic(a**2) ** 2 >= 4 * cyclic(a**3 * b), POSITIVE),
    "strict at a zero": (x + 1 / x > 2, [x > 0]),
    "strict at an irrational zero": (x**4 + 4 > 4 * x**2, []),
    "no sign given": (x + 1 / x >= 2, []),
    "nesbitt on the reals": (cyclic(a / (b + c)) >= Rational(3, 2), []),
    "on an equality": (s >= Rational(31, 10), UNIT),
    "closed end": (x**2 < 1, [x >= 0, x <= 1]),
}


def refusal(relation, where):
    with pytest.raises(NoCertificate) as caught:
        prove(relation, where=where)
    return caught.value


@pytest.mark.slow_after(16)
@pytest.mark.parametrize("name", TRUE)
def test_a_true_claim_is_proved_and_its_file_checks(name, tmp_path):
    relation, where = TRUE[name]
    prove(relation, where=where).save(tmp_path / "proof.json")
    loaded = sosfw.Proof.load(tmp_path / "proof.json")
    assert loaded.check() and loaded.assumptions == []


@pytest.mark.parametrize("name", FALSE)
def test_a_false_claim_gets_an_exact_point_of_its_domain(name):
    relation, where = FALSE[name]
    error = refusal(relation, where)
    assert "is false at" in str(error) and refutes(error.point, relation, where)


def stronger(relation):
    greater, lesser = variants.sides(relation)
    return unevaluated(greater, lesser + Rational(1, 10**6))


@pytest.mark.slow_after(8)
@pytest.mark.parametrize("name", [name for name in TIGHT if name != "a single point"])
def test_a_slightly_stronger_claim_is_refuted(name):
    relation, where = TIGHT[name]
    assert refutes(refusal(stronger(relation), where).point, stronger(relation), where)


@pytest.mark.slow
@pytest.mark.parametrize("name", TIGHT)
def test_no_tactic_proves_a_slightly_stronger_claim(name, monkeypatch):
    """Without the search for a counterexample, which would end it first."""
    monkeypatch.setattr("sosfw.sos.verify.counterexamples.as_typed.search", lambda claim: iter(()))
    relation, where = TIGHT[name]
    with pytest.raises(Undecided) as caught:
        prove(stronger(relation), where=where, time_limit=0.5)
    assert "checker refused" not in str(caught.value)


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("name", [name for name in TIGHT if name != "union"])
def test_names_and_sides_do_not_matter(name):
    relation, where = variants.shuffled(*TIGHT[name], random.Random(name))
    assert prove(relation, where=where).check()


@pytest.mark.parametrize(
    ("tactic", "name"),
    [("subdivide", "schur"), ("order_variables", "schur"), ("means", "harmonic mean")],
)
def test_a_tactic_serves_without_any_semidefinite_program(tactic, name, monkeypatch):
    for other in {"squares", "putinar", "subdivide", "order_variables", "means"} - {tactic}:
        monkeypatch.delitem(tactics.TACTICS, other)
    relation, where = TRUE[name]
    assert prove(relation, where=where).check()


def test_each_tactic_has_its_row_in_the_manual():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
    for name, tactic in tactics.TACTICS.items():
        assert tactic.name == name and f"| `{name}` | {tactic.priority} |" in page


def test_a_tactic_that_lies_proves_nothing(monkeypatch):
    def search(goal, prover):
        yield 0.0
        return []

    monkeypatch.setitem(tactics.TACTICS, "liar", Tactic("liar", 10**4, lambda goal: True, search))
    monkeypatch.setattr("sosfw.sos.verify.counterexamples.as_typed.search", lambda claim: iter(()))
    error = refusal(x**2 >= x, [])
    assert isinstance(error, Undecided) and "checker refused" in str(error)


def test_an_undecided_claim_says_what_was_tried(monkeypatch):
    monkeypatch.delitem(tactics.TACTICS, "homogenise")
    monkeypatch.setattr("sosfw.sos.verify.counterexamples.as_typed.search", lambda claim: iter(()))
    error = refusal(*TRUE["motzkin"])
    assert isinstance(error, Undecided) and error.point is None
    assert "may still be true" in str(error) and "Putinar's certificate" in str(error)


def test_the_time_limit_ends_a_search_that_would_go_on(monkeypatch):
    def search(goal, prover):
        while True:
            yield 1e-3
            time.sleep(1e-3)

    for name in list(tactics.TACTICS):
        monkeypatch.delitem(tactics.TACTICS, name)
    monkeypatch.setitem(tactics.TACTICS, "idler", Tactic("idler", 1, lambda goal: True, search))
    with pytest.raises(Undecided, match="within the time limit") as caught:
        prove(x**2 + 1 >= 2 * x, time_limit=0.2)
    assert caught.value.status == "time_limit"


@pytest.mark.slow
def test_a_claim_that_is_too_large_says_so():
    assert "degree above" in str(refusal(x**100_000 + 1 >= x, []))


def test_the_name_of_a_constant_captures_no_symbol_in_a_nested_list():
    named = sp.Symbol("root1")
    point = refusal(y >= QUINTIC, [(y >= named, named >= 0)]).point
    assert point.keys() == {y, named} and 0 <= point[named] <= point[y] < QUINTIC


def test_a_relation_that_sympy_decides_is_not_given_sides():
    assert "sympy reduced it to False" in str(refusal(p + 1 < 0, []))


@pytest.mark.slow
def test_sides_that_are_equal_to_thousands_of_digits_are_printed_briefly():
    error = refusal(Ne(sqrt(x**2 + 1), (x + 3 ** Rational(2, 3)) ** 3), [])
    assert error.point is not None and len(str(error)) < 2000


def test_a_minimum_does_not_lose_a_branch_of_its_domain():
    with pytest.raises(ModelError, match="one branch of a union"):
        sosfw.minimize(x**2, where=(x < 0) | (sqrt(x) > 1))


def test_progress_names_the_tactics(capsys):
    prove(*TRUE["nesbitt"], verbose=True)
    assert "clearing denominators" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("relation", "where", "cause"),
    [
        (x == y, None, "sympy.Eq"),
        ((x > 0) & (y > 0), None, "one relation"),
        (sp.floor(x) <= x, None, "floor"),
        (x**2 >= 0, ["x > 0"], "where"),
        (x**y > 0, [x >= 0, y >= 1], "stated to be positive"),
        (x ** (1 / 3) > 0, [x >= 0], "sympy.Rational"),
        (x > 0, [x**y <= 1], "stated to be positive"),
        (x >= 0, [(x < 0) | (sqrt(x) > 1)], "one branch of a union"),
        (Ne(x, 0), [Eq(x, 0) | (1 / x > 1)], "one branch of a union"),
        (x**2 + y**2 <= 0, [Ne(sp.Matrix([x, y]), sp.zeros(2, 1))], "not unequal"),
        (a > 3, [~Eq(sp.Matrix([2 * a, b - 1]), sp.Matrix([8, 1]))], "not unequal"),
        (x > 0, [sp.log(x) > -sp.oo], "compared with oo"),
        ((y - 1) ** 2 > 0, [3 / (y - 1) < sp.oo], "compared with oo"),
        (y >= 0, [sp.Ge(x * sp.oo, sp.oo)], "compared with oo"),
        (x >= 0, [sp.Contains(x, sp.S.Rationals, evaluate=False)], "not given by relations"),
        (x**2 - 1, None, "p >= 0"),
    ],
)
def test_bad_input_names_its_cause(relation, where, cause):
    with pytest.raises(ModelError, match=cause):
        prove(relation, where=where)
