"""Estimates of what each operation of `atoms.py` costs, and the limits on its size.

Sizes are in machine words, and costs in operations on them. `room` is the number of variables of
the ring. Nothing here can make a false claim pass: an estimate decides only when the checker
refuses a file as too large, or goes without a simplification.
"""

from flint import fmpq_mpoly

LARGEST_PRODUCT = 4 * 10**8  # machine words, before like terms are collected
_MOST_TERMS = 2 * 10**6  # in a product
_HIGHEST_DEGREE = 100_000  # of a product
_LARGEST_LISTED = 2 * 10**7  # terms times variables, as Python lists a term with an object for each
# Beyond this degree, or this many terms, factoring is slow.
_HIGHEST_FACTORED = 60
_LONGEST_FACTORED = 2000
_HIGHEST_DIVIDED = 60  # Long division is not tried if its degree and its atoms both exceed this.

WORDS_PER_TERM = 8  # beside its exponents and the digits of its coefficient
_BITS_PER_WORD = 64
_EXPONENTS_PER_WORD = 8
_LONG_NUMBER = 2048  # bits, from which the cost of a number grows with the square of its length

_PYTHON_STEP = 200  # the cost of one step in Python
_LISTED_EXPONENT = 10  # the cost of handing one exponent to Python
_COEFFICIENTS_PER_STEP = 4  # that Python reads to find the longest
_WORDS_PER_OPERATION = 8  # of the largest size that a long division could reach


def is_too_large(product: fmpq_mpoly) -> bool:
    return len(product) > _MOST_TERMS or product.total_degree() > _HIGHEST_DEGREE


def can_list(value: fmpq_mpoly, room: int) -> bool:
    """Whether a Python list of the terms fits in memory."""
    return len(value) * room <= _LARGEST_LISTED


def can_factor(value: fmpq_mpoly) -> bool:
    return value.total_degree() <= _HIGHEST_FACTORED and len(value) <= _LONGEST_FACTORED


def can_try_division(degree: int, atoms: int) -> bool:
    return min(degree, atoms) <= _HIGHEST_DIVIDED


def size_of_result(terms: int, operands: tuple[fmpq_mpoly, ...], room: int) -> int:
    """The size of so many terms, if each coefficient is a product of one from each operand."""
    bits = sum(max((c.height_bits() for c in value.coeffs()), default=0) for value in operands)
    exponents = room // _EXPONENTS_PER_WORD
    coefficient = bits // _BITS_PER_WORD + (bits // _LONG_NUMBER) ** 2
    return terms * (WORDS_PER_TERM + exponents + coefficient)


def size_of_division(terms: int, degree: int, room: int) -> int:
    """The size of so many terms in a long division, whose numbers lengthen with the degree."""
    return terms * (degree + room // _EXPONENTS_PER_WORD)


def terms_in_factoring(value: fmpq_mpoly) -> int:
    """The number of terms that cost as much to make as a value costs to factor."""
    passes = 1 + int(value.total_degree()) if can_factor(value) else 1
    return _PYTHON_STEP * len(value) * passes


def of_arithmetic(size: int, operands: tuple[fmpq_mpoly, ...]) -> int:
    """The cost of making a result of this size, and of reading the operands to estimate that."""
    steps = 1 + sum(map(len, operands)) // _COEFFICIENTS_PER_STEP
    return size + _PYTHON_STEP * steps


def of_finding_atoms(value: fmpq_mpoly, room: int) -> int:
    """The cost of a step for each variable, and a pass over all exponents."""
    return _PYTHON_STEP * room + len(value) * room // _EXPONENTS_PER_WORD


def of_listing(value: fmpq_mpoly, room: int) -> int:
    """The cost of handing each term to Python, with an exponent for each variable."""
    return len(value) * (_PYTHON_STEP + _LISTED_EXPONENT * room)


def of_division_by_monomial(value: fmpq_mpoly) -> int:
    return _PYTHON_STEP + len(value)


def of_long_division(size: int) -> int:
    """The cost of a division of this size. One that is too large to do is paid for at the limit."""
    return min(size, LARGEST_PRODUCT) // _WORDS_PER_OPERATION
