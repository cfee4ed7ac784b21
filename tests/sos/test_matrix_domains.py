"""Domains with a matrix inequality, `psd(G)`."""

import json
import pickle

import numpy as np
import pytest
import sympy as sp
from pytest import approx

import sosfw
from sosfw import DD, FW, FW2, PSD, BlockFW2, psd
from sosfw.sos.branch.plugins import PLUGINS

x, y, z = sp.symbols("x y z")
G = sp.Matrix([[1 - 4 * x * y, x], [x, 4 - x**2 - y**2]])  # Henrion and Lasserre (2006)
ELLIPTOPE = sp.Matrix([[1, x, y], [x, 1, z], [y, z, 1]])
DISC = sp.Matrix([[1 + x, y], [y, 1 - x]])


def largest(p):
    return max(abs(c) for entry in sp.Matrix([p]) for c in sp.Poly(entry, x, y, z).coeffs())


def test_henrion_and_lasserre():
    bound = sosfw.lower_bound(-(x**2) - y**2, psd(G))
    assert bound.value == approx(-4, abs=1e-6) and bound.rigorous
    points = np.array([[p[x], p[y]] for p in bound.minimizers])
    assert points == approx(np.array([[0, -2], [0, 2]]), abs=1e-4)
    assert pickle.loads(pickle.dumps(bound)).value == bound.value


@pytest.mark.parametrize(
    "shift, scale, rows", [(0, 1, 1), (300, 1, 1), (0, 1000, 1), (2, 9, 10**4)]
)
@pytest.mark.slow_after(2)
def test_the_elliptope_however_it_is_typed(shift, scale, rows):
    moved, D = {t: (t - shift) / sp.S(scale) for t in (x, y, z)}, sp.diag(1, rows, sp.S.One / rows)
    bound = sosfw.lower_bound((x + y + z).subs(moved), psd(D * ELLIPTOPE.subs(moved) * D))
    assert bound.value == approx(-1.5, abs=1e-5) and bound.rigorous and bound.closed
    assert bound.degree == 2 and float(sosfw.prove(bound).bound) == approx(-1.5, abs=1e-4)


@pytest.mark.parametrize("basis", [None, "chebyshev"])
@pytest.mark.slow
def test_the_multiplier_and_the_proof_are_identities(basis):
    f, H = x**3 * y - x + y, sp.diag(1, 8) * G * sp.diag(1, 8)
    bound = sosfw.lower_bound(f, psd(H) & (x >= -1), basis=basis)
    certificate, proof = bound.certificate, sosfw.prove(bound)
    v, S = sp.Matrix(certificate.basis), certificate.multipliers[H.expand().as_immutable()]
    rest = certificate.polynomial - (v.T * certificate.gram * v)[0] - (S * H).trace()
    assert largest(rest - certificate.multipliers[x + 1] * (x + 1)) < 1e-6 and bound.closed
    terms = (w * ((s.T * g * s)[0] if g.is_Matrix else g * s**2) for w, g, s in proof.squares)
    assert sp.expand(f - sp.Rational(proof.bound) - sum(terms)) == 0


@pytest.mark.parametrize("cone", [PSD(), BlockFW2(blocks=3), BlockFW2(), FW(3), FW2(), DD()])
@pytest.mark.slow_after(1)
def test_each_cone_is_proved(cone):
    sparse = cone in (PSD(), FW2()) and "terms"
    bound = sosfw.lower_bound(
        x * y * z + x + y, psd(ELLIPTOPE) & (x**2 + y**2 + z**2 <= 3), 4, cone, sparse=sparse
    )
    assert -6 < bound.value <= bound.upper_bound < 0
    assert float(sosfw.prove(bound).bound) == approx(bound.value, abs=1e-3)


def test_a_program_with_a_parameter_and_a_matrix():
    prog = sosfw.Program([x, y])
    g, a = prog.scalar(), prog.parameter("a")
    P = sp.Matrix([[x, y], [y, -x]])
    handle = prog.add_sos(P + g * sp.eye(2), psd(P + a * sp.eye(2)))
    prog.minimize(g)
    for radius in (1, 3):
        solution = prog.solve(at={a: radius})
        assert solution.value == approx(radius, abs=1e-5)
    assert [S.shape for S in solution.certificate(handle).multipliers.values()] == [(4, 4)]
    assert float(sosfw.prove(solution)[g]) == approx(3, abs=1e-4)


