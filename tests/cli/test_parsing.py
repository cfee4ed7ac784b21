import contextlib

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sosfw import ModelError
from sosfw.cli.parsing import parse_expression, parse_relations

x, y, z, x1, x2, theta = sp.symbols("x y z x1 x2 theta")
R = sp.Rational

SPELLINGS = {
    "x^4 - 3*x**2 + 2x": x**4 - 3 * x**2 + 2 * x,
    "2x y + x(x+1) + (x+1)(x-1)": 2 * x * y + x * (x + 1) + (x + 1) * (x - 1),
    "x²y² − 3xy": x**2 * y**2 - 3 * x * y,
    "xy^2 + zx": x * y**2 + x * z,
    "𝑥¹² – 2·𝑦 × 10⁻³": x**12 - y / 500,
    "x1x2 + x_1x_2 + x₁x₂ + x_{1}^{2}": 3 * x1 * x2 + x1**2,
    "theta^2 + θx + 2pi + π": theta**2 + theta * x + 3 * sp.pi,
    "0.1x + 1e-3 + .5 + 2.E1": x / 10 + R(20501, 1000),
    "1/2x + ¾y + z/3": x / 2 + 3 * y / 4 + z / 3,
    "sqrt(2)x + √3 + 2^(1/3)": sp.sqrt(2) * x + sp.sqrt(3) + sp.cbrt(2),
    "-x^2 - -y + 2^-1 + 2^3^2 + x*-z": -(x**2) + y + R(1025, 2) - x * z,
    "x^2.0y - 8/4/2": x**2 * y - 1,
    "v_max^2": sp.Symbol("v_max") ** 2,
    "k^2 + x^2 + kx": sp.Symbol("k") ** 2 + x**2 + sp.Symbol("k") * x,
}


@pytest.mark.parametrize("text", SPELLINGS)
def test_reads_as_a_mathematician_does(text):
    assert sp.expand(parse_expression(text) - SPELLINGS[text]) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "position 1: expected a number"),
        ("x + (y", "position 7: expected an operator or '\\)'"),
        ("x 2", "position 3"),
        ("1,5x", "position 2"),
        ("x + $", "position 5"),
        ("1 + sin(x)", "position 5: sin is not polynomial"),
        ("speed^2", "one name or a product"),
        ("vx^2 + vy^2", "one name or a product"),
        ("nan", "one name or a product"),
        ("x2y2 − 3xy", "x\\^2 for a power"),
        ("1/2pi", "denominator"),
        ("1/x", "not polynomial"),
        ("x^0.5", "not polynomial"),
        ("2^x", "exponent"),
        ("sqrt(-1)", "positive"),
        ("x/(y-y)", "division by zero"),
        ("1/((1+sqrt(2))^2 - 3 - 2sqrt(2))", "division by zero"),
        ("9^9^9^9", "too large"),
        ("((x^99)^99)^99", "too large"),
        ("1e999999999", "too large"),
        pytest.param("9" * 5000, "too large", id="digits"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "nested", id="brackets"),
        pytest.param("sqrt(1+" * 35 + "2" + ")" * 35, "too large", id="roots"),
        ("__import__('os')", "position 1"),
    ],
)
def test_refuses_with_the_cause(text, message):
    with pytest.raises(ModelError, match=message):
        parse_expression(text)


def test_relations():
    assert parse_relations("-1 <= x ≤ 1, xy = 0 & x² > y && z == 2") == [
        sp.Le(-1, x),
        sp.Le(x, 1),
        sp.Eq(x * y, 0),
        sp.Gt(x**2, y),
        sp.Eq(z, 2),
    ]


@pytest.mark.parametrize("text", ["x", "x <= ", "x != 1", "x <= 1,5", "x => 1"])
def test_malformed_relations(text):
    with pytest.raises(ModelError, match="position"):
        parse_relations(text)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.dictionaries(st.tuples(*[st.integers(0, 5)] * 3), st.fractions(-99, 99), max_size=5))
def test_reads_what_sympy_prints(terms):
    p = sp.Add(*(R(c) * x**i * y**j * theta**k for (i, j, k), c in terms.items()))
    assert parse_expression(str(p)) == p


PIECES = [*"xye_0199.()[]^^*/+-²⁻₁½√π≤=,& \0", "sqrt", "**", "1e9", "(1-1)"]


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    st.sampled_from(list(SPELLINGS)),
    st.lists(st.tuples(st.integers(0, 30), st.sampled_from(PIECES) | st.characters()), max_size=3),
)
def test_mutated_text_is_a_real_polynomial_or_our_error(text, edits):
    for position, piece in edits:
        text = text[:position] + piece + text[position + position % 2 :]
    with contextlib.suppress(ModelError):
        p = parse_expression(text)
        assert p.is_polynomial(*p.free_symbols) or p.is_number
        assert not p.has(sp.I, sp.nan, sp.zoo, sp.oo, sp.Float)
    with contextlib.suppress(ModelError):
        assert all(isinstance(r, sp.Rel) for r in parse_relations(text + " >= 0"))
