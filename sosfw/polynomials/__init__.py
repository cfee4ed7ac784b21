"""sympy in and out; sparse polynomials, affine in some unknowns; monomial bases."""

from sosfw.polynomials.bases import monomials
from sosfw.polynomials.polynomial import Polynomial
from sosfw.polynomials.reading import read
from sosfw.polynomials.symbols import Unknown

__all__ = ["Polynomial", "Unknown", "monomials", "read"]
