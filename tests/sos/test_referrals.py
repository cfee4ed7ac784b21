"""Where `certify` fails on a statement that `prove` settles, its message names `prove`."""

import pytest
import sympy as sp

from sosfw import ModelError, NoCertificate, certify, is_sos, prove

x, y = sp.symbols("x y")
p = sp.Symbol("p", positive=True)


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    ("f", "where", "error"),
    [
        (x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1, None, NoCertificate),
        (x * y, [x >= 0, y >= 0], NoCertificate),
        ((p + 2) ** 3 - 1, None, NoCertificate),
        (x + 1 / x - 2, x > 0, ModelError),
        (x + 1 - 2 * sp.sqrt(x), None, ModelError),
        (abs(x) - x, None, ModelError),
    ],
)
def test_the_advice_is_given_and_works(f, where, error):
    with pytest.raises(error, match=r"sosfw\.prove\(p >= 0"):
        certify(f, where)
    assert prove(f >= 0, where=where).check()


def test_is_sos_keeps_its_meaning():
    assert not is_sos((p + 2) ** 3 - 1)
    with pytest.raises(ModelError, match=r"sosfw\.prove"):
        is_sos(abs(x))


@pytest.mark.parametrize("f", [sp.exp(x) + abs(x), sp.Matrix([[x, 0], [0, 1]])])
def test_there_is_no_advice_where_prove_cannot_help(f):
    with pytest.raises((ModelError, NoCertificate)) as failure:
        certify(f)
    assert "prove" not in str(failure.value)
