import random

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sosfw import Error, ModelError
from sosfw.cli.echo import echo
from sosfw.cli.parsing import parse_claim, parse_expression, parse_problem, parse_relations

x, y, z, x1, x2, theta = sp.symbols("x y z x1 x2 theta")
R, S = sp.Rational, sp.Symbol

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
    "x/(1 + y^2) + x^-2 - 1/2x": x / (1 + y**2) + x**-2 - x / 2,
    "2sin(x)cos(2x - y) + cos²(θ) + x tan(pi/4)": (
        2 * sp.sin(x) * sp.cos(2 * x - y) + sp.cos(theta) ** 2 + x
    ),
    r"Sin[x]^2 + np.cos(3*x/2) - \sin^{2}{\left(x \right)}": sp.cos(3 * x / 2),
    "x^0.5 + cbrt(y) + ∛z + √x√y": sp.sqrt(x) * (1 + sp.sqrt(y)) + sp.cbrt(y) + sp.cbrt(z),
    r"x/sqrt(x^2 + 8yz) + (xy)^(-2/3) + \sqrt[4]{z}": (
        x / sp.sqrt(x**2 + 8 * y * z) + (x * y) ** R(-2, 3) + z ** R(1, 4)
    ),
    r"2min(x, y) + Max[x, 1, sqrt(2)] - \max\{y, z\} + min(2, 3)": (
        2 * sp.Min(x, y) + sp.Max(x, sp.sqrt(2)) - sp.Max(y, z) + 2
    ),
    "||x| - |y|| + |x||y| + sin(xy)": abs(abs(x) - abs(y)) + abs(x) * abs(y) + sp.sin(x * y),
    # MATLAB, Julia and Python
    "(x(1)-1)^2+(x(2)+2)^2": (x1 - 1) ** 2 + (x2 + 2) ** 2,
    "x[1]*x [2] + x( 1 )x{2} + 2x[1]": 2 * x1 * x2 + 2 * x1,
    "X(1,2) + X[1][2] + X[[1, 2]] + X_{1,2} + X1_2 - X(12)": 5 * S("X1_2") - S("X12"),
    "x.^2 - 2.*x;": x**2 - 2 * x,
    "f = @(x) x(1).^2./4 + ...\n 2.^3*x(2);": x1**2 / 4 + 8 * x2,
    "p(x, y) = np.sqrt(2)*x**2 + 2.**3*math.pi*y": sp.sqrt(2) * x**2 + 8 * sp.pi * y,
    "sqrt2*x + sqrt 3 y": sp.sqrt(2) * x + sp.sqrt(3) * y,
    "1e-3*e^2 + 2.5e-03*e + 2e3": S("e") ** 2 / 1000 + S("e") / 400 + 2000,
    "2*e1*e2 + 2e-3 + 1.5d-3 + d": 2 * S("e1") * S("e2") + R(1, 500) + 5 * S("d") / 2 - 3,
    # Mathematica
    "(x[[1]]-1)^2+Subscript[x, 2]": (x1 - 1) ** 2 + x2,
    "f[x_, y_] := Sqrt[2] x^2 y + Pi - 1.5*^-3 + 1.*^2 y": (
        sp.sqrt(2) * x**2 * y + sp.pi - R(3, 2000) + 100 * y
    ),
    # LaTeX
    r"\frac{1}{2}x^2": x**2 / 2,
    r"$\dfrac{x+y}{3} \cdot \left( x_{1} - \tfrac12 \right)^{2}$": (x + y)
    / 3
    * (x1 - R(1, 2)) ** 2,
    r"\[ \sqrt{2}\,\theta^2 + \sqrt[3]{8} \pi x + x^2\frac{1}{4} \]": (
        sp.sqrt(2) * theta**2 + 2 * sp.pi * x + x**2 / 4
    ),
    r"\varphi - \phi + \Gamma - Γ + \pi_1": S("varphi") - S("phi") + S("pi1"),
    "x(y + 1) + n(n + 1) + |-2| + x_2\n - z": x * (y + 1) + S("n") ** 2 + S("n") + 2 + x2 - z,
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
        ("x + @", "position 5"),
        ("1 + sinh(x)", "position 5: sinh is not read"),
        ("sin 2x", r"as in sin\(2x\)"),
        ("cos2x", r"as in cos\(2x\)"),
        ("sinx", r"as in a\*sin\(x\)"),
        ("sin^-1(x)", "expected a number"),
        ("sin⁻¹(x)", "with brackets"),
        ("tan(pi/2)", "division by zero"),
        pytest.param("cos(" * 999 + "1" + ")" * 999, "cannot hold another", id="waves"),
        ("speed^2", "one name or a product"),
        ("vx^2 + vy^2", "one name or a product"),
        ("nan", "not a finite number"),
        ("x2y2 − 3xy", "x\\^2 for a power"),
        ("1/2pi", "denominator"),
        ("1/xy", "denominator"),
        ("x/2y", "denominator"),
        pytest.param("1/(x+" * 100 + "1" + ")" * 100, "nested", id="continued fraction"),
        ("1/(x + 1)(x + 2)", "denominator"),
        ("x^0.123", "simple fraction"),
        ("x^(1/11) x^(1/12)", "degree above 100"),
        ("√xy", "under the root"),
        ("sqrt x^2", "under the root"),
        ("sqrt(|x| y)", "root of its own"),
        ("sqrt(-|x|)", "root of its own"),
        ("min x^2", "polynomial alone"),
        ("max(x)", "several values"),
        ("|sqrt(10^300 + 1) - 10^150|", "too near 0"),
        ("x^(10^10)", "too large"),
        ("2**(10**10)", "too large"),
        ("sqrt(x)^(10^10)", "too large"),
        pytest.param("max(1,x+" * 999 + "x" + ")" * 999, "nested", id="maxima"),
        pytest.param("sqrt(1+" * 999 + "x" + ")" * 999, "nested", id="variable roots"),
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
        ("2e1*e2", r"position 1: .*Write 2\*10\^1, or 2\*e1"),
        ("2e1^2 + x", "one number or hold the variable e"),
        ("e^2 + 2e-3", r"2\*10\^-3, or 2\*e-3"),
        ("1.5D-03*x", "as in 1.5e-3"),
        ("1.0d0*x", "as in 1.5e-3"),
        ("2.5e -3*x", "as in 1.5e-3"),
        ("2e1 + 3e2", "one number"),
        ("1.5x10^3", "power of ten"),
        ("x(2*i - 1)", "index or an argument"),
        ("x(-1)^2", "index or an argument"),
        ("pi(1)", "index or an argument"),
        ("minimize x^2", "polynomial alone"),
        ("x + 1i", "complex"),
        ("x.^2 + 2j", "complex"),
        ("Sqrt[2] E x", "constant"),
        ("x.^2 + xy", "x_y for one variable"),
        ("x1d.^2", r"x1\*d"),
        ("x.^2^3", "power of a power"),
        ("spin^2", "one name or a product"),
        ("pi2*x", r"pi\^2, pi\*2"),
        ("√2π", "under the root"),
        (r"\sqrt23", "under the root"),
        (r"2\frac{1}{2}", "mixed number"),
        (r"\frac x2", "braces"),
        (r"x^{(1)}", "x_2 for an index"),
        (r"x^2_1", r"x_1\^2"),
        (r"x{\left(t \right)}^2", "index or an argument"),
        (r"\sum_i x_i^2", "every term"),
        (r"\mathbf{x}", "plain variables"),
        ("x1 + ... + x9", "every term"),
        ("x(1:3)", "every term"),
        ("x'*x", "entries"),
        ("x(i)^2", "position 2: .*index or an argument"),
        ("x(k+1)^2", "index or an argument"),
        ("x[n*2]", "index or an argument"),
        ("x1(2)", "index or an argument"),
        ("f(x) + 1", r"f\*\(...\)"),
        ("xy(1)", "one name or a product"),
        ("norm(x)^2", "The functions are"),
        ("x(1) + x^2", "whole vector"),
        ("[x, y]^2", "entries"),
        ("(0,5)x", "decimals with a point"),
        ("1//2", "Write / "),
        ("x^2 % cost", "comments"),
        ("x^2\ny^2", "position 5: a new line"),
        ("x = x^2", "--where"),
        ("x\u034f", "position 2"),
        pytest.param("abs(1+" * 999 + "x" + ")" * 999, "nested", id="bars"),
        pytest.param("2^" * 5000 + "2", "nested", id="powers"),
        pytest.param("x+" * 500_001, "1,000,000", id="length"),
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


