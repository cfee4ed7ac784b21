"""Seeded pairs of inequalities for `prove`: a true one, and a false one that is very like it.

Each construction is true by a classical argument, and holds with equality at a known point. So it
is false once its lesser side is raised by any amount, or its sign is made strict.
"""

import random
from typing import NamedTuple

import sympy as sp

import sosfw
from tests.benchmarks import variants
from tests.benchmarks.substitution import refutes

R = sp.Rational
KIND = "inequalities"
SECONDS = 10.0
# The lesser side is raised by ten to the minus one of these, as a share of its size.
SHIFT_DIGITS = (1, 3, 6, 9)


class Tight(NamedTuple):
    """That greater ≥ lesser on the domain, with equality at the point."""

    greater: sp.Expr
    lesser: sp.Expr
    where: list
    point: dict


class Pair(NamedTuple):
    true: sp.Rel
    false: sp.Rel
    where: list
    point: dict  # at which the false one fails


def _variables(draw, least=2, most=3):
    return sp.symbols(f"x:{draw.randint(least, most)}")


def _weights(draw, xs):
    return [draw.randint(1, 3) for _ in xs]


def _dot(weights, xs):
    return sum(w * x for w, x in zip(weights, xs, strict=True))


def _positive(xs):
    return [x > 0 for x in xs]


def weighted_means(draw):
    """AM-GM: with a root, as a polynomial, or with the product fixed."""
    xs = _variables(draw)
    weights = [draw.randint(1, 2) for _ in xs]
    total, ones = sum(weights), dict.fromkeys(xs, sp.S.One)
    product = sp.Mul(*(x**w for x, w in zip(xs, weights, strict=True)))
    forms = [
        (_dot(weights, xs), total * product ** R(1, total), []),
        (_dot(weights, [x**total for x in xs]), total * product, []),
        (_dot(weights, xs), R(total), [sp.Eq(product, 1)]),
    ]
    greater, lesser, where = draw.choice(forms)
    return Tight(greater, lesser, [*_positive(xs), *where], ones)


def cauchy_schwarz(draw):
    """In Engel's form, with the norm as a root, or on a sphere."""
    xs = _variables(draw, 2, 4)
    weights = _weights(draw, xs)
    squares, norm = _dot(xs, xs), _dot(weights, weights)
    engel = sum(w**2 / x for x, w in zip(xs, weights, strict=True))
    forms = [
        (engel, sum(weights) ** 2 / sum(xs), _positive(xs)),
        (sp.sqrt(norm * squares), _dot(weights, xs), []),
        (R(norm), _dot(weights, xs), [sp.Eq(squares, norm)]),
    ]
    return Tight(*draw.choice(forms), dict(zip(xs, map(R, weights), strict=True)))


def schur(draw):
    a, b, c = xs = _variables(draw, 3, 3)
    power = draw.randint(1, 3)
    total = sum(x**power * (x - y) * (x - z) for x, y, z in [(a, b, c), (b, c, a), (c, a, b)])
    return Tight(total, sp.S.Zero, [x >= 0 for x in xs], dict.fromkeys(xs, sp.S.One))


def squares_over_denominators(draw):
    """Squares that vanish at a planted point, multiplied out, each over something positive."""
    xs = _variables(draw)
    point = {x: R(draw.randint(1, 6), draw.randint(1, 3)) for x in xs}
    total = sp.S.Zero
    for x in xs:
        base = x * draw.choice([1, *xs]) - draw.randint(0, 2) * draw.choice(xs)
        denominator = draw.choice([1, draw.choice(xs), _dot(_weights(draw, xs), xs)])
        total += sp.expand((base - base.subs(point)) ** 2) / denominator
    level = R(draw.randint(0, 5))
    return Tight(total + level, level, _positive(xs), point)


def roots(draw):
    """The concavity of the root, or the triangle inequality in the plane."""
    x, y = xs = _variables(draw, 2, 2)
    p, q = _weights(draw, xs)
    if draw.random() < 1 / 2:
        greater, lesser = sp.sqrt((p + q) * (p * x + q * y)), p * sp.sqrt(x) + q * sp.sqrt(y)
        return Tight(greater, lesser, [x >= 0, y >= 0], {x: sp.S.One, y: sp.S.One})
    path = sp.sqrt(x**2 + p**2) + sp.sqrt(y**2 + q**2)
    return Tight(path, sp.sqrt((x + y) ** 2 + (p + q) ** 2), [], {x: R(p), y: R(q)})


def kinks(draw):
    """The triangle inequality on the line, or that a mean lies below the greatest."""
    xs = _variables(draw)
    weights, ones = _weights(draw, xs), dict.fromkeys(xs, sp.S.One)
    if draw.random() < 1 / 2:
        return Tight(_dot(weights, map(abs, xs)), abs(_dot(weights, xs)), [], ones)
    return Tight(sum(weights) * sp.Max(*xs), _dot(weights, xs), [], ones)


CONSTRUCTIONS = (weighted_means, cauchy_schwarz, schur, squares_over_denominators, roots, kinks)


def _disguised(tight, draw):
    """The same claim with each variable scaled, shifted and renamed, and both sides scaled."""
    names = draw.sample(variants.NEW_NAMES, len(tight.point))
    old, point = {}, {}
    for (x, value), new in zip(tight.point.items(), sp.symbols(names), strict=True):
        scale = draw.choice([1, 1, 1, -1, 2, R(1, 3), 10, R(1, 100)])
        shift = draw.choice([0, 0, 0, 1, -2, R(1, 2)])
        old[x], point[new] = scale * new + shift, (value - shift) / scale
    factor = R(10) ** draw.choice([0, 0, -3, 3])
    greater, lesser = (factor * side.xreplace(old) for side in (tight.greater, tight.lesser))
    return Tight(greater, lesser, [condition.xreplace(old) for condition in tight.where], point)


def pair(seed):
    draw = random.Random(f"pair {seed}")
    greater, lesser, where, point = _disguised(draw.choice(CONSTRUCTIONS)(draw), draw)
    share = R(1, 10 ** draw.choice(SHIFT_DIGITS))
    height = lesser.subs(point)
    spoiled = [
        sp.Ge(greater, lesser + share * (sp.ceiling(height) or 1), evaluate=False),
        sp.Ge(greater, lesser * (1 + share) if height else lesser + share, evaluate=False),
        sp.Gt(greater, lesser, evaluate=False),
    ]
    return Pair(sp.Ge(greater, lesser, evaluate=False), draw.choice(spoiled), where, point)


def verdict(seed):
    """What went wrong with either inequality, or else "undecided" or "right"."""
    true, false, where, _ = pair(seed)
    words = [_judged(true, where, is_true=True), _judged(false, where, is_true=False)]
    faults = [word for word in words if word not in ("right", "undecided")]
    return faults[0] if faults else "undecided" if "undecided" in words else "right"


def _judged(relation, where, is_true):
    try:
        proof = sosfw.prove(relation, where=where, time_limit=SECONDS)
    except sosfw.Undecided:
        return "undecided"
    except sosfw.NoCertificate as refusal:
        is_valid = not is_true and refusal.point and refutes(refusal.point, relation, where)
        return "right" if is_valid else "false counterexample"
    if not is_true:
        return "proof of a false claim"
    return "right" if proof.check() and not proof.assumptions else "proof that fails its check"
