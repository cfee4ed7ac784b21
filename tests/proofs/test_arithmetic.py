"""The checker's identities, derivatives, lemmas and bounds, against sympy and dense sampling."""

import random
from itertools import product

import numpy as np
import pytest
import sympy as sp
from flint import ctx

from sosfw.proofs import writer
from sosfw.proofs.checker import balls, remainders
from sosfw.proofs.checker.algebra import Algebra
from sosfw.proofs.checker.errors import Refused, Work
from sosfw.proofs.checker.lemmas import LEMMAS
from sosfw.proofs.checker.rules import Scope
from sosfw.proofs.checker.trees import FUNCTIONS
from sosfw.proofs.checker.words.expressions import expression
from sosfw.sos.model.typed import tree_of
from tests.proofs import oracle

z = sp.Symbol("z")
R, X = sp.Rational, ["symbol", "x"]
CONSTANTS = ["1", "2", "-1", "1/2", "-3/4", "12", ["pi"], ["e"]]


@pytest.fixture
def algebra():
    with ctx.workprec(balls.BITS):
        yield Algebra(400, Work(10**11))


def drawn(generator, depth):
    if not depth:
        share = f"{generator.randint(-30, 30)}/{generator.choice([1, 2, 5, 7, 8, 10, 12])}"
        return generator.choice([X, X, X, ["mul", share, ["pi"]], generator.choice(CONSTANTS)])
    one, two = drawn(generator, depth - 1), drawn(generator, generator.randrange(depth))
    exponent = generator.choice(["2", "3", "-1", "-2", "1/2", "-3/2", "2/3", "101/103", two])
    joined = [generator.choice(["add", "add", "mul", "max", "min"]), one, two]
    return generator.choice([joined, [generator.choice(FUNCTIONS), one], ["pow", one, exponent]])


def number(algebra, value, at):
    """An exact value in floats, with each atom evaluated from its own definition."""
    atoms = {}
    for place in sorted(algebra.all_places([value])):
        atom = algebra.listed[place]
        arguments = [polynomial(algebra, argument, atoms) for argument in atom.arguments]
        special = {
            "symbol": lambda: at,
            "reciprocal": lambda a: 1 / a,
            "root": lambda a, n=atom.degree: a ** (1 / n),
        }
        atoms[place] = (special | oracle.FUNCTIONS)[atom.name](*arguments)
    return polynomial(algebra, value, atoms)


def polynomial(algebra, value, atoms):
    terms = algebra.terms(value)
    return np.sum([float(c) * np.prod([atoms[j] ** k for j, k in p.items()]) for c, p in terms])


@pytest.mark.parametrize("seed", range(6))
@np.errstate(all="ignore")
@pytest.mark.slow
def test_every_identity_keeps_the_value_and_the_slope(algebra, seed):
    generator, x, compared = random.Random(seed), algebra.symbol("x"), 0
    algebra.expand_in([x / 4])
    for _ in range(60):
        tree, at = drawn(generator, generator.randint(1, 3)), generator.uniform(-1.5, 1.5)
        before, expected, after = (oracle.value(tree, {"x": at + h}) for h in (-1e-6, 0, 1e-6))
        scope = Scope(algebra, {"x": x}, [])
        try:
            value = scope.value(tree)
        except Refused:
            continue
        sizes = [(c.sign, number(algebra, c.value, at)) for c in scope.conditions]
        if not all((abs(v) if sign == "!=" else v) > 1e-3 for sign, v in sizes):
            continue
        assert not np.isnan(expected), tree
        if not abs(expected) < 1e6:
            continue
        for form in (value, algebra.reduced(value)):
            assert number(algebra, form, at) == pytest.approx(expected, rel=1e-6, abs=1e-6), tree
        printed = sp.sympify(expression(tree)).subs("x", at)
        assert complex(printed) == pytest.approx(expected, rel=1e-6, abs=1e-6), tree
        compared += 1
        if not {"abs", "max", "min"} & set(str(tree).split("'")):
            slope = number(algebra, algebra.derivative(value, x), at)
            assert slope == pytest.approx((after - before) / 2e-6, rel=1e-3, abs=1e-3), tree
    assert compared > 25


