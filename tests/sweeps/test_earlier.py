"""Stores that earlier.py wrote, and the stable names that let classes move."""

import dataclasses
import importlib.util
import pickletools
import shutil
import sys
from pathlib import Path

import pytest
import sympy as sp

import sosfw
from sosfw.sweeps import records, version1
from sosfw.sweeps.fingerprints import fingerprint

HERE = Path(__file__).parent
SPEC = importlib.util.spec_from_file_location("earlier", HERE / "earlier.py")
earlier = sys.modules["earlier"] = importlib.util.module_from_spec(SPEC)
SPEC.loader.exec_module(earlier)
x, y, u = sp.symbols("x y u")


def resume(release, sweeps, folder):
    store = shutil.copytree(HERE / "earlier" / release, folder / "store")

    def run(function, **case):
        (outcome,) = sosfw.sweep(function, [case], store=store)
        assert outcome.resumed and not outcome.error, outcome
        return outcome.result

    sweeps(run)


def test_cases_of_version_1_with_programs_resume(tmp_path):
    resume("282a9fd", earlier.version_1, tmp_path)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="The keys hold bytecode.")
def test_functions_of_version_1_that_take_or_read_our_objects_resume(tmp_path):
    resume("282a9fd", earlier.version_1_with_functions, tmp_path)


def test_what_version_1_could_not_state_gets_none_of_its_keys():
    def key(**options):
        return fingerprint(earlier.program(x**4 + y**4 + 1, **options), version1.describe)

    assert key(sparse=True) != key(sparse="terms")
    assert key() != key(basis="monomial")
    assert key() != key(symmetry=[{x: y, y: x}])
    assert key(where=x >= 1) != key(where=(x >= 1) | (x <= -1)) != key(where=x <= -1)


def test_a_stored_program_that_changes_gets_another_key():
    contents = (path.read_bytes() for path in (HERE / "earlier/282a9fd").iterdir())
    results = (version1.loads(content)["outcome"]["result"] for content in contents)
    program = next(result for result in results if isinstance(result, sosfw.Program))
    before = fingerprint(program, version1.describe)
    program.minimize(0)
    assert fingerprint(program, version1.describe) != before


@pytest.fixture(params=["in place", "moved"])
def classes(request, monkeypatch):
    """If moved, the classes that were stored by their paths are no longer found there."""
    if request.param == "moved":
        for name, module in records.FORMER_MODULES.items():
            kind = records.restore(name)
            monkeypatch.setattr(kind, "__module__", "sosfw.elsewhere")
            monkeypatch.setitem(sys.modules, module, None)
    records._names.cache_clear()
    yield
    records._names.cache_clear()


@pytest.mark.parametrize("release", ["931e8b3", "5c5daa4"])
def test_stores_that_hold_paths_resume(release, classes, tmp_path):
    resume(release, earlier.recast, tmp_path)


def test_a_new_field_with_any_default_changes_no_key(monkeypatch):
    values = dataclasses.asdict(earlier.STATS)
    before = fingerprint(earlier.STATS), fingerprint(earlier.STATS, version1.describe)
    new = [("counts", dict, dataclasses.field(default_factory=dict)), ("names", tuple, ())]
    later = dataclasses.make_dataclass("Stats", new, bases=(sosfw.Stats,), frozen=True)
    monkeypatch.setattr(records, "_names", lambda: {(later.__module__, "Stats"): "Stats"})
    monkeypatch.setattr(records, "table", lambda: {"Stats": later})
    assert (fingerprint(later(**values)), fingerprint(later(**values), version1.describe)) == before
    assert fingerprint(later(**values, counts={"a": 1})) != before[0]


def with_parameter():
    program = sosfw.Program([x])
    a, t = program.parameter(), program.scalar()
    program.add_sos(sp.cos(x) + a - t)
    program.minimize((t - 3) ** 2)
    return program, program.solve(at={a: 1})


G = sp.Matrix([[1 - 4 * x * y, x], [x, 4 - x**2 - y**2]])
SYMMETRIC = x**4 + y**4 + u**4 - 4 * x * y * u + x + y + u
PENDULUM = [y, -sp.sin(x) - y], [x, y]
DISCS = (x - 1.5) ** 2 + y**2 <= 0.25, (x + 1) ** 2 + (y + 1) ** 2 <= 0.16
RESULTS = {
    "minimum": lambda: sosfw.minimize(x * y - x, [x * y >= 1, x + y <= 3, x >= 0]),
    "recast minimum": lambda: sosfw.minimize(sp.sin(x) * y + y / (1 + y**2), [y >= -2, y <= 3]),
    "arc": lambda: sosfw.lower_bound(sp.cos(x) + sp.sin(2 * x), [x > 0, x < 2]),
    "ratio": lambda: sosfw.lower_bound((x**2 - x * y + y - 1) / (1 + x**2 + 2 * y**2)),
    "matrix domain": lambda: sosfw.lower_bound(-(x**2) - y**2, [sosfw.psd(G)]),
    "problem": lambda: sosfw.Problem(x, [sosfw.psd(G)]),
    "union": lambda: sosfw.lower_bound(x**2 + x, (x <= -2) | (x >= 1)),
    "symmetric": lambda: sosfw.lower_bound(SYMMETRIC),
    "term sparsity": lambda: sosfw.lower_bound(SYMMETRIC, sparse="terms"),
    "chebyshev": lambda: sosfw.lower_bound(x**12 - x, [x >= -1, x <= 1], basis="chebyshev"),
    "parameter": with_parameter,
    "enclosed region": lambda: sosfw.region_of_attraction(*PENDULUM),
    "recast lyapunov": lambda: sosfw.lyapunov(*PENDULUM, V=y**2 / 2 + 1 - sp.cos(x)),
    "barrier": lambda: sosfw.barrier([y, -x + x**3 / 3 - y], [x, y], *DISCS),
    "feedback": lambda: sosfw.stabilize([x + x**3 + u], [x], [u], limits={u: (-2, 2)}),
}


@pytest.mark.parametrize("name", RESULTS)
@pytest.mark.slow_after(2)
def test_a_result_and_its_proof_name_no_module_but_the_loader(name):
    result = RESULTS[name]()
    proof = None if name in ("arc", "problem", "parameter") else sosfw.prove(result)
    content = records.dumps((result, proof))
    texts = {text for _, text, _ in pickletools.genops(content) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("sosfw.")} == {"sosfw.sweeps"}
    assert fingerprint(records.loads(content)[0]) == fingerprint(result)