@pytest.mark.parametrize(
    "text",
    [
        "x >= 0 and y >= 0",
        "x >= 0; y >= 0;",
        "x >= 0\ny >= 0\n",
        "(x >= 0) & (y >= 0)",
        "{x >= 0, y >= 0}",
        "[x >= 0; y >= 0]",
        "x ≥ 0 ∧ y ≥ 0",
        r"$x \geq 0, \quad y \ge 0$",
        r"x \ge 0 \text{ and } y \geqslant 0",
        r"\begin{aligned} x &\ge 0 \\ y &\ge 0 \\ \end{aligned}",
    ],
)
def test_conditions_as_people_join_them(text):
    assert parse_relations(text) == [x >= 0, y >= 0]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("x, y, z > 0", "x > 0, y > 0, z > 0"),
        ("x, y >= 0, x + y = 1", "x >= 0, y >= 0, x + y = 1"),
        ("z > 1, x, y ≠ 0", "z > 1, x != 0, y != 0"),
        ("0 < x, y", "0 < x and 0 < y"),
        ("0 < x, y, z <= 1", "0 < x; 0 < y; 0 < z; x <= 1; y <= 1; z <= 1"),
        ("0 < x, y, z > 1", "0 < x; y > 1; z > 1"),
        ("x, y in [0, 1]", "0 <= x <= 1, 0 <= y <= 1"),
        ("x in (0, 1)", "0 < x < 1"),
    ],
)
def test_names_that_share_a_comparison(text, meant):
    assert parse_relations(text) == parse_relations(meant)