@pytest.mark.parametrize("name", LEMMAS)
@pytest.mark.slow
def test_every_lemma_holds(algebra, name):
    lemma, count = LEMMAS[name]
    values, used = ["-9", "-5/2", "-1/3", "0", "1/7", "1", "2", "3", "13/2"], 0
    for terms in product(values, repeat=count):
        algebra = Algebra(40, Work(10**9))
        premises, conclusions = lemma(algebra, *map(Scope(algebra, {}, []).value, terms))
        holds = [
            [oracle.SIGNS[r.sign](round(number(algebra, r.value, 0), 12), 0) for r in relations]
            for relations in (premises, conclusions)
        ]
        assert all(holds[1]) or not all(holds[0]), terms
        used += all(holds[0])
    assert used >= (1 if name == "equal" else 5)  # Only 0 meets the premises of that one.


def bound(function, low, high, coefficients, order, error):
    ends = {"low": low, "high": high}
    return {
        "function": writer.claim(tree_of(function), {}),
        **{end: None if at is None else str(at) for end, at in ends.items()},
        **{"polynomial": list(map(str, coefficients)), "order": order},
        **{"slip": "1/1000", "error": str(R(error))},
    }


@pytest.mark.parametrize(
    ("function", "low", "high", "coefficients", "order"),
    [
        (sp.sin(z), -3, 3, [0, 1, 0], 3),
        (sp.sin(z), None, None, [0, R(2, 5)], 1),
        (sp.tanh(40 * z), -1, 2, [0, 1], 1),
        (sp.exp(z + 1), -1, 1, [R(2718, 1000), 3], 1),
        (sp.log(1 + z) + sp.erf(z), R(-9, 10), 5, [0], 1),
        (sp.Max(-1, sp.Min(1, 3 * z)) + z * abs(z), -2, 2, [0, 2], 1),
        (sp.exp(-((1000 * z - 700) ** 2)), -1, 1, [0], 1),
        (sp.sqrt(4 + z) * sp.atan(z), -3, 1, [0, 2], 2),
    ],
)
@pytest.mark.slow_after(2)
def test_a_remainder_is_confirmed_just_above_its_true_size(
    algebra, function, low, high, coefficients, order
):
    points = np.linspace(float(low or -50), float(high or 50), 200_000)
    f = sp.lambdify(z, function - function.subs(z, 0))
    near = np.polynomial.polynomial.polyval(points, [0, *map(float, coefficients[1:])])
    size = np.max(np.abs(f(points) - near) / np.abs(points) ** order)
    remainders.confirm(bound(function, low, high, coefficients, order, size * 1.01), algebra)
    with pytest.raises(Refused):
        remainders.confirm(bound(function, low, high, coefficients, order, size * 0.99), algebra)


@pytest.mark.parametrize(
    ("function", "low", "high", "coefficients", "order"),
    [
        (sp.tan(z), -1, 2, [0], 1),
        (sp.tanh(sp.log(10**6 + z) - 13), None, None, [R(673, 1000)], 1),
        (sp.sin(sp.sqrt(1 + z)), -2, 1, [R(841, 1000)], 1),
        (sp.sin(z), -1, 1, [0, 1 + R(1, 10**200)], 2),
        (sp.sin(z), -1, 1, [1], 1),
        (abs(z), -1, 1, [0, 0], 2),
        (sp.sinh(z), -1, None, [0], 1),
        (sp.sin(z), None, None, [0, 1, R(1, 10**30)], 1),
    ],
)
def test_no_error_is_large_enough(algebra, function, low, high, coefficients, order):
    with pytest.raises(Refused):
        remainders.confirm(bound(function, low, high, coefficients, order, 10**9), algebra)