def test_symmetry_unions_and_empty_domains():
    f, twins = (
        x**4 + y**4 - z**2 + x * y * z,
        [psd(DISC.subs(y, z)), psd(DISC.subs({x: y, y: z}, simultaneous=True))],
    )
    whole, split = (sosfw.lower_bound(f, twins, symmetry=s) for s in (False, [{x: y, y: x}]))
    assert split.value == approx(whole.value, abs=1e-5) and "symmetry" in split.message
    assert sosfw.lower_bound(x, psd(DISC) | (x >= 5)).value == approx(-1, abs=1e-6)
    assert sosfw.lower_bound(x, psd(DISC) & (x >= 2)).value == np.inf


def test_a_false_statement_gets_a_point_of_the_domain():
    with pytest.raises(sosfw.NoCertificate) as caught:
        sosfw.certify(1 + x + y + z, psd(ELLIPTOPE))
    at = {t: sp.Rational(value) for t, value in caught.value.point.items()}
    assert ELLIPTOPE.subs(at).is_positive_semidefinite and sum(at.values()) < -1


def test_minimize_closes_the_gap():
    bound = sosfw.minimize(x * y * z + x * y - z**2 + x / 3, psd(ELLIPTOPE), time_limit=20)
    assert bound.closed and sosfw.prove(bound).check()


@pytest.mark.slow
def test_minimize_splits_a_domain_that_has_a_matrix(monkeypatch):
    for name in ("growing_basis", "growing_basis_without_box", "higher_order"):
        monkeypatch.delitem(PLUGINS, name)
    bound = sosfw.minimize(x * y - z**2 + y * z + x / 3, psd(ELLIPTOPE) & (x + z <= 0), gap=1e-3)
    assert bound.closed and sosfw.prove(bound).check()
    assert bound.value == approx(
        sosfw.lower_bound(x * y - z**2 + y * z + x / 3, psd(ELLIPTOPE) & (x + z <= 0), 6).value,
        abs=1e-2,
    )


def test_a_proof_file_holds_the_matrix(tmp_path):
    sosfw.prove(sosfw.lower_bound(x + y, psd(DISC))).save(path := tmp_path / "proof.json")
    assert sosfw.Proof.load(path).check() and "G[0, 1] = G[1, 0] = y" in str(sosfw.Proof.load(path))
    assert "PSD" in sosfw.Proof.load(path)._repr_html_()

    def edited(change):
        document = json.loads(path.read_text())
        del document["sha256"]
        change(document, document["statements"][0])
        (other := tmp_path / "edited.json").write_text(json.dumps(document))
        return sosfw.Proof.load(other)

    assert not edited(lambda _, s: s["matrices"][0]["polynomial"].pop()).check()
    assert not edited(lambda _, s: s["squares"][-1].update(weight="-1")).check()
    for change in (
        lambda document, _: document.update(version=1),
        lambda _, s: s.pop("matrices"),
        lambda _, s: s["squares"][-1]["column"].pop(),
        lambda _, s: s["matrices"][0].update(rows=0),
    ):
        with pytest.raises(sosfw.ModelError):
            edited(change)


def test_bad_matrices_are_refused():
    prog = sosfw.Program([x, y])
    for call, words in [
        (lambda: psd(x), "g >= 0"),
        (lambda: sosfw.lower_bound(x, psd([[1, x], [y, 1]])), "not symmetric"),
        (lambda: sosfw.lower_bound(x, ~psd(DISC)), "cannot take"),
        (lambda: prog.add_sos(x, psd(DISC * prog.scalar())), "unknown"),
        (lambda: prog.add(psd(prog.matrix(2))), "add_sos"),
        (lambda: sosfw.lyapunov([-x, -y], [x, y], where=psd(DISC)), "psd"),
    ]:
        with pytest.raises(sosfw.ModelError, match=words):
            call()
