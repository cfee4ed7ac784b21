"""`prove`, judged by multiplying each identity out again in sympy."""

import json
import pickle
import random
from fractions import Fraction

import pytest
import sympy as sp

import sosfw
from sosfw import DD, FW, FW2, PSD, BlockFW2, Proof, certify, lower_bound, prove

x, y, z = sp.symbols("x y z")
R = sp.Rational
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
CONES = [PSD(), BlockFW2(blocks=3), BlockFW2(), FW(3), FW2(), DD()]


def paper_matrix(constant):
    """The 3 × 3 example of Sootla, Zheng and Papachristodoulou."""
    diagonal = sp.diag(4 * x**2 + 9 * y**2, 9 * x**2 + 4 * y**2, x**2 + 25 * y**2)
    return diagonal + constant * sp.eye(3) + (x + y) * (sp.ones(3) - sp.eye(3))


def assert_proves(proof, p, inequalities=(), equalities=()):
    """The identity holds for the caller's own p and domain."""
    p, matrix = sp.sympify(p), isinstance(p, sp.MatrixBase)
    parts = [R(proof.bound) * (sp.eye(p.rows) if matrix else 1) - p]
    allowed = [sp.S.One, *map(sp.expand, inequalities)]
    for w, g, s in proof.squares:
        assert w.is_Rational and w > 0
        assert g in allowed or any(sp.expand(g - a * b) == 0 for a in allowed for b in allowed)
        parts.append(w * g * (s * s.T if matrix else s**2))
    for t, h in proof.multiples:
        assert h in map(sp.expand, equalities)
        parts.append(t * h)
    for summands in zip(*parts, strict=True) if matrix else [parts]:
        rest = sp.Add(*summands)
        assert not rest.atoms(sp.Float)
        assert sp.QQ[tuple(rest.free_symbols | {x})].from_sympy(rest) == 0
    assert proof.check()


def domain(inequalities, equalities=()):
    return [g >= 0 for g in inequalities] + [sp.Eq(h, 0) for h in equalities]


@pytest.mark.parametrize(
    "p",
    [
        0,
        R(2, 3),
        sp.zeros(2),
        2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4,
        (x**2 + y**2) * MOTZKIN,
        (x - y) ** 8,
        (x**3 - 2) ** 2,
        (x**2 - 2) ** 2 * (1 + x**2 + y**2),
        (123456789 * x + 987654321 * y) ** 2,
        (3 * x**2 - 7 * x * y + y * z - 5) ** 2 + (x * z + 4 * y**2 - 9 * x + 2) ** 2,
        ((x - 1) ** 2 + (y + 2) ** 2 + z**2) * (1 + x**2 + y**2 + z**2 + x * z) ** 2,
        (x - 1) ** 2 + R(1, 10**20),
        sp.chebyshevt(12, x) + 1,
        sp.Matrix([[x**2, x * y - x], [x * y - x, (y - 1) ** 2]]),
    ],
    ids=range(14),
)
@pytest.mark.slow_after(2)
def test_sums_of_squares_singular_ones_too(p):
    proof = prove(certify(p))
    assert proof.bound == 0
    assert_proves(proof, p)


@pytest.mark.parametrize("cone", [PSD(), BlockFW2()])
def test_the_papers_matrix_with_its_constant_as_typed(cone):
    proof = prove(certify(paper_matrix(0.315), cone=cone))
    assert proof.polynomial == paper_matrix(R(63, 200))
    assert_proves(proof, paper_matrix(R(63, 200)))


@pytest.mark.parametrize("cone, published", [(PSD(), 0.900793), (BlockFW2(blocks=4), 0.458558)])
@pytest.mark.slow
def test_broyden(cone, published, tmp_path):
    q = sosfw.examples.broyden(10)
    bound = lower_bound(q, cone=cone)
    prove(bound).save(tmp_path / "proof.json")
    proof = Proof.load(tmp_path / "proof.json")
    assert isinstance(proof.bound, Fraction)
    assert bound.value - 1e-5 < proof.bound < bound.value
    assert float(proof.bound) == pytest.approx(published, abs=1e-4)
    assert_proves(proof, q)


def test_scheiderers_quartic_has_no_rational_certificate():
    p = x**4 + x * y**3 + y**4 - 3 * x**2 * y * z - 4 * x * y**2 * z
    certificate = certify(p + 2 * x**2 * z**2 + x * z**3 + y * z**3 + z**4)
    with pytest.raises(sosfw.NoCertificate, match="no rational"):
        prove(certificate)


