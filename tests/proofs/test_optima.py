"""Exact optima in the proofs of `minimize` and `maximize`, and gaps that a proof closes."""

import json
import math
import pickle
from dataclasses import replace
from fractions import Fraction

import pytest
import sympy as sp
from flint import fmpq
from sympy import Eq, Rational, sqrt

import sosfw
from sosfw import NoCertificate, Proof, maximize, minimize, prove
from sosfw.proofs.optima import levels, proving, searching
from sosfw.sos.results.finding import finding_of
from sosfw.sweeps import records

x, y, z = sp.symbols("x y z")
POSITIVE = [x > 0, y > 0, z > 0]
QUARTIC = x**4 + y**4 - 4 * x * y
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
NESBITT = x / (y + z) + y / (z + x) + z / (x + y)
TINY = Rational(1, 10**9)

SHORT = {
    "quartic": (minimize, QUARTIC, [], -2),
    "on a line": (maximize, x * y, [Eq(x + y, 1)], Fraction(1, 4)),
    "not attained": (minimize, x + Rational(1, 3), [x > 0], Fraction(1, 3)),
    "union": (minimize, x**2 + x, [(x <= -2) | (x >= 1)], 2),
    "kinks": (minimize, abs(x - 1) + abs(x + y) + y**2, [], Fraction(3, 4)),
    "pole": (minimize, x + 1 / x, [x > 0], 2),
    "roots": (maximize, sqrt(x) + sqrt(y), [Eq(x + y, 2)], 2),
    "angle": (maximize, 3 * sp.sin(x) + 4 * sp.cos(x), [], 5),
    "ratio": (maximize, x / (1 + x**2), [], Fraction(1, 2)),
    "constant": (minimize, x**2 + sqrt(2) * x, [], Fraction(-1, 2)),
    "shifted": (minimize, QUARTIC.subs(x, x - 100) + Rational(1000, 7), [], Fraction(986, 7)),
    "no sum of squares": (minimize, MOTZKIN + 5, [], 5),
    "no sum of squares, above": (maximize, 5 - MOTZKIN, [], 5),
    "product": (minimize, x + y + z, [*POSITIVE, Eq(x * y * z, 1)], 3),
    "Nesbitt": (minimize, NESBITT, POSITIVE, Fraction(3, 2)),
    "means": (maximize, x * y * z / (x + y + z) ** 3, POSITIVE, Fraction(1, 27)),
    "ratios on a union": (minimize, x / y + y / x, [(x > 0) & (y > 0) | (x < 0) & (y < 0)], 2),
}


def right_side(proof):
    squares = sum(w * g * s**2 for w, g, s in proof.squares)
    return squares + sum(t * h for t, h in proof.multiples)


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("name", SHORT)
def test_a_short_optimum_is_proved_exactly(name, tmp_path):
    search, f, where, optimum = SHORT[name]
    result, side = search(f, where), 1 if search is minimize else -1
    assert result.closed and result.rigorous and side * Fraction(result.value) <= side * optimum
    prove(pickle.loads(records.dumps(result))).save(tmp_path / "proof.json")
    proof = Proof.load(tmp_path / "proof.json")
    assert proof.check() and proof.assumptions == [] and proof.bound == optimum
    assert str(proof).split("\n\n")[0].endswith(f" {'>=' if side > 0 else '<='} {optimum}")


def test_the_identity_is_still_that_of_f():
    proof = prove(minimize(QUARTIC))
    assert proof.polynomial == QUARTIC and sp.expand(QUARTIC + 2 - right_side(proof)) == 0
    proof = prove(maximize(x * y, Eq(x + y, 1)))
    assert proof.polynomial == -x * y and sp.expand(proof.bound - x * y - right_side(proof)) == 0


@pytest.mark.slow
def test_the_identities_of_a_search_hold_with_the_bound():
    for part in prove(minimize(MOTZKIN + 5)).parts:
        assert part.bound == 5 and sp.expand(part.polynomial - 5 - right_side(part)) == 0


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("offset", [-TINY, TINY, -TINY / 10**5])
def test_an_optimum_beside_a_short_fraction_is_not_passed(offset):
    assert -1e-6 < prove(minimize(QUARTIC + offset)).bound + 2 - offset <= 0
    assert 0 <= prove(maximize(-QUARTIC - offset)).bound - 2 + offset < 1e-6


@pytest.mark.slow
def test_a_false_guess_closes_no_gap(monkeypatch):
    monkeypatch.setattr(levels, "short_optimum", lambda floor, best, gap: fmpq(201, 100))
    result = minimize(x / y + y / x, [x > 0, y > 0])
    assert result.closed and result.value <= 2 and 1.999 < prove(result).bound <= 2


@pytest.mark.slow
def test_a_proof_closes_a_gap_with_no_box():
    result = minimize(NESBITT, POSITIVE)
    assert result.value == pytest.approx(1.5, abs=1e-15) and result.value <= result.best_value
    assert "3/2 has an exact proof" in repr(result) and result._repr_html_()
    assert "typed_proof" in result.stats.plugins and result.atoms
    assert all(point[x] == pytest.approx(point[y], rel=1e-3) for point in result.minimizers)


@pytest.mark.slow
def test_a_proof_closes_a_gap_at_an_irrational_optimum():
    result = minimize(x / y + 2 * y / x, [x > 0, y > 0])
    assert result.closed and result.value <= prove(result).bound < math.sqrt(8)


@pytest.mark.slow
def test_a_result_s_own_proof_is_checked_again(tmp_path):
    finding = finding_of(minimize(x / y + y / x, [x > 0, y > 0]))
    finding.proved.proof.save(path := tmp_path / "proof.json")
    document = json.loads(path.read_text())
    del document["sha256"]
    document["claims"][0]["conclusion"][2] = "3"
    path.write_text(json.dumps(document))
    damaged = replace(finding.proved, proof=Proof.load(path))
    with pytest.raises(NoCertificate, match="refused"):
        prove(sosfw.Bound(replace(finding, proved=damaged)))


def test_only_a_small_problem_s_optimum_is_tried(monkeypatch):
    monkeypatch.setattr(proving, "_at_optimum", None)
    assert prove(sosfw.lower_bound(QUARTIC)).bound < -2
    assert prove(minimize(QUARTIC).certificate).bound < -2
    monkeypatch.setattr(searching, "_MOST_VARIABLES", 1)
    assert prove(minimize(QUARTIC)).bound < -2


@pytest.mark.parametrize(
    ("floor", "best", "expected"),
    [
        (-2.00001, -2 + 1e-13, fmpq(-2)),
        (-math.inf, 1 / 27, fmpq(1, 27)),
        (-1e-9, 3e-6, fmpq(0)),
        (1e9 - 1, 1e9 + 1e-4, fmpq(10**9)),
        (0.3, 1 / 3 - 1e-14, fmpq(1, 3)),
        (0.3, 1 / 3 - 1e-8, None),
        (1e-7, 2e-7, None),
        (1.4, math.sqrt(2), None),
        (3.1, math.pi, None),
        (0.0, math.inf, None),
    ],
)
def test_which_values_seem_short(floor, best, expected):
    assert levels.short_optimum(floor, best, 1e-4) == expected


def test_the_advice_on_an_empty_domain_works_if_the_objective_empties_it():
    f = sqrt(x) + 1 / x
    with pytest.raises(NoCertificate, match=r"prove\(sympy.Lt\(f, f, evaluate=False\), where"):
        prove(minimize(f, x <= 0))
    assert prove(sp.Lt(f, f, evaluate=False), where=x <= 0).check()
