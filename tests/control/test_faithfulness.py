"""A result about dynamics is about the system and the sets as they were typed."""

from dataclasses import replace

import pytest
import sympy as sp

from sosfw import NoCertificate, Undecided, barrier, lyapunov, region_of_attraction, stabilize
from sosfw.control import domains
from sosfw.control.results import grounds_of
from sosfw.control.safety import sets
from sosfw.control.system import Field, reading
from sosfw.control.system.faithfulness import mismatch

x, y, z, u, k = sp.symbols("x y z u k")
R = sp.Rational
TINY = R(1, 10**20)

QUESTIONS = {
    "polynomial": lambda: lyapunov([-x + 0.1 * y, -(y**3) - y], [x, y]),
    "shifted": lambda: lyapunov([1.5 - x], [x], where=abs(x) + 0.1 <= 3.3, equilibrium=[1.5]),
    "rational": lambda: lyapunov([-k * x / (1 + x**2)], [x], where=[k >= 1, k <= 2, x**2 <= 4]),
    "discrete": lambda: lyapunov([x / 2 + 1], [x], equilibrium=[2], discrete=True),
    "inexact": lambda: region_of_attraction([2 - x**2], [x], equilibrium=[1.414]),
    "irrational": lambda: lyapunov([-sp.pi * x], [x], where=x <= sp.sqrt(2)),
    "recast": lambda: lyapunov([y, -sp.sin(x) - y], [x, y], V=y**2 / 2 + 1 - sp.cos(x)),
    "enclosed": lambda: lyapunov([1 - sp.exp(x)], [x], where=abs(x) <= 1),
    "endless": lambda: lyapunov([-x + sp.tanh(x) / 2], [x]),
}


@pytest.fixture(scope="module", params=QUESTIONS)
def system(request):
    return grounds_of(QUESTIONS[request.param]()).system


@pytest.mark.slow_after(2)
def test_an_honest_system_has_no_mismatch(system):
    assert mismatch(system) is None
    assert mismatch(replace(system, where=None, sets=None)) is None
    assert mismatch(replace(system, where=None, sets=None, written=(), stated=())) is None


def test_a_changed_field_has_one(system):
    change = system.x[-1] * (1 if system.remainders else TINY)
    (field,) = system.fields
    changed = Field((*field.numerators[:-1], field.numerators[-1] + change), field.denominator)
    assert mismatch(replace(system, fields=(changed,)))
    assert mismatch(replace(system, fields=(changed,), where=None))


def test_a_changed_domain_has_one(system):
    first, *others = system.inequalities or [1 - system.x[0] ** 2]
    assert mismatch(replace(system, inequalities=(first - TINY, *others)))


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (-x + 2 * x * sp.sin(x), "leave their enclosure"),
        (-x + 2 * x * sp.tanh(x), "leave their enclosure"),
        (-x + 1e7 * sp.tanh(sp.Max(0, x - 1e5)), "leave their enclosure"),
        (-x + 1e12 * sp.atan(sp.Min(0, x + 1e9)), "leave their enclosure"),
        (-x + sp.tanh(sp.log(10**6 + x) - sp.log(10**6)), "log in the dynamics is not defined"),
        (-x + sp.tanh(sp.sqrt(10**8 - x) - 10**4), "a power in the dynamics is not defined"),
    ],
    ids=str,
)
def test_an_enclosure_that_fails_only_far_out(field, words):
    honest = grounds_of(QUESTIONS["endless"]()).system
    assert words in mismatch(replace(honest, written=((field,),)))


@pytest.mark.parametrize(
    "question",
    [
        lambda: lyapunov([-x + 2 * x * sp.sin(x)], [x]),
        lambda: barrier([-x + 2 * x * sp.tanh(x)], [x], abs(x) <= 1, x >= 2),
    ],
)
def test_remainders_that_are_lost_are_caught(monkeypatch, question):
    """Here every enclosure forgets all but the linear part that x' = -x would have."""

    def forgetful(system, *_, **__):
        yield replace(system, fields=(Field((-system.x[0],), sp.S.One),), base=system)

    monkeypatch.setattr(domains, "enclosures", forgetful)
    monkeypatch.setattr("sosfw.control.system.recasting._CIRCULAR", (sp.cot,))
    with pytest.raises(Undecided, match="leave their enclosure"):
        question()


def in_floats(relation):
    return [relation.gts - relation.lts]


@pytest.mark.parametrize(
    "question",
    [
        lambda: lyapunov([-x], [x], where=x + 0.1 <= 0.4),
        lambda: region_of_attraction([-x], [x], where=x + 0.1 <= 0.4),
        lambda: stabilize([x + u], [x], [u], where=x + 0.1 <= 0.4, time_limit=5),
        lambda: barrier([-x], [x], x <= 0, x + 0.1 >= 0.4),
    ],
)
def test_sides_that_are_subtracted_in_floats_are_caught(monkeypatch, question):
    for module in (reading, sets):
        monkeypatch.setattr(module, "differences", in_floats)
    with pytest.raises(Undecided, match="none of those that were typed"):
        question()


@pytest.mark.parametrize(
    ("field", "initial", "unsafe", "options"),
    [
        (-x, sp.Eq(x, 1), x > 1, {}),
        (-3 * x, sp.Eq(x, 0.8), x > 0.8, {}),
        (3000 - x, sp.Eq(x, 5000), x > 5000, {}),
        (-(x**3), abs(x) <= 0.3, abs(x) > 0.3, {}),
        (-x, x**2 < 1, x >= 1, {}),
        (1 - x, sp.Eq(x, 0), x >= 1, {}),
        (x / 2 + 1, sp.Eq(x, 0), x >= 2, {"discrete": True}),
        (k * (2 - x), sp.Eq(x, 0), x >= 2, {"where": [k > 0, k < 1]}),
    ],
    ids=str,
)
@pytest.mark.slow_after(1)
def test_a_trajectory_that_only_touches_the_unsafe_set(field, initial, unsafe, options):
    with pytest.raises(NoCertificate) as caught:
        barrier([field], [x], initial, unsafe, degree=1, **options)
    assert caught.value.point is None
    assert "reaches the unsafe set" not in str(caught.value)


@pytest.mark.parametrize(("initial", "unsafe"), [(sp.Eq(x, 1), x > 2), (x**2 < 4, x >= 1)])
def test_a_trajectory_that_enters_it(initial, unsafe):
    with pytest.raises(NoCertificate, match="reaches the unsafe set") as caught:
        barrier([x], [x], initial, unsafe, degree=1)
    assert initial.subs(x, R(caught.value.point[x]))


@pytest.mark.parametrize("shift", [0, 2])
def test_a_wall_that_holds_only_nearby_is_not_called_invariant(shift):
    v, at = z - shift, {"equilibrium": [shift, 0]}
    field = [-v + y**2 - y**4, -y]
    found = lyapunov(field, [z, y], where=[v >= 0, v**2 + y**2 <= 0.25], **at)
    region = region_of_attraction(field, [z, y], where=[v >= 0, v**2 + y**2 <= 0.25], **at)
    for message in (found.message, region.message):
        assert "invariant" not in message
        assert f"from starts with {v} >= 0" in message
    assert "the invariant set" in lyapunov([-v + y**2, -y], [z, y], 4, v >= 0, **at).message