def test_a_statement_that_is_false_by_a_hair_is_never_proved():
    program = sosfw.Program([x, y])
    constraint = program.add_sos((x**2 - y) ** 2 + (x - 1) ** 2 - R(1, 10**25))
    with pytest.raises(sosfw.NoCertificate):
        prove(program.solve().certificate(constraint))


@pytest.mark.parametrize("cone", CONES, ids=str)
@pytest.mark.parametrize("f", [x**3 * y - x + y**2, sp.Matrix([[x, y**2], [y**2, x * y]])])
@pytest.mark.slow_after(2)
def test_every_cone_on_a_domain(cone, f):
    g, h = [x + R(1, 2)], [x**2 + y**2 - 1]
    bound = lower_bound(f, domain(g, h), degree=4, cone=cone)
    proof = prove(bound)
    assert bound.value - 1e-5 < proof.bound < bound.value
    assert_proves(proof, f, g, h)


@pytest.mark.parametrize(
    "f, g, h, least",
    [
        (5, [], [], 5),
        ((1 - x) ** 2 + 100 * (y - x**2) ** 2, [], [], 0),
        ((x - y) ** 4 + (x + y - 1) ** 2 + 2, [], [], 2),
        (x**4 + x**2 + z**6 - 3 * x**2 * z**2, [], [], R(-729, 4096)),
        (x * y, [x - 1000, 1001 - x, y - 2, 3 - y, (x - 1000) * (y - 2)], [], 2000),
        (x + y, [x - 1, 1 - x, y - x**2], [], 2),
        (-1 - x, [], [x**2 - 1, 2 * x**2 - 2], -2),
    ],
    ids=range(7),
)
def test_a_bound_is_just_under_the_known_value(f, g, h, least):
    proof = prove(lower_bound(f, domain(g, h)))
    assert least - R(1, 10**5) * max(1, abs(least)) < R(proof.bound) < least
    assert_proves(proof, f, g, h)


@pytest.mark.parametrize("size", [R(1, 10**8), 10**8])
@pytest.mark.parametrize("unit", [R(1, 100), 1, 100])
@pytest.mark.slow_after(2)
def test_scale_does_not_matter(size, unit):
    u, v = unit * x, unit * y
    p = size * ((u - 3) ** 2 + (v + 1) ** 2) * ((u + 1) ** 2 + v**2)
    assert_proves(prove(certify(p)), p)
    proof = prove(lower_bound(p + size))
    assert 1 - R(1, 10**4) < R(proof.bound) / size < 1
    assert_proves(proof, p + size)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow_after(2)
def test_planted_zeros(seed):
    rng = random.Random(seed)
    point = {v: R(rng.randint(-4, 4), rng.randint(1, 3)) for v in (x, y)}
    basis = [m - m.subs(point) for m in sosfw.monomials([x, y], 2)]
    p = sum(sum(rng.randint(-5, 5) * m for m in basis) ** 2 for _ in range(rng.choice([1, 7])))
    assert_proves(prove(certify(p)), p)


@pytest.mark.parametrize(
    "p, g, h, options",
    [
        (-1, [], [x**2 + 1], {}),
        (1 - x**2, [1 + x, 1 - x], [], {}),
        (x * y, [x, y], [], {"products": True}),
        (x**2 - 2 * x * z + 2, [z], [z**2 - 2], {}),
        ((x - y) ** 2 + (y - z) ** 4 + 1, [], [], {"sparse": True}),
        (x**4 + 1, [], [], {"basis": [1, x, x**2, x**3]}),
        ((x**2 + y**2) * MOTZKIN, [], [], {"solver": "scs"}),
    ],
    ids=range(7),
)
def test_the_options_of_certify(p, g, h, options):
    assert_proves(prove(certify(p, domain(g, h), **options)), p, g, h)


@pytest.mark.slow
def test_many_cliques():
    v = sp.symbols("v:25")
    f = sp.Add(*((b - a**2) ** 2 + (1 - a) ** 2 for a, b in zip(v, v[1:], strict=False)))
    proof = prove(lower_bound(f, sparse=True))
    assert -1e-5 < proof.bound < 0
    assert_proves(proof, f)


@pytest.mark.slow
def test_a_large_proof_has_short_numbers():
    v = sp.symbols("v:12")
    f = (1 + sp.Add(*(a**2 for a in v))) ** 2 + sp.Add(*v) ** 3 / 50 + v[0] * v[1] ** 3 / 3
    bound = lower_bound(f)
    proof = prove(bound)
    assert proof.check() and bound.value - 1e-5 < proof.bound < bound.value
    numbers = [n for w, _, s in proof.squares for n in (w, *s.atoms(sp.Rational))]
    assert max(len(str(n)) for n in numbers) < 100


