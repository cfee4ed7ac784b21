"""An explanation reads like a solution, and each equation in it is true as it is printed."""

import itertools
import json
import random
import re
import time
from functools import cache
from pathlib import Path

import pytest
import sympy as sp

import sosfw
from sosfw import Proof, prove
from sosfw.proofs.explaining.document import Explainer
from sosfw.proofs.explaining.outline import Displayed, Inline, Prose, Section
from sosfw.proofs.explaining.text import PythonNotation
from sosfw.proofs.search.tactics import TACTICS

a, b, c, x, y = sp.symbols("a b c x y")
POSITIVE = [a > 0, b > 0, c > 0]
HALF_CIRCLE = [sp.Eq(x**2 + y**2, 1), y >= 0]
QUARTIC = x**4 + y**4 - 4 * x * y
G = sp.Matrix([[1 - 4 * x * y, x], [x, 4 - x**2 - y**2]])


def cyclic(f):
    return f(a, b, c) + f(b, c, a) + f(c, a, b)


NESBITT = cyclic(lambda a, b, c: a / (b + c)) >= sp.Rational(3, 2)
MOTZKIN = x**4 * y**2 + x**2 * y**4 + 1 >= 3 * x**2 * y**2


def without(tactics, relation, where=None):
    with pytest.MonkeyPatch.context() as patch:
        for tactic in tactics:
            patch.delitem(TACTICS, tactic)
        return prove(relation, where=where)


PROBLEMS = {
    "nesbitt": lambda: prove(NESBITT, where=POSITIVE),
    "am-gm": lambda: prove((a + b) / 2 >= sp.sqrt(a * b), where=[a >= 0, b >= 0]),
    "bound": lambda: prove(sosfw.lower_bound(x + y, where=HALF_CIRCLE)),
    "strict": lambda: prove(x**2 + 1 > x),
    "matrix": lambda: prove(sosfw.certify(sp.Matrix([[2 + x**2, x], [x, 1 + y**2]]))),
    "quartic": lambda: prove(sosfw.certify(QUARTIC + 2)),
    "schur": lambda: prove(
        cyclic(lambda a, b, c: a * (a - b) * (a - c)) >= 0, where=[a >= 0, b >= 0, c >= 0]
    ),
    "motzkin": lambda: without(["means"], MOTZKIN),
    "means": lambda: without(["squares", "putinar"], MOTZKIN),
    "product": lambda: prove(a + b + c >= 3, where=[*POSITIVE, sp.Eq(a * b * c, 1)]),
    "abs": lambda: prove(abs(x + y) <= abs(x) + abs(y)),
    "triangle": lambda: prove(
        cyclic(lambda a, b, c: a**2 * b * (a - b)) >= 0, where=[a + b > c, b + c > a, c + a > b]
    ),
    "angle": lambda: prove(sp.sin(x) + sp.cos(x) <= sp.sqrt(2)),
    "iran": lambda: prove(
        (a * b + b * c + c * a) * cyclic(lambda a, b, c: (a + b) ** -2) >= sp.Rational(9, 4),
        where=POSITIVE,
    ),
    "circle": lambda: prove(x + y <= sp.sqrt(2), where=HALF_CIRCLE[:1]),
    "half circle": lambda: prove(x + y >= -1, where=HALF_CIRCLE),
    "roots": lambda: prove(sp.sqrt(a**2 + b**2) * sp.sqrt(x**2 + y**2) >= a * x + b * y),
    "absurd": lambda: prove(x**2 + (x * y - 1) ** 2 > 0),
    "equation": lambda: prove(sp.Eq((x + y) ** 2 - 2 * x * y, 1), where=HALF_CIRCLE),
    "union": lambda: prove(sosfw.lower_bound(x**2 + x, where=(x <= -2) | (x >= 1))),
    "ratio": lambda: prove(sosfw.lower_bound((x**2 - x * y + y - 1) / (1 + x**2 + 2 * y**2))),
    "psd": lambda: prove(sosfw.lower_bound(-(x**2) - y**2, where=[sosfw.psd(G)])),
    "cases": lambda: prove(sosfw.minimize(x * y - x, where=[x * y >= 1, x + y <= 3, x >= 0])),
    "dynamics": lambda: prove(sosfw.lyapunov([y - x**3, -x - y**3], [x, y])),
}


@cache
def proof_of(name):
    return PROBLEMS[name]()


def flat(text):
    return " ".join(text.split())


