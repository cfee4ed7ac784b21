"""The checker's rules on proofs written out by hand: roots, splits, integers and invariants."""

import copy
import json

import pytest
import sympy as sp

import sosfw
from sosfw.proofs import writer
from sosfw.proofs.checker import reading, report, verdict
from sosfw.proofs.checker.errors import Malformed
from sosfw.proofs.claims import CASES, lemma_step
from sosfw.sos.model.typed import Copier, tree_of

a, b, k, s, t, x, y = sp.symbols("a b k s t x y")


def terms(expr):
    poly = sp.Poly(expr, a, b, k, s, t, x, y)
    return [
        [str(c), {v.name: n for v, n in zip(poly.gens, powers, strict=True) if n}]
        for powers, c in poly.terms()
        if c
    ]


def identity(*squares):
    """Each square is a weight, the places of its inequalities, and a root."""
    listed = [{"weight": str(w), "inequalities": g, "polynomial": terms(r)} for w, g, r in squares]
    return {"squares": listed, "multiples": []}


def statement(variables, p, inequalities, *squares, **others):
    return {
        **{"name": "", "variables": list(variables), "rows": 0, "bound": "0", "equalities": []},
        **{"polynomial": terms(p), "inequalities": list(map(terms, inequalities))},
        **identity(*squares),
        **others,
    }


def use(index, slack=0, multipliers=(), **values):
    return {
        **{"rule": "statement", "index": index, "slack": terms(slack)},
        "values": {name: tree_of(value) for name, value in values.items()},
        "multipliers": list(map(tree_of, multipliers)),
    }


def document(statements, steps, symbols, **fields):
    common = {"name": "", "symbols": symbols, "parts": [], "angles": [], "steps": steps}
    claim = writer.claim(common | {"statements": list(range(len(statements)))} | fields, {})
    head = {"format": "sosfw-proof", "version": 3, "assumptions": []}
    return head | {"claims": [claim], "statements": statements}


def inequality(relation, where, symbols, statements, steps):
    trees = {"conclusion": Copier().condition(relation), "where": Copier().condition(where)}
    return document(statements, steps, symbols, kind="inequality", **trees)


def system(kind, field, statements, steps, **fields):
    stated = {
        **{"states": ["x", "y"][: len(field)], "origin": ["0"] * len(field), "discrete": False},
        **{"fields": [list(map(tree_of, field))], "feedback": {}, "enclosure": None},
        **{"uncertainty": ["and"], "limits": ["and"]},
    }
    return document(statements, steps, {}, kind=kind, **stated | fields)


SQUARE = statement("s", s**2, [], (1, [], s))
PRODUCT = statement("st", s * t, [s, t], (1, [0, 1], 1))
POSITIVE = {"a": ["positive"], "b": ["positive"]}
BRANCHES = [
    {"kind": "branch", "polynomial": terms(k - 1)},
    {"kind": "bound"} | identity((1, [0], 1), (1, [], k - 1)),
    {"kind": "bound"} | identity((1, [0], 1), (1, [], k)),
]
BY_HAND = {
    "roots": inequality(
        (a + b) / 2 >= sp.sqrt(a) * sp.sqrt(b),
        None,
        POSITIVE,
        [SQUARE],
        [use(0, s=sp.sqrt(a) - sp.sqrt(b))],
    ),
    "multiplier": inequality(
        a + 1 / a >= 2, None, {"a": ["positive"]}, [SQUARE], [use(0, multipliers=[a], s=a - 1)]
    ),
    "strict": inequality(
        x**2 - 2 * x + 2 > 0, None, {"x": []}, [SQUARE], [use(0, slack=1, s=x - 1)]
    ),
    "triangle": inequality(
        abs(x + y) <= abs(x) + abs(y),
        None,
        {"x": [], "y": []},
        [SQUARE],
        [CASES, lemma_step("sum", x, y), lemma_step("sum", tree_of(-x), tree_of(-y))],
    ),
    "split": inequality(
        y >= 0,
        [x > 0, x * y > 0],
        {"x": [], "y": []},
        [PRODUCT],
        [
            {
                **{"rule": "split", "term": y, "positive": [], "zero": []},
                "negative": [use(0, multipliers=[x], s=x * y, t=sp.S.One)],
            }
        ],
    ),
    "integers": inequality(
        k**2 >= k,
        None,
        {"k": ["integer"]},
        [statement("k", k**2 - k, [], integers=["k"], cases=BRANCHES)],
        [use(0)],
    ),
    "piecewise": system(
        "asymptotic",
        [sp.Max(x, 0) - 2 * x],
        [statement("x", x**2, [], (1, [], x))],
        [CASES, use(0, slack=x**2)],
        function=tree_of(x**2),
        invariant=[],
        periodic=[],
    ),
    "invariants": system(
        "safe",
        [x * y, x],
        [SQUARE],
        [],
        initial=Copier().condition([x >= 0, y >= 1]),
        unsafe=Copier().condition(y <= 0),
        barriers=[
            {"function": tree_of(-x), "rate": tree_of(-y)},
            {"function": tree_of(1 - y), "rate": "0"},
        ],
    ),
}