def test_the_bounds_of_tighten():
    q = sosfw.examples.broyden(4)
    for bound in sosfw.tighten(q):
        assert_proves(prove(bound), q)


def test_one_lyapunov_function_meets_every_constraint(tmp_path):
    # The damped pendulum, with x = sin and y = cos of its angle.
    program, circle = sosfw.Program([x, y, z]), x**2 + y**2 - 1
    V, floor = program.polynomial(2), (x**2 + (y - 1) ** 2 + z**2) / 10
    rate = V.diff(x) * y * z - V.diff(y) * x * z - V.diff(z) * (z + R(981, 100) * x)
    program.add(sp.Eq(V.subs({x: 0, y: 1, z: 0}), 0))
    program.add_sos(V - floor, where=sp.Eq(circle, 0))
    constraint = program.add_sos(-rate, where=sp.Eq(circle, 0))
    solution = program.solve()
    proof = pickle.loads(pickle.dumps(prove(solution)))
    positive, decreasing = proof.parts
    assert proof[V].subs({x: 0, y: 1, z: 0}) == 0
    assert_proves(positive, proof[V] - floor, [], [circle])
    assert_proves(decreasing, -proof[rate], [], [circle])
    alone = prove(solution.certificate(constraint))
    assert alone == decreasing and alone[V] == proof[V]
    Proof.join({"positive": positive, "decreasing": decreasing}).save(tmp_path / "proof.json")
    assert Proof.load(tmp_path / "proof.json").check()


def test_an_objective_is_backed_off_slightly():
    program = sosfw.Program([x])
    p = program.polynomial(8)
    program.add_sos(1 - p, where=x**2 <= 1)
    program.add_sos(1 + p, where=x**2 <= 1)
    program.maximize(p.coeff(x, 8))
    proof = prove(program.solve())
    assert 128 - R(1, 10**4) < proof[p].coeff(x, 8) <= 128  # Chebyshev's polynomial is extremal
    for part, sign in zip(proof.parts, (-1, 1), strict=True):
        assert_proves(part, 1 + sign * proof[p], [1 - x**2])


def test_linear_constraints_hold_exactly_and_are_not_parts():
    program = sosfw.Program([x])
    a, b = program.scalar(), program.scalar()
    program.add([a >= 1, sp.Eq(3 * b, a)])
    program.add_sos(x**2 - 2 * a * x + 1)
    program.add_sos(b)
    program.minimize(a + b)
    proof = prove(pickle.loads(pickle.dumps(program.solve())))
    assert len(proof.parts) == 2
    proof = prove(program.solve())
    assert (proof[a], proof[b]) == (1, R(1, 3))
    assert [part.polynomial for part in proof.parts] == [x**2 - 2 * x + 1, R(1, 3)]


def test_symbols_keep_their_assumptions_and_odd_names(tmp_path):
    t = sp.Symbol("θ_{1}", real=True)
    proof = prove(lower_bound(t**4 - t))
    assert_proves(proof, t**4 - t)
    proof.save(tmp_path / "proof.json")
    assert Proof.load(tmp_path / "proof.json") == proof


def test_changing_any_coefficient_or_weight_of_a_found_proof_fails(tmp_path):
    path = tmp_path / "proof.json"
    prove(lower_bound(x**3 + y, domain([x], [x**2 + y**2 - 1]))).save(path)
    content = json.loads(path.read_text())
    del content["sha256"]
    pieces = json.dumps(content["statements"]).split('"')
    places = [i for i in range(1, len(pieces), 2) if pieces[i][-1:].isdigit()]
    assert len(places) > 15
    for i in places:
        changed = str(Fraction(pieces[i]) + Fraction(1, 10**40))
        statements = json.loads('"'.join([*pieces[:i], changed, *pieces[i + 1 :]]))
        path.write_text(json.dumps(content | {"statements": statements}))
        assert not Proof.load(path).check()


def test_what_cannot_be_proved_says_why():
    with pytest.raises(sosfw.ModelError, match="irrational"):
        prove(certify(x**2 + sp.pi))
    with pytest.raises(sosfw.ModelError, match="irrational"):
        prove(lower_bound(x, where=x >= sp.sqrt(2)))
    with pytest.raises(sosfw.ModelError, match=r"p >= 0"):
        prove(x**2)
    with pytest.raises(sosfw.NoCertificate, match="no bound"):
        prove(lower_bound(x**3))
    with pytest.raises(sosfw.NoCertificate, match="empty"):
        prove(lower_bound(x, where=x**2 <= -1))
    with pytest.raises(sosfw.Undecided, match="time limit"):
        prove(lower_bound(x**4 - x), time_limit=1e-9)
