"""The paper's problems, and families for trying the cones on."""

import numpy as np
import sympy as sp

from sosfw.arguments import whole

__all__ = ["TABLE_I", "broyden", "paper_matrix", "random_matrix", "rosenbrock"]

_MATRIX_VARIABLES = 3
# The coefficients on the diagonal of `random_matrix`. The squares outweigh the products of two
# variables, which makes the form definite.
_LEAST_SQUARE, _LARGEST_CROSS = 0.5, 0.3

TABLE_I: dict[int, dict[int, tuple[float, float] | None]] = {
    10: {
        2: (0.900793, 2.4),
        4: (0.458558, 1.4),
        10: (-134.380724, 1.3),
        20: (-483.932439, 1.3),
        50: (-2127.083185, 1.5),
    },
    15: {
        2: (0.925131, 27.3),
        4: (0.750225, 23.3),
        10: (-80.097982, 15.6),
        20: (-459.02097, 10.1),
        50: (-2248.676361, 5.4),
    },
    20: {
        2: (0.876357, 489.5),
        4: (0.876358, 252.3),
        10: (0.116836, 98.1),
        20: (-251.492362, 66.8),
        50: (-1918.567999, 28.1),
    },
    25: {
        2: None,
        4: (1.073415, 1979.6),
        10: (0.216253, 783.0),
        20: (-231.616644, 571.9),
        50: (-1366.637063, 132.6),
    },
    30: {
        2: None,
        4: None,
        10: (0.377361, 5683.1),
        20: (-177.11052, 3719.2),
        50: (-1770.53272, 840.6),
    },
}
"""The paper's Table I as {n: {blocks: (γ, seconds)}}, or None where the authors ran out of memory.

Two blocks is the full SDP. The digits are from the MOSEK runs that Sootla, Zheng and
Papachristodoulou saved at github.com/zhengy09/SDPfw, and are good to about 1e-4·max(1, |γ|).
"""


def broyden(n: int) -> sp.Expr:
    """The paper's q(x) in x1, …, xn: Broyden's tridiagonal function plus (Σ x)², which is dense."""
    x = [0, *_variables(whole(n, "n", 2)), 0]
    rows = ((3 - 2 * x[i]) * x[i] - x[i - 1] - 2 * x[i + 1] + 1 for i in range(1, n + 1))
    return sp.Add(*(row**2 for row in rows), sp.Add(*x) ** 2)


def rosenbrock(n: int) -> sp.Expr:
    """The chained Rosenbrock function in x1, …, xn. Its minimum is 0, where every x is 1."""
    x = _variables(whole(n, "n", 2))
    return sp.Add(*(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(n - 1)))


def paper_matrix(constant: float = 0.315) -> sp.Matrix:
    """The paper's 3 × 3 matrix in x and y, which the natural partition certifies and FW2 cannot."""
    x, y = sp.symbols("x y")
    diagonal = sp.diag(4 * x**2 + 9 * y**2, 9 * x**2 + 4 * y**2, x**2 + 25 * y**2)
    return diagonal + constant * sp.eye(3) + (x + y) * (sp.ones(3) - sp.eye(3))


def random_matrix(rows: int, seed: int = 0, aligned: bool = True) -> sp.Matrix:
    """A random symmetric matrix of quadratics in x1, x2, x3, after the paper's Table II.

    Every entry has a linear part, and the diagonal also has a definite quadratic part.

    Args:
        rows: The size of the matrix.
        seed: The seed of the draw.
        aligned: If true, the linear coefficients are uniform on (0, 1), and the natural partition
            loses next to nothing. If false they are Gaussian, and it loses much.
    """
    x = _variables(_MATRIX_VARIABLES)
    random = np.random.default_rng(seed)
    shape = whole(rows, "rows", 1), rows, len(x)
    linear = random.uniform(size=shape) if aligned else random.standard_normal(shape)
    linear = (linear + linear.transpose(1, 0, 2)) / 2
    matrix = sp.zeros(rows)
    for i in range(rows):
        for j in range(i + 1):
            terms = (float(c) * v for c, v in zip(linear[i, j], x, strict=True))
            matrix[i, j] = matrix[j, i] = sp.Add(*terms)
        matrix[i, i] += _random_quadratic(x, random)
    return matrix


def _random_quadratic(x: tuple[sp.Symbol, ...], random: np.random.Generator) -> sp.Expr:
    """Return a positive definite quadratic form, plus a constant between 0 and 1."""
    count = len(x)
    draws = random.uniform(size=(count, count)).tolist()
    squares = sum((_LEAST_SQUARE + draws[a][a]) * x[a] ** 2 for a in range(count))
    pairs = [(a, b) for a in range(count) for b in range(a)]
    crosses = sum(_LARGEST_CROSS * draws[a][b] * x[a] * x[b] for a, b in pairs)
    constant = draws[0][1]  # The form uses no draw above the diagonal.
    return squares + crosses + constant


def _variables(n: int) -> tuple[sp.Symbol, ...]:
    return sp.symbols(f"x1:{n + 1}")