def flaw(proof):
    try:
        reading.validate(proof)
    except Malformed as error:
        return str(error)
    return verdict.flaw(proof)


def changed(name, **fields):
    proof = copy.deepcopy(BY_HAND[name])
    proof["claims"][0] |= writer.claim(fields, {})
    return proof


@pytest.mark.parametrize("name", BY_HAND)
def test_a_proof_by_hand_is_accepted(name):
    assert flaw(BY_HAND[name]) is None


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("multiplier", {"symbols": {"a": []}}),
        ("multiplier", {"conclusion": Copier().condition(a + 1 / a > 2)}),
        ("strict", {"steps": [use(0, slack=-1, s=x - 1)]}),
        ("strict", {"steps": [use(0, slack=2 - 2 * s, s=x)]}),
        ("triangle", {"conclusion": Copier().condition(abs(x + y) <= abs(x) - abs(y))}),
        ("split", {"where": Copier().condition([x >= 0, x * y >= 0])}),
        ("integers", {"symbols": {"k": []}}),
        ("piecewise", {"fields": [[tree_of(3 * sp.Max(x, 0) - 2 * x)]]}),
        ("piecewise", {"function": tree_of(abs(x))}),
        ("invariants", {"barriers": [{"function": tree_of(1 - y), "rate": "0"}]}),
    ],
)
def test_the_same_steps_prove_no_false_claim(name, fields):
    assert flaw(changed(name, **fields))


def test_a_term_of_the_argument_must_be_defined():
    """s = √x would give x = s² ≥ 0, and t = 1/x would give x² = 1/t² > 0."""
    symbols = {"x": []}
    assert flaw(inequality(x >= 0, None, symbols, [SQUARE], [use(0, s=sp.sqrt(x))]))
    assert flaw(
        inequality(x >= 0, None, symbols, [SQUARE], [lemma_step("scale", "1", ("pow", x, "1/2"))])
    )
    assert not flaw(inequality(x >= 0, sp.sqrt(x) <= 1, symbols, [SQUARE], [use(0, s=sp.sqrt(x))]))


def test_an_integer_variable_takes_only_an_integer():
    proof = changed(
        "integers", conclusion=Copier().condition(k**2 / 4 >= k / 2), steps=[use(0, k=k / 2)]
    )
    assert flaw(proof)


@pytest.mark.parametrize("function", [sp.sqrt(1 - x), sp.log(x + 9), 1 / (x - 5), sp.tan(x)])
def test_dynamics_must_be_defined(function):
    field = ("add", tree_of(-x), ("mul", "0", tree_of(function)))
    assert "defined" in flaw(changed("piecewise", fields=[[field]]))


def test_a_flat_boundary_is_not_invariant():
    """The rate of -y² is 0 where y = 0, and yet y' = x leaves that line."""
    steps = [use(0, slack=x**2 + y**2)]
    fields = {"function": tree_of(x**2 + y**2), "periodic": []}
    rest = statement("xy", (x - y) ** 2, [], (1, [], x - y))
    margin = statement("xy", 0, [])
    stable = system(
        "asymptotic", [-x, x - y], [margin, rest], [*steps, use(1, slack=x**2 + y**2)], **fields
    )
    stable["claims"][0]["invariant"] = []
    assert flaw(stable) is None
    stable["claims"][0]["invariant"] = [writer.claim((">=", tree_of(-(y**2)), "0"), {})]
    assert "leaves its invariant set" in flaw(stable)


@pytest.mark.parametrize(
    ("tree", "line"),
    [
        (("pow", x, ("add", "2")), "x > 0"),
        (("pow", "-1", x), "-1 > 0"),
        (("pow", x, "1/101"), "x > 0"),
        (("pow", x, "1/3"), "x >= 0"),
        (("asin", ("mul", "2", x)), "Abs(2*x) <= 1"),
        (("cot", ("log", x)), "x > 0"),
        (("pow", ("part", 0), "-2"), "#0 != 0"),
    ],
)
def test_each_condition_that_a_claim_assumes_is_printed(tree, line):
    proof = changed("strict", where=("or", ("and",), ("<=", tree, "1")), parts=[x])
    assert f"    {line}, so that each expression is defined" in report.describe(proof)


def test_an_enclosure_on_trust_is_printed():
    enclosure = {"kind": "assumed", "remainders": {}, "ranges": [], "fields": [[tree_of(-x)]]}
    proof = changed("piecewise", fields=[[x]], enclosure=enclosure)
    assert flaw(proof) is None and verdict.assumptions(proof)
    assert "assumed, and not checked, that the rate is\n    for x: -x" in report.describe(proof)


def test_a_system_with_no_parameters_has_no_uncertainty():
    assert "uncertainty" in flaw(changed("piecewise", fields=[[x]], uncertainty=["or"]))


