"""The one evaluator in floating point: values at many points, and gradients at one."""

from collections.abc import Sequence

import numpy as np

from sosfw.polynomials import localizing
from sosfw.polynomials.basis import Basis
from sosfw.polynomials.chebyshev import Chebyshev, Intervals
from sosfw.polynomials.polynomial import Polynomial, exact

_LARGEST_ENTRY = 1e150  # of a matrix whose eigenvalues are taken. Its square is still a float.
_ROUNDING = 1e-12  # the share of the terms' sizes by which a value must be below 0 to count so
_LEAST_HALF_WIDTH = 1e-100  # of a box, as Chebyshev's polynomials divide by it


class Powers:
    """Monomials, each as a product of a few (variable, power) factors, padded with power 0.

    A variable that has an interval gets Chebyshev's polynomials on it, in place of its powers.
    """

    def __init__(self, exponents: np.ndarray, intervals: Intervals = ()) -> None:
        self._intervals = [(j, float(middle), float(half)) for j, middle, half in intervals]
        width = int((exponents > 0).sum(axis=1).max(initial=0))
        self.variables = np.argsort(exponents == 0, axis=1, kind="stable")[:, :width]
        self.powers = np.take_along_axis(exponents, self.variables, axis=1)
        self._span = int(self.powers.max(initial=0)) + 1
        # The place of each factor in `_table`, and the place of the power below it.
        self._places = self.variables * self._span + self.powers
        self._lower = np.where(self.powers > 0, self._places - 1, self._places)
        self._is_same_factor = np.eye(width, dtype=bool)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The value of each monomial, on the last axis."""
        return self._table(points)[..., self._places].prod(axis=-1)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each monomial by each of its `variables`."""
        table = self._table(point)
        factors = table[self._places]
        other_factors = np.where(self._is_same_factor, 1.0, factors[:, None]).prod(axis=2)
        lower = self._table(point, slopes=True) if self._intervals else table
        return self.powers * lower[self._lower] * other_factors

    def _table(self, points: np.ndarray, slopes: bool = False) -> np.ndarray:
        """Return each power of each variable once, as raising to a power is slow.

        With `slopes`, U_k / half stands for T_k, since the derivative of T_(k+1) is k + 1 times it.
        """
        table = points[..., None] ** np.arange(self._span)
        for j, middle, half in self._intervals:
            from scipy.special import eval_chebyt, eval_chebyu

            t = (points[..., j, None] - middle) / half
            degrees = np.arange(self._span)
            table[..., j, :] = eval_chebyu(degrees, t) / half if slopes else eval_chebyt(degrees, t)
        return table.reshape(*points.shape[:-1], points.shape[-1] * self._span)


def values(p: Polynomial, points: np.ndarray) -> np.ndarray:
    """A scalar polynomial at each row of `points`."""
    return Powers(p.powers)(points) @ p.floats


def _size(p: Polynomial) -> float:
    """Return the largest size of a coefficient other than the constant, or 1 if there is none."""
    largest = float(np.abs(p.floats[p.powers.any(axis=1)]).max(initial=0.0))
    return largest if largest else 1.0


class Functions:
    """Scalar polynomials in `count` variables, all at once, each divided by its largest term."""

    def __init__(self, polynomials: Sequence[Polynomial], count: int) -> None:
        self.sizes = np.array(list(map(_size, polynomials)))
        # The terms of all the polynomials stand in one list. Each has the number of its polynomial.
        self._owners = np.repeat(np.arange(len(self.sizes)), [len(p.keys) for p in polynomials])
        coefficients = np.concatenate([[], *(p.floats for p in polynomials)])
        self._values = coefficients / self.sizes[self._owners]
        exponents = np.vstack([np.zeros((0, count), int), *(p.powers for p in polynomials)])
        self._powers = Powers(exponents)
        # For each factor of each term, the place in the flattened Jacobian that it adds to.
        self._places = (self._owners[:, None] * count + self._powers.variables).ravel()

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return np.bincount(self._owners, self._values * self._powers(u), len(self.sizes))

    def magnitudes(self, u: np.ndarray) -> np.ndarray:
        """Return the sum of the terms' sizes, for each polynomial."""
        return np.bincount(self._owners, np.abs(self._values * self._powers(u)), len(self.sizes))

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        """Return the gradients, with a row for each polynomial."""
        slopes = self._powers.slopes(u) * self._values[:, None]
        rows, columns = len(self.sizes), len(u)
        sums = np.bincount(self._places, slopes.ravel(), rows * columns)
        return sums.reshape(rows, columns) + 0.0  # With no terms, the sums are integers.


