import re
from html.parser import HTMLParser

import numpy as np
import pytest
import sympy as sp

import sosfw

HOSTILE = sp.Symbol(r"<script>$\href{x}&")


def results(x):
    program = sosfw.Program([x])
    program.add_sos(x**2 + program.scalar())
    sdp = sosfw.SDP(np.eye(2), [np.eye(2)], [1])
    bound = sosfw.lower_bound(x**4 - 0.5 * x, where=x**2 <= 1)
    return {
        "bound": bound,
        "no bound": sosfw.lower_bound(x**3),
        "certificate": bound.certificate,
        "matrix": sosfw.certify(sp.Matrix([[1, x], [x, 2 * x**2]])),
        "zero": sosfw.certify(0),
        "proof": sosfw.Proof.join({str(x): sosfw.prove(bound)}),
        "solution": program.solve(),
        "lyapunov": sosfw.lyapunov([-x], [x]),
        "region": sosfw.region_of_attraction([x**3 - x], [x]),
        "sdp": sdp.solve(),
        "bracket": sdp.bracket(sosfw.FW2()),
    }


def test_names_cannot_add_markup_or_tex():
    for result in results(HOSTILE).values():
        tags, parser, page = set(), HTMLParser(), result._repr_html_()
        parser.handle_starttag = lambda tag, _, tags=tags: tags.add(tag)
        parser.feed(page)
        assert "table" in tags and tags <= {"p", "b", "span", "table", "tr", "th", "td"}
        formulas = re.findall(r"\$(.*?)\$", page.replace("<span>$</span>", ""))
        assert not any(r"\href" in formula for formula in formulas)


@pytest.mark.parametrize("name", ["bound", "certificate", "proof", "lyapunov"])
def test_polynomials_are_typeset(name):
    assert r"\theta_{1}^{" in results(sp.Symbol("theta1"))[name]._repr_html_()


def test_a_large_result_stays_short():
    bound = sosfw.lower_bound(sosfw.examples.broyden(6))
    for result in (bound, bound.certificate, sosfw.prove(bound)):
        assert len(result._repr_html_()) < 3000