def argument_in(outline):
    """Yield each equation of the arguments as its sides, and whether it defines a letter."""
    lead = None
    for passage in outline:
        lead = passage if isinstance(passage, Prose) else lead
        match passage:
            case Section(["Equality."]):
                pass
            case Section([str(title)], passages) if title.startswith("Claim"):
                if Prose(["Here"]) in passages:
                    named = passages[passages.index(Prose(["Here"])) + 1 :]
                    yield from ((shown.tree[1::2], True) for shown in named)
            case Section(_, passages):
                yield from argument_in(passages)
            case Prose(["Let " | "Put ", *words]):
                yield from ((w.tree[1::2], True) for w in words if isinstance(w, Inline))
            case Displayed(["chain", *items]) if set(items[1::2]) == {"="}:
                yield items[::2], lead == Prose(["Put"])


def checked_equations(proof):
    """Parse each equation of the text, confirm it at a point, and return how many there were."""
    text, count = flat(proof.explain(whole=True)), 0
    generator, point = random.Random(0), {}
    for trees, is_definition in argument_in(Explainer(proof._document, True, True).outline()):
        written = list(map(PythonNotation(), trees))
        assert " = ".join(written) in text
        names = set(re.findall(r"(?<![\w.'])[A-Za-z]\w*(?![\w(])", " ".join(written))) - {"pi"}
        for name in sorted(names - point.keys()):
            point[name] = sp.Float(generator.uniform(0.5, 1.5), 60)
        values = [sp.sympify(side, dict(point)) for side in written]
        if is_definition:
            point[written[0]] = values[1]
            continue
        count += 1
        for first, second in itertools.pairwise(values):
            error = sp.Matrix([first - second]).evalf(60).norm()
            assert error <= 1e-35 * (1 + sp.Matrix([first]).evalf(60).norm()), written
    return count


@pytest.mark.slow_after(5)
@pytest.mark.parametrize(
    "name", [name for name in PROBLEMS if name not in ("abs", "means", "dynamics")]
)
def test_each_printed_equation_is_true(name):
    assert checked_equations(proof_of(name))


@pytest.mark.slow_after(5)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_latex_is_balanced_and_uses_only_amsmath(name):
    latex = sp.latex(proof_of(name))
    known = "begin end text quad qquad left right bigl bigr frac sqrt geq leq neq cdot top pi"
    assert set(re.findall(r"(?<!\\)\\([a-z]+)", latex)) <= {*known.split(), "sin", "cos"}
    assert latex.isascii() and "$" not in latex and latex == proof_of(name).explain(latex=True)
    for line in latex.split("\n"):
        assert line.count("{") == line.count("}") and line.count(r"\left") == line.count(r"\right")


def test_long_identities_are_broken_into_lines():
    proof = proof_of("iran")
    assert max(map(len, proof.explain().split("\n"))) <= 100
    assert max(line.count("right)^{2}") for line in sp.latex(proof).split("\n")[6:]) <= 6


def test_nesbitt_reads_like_a_solution():
    text = flat(proof_of("nesbitt").explain())
    assert "Multiply by 2*(a + b)*(a + c)*(b + c), which is positive" in text
    assert "= (a + b)*(a - b)**2 + (a + c)*(a - c)**2 + (b + c)*(b - c)**2" in text
    assert "exactly where" in text and "where a = b = c." in text


def test_roots_get_letters_and_plain_signs_no_identity():
    text = proof_of("am-gm").explain()
    assert "sqrt(a)" in text.split("Let ")[1] and checked_equations(proof_of("am-gm")) == 1


def test_a_step_by_means_is_named():
    text = flat(proof_of("means").explain())
    assert "By the AM-GM inequality, x**4*y**2 + x**2*y**4 + 1 >= 3*x**2*y**2" in text


def test_symmetric_cases_are_told_once():
    proof = without(["squares", "putinar", "means"], NESBITT, POSITIVE)
    text = flat(proof.explain())
    assert text.count("Case ") == 1 and "Case a >= b >= c:" in text and "by symmetry" in text
    assert checked_equations(proof) == 2


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    ("name", "said", "not_said"),
    [
        ("circle", "at x = y = sqrt(2)/2", "exactly"),
        ("bound", "It never holds", "for example"),
        ("strict", "is positive", "Equality"),
        ("angle", "at x = pi/4", "exactly"),
        ("schur", "at a = b = 1 and c = 0", "exactly"),
        ("iran", "at a = b = c = 1", "c = 0"),
        ("half circle", "at x = -1 and y = 0", "only"),
    ],
)
def test_equality_is_claimed_only_as_far_as_it_is_known(name, said, not_said):
    text = flat(proof_of(name).explain())
    assert said in text and not_said not in text


