"""General programs, and what is said about bad input."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from pytest import approx

from sosfw import (
    DD,
    FW,
    FW2,
    BlockFW2,
    ModelError,
    NoCertificate,
    Program,
    TooLarge,
    certify,
    examples,
    lower_bound,
)

x, y = sp.symbols("x y")
MANY = sp.symbols("x1:101")


def test_unknowns_of_every_kind_with_a_cone_for_each_constraint():
    program = Program([x, y])
    g, V, s = program.scalar("g"), program.polynomial(4, 2), program.sos_polynomial(2, cone=DD())
    first = program.add_sos(V - g * (x**2 + y**2), cone=FW2())
    second = program.add_sos(3 * y**2 + x**4 + y**4 + 2 * x**2 - V - s)
    program.add([g <= 5, sp.Eq(V.subs(y, 0), x**4 + 1.5 * x**2)])
    program.maximize(2 * g + 1)
    copy, g, V, first, second = pickle.loads(pickle.dumps((program, g, V, first, second)))
    solution, first = pickle.loads(pickle.dumps((copy.solve(), first)))
    assert (solution.status, solution.value, solution[g]) == ("optimal", approx(4), approx(1.5))
    assert float(solution[V].subs({x: 2, y: 0})) == approx(22)
    certificate = solution.certificate(first)
    difference = solution[V - g * (x**2 + y**2)] - sum(s**2 for s in certificate.squares())
    assert max(map(abs, sp.Poly(difference, x, y).coeffs())) < 1e-7
    assert certificate.cone == FW2() and "optimal" in repr(solution)


def test_a_matrix_unknown_solves_the_lyapunov_equation():
    A, program = sp.Matrix([[0, 1], [-2, -3]]), Program()
    P = program.matrix(2)
    program.add_sos(-A.T * P - P * A - sp.eye(2))
    program.minimize(P.trace())
    expected = np.array([[1.25, 0.25], [0.25, 0.25]])
    assert np.array(program.solve()[P], dtype=float) == approx(expected, abs=1e-6)


def test_each_status_has_its_value():
    program = Program([x])
    assert program.solve().status == "optimal"
    g = program.scalar()
    program.add_sos(x**2 + g)
    program.maximize(g)
    assert (program.solve().status, program.solve().value) == ("unbounded", math.inf)
    program.add([sp.Eq(g, 2), sp.Eq(3 * g, 6)])
    assert program.solve().value == approx(2)
    assert math.isnan(program.solve(time_limit=1e-9).value)
    program.add(g <= 1)
    solution = program.solve()
    assert (solution.status, solution.value) == ("infeasible", -math.inf)
    with pytest.raises(NoCertificate, match="infeasible"):
        solution[g]


def test_a_program_can_grow_after_a_solve():
    program = Program([x])
    g = program.scalar()
    program.add_sos(x**2 + 2 * x + g)
    program.minimize(g)
    solution = program.solve()
    later = program.add_sos(program.scalar() - g)
    assert solution[g] == approx(1)
    with pytest.raises(ModelError, match="not a constraint"):
        solution.certificate(later)


@pytest.mark.slow
def test_sparse_cliques_keep_the_blocks_small():
    bound = lower_bound(examples.rosenbrock(30), sparse=True)
    assert bound.value == approx(0, abs=1e-4) and max(bound.stats.block_sizes) <= 6


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda p, g: p.add_sos(g * p.scalar("h") * x**2), r"g\*h"),
        (lambda p, g: p.add_sos(y**2), "y is not among the variables"),
        (lambda p, g: p.add_sos(x, where=x >= g), "unknown"),
        (lambda p, g: p.add_sos(Program().scalar("other")), "other"),
        (lambda p, g: p.add(g < 1), "strict"),
        (lambda p, g: p.add(g == 1), "sympy.Eq"),
        (lambda p, g: p.add(g * x <= 1), "add_sos"),
        (lambda p, g: p.minimize(g * x), "lower_bound"),
        (lambda p, g: p.polynomial(), "degree= or monomials="),
        (lambda p, g: p.polynomial(-1), "degree"),
        (lambda p, g: Program([x, x]), "twice"),
        (lambda p, g: certify(x**4, degree=2), "degree 4"),
        (lambda p, g: certify(x**2, cone=FW2().dual()), "dual cone"),
        (lambda p, g: certify(x**2 + 1, cone=BlockFW2(sizes=[2, 2])), "has 2"),
        (lambda p, g: certify(x**2, basis=[1, 2 * x]), r"2\*x is not one"),
        (lambda p, g: certify(x**2, basis=[x, x]), "twice"),
        (lambda p, g: certify(x, where=x), "relations"),
        (lambda p, g: certify(x, where=sp.Ne(x, 1)), "relations"),
    ],
)
def test_bad_input_is_named(ask, words):
    program = Program([x])
    with pytest.raises(ModelError, match=words):
        ask(program, program.scalar("g"))


@pytest.mark.parametrize(
    "ask",
    [
        lambda: lower_bound(sum(v**10 for v in MANY)),
        lambda: lower_bound((1 + sum(MANY)) ** 10),
        lambda: lower_bound(sum(MANY), sum(v**2 for v in MANY) <= 1, 6),
        lambda: lower_bound(examples.broyden(19), cone=FW(10)),
        lambda: lower_bound(x, x >= 0, 10**6),
        lambda: Program(MANY).polynomial(10),
    ],
)
def test_what_cannot_fit_is_refused_with_its_size(ask):
    with pytest.raises(TooLarge, match="needs about .* GB"):
        ask()