class _ScaledMatrix:
    """A symmetric polynomial matrix, with its rows and columns scaled to one size."""

    def __init__(self, matrix: Polynomial, count: int) -> None:
        entries = localizing.entries(matrix)
        self.rows = matrix.rows
        self._entries = Functions(list(entries.values()), count)
        r, s = np.array(list(entries)).T
        self._places = r, s
        sizes = np.array([np.abs(entry.floats).max() for entry in entries.values()])
        roots = np.full(matrix.rows, sizes.max() ** 0.5)
        roots[r[r == s]] = sizes[r == s] ** 0.5
        self._weights = self._entries.sizes / (roots[r] * roots[s])
        # An entry off the diagonal stands for its mirror image too.
        self._mirrored_weights = self._weights * np.where(r == s, 1, 2)

    def spectrum(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues and the eigenvectors at u."""
        r, s = self._places
        entries = np.nan_to_num(self._weights * self._entries(u))
        lower_triangle = np.zeros((self.rows, self.rows))
        lower_triangle[s, r] = np.clip(entries, -_LARGEST_ENTRY, _LARGEST_ENTRY)
        return np.linalg.eigh(lower_triangle)

    def magnitudes(self, u: np.ndarray) -> np.ndarray:
        """Return the sum of the sizes of all the entries' terms, once for each eigenvalue."""
        return np.full(self.rows, self._weights @ self._entries.magnitudes(u))

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        """Return the gradient of each eigenvalue, which is that of vᵀGv for its eigenvector v."""
        r, s = self._places
        _, vectors = self.spectrum(u)
        shares = (vectors[r] * vectors[s]).T * self._mirrored_weights
        return shares @ self._entries.jacobian(u)


class Limits:
    """`Functions`, and then the eigenvalues of some matrices, whose rows are scaled to one size."""

    def __init__(
        self, scalars: Sequence[Polynomial], matrices: Sequence[Polynomial], count: int
    ) -> None:
        self._scalars = Functions(scalars, count)
        self._matrices = [_ScaledMatrix(matrix, count) for matrix in matrices]
        self.sizes = np.r_[self._scalars.sizes, np.ones(sum(matrix.rows for matrix in matrices))]

    def __call__(self, u: np.ndarray) -> np.ndarray:
        eigenvalues = [matrix.spectrum(u)[0] for matrix in self._matrices]
        return np.concatenate([self._scalars(u), *eigenvalues])

    def magnitudes(self, u: np.ndarray) -> np.ndarray:
        """Return the sum of the terms' sizes, for each value."""
        of_matrices = [matrix.magnitudes(u) for matrix in self._matrices]
        return np.concatenate([self._scalars.magnitudes(u), *of_matrices])

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        """Return the gradients, with a row for each value."""
        of_matrices = [matrix.jacobian(u) for matrix in self._matrices]
        return np.vstack([self._scalars.jacobian(u), *of_matrices])


class Function:
    """A polynomial divided by `size`, its largest term. A matrix gives its least eigenvalue."""

    def __init__(self, p: Polynomial, family: Basis | None = None) -> None:
        intervals: Intervals = ()
        if isinstance(family, Chebyshev):
            p = family.from_monomials(p)
            intervals = family.intervals
        self.size = _size(p)
        self._rows = p.rows
        self._values = p.floats / self.size
        self._powers = Powers(p.powers, intervals)
        if p.rows:
            self._entries = localizing.places(p.exponents, p.rows)

    def __call__(self, u: np.ndarray) -> float:
        return float(self._weights(u) @ self._powers(u))

    def gradient(self, u: np.ndarray) -> np.ndarray:
        slopes = self._powers.slopes(u) * self._weights(u)[:, None]
        return np.bincount(self._powers.variables.ravel(), slopes.ravel(), len(u)) + 0.0

    def magnitude(self, u: np.ndarray) -> float:
        """The sum of the terms' sizes, which sets the rounding error."""
        return float(np.abs(self._values * self._powers(u)).sum())

    def negative(self, points: np.ndarray) -> np.ndarray:
        """Whether a scalar is below 0 by more than rounding, at each row of `points`."""
        elements = self._powers(points)
        magnitudes = np.abs(elements) @ np.abs(self._values)
        is_below = elements @ self._values < -_ROUNDING * magnitudes
        return np.zeros_like(is_below) if self._rows else is_below

    def direction(self, u: np.ndarray) -> np.ndarray:
        """The least eigenvector of a matrix. Empty for a scalar."""
        if not self._rows:
            return np.zeros(0)
        terms = self._values * self._powers(u)
        matrix = np.zeros((self._rows, self._rows))
        np.add.at(matrix, self._entries, np.where(np.abs(terms) < _LARGEST_ENTRY, terms, 0.0))
        _, vectors = np.linalg.eigh(matrix / 2 + matrix.T / 2)
        return vectors[:, 0]

    def _weights(self, u: np.ndarray) -> np.ndarray:
        """Return the coefficients: for a matrix, those of yᵀPy with y the `direction` at u."""
        if not self._rows:
            return self._values
        y = self.direction(u)
        return self._values * y[self._entries[0]] * y[self._entries[1]]


@np.errstate(invalid="ignore")
def accurate_values(p: Polynomial, points: np.ndarray) -> np.ndarray:
    """Return `values` where terms may cancel, from an exact rewriting on the points' box."""
    finite = points[np.isfinite(points).all(axis=-1)]
    low = finite.min(axis=0, initial=np.inf)
    high = finite.max(axis=0, initial=-np.inf)
    middle = np.nan_to_num((low + high) / 2)
    half = np.nan_to_num(np.maximum((high - low) / 2, _LEAST_HALF_WIDTH))
    box = tuple(zip(range(len(half)), exact(middle), exact(half), strict=True))
    local = Chebyshev(p.exponents, box).from_monomials(p)
    return Powers(local.powers, box)(points) @ local.coefficients.astype(float)
