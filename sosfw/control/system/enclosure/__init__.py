"""Polynomials with bounded remainders, which stand for a field that is not rational.

Each component is a sum of cofactor · kernel (kernels.py). A cofactor is a polynomial, and stays as
it is. A kernel is a product of functions, each of one argument. Each function is fitted by a
polynomial (approximation.py, balls.py), and the kernel becomes a Taylor model in the arguments
(taylor.py). Each term of its error then gets a variable, a remainder (components.py).

Nothing here is trusted by a proof. An enclosure keeps its recipe, which the checker goes through
again with separate code. docs/proof-files.md describes its fields.
"""

from sosfw.control.system.enclosure.components import enclosed, is_smooth, series

__all__ = ["enclosed", "is_smooth", "series"]