def test_a_loaded_proof_explains_itself_and_says_whether_it_was_checked(tmp_path):
    path = tmp_path / "proof.json"
    proof_of("nesbitt").save(path)
    loaded = Proof.load(path)
    for text in (loaded.explain(), sp.latex(loaded)):
        assert "Unchecked" in text and "proves" not in text and "Equality" not in text
    assert loaded.check() and loaded.explain() == proof_of("nesbitt").explain()
    document = json.loads(path.read_text())
    document["statements"][0]["squares"][0]["weight"] = "-5"
    path.write_text(json.dumps(document))
    wrong = Proof.load(path)
    assert not wrong.check() and wrong.explain().startswith("Failed proof")


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(Path(__file__).parents[1].glob("released/proofs/*.json")))
def test_files_of_earlier_releases_are_explained(path):
    proof = Proof.load(path)
    assert proof.check() and "Assumed, and not checked" in proof.explain() and sp.latex(proof)


@pytest.mark.slow
def test_a_huge_proof_gives_a_quick_summary_that_says_what_it_left_out():
    proof = prove(sosfw.lower_bound(sosfw.examples.broyden(10)))
    start = time.monotonic()
    text = proof.explain()
    assert time.monotonic() - start < 3 and len(text) < 5000 and len(sp.latex(proof)) < 10_000
    assert "left out" in text.lower() and "whole=True" in text and "**2" not in str(proof)[2000:]
    assert "left out" not in proof.explain(whole=True).lower()


def test_print_of_a_small_proof_shows_its_claim_and_then_one_short_identity():
    claim, argument = str(proof_of("quartic")).split("\n\n")
    assert claim.endswith("x**4 + y**4 - 4*x*y + 2 >= 0")
    assert "(x**2 - y**2)**2" in argument and "2*(x*y - 1)**2" in argument
    assert not re.search(r"\d\d", str(proof_of("nesbitt")))


def test_a_notebook_shows_the_multiples_of_equalities():
    page = proof_of("bound")._repr_html_()
    assert r"- \frac{1}{2} \left(x^{2} + y^{2} - 1\right)" in page


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("name", ["am-gm", "motzkin", "angle", "triangle"])
def test_squares_are_those_of_the_one_real_identity_in_the_users_symbols(name):
    proof = proof_of(name)
    right = sum(w * g * s**2 for w, g, s in proof.squares) + sum(t * h for t, h in proof.multiples)
    assert sp.expand(proof.polynomial - proof.bound - right) == 0
    assert right.free_symbols and right.free_symbols <= {a, b, c, x, y}


def test_letters_do_not_clash_with_the_users_symbols():
    r, u1 = sp.symbols("r u1", nonnegative=True)
    assert checked_equations(prove(r + u1 + 1 >= 2 * sp.sqrt(r * u1 + u1)))


@pytest.mark.parametrize("last", [x + y, x * y])
def test_squares_with_no_common_zero_never_give_equality(last):
    text = flat(prove(sosfw.certify((x - 1) ** 2 + (y - 1) ** 2 + last**2)).explain())
    assert "It never holds" in text and "exactly where" not in text


def test_a_reciprocal_is_no_factor_of_a_condition_for_equality():
    text = flat(prove(sosfw.minimize(x + 1 / x, where=x > 0)).explain())
    assert text.endswith("that is, where x = 1.")


def test_a_case_ends_at_its_contradiction():
    text = flat(prove(x / y + y / x >= 2, where=x * y > 0).explain())
    assert "degree 1" not in text and "Where" not in text
    assert "That is absurd" in flat(proof_of("absurd").explain())


def test_a_split_that_later_steps_settle_is_not_called_plain():
    assert "plain" not in prove(sosfw.minimize(x**2 + 1 / x**2)).explain()


def test_a_root_is_not_said_to_equal_itself():
    assert "r = r" not in prove(sp.sqrt(x) <= (x + 1) / 2).explain()


def test_the_bound_on_a_sine_that_is_used_is_the_one_recalled():
    text = flat(prove(sp.sin(x) <= x, where=x >= 0).explain())
    assert "give x - sin(x) >= 0 This proves the claim" in text


def test_a_claim_that_needs_no_statement_is_printed_with_none():
    proof = prove(sp.Max(x, y) >= x + sp.Min(y - x, 0) / 2)
    for shown in (prove(x + 1 > x), Proof.join({"first": proof, "second": prove(x + 1 > x)})):
        assert "x + 1 > x" in str(shown) and "With no variables" not in str(shown) + repr(shown)