@pytest.mark.parametrize("text", ["1 > 2", "x = x", "x != x", "Abs(x) >= 0", "pi < 22/7"])
def test_a_claim_is_not_decided_on_the_way(text):
    claim, where = parse_claim(text)
    assert echo(claim, where)["f"] == text and not where


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("sqrt(x)^2 >= 0", ["x >= 0"]),
        ("sqrt(2x) sqrt(2x) >= sqrt(y) - sqrt(y)", ["x >= 0", "y >= 0"]),
        ("x^3/x > 0", ["x != 0"]),
        ("1/(1/(x - 1)) != 0", ["x - 1 != 0"]),
        ("x + 0 tan(x) > 0", ["cos(x) != 0"]),
        ("1/sqrt(4x) + 1/(2x y^2) + sqrt(-3y) + sqrt(|x|) > tan(x)", []),
    ],
)
def test_what_sympy_cancels_still_limits_the_domain(text, kept):
    assert echo(*parse_claim(text))["where"] == kept


def test_a_cancelled_root_limits_the_domain_of_a_bound():
    assert parse_problem("sqrt(x)^2 + y^3/y") == (x + y**2, [x >= 0])


@pytest.mark.parametrize("text", ["x + 1", "0 <= x <= 1", "x > 0 or x < 1", "x, y > 0"])
def test_a_claim_is_one_comparison(text):
    with pytest.raises(ModelError, match="comparison"):
        parse_claim(text)


def test_intervals_absolute_values_and_unions():
    assert parse_relations(r"x \in [-1, 2], 0 <= 2 y <= 1") == [
        sp.Le(-1, x),
        x <= 2,
        sp.Le(0, 2 * y),
        2 * y <= 1,
    ]
    for text in ("abs(x - 1) <= 2", "Abs[x - 1] <= 2", r"\left| x - 1 \right| \le 2"):
        assert parse_relations(text) == [abs(x - 1) <= 2]
    assert parse_relations("2|x| + |y| <= 1") == [2 * abs(x) + abs(y) <= 1]
    for text in ("x <= -2 or x >= 1", "(x <= -2)|(x >= 1)", "x <= -2 | x >= 1", "x<=-2||x>=1"):
        assert parse_relations(text) == [(x <= -2) | (x >= 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x", "comparison"),
        ("x <= ", "the text ends"),
        ("x != y != 1", "not in a chain"),
        ("x ~= 1", "Write !="),
        ("x <= 1,5", "comparison"),
        ("x => 1", "Write <= or >="),
        ("2x, y >= 0", "position 1: .*of its own"),
        ("x, y + z >= 0", "position 1: .*of its own"),
        ("0 <= x, y <= 1", "both variables"),
        ("x >= 0 y >= 0", "position 7: put a comma"),
        ("0 <= x <= 1 -1 <= y <= 1", "put a comma"),
        ("0 <= x\n- y <= 1", "put a comma"),
        ("x in {0, 1}", "x = 0 or x = 1"),
        ("0 <= x <= Inf", "Leave out"),
    ],
)
def test_malformed_or_ambiguous_conditions(text, message):
    with pytest.raises(ModelError, match=message):
        parse_relations(text)


@pytest.mark.parametrize(
    ("f", "where", "message"),
    [
        ("x(1) + x(2)", "x >= 0", "whole vector"),
        ("x1 + x2", "x >= 0", "whole vector"),
        ("x + y", "x2 + y2 <= 1", r"x\^2 for a power"),
        ("e1", "2e1 <= 1", "one number"),
    ],
)
def test_the_objective_and_its_conditions_are_read_together(f, where, message):
    with pytest.raises(ModelError, match=message):
        parse_problem(f, [where])