def test_a_notebook_shows_that_a_variable_is_an_integer(tmp_path):
    (path := tmp_path / "proof.json").write_text(json.dumps(BY_HAND["integers"] | {"claims": []}))
    assert "integer" in sosfw.Proof.load(path)._repr_html_()


MANY = sp.symbols("v:20")


@pytest.mark.parametrize(
    "tree",
    [
        ("mul", *(("add", v, "1") for v in MANY)),
        ("pow", ("add", ("pow", ("pow", "3", "10000"), "30"), "2"), "1/2"),
        ("pow", ("pow", x, "1/2"), str(10**30)),
        ("pow", ("pow", ("pow", x, "1/2"), "9999"), "9999"),
        ("exp", ("mul", ("pow", ("pow", "2", "10000"), "200"), ("log", x))),
    ],
)
@pytest.mark.slow
def test_a_short_claim_that_is_huge_is_refused(tree):
    symbols = {v.name: [] for v in (x, *MANY)}
    assert flaw(changed("strict", symbols=symbols, conclusion=("<=", tree, "0")))


def multiply(known, shown, multiplier=1, divisor=1, sign=">=", multiples=()):
    trees = {"known": known, "shown": shown, "multiplier": multiplier, "divisor": divisor}
    pairs = [list(map(tree_of, map(sp.S, pair))) for pair in multiples]
    step = {"rule": "multiply", "sign": sign, "multiples": pairs}
    return step | {key: tree_of(sp.S(value)) for key, value in trees.items()}


def power(greater, lesser, exponent):
    sides = {"greater": tree_of(greater), "lesser": tree_of(lesser)}
    return {"rule": "power", "exponent": exponent, **sides}


def means(*weighted):
    return {"rule": "means", "bases": [tree_of(x), tree_of(y)], "terms": list(map(list, weighted))}


def show(goal, steps, given=()):
    given = list(map(Copier().condition, given))
    return {"rule": "show", "goal": Copier().condition(goal), "given": given, "steps": steps}


def follows(relation, where, steps):
    return flaw(inequality(relation, where, {"x": [], "y": []}, [SQUARE], steps)) is None


CUBES = means(("1", [3, 0]), ("2", [0, 3]))


@pytest.mark.parametrize(
    ("relation", "where", "too_little", "step"),
    [
        (y >= 0, [x > 0, x * y >= 0], [x >= 0, x * y >= 0], multiply(x * y, y, divisor=x)),
        (x * y > x, [x > 0, y > 1], [x >= 0, y > 1], multiply(y - 1, x * y - x, x, sign=">")),
        (x * y >= x, [sp.Eq(y, 1)], [y >= 1], multiply(0, x * y - x, multiples=[(x, y - 1)])),
        (x >= y, [x >= 0, x**2 >= y**2], [x**2 >= y**2], power(x, y, 2)),
        (x >= y, [x**3 >= y**3], [x**3 <= y**3], power(x, y, 3)),
        (x**3 + 2 * y**3 >= 3 * x * y**2, [x >= 0, y >= 0], [x >= 0], CUBES),
        (x >= y, [x**3 >= y**3], [], show(x >= y, [power(x, y, 3)], [x**3 >= y**3])),
        (x >= y, [x**3 >= y**3], [], show(x >= y, [power(x, y, 3)])),
        (sp.sin(x) <= x, [x >= 0], [x >= -1], lemma_step("sine", x)),
        (sp.sin(x) >= sp.sin(y), [sp.Eq(x, y)], [x >= y], lemma_step("same_angle", x, y)),
        (
            sp.cos(x) > sp.cos(1),
            [x > -1, x < 1],
            [x >= -1, x < 1],
            lemma_step("open_arc", x, "-1", "1"),
        ),
        (x + y > 0, [x > 0, y >= 0], [x >= 0, y >= 0], lemma_step("positive_sum", x, y)),
        (x > y, [x >= y, sp.Ne(x, y)], [x >= y], lemma_step("strict", tree_of(x - y))),
    ],
)
def test_a_step_needs_each_of_its_premises(relation, where, too_little, step):
    assert follows(relation, where, [step]) and not follows(relation, too_little, [step])


@pytest.mark.parametrize(
    ("relation", "step"),
    [
        (x**2 + y**2 <= 2 * x * y, means(("-1", [2, 0]), ("-1", [0, 2]))),
        (2 * x * y >= x**2 + y**2, means(("2", [1, 1]), ("-1", [2, 0]))),
        (x + y >= 2, means(("1", [1, 0]), ("1", [0, 1]))),  # The mean is √(xy), and not x⁰y⁰.
        (x**2 + 1 >= 2 * x * y, means(("1", [2]), ("1", [0, 2]))),
        (y >= x, multiply(x, y - x)),
    ],
)
def test_a_step_whose_algebra_is_wrong_proves_nothing(relation, step):
    assert not follows(relation, [x >= 0, y >= 0], [step])
