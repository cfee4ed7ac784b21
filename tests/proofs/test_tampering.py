"""Each field of each kind of proof file is changed in turn. What is still accepted is true."""

import copy
import json
from fractions import Fraction
from pathlib import Path

import pytest
import sympy as sp

import sosfw
from sosfw.proofs.checker import reading, report, verdict
from sosfw.proofs.checker.errors import Malformed
from tests.proofs import oracle
from tests.proofs.test_rules import BY_HAND
from tests.proofs.test_version2 import claim, side, terms

x, y, k, u = sp.symbols("x y k u")
p = sp.Symbol("p", nonnegative=True)
R = sp.Rational

# A word gives way to the next one of its group.
GROUPS = [
    "x y x",
    "k p x",
    ">= <= > < = != >=",
    "and or and",
    "add mul add",
    "max min max",
    "sin cos sin",
    "tanh sinh",
    "abs exp",
    "log atan",
    "pi e pi",
    "stable asymptotic attracted safe stable",
    "split branch",
    "derive bound empty bound",
    "nonnegative nonpositive",
    "positive nonzero",
    "integer nonzero",
    "arc sum scale between sum",
]
NEXT = {}
for group in map(str.split, GROUPS):
    NEXT |= {word: after for word, after in zip(group, group[1:], strict=False) if word not in NEXT}


def changes(value):
    """Copies of a JSON value in which one field is changed, or one item is left out."""
    if isinstance(value, bool):
        yield not value
    elif isinstance(value, int):
        yield from (value + 1, value - 1)
    elif value is None:
        yield from ("0", "1")
    elif isinstance(value, str) and value.lstrip("-").replace("/", "").isdigit():
        number = Fraction(value)
        yield from map(str, sorted({3 * number, -number, 0, number + 1} - {number}))
        yield None
    elif isinstance(value, str):
        yield NEXT.get(value, value + "'")
    else:
        for key in range(len(value)) if isinstance(value, list) else value:
            for change in changes(value[key]):
                changed = copy.copy(value)
                changed[key] = change
                yield changed
            shorter = copy.copy(value)
            del shorter[key]
            yield shorter


def older(claimed, *statements):
    """A document of version 2, and with no claim one of version 1."""
    listed = [found(lambda s=s: sosfw.certify(*s))["statements"][0] for s in statements]
    head = {"version": 2, "claims": [claimed]} if claimed else {"version": 1}
    return {"format": "sosfw-proof", **head, "statements": listed}


def found(question):
    sosfw.prove(question()).save("proof.json")
    document = json.loads(Path("proof.json").read_text())
    del document["sha256"]
    return document


QUESTIONS = {
    "signs": lambda: sosfw.certify(p**3 + x * p, x > 0, products=True),
    "union": lambda: sosfw.certify(x**2 - 1, abs(x) >= 1),
    "arc": lambda: sosfw.certify(sp.sin(x), [x >= 0, x <= sp.pi]),
    "ratio": lambda: sosfw.certify(1 - 1 / x, x >= 1),
    "matrix": lambda: sosfw.certify(sp.Matrix([[1, x], [x, x**2]])),
    "matrix domain": lambda: sosfw.certify(1 + x, sosfw.psd([[1, x], [x, 1]])),
    "stable": lambda: sosfw.lyapunov([y, -x], [x, y], V=x**2 + y**2),
    "wall": lambda: sosfw.lyapunov([x**2 - x], [x], where=[x >= 0, x <= R(1, 2)], V=x**2),
    "map": lambda: sosfw.lyapunov(
        [(x + 1) / 2], [x], V=(x - 1) ** 2, equilibrium=[1], discrete=True
    ),
    "parameter": lambda: sosfw.lyapunov([-x / k], [x], where=[k >= 1, k <= 2], V=x**2),
    "periodic": lambda: sosfw.lyapunov([-sp.sin(x)], [x], V=1 - sp.cos(x)),
    "region": lambda: sosfw.region_of_attraction([x**3 - x], [x], x**2, shape=x**2, where=x <= 3),
    "sector": lambda: sosfw.lyapunov([sp.tanh(x) / 2 - x], [x], V=x**2),
    "enclosure": lambda: sosfw.lyapunov([-sp.log(1 + x)], [x], where=4 * x**2 <= 1, V=x**2),
    "feedback": lambda: sosfw.stabilize([x + u], [x], [u], limits={u: (-1, None)}),
    "barrier": lambda: sosfw.barrier([-x], [x], x**2 <= 1, x > 2, degree=2),
}
INSIDE = R(1, 2) - x**2 >= 0
DOCUMENTS = {
    **{name: lambda q=question: found(q) for name, question in QUESTIONS.items()},
    **{name: lambda d=document: d for name, document in BY_HAND.items()},
    "version 1": lambda: older(None, (x + y**2, x >= 0)),
    "region of version 2": lambda: older(
        claim("attracted", x**3 - x, x**2, level="1/2"), (x**2 * 3 / 2 - 2 * x**4, INSIDE)
    ),
    "wall of version 2": lambda: older(
        claim("stable", -(x**2), x**2, walls=[terms(x)]), (2 * x**3, x >= 0)
    ),
    "barrier of version 2": lambda: older(
        claim("safe", -x, x**2 - 2, initial=[side(1 - x**2)], unsafe=[side(x - 2)]),
        (2 - x**2, 1 - x**2 >= 0),
        (x**2 - 3, x - 2 >= 0),
    ),
}


def printed(document):
    """What `sosfw check` prints, or None if it refuses the file."""
    try:
        reading.validate(document)
    except Malformed:
        return None
    text = report.describe(document)
    return None if verdict.flaw(document) else text


@pytest.mark.parametrize("name", DOCUMENTS)
@pytest.mark.slow_after(1)
def test_a_changed_file_is_refused_or_still_true(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    document = DOCUMENTS[name]()
    seen, refused = {printed(document)}, 0
    assert None not in seen and oracle.is_true(document)
    for changed in changes(document):
        if (text := printed(changed)) is None:
            refused += 1
        elif text not in seen:
            assert oracle.is_true(changed), text
            seen.add(text)
    assert refused > 50


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("union", '"abs"', '"exp"'),
        ("arc", '"sin"', '"cos"'),
        ("wall", '"1/2"', '"2"'),
        ("sector", '"tanh"', '"sinh"'),
        ("region", '"-1", ["symbol", "x"]', '"-1/2", ["symbol", "x"]'),
        ("barrier", '"-1", ["symbol", "x"]', '"1", ["symbol", "x"]'),
    ],
)
def test_the_oracle_sees_a_false_claim(name, old, new, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    document = DOCUMENTS[name]()
    claims = json.loads(json.dumps(document["claims"]).replace(old, new))
    assert not oracle.is_true(document | {"claims": claims})