def test_a_deep_horner_form():
    text = "".join(f"{k + 1} + x*(" for k in range(400)) + "sqrt(2)" + ")" * 400
    expected = sp.Add(*((k + 1) * x**k for k in range(400)), sp.sqrt(2) * x**400)
    assert parse_relations(f"{text} >= 1") == [sp.Ge(expected, 1, evaluate=False)]
    assert sp.expand(parse_expression("x*(1 + " * 30 + "0" + ")" * 30)) == sum(
        x**k for k in range(1, 31)
    )
    assert parse_expression("x*(sin(y) + " * 30 + "0" + ")" * 30).subs(x, 1) == 30 * sp.sin(y)


def matlab(p):
    return sp.octave_code(p.subs({x: S("x(1)"), y: S("x(2)")})) + ";"


def mathematica(p):
    return sp.mathematica_code(p.subs({x: S("x[[1]]"), y: S("x[[2]]")}))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.dictionaries(st.tuples(*[st.integers(0, 5)] * 3), st.fractions(-99, 99), max_size=4))
def test_reads_what_sympy_prints_in_four_languages(terms):
    p = sp.Add(*(R(c) * x**i * (y - 1) ** j * theta**k for (i, j, k), c in terms.items()))
    indexed = p.subs({x: x1, y: x2})
    for text in (str(indexed), sp.latex(indexed), matlab(p), mathematica(p)):
        assert sp.expand(parse_expression(text) - indexed) == 0


PIECES = [
    *"xye_0199.()[]{}^^*/+-²⁻₁½√π≤=,;&|$\\ \n\0",
    *("sqrt", "**", ".^", "1e9", "(1-1)", "(1)", "[[2]]", "abs", "<=", "or", "and", "Pi", "*^"),
    *(r"\frac", r"\left(", r"\in", "_{1,2}", "cos", "/x"),
    *("cbrt", "max(x,", "!=", "^(1/3)", "||", "/sqrt(x)"),
]
CONDITIONS = [
    "-1 <= x <= 1, xy = 0",
    "x in [0, 1] or |x - y| >= 2 and y < 3",
    "(x(1) > 0) & (y = 2)",
    "x, y, z > 0, sqrt(xy) != max(x, z)",
]


def _assert_claim_reads_back(text, where):
    try:
        claim, conditions = parse_claim(text, where)
    except ModelError as error:  # The new w may stand beside a w2.
        assert "At position" in str(error), text
        return
    shown = echo(claim, conditions)
    again, conditions = parse_claim(shown["f"], shown["where"])
    assert sp.expand(again.lhs - claim.lhs) == 0 and echo(claim, conditions) == shown, text


def fuzz(seed, count):
    """Mutated text gives our error, or something real whose echo reads back the same."""
    generator, results = random.Random(seed), 0
    for _ in range(count):
        texts = [generator.choice(list(SPELLINGS)), generator.choice(CONDITIONS)]
        k = generator.random() < 0.3
        texts[not k] = "0 <= z" if not k else "z"
        for _ in range(generator.randint(0, 3)):
            at = generator.randint(0, len(texts[k]))
            odd = chr(generator.randrange(generator.choice([128, 0x2300, 0x110000])))
            piece = generator.choice([odd, "", *generator.sample(PIECES, 6)])
            texts[k] = texts[k][:at] + piece + texts[k][at + generator.randint(0, 2) :]
        try:
            f, where = parse_problem(texts[0], texts[1:])
        except Error as error:
            assert "At position" in str(error), texts
            continue
        results += 1
        assert not f.has(sp.I, sp.nan, sp.zoo, sp.oo, sp.Float), texts
        assert all(p.exp.is_Rational for p in f.atoms(sp.Pow)), texts
        shown = echo(f, where)
        again, conditions = parse_problem(shown["f"], shown["where"])
        assert sp.expand(again - f) == 0 and echo(f, conditions) == shown, texts
        _assert_claim_reads_back(f"{shown['f']} > w/w", shown["where"])
    return results


def test_mutated_text():
    assert 100 < fuzz(0, 500) < 400


@pytest.mark.parametrize("text", ["x in (0, 1]", "x in [0, 1)"])
def test_a_half_open_interval_gets_advice(text):
    with pytest.raises(ModelError, match="as in 0 < x <= 1"):
        parse_relations(text)
