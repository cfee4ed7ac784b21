"""Sweeps whose cases hold sosfw's own objects, and the script that writes them as fixtures.

Run it from a checkout of the release, with this file's path in today's checkout:

    PYTHONPATH=. python .../tests/sweeps/earlier.py 282a9fd

The code of the swept functions is part of their keys, so add new ones, and edit none.
"""

import shutil
import sys
from pathlib import Path

import sympy as sp

import sosfw

x, y = sp.symbols("x y")
STATS = sosfw.Stats("ipm", 0.25, 7, 15, [3, 3], 1e-9)


def program(p, where=None, **options):
    made = sosfw.Program([x, y])
    made.add_sos(p, where, **options)
    return made


def constraint():
    made = sosfw.Program([x, y])
    return made.add_sos(x**4 - x * y + made.scalar(), [x > 0, sp.Eq(y**2, 2)], cone=sosfw.FW2())


def with_unknowns():
    made = sosfw.Program([x])
    made.add_sos(x**4 - x - (t := made.scalar("t")))
    made.add([t <= 5])
    made.maximize(t)
    return made


def solved_once():
    return (made := with_unknowns()), made.solve()


def with_relations():
    made = program(sp.Matrix([[2 + x**2, 0.5 * x], [0.5 * x, 1 + y**2]]), basis=[1, x, y])
    made.add([sp.Ge(2, 1, evaluate=False), sp.Eq(x + 1, 1 + x, evaluate=False)])
    made.maximize(3)
    return made


READ = program(x**2 - x * y + y**4 + 1, [x**2 <= 4], products=True)


def reads_a_program():
    return READ.solve().status


def reads_stats():
    return STATS.iterations


def kind(value):
    return type(value).__name__


def version_1(run):
    """Each `run(function, **case)` sweeps one case, and returns its result."""
    run(sosfw.Program.solve, self=program(x**4 + y**4 - x * y + 1))
    run(sosfw.Program.solve, self=with_relations())
    run(sosfw.Program.solve, self=program(x - y, [x > y], sparse=True, cone=sosfw.FW2()))


def version_1_with_functions(run):
    run(kind, value=run(sosfw.lower_bound, f=x**4 - x, where=[x >= 0]))
    run(kind, value=run(sosfw.certify, p=x**2 - x + 1))
    run(kind, value=run(sosfw.lyapunov, dynamics=[-(x**3)], states=[x]))
    run(kind, value=run(sosfw.region_of_attraction, dynamics=[x**3 - x], states=[x]))
    run(reads_a_program)
    run(reads_stats)
    run(kind, value=constraint())
    run(kind, value=STATS)
    run(sosfw.Program.solve, self=run(with_unknowns))
    solved, solution = run(solved_once)
    run(kind, value=solved)
    run(kind, value=solution)
    run(kind, value=solution.stats)


def recast(run):
    for p, where in [
        (2 + sp.cos(x), None),
        (2 + sp.cos(x), [x >= 0, x <= 1]),
        (2 + sp.sin(x), [x > 0, x < 2]),
        (2 + sp.sin(y) / (2 + sp.cos(x)), None),
        (2 + x / (1 + x**2), None),
    ]:
        assert run(sosfw.Program.solve, self=program(p, where)).status == "optimal"
    disc = sosfw.psd(sp.Matrix([[1, x], [x, 1]]))
    assert abs(run(sosfw.lower_bound, f=x, where=[disc]).value + 1) < 1e-5
    assert run(sosfw.psd, G=sp.Matrix([[1, x], [x, 1]])) == disc
    bound = run(sosfw.lower_bound, f=sp.sin(x) + y / (1 + y**2))
    assert abs(bound.value + 1.5) < 1e-4 and sosfw.prove(bound).check()


RELEASES = {
    "282a9fd": [version_1, version_1_with_functions],
    "931e8b3": [recast],
    "5c5daa4": [recast],
}


def write(release):
    store = Path(__file__).parent / "earlier" / release
    shutil.rmtree(store, ignore_errors=True)

    def run(function, **case):
        (outcome,) = sosfw.sweep(function, [case], store=store)
        assert not outcome.error, outcome.traceback
        return outcome.result

    for sweeps in RELEASES[release]:
        sweeps(run)


if __name__ == "__main__":
    import earlier  # The keys hold the module's name.

    earlier.write(sys.argv[1])
