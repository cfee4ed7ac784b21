"""The natural partition of a sparse matrix forms only the pairs of rows that an entry links."""

import pytest
import sympy as sp
from pytest import approx

import sosfw
from sosfw import BlockFW2, lower_bound, prove
from tests.benchmarks import families

x, y, z = families.variables(3)


def test_a_tridiagonal_matrix_of_100_rows_has_99_blocks():
    bound = lower_bound(families.banded_matrix(100), cone=BlockFW2())
    assert bound.status == "optimal" and bound.rigorous
    assert bound.stats.block_sizes == [8] * 99 and bound.stats.equalities == 10 * (100 + 99)


@pytest.mark.parametrize("where", [None, x**2 + y**2 <= 1, [sp.Eq(x * y, 1), z**2 <= 1]], ids=str)
@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.slow_after(2)
def test_nothing_is_lost(where, width):
    P = sp.diag(families.banded_matrix(5, width=width), 2 + x**2 + y**2 + z**2)
    sparse = lower_bound(P, where, 2, BlockFW2())
    every = lower_bound(P, where, 2, BlockFW2(blocks=6))
    assert sparse.value == approx(every.value, abs=1e-5) and prove(sparse).check()
    assert sparse.stats.equalities < every.stats.equalities


def test_rows_of_different_degrees_and_a_row_of_zeros():
    P = sp.Matrix([[1 + x**4, x, 0, 0], [x, 2, 0, 1], [0, 0, 0, 0], [0, 1, 0, 1 + x**2]])
    certificate = sosfw.certify(P, cone=BlockFW2())
    V = certificate.basis
    rest = (V.T * sp.Matrix(certificate.gram) * V - P).subs(x, 1.5)
    assert rest.norm() < 1e-6 and prove(certificate).check()
    assert not sosfw.is_sos(P - sp.diag(0, 1.5, 0, 0), cone=BlockFW2())
    assert sosfw.is_sos(sp.zeros(3), cone=BlockFW2())


def test_an_entry_with_only_an_unknown_links_its_rows():
    program = sosfw.Program([x])
    t = program.scalar()
    program.add_sos(sp.Matrix([[1 + x**2, 0, t], [0, 1, 0], [t, 0, 4]]), cone=BlockFW2())
    program.maximize(t)
    assert program.solve().value == approx(2, abs=1e-5)
