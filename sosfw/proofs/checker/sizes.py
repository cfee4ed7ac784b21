"""How large the identities of a file may be, and estimates of their size before they are checked.

Nothing here can make a false statement pass. It only refuses a file as too large.
"""

import math
from collections.abc import Iterator
from typing import Any

from .errors import Malformed

MAX_BITS = 200_000  # in a number that checking may produce
MAX_TERMS = 2 * 10**6  # in one polynomial
MAX_PRODUCTS = 2 * 10**7  # of two terms, in one square or multiple
MAX_MEMORY = 2 * 10**8  # machine words in one polynomial
MAX_LISTED = 4 * 10**6  # terms on the left sides and in the domains of all identities
MAX_WORK = 5 * 10**9  # machine words in all products of two terms

_PRODUCTS_PER_VARIABLE = 50  # Setting up a variable or a row counts as so many products of terms.
_NUMBERS_IN_A_SQUARE = 3  # A term of w·s² multiplies the weight and two coefficients of s.
_BITS_PER_DIGIT = 4  # log2(10), rounded up
_BITS_PER_WORD = 64
_EXPONENTS_PER_WORD = 4
_WORDS_PER_TERM = 8  # beside its exponents and the digits of its coefficient

Identity = dict[str, Any]  # a well-formed statement with no cases


class Tally:
    """The size of all the identities of a file so far."""

    def __init__(self) -> None:
        self._work = 0
        self._listed = 0

    def add(self, identity: Identity, where: str) -> None:
        """Count one more, and raise `Malformed` if it or the total is too large."""
        words = _words_per_term(identity)
        stated = _stated_terms(identity)
        products = [stated, *_products(identity)]
        setup = _PRODUCTS_PER_VARIABLE * _ring_size(identity)
        self._work += words * (setup + sum(products))
        self._listed += stated + len(identity["inequalities"])
        is_too_wide = max(products) > min(MAX_PRODUCTS, MAX_MEMORY // words)
        if self._listed > MAX_LISTED or is_too_wide or self._work > MAX_WORK:
            raise Malformed(f"{where} is too large to multiply out")


def max_terms(identity: Identity) -> int:
    """How many terms a polynomial may reach while an identity is checked."""
    return min(MAX_TERMS, MAX_MEMORY // _words_per_term(identity))


def _ring_size(identity: Identity) -> int:
    """The number of variables, with one for each row of a matrix."""
    return len(identity["variables"]) + identity["rows"]


def _words_per_term(identity: Identity) -> int:
    """An upper estimate of the machine words in one term of the multiplied-out identity."""
    coefficient = _bits_per_coefficient(identity) // _BITS_PER_WORD
    exponents = _ring_size(identity) // _EXPONENTS_PER_WORD
    return _WORDS_PER_TERM + coefficient + exponents


def _bits_per_coefficient(identity: Identity) -> int:
    """The length of a product of the file's numbers, each over their common denominator."""
    factors = _NUMBERS_IN_A_SQUARE + max(map(_domain_factors, identity["squares"]), default=0)
    common_denominator, most_digits, bits = 1, 0, 0
    for number in _numbers(identity):
        numerator, _, denominator = number.partition("/")
        common_denominator = math.lcm(common_denominator, int(denominator or 1))
        most_digits = max(most_digits, len(numerator))
        bits = factors * (common_denominator.bit_length() + _BITS_PER_DIGIT * most_digits)
        if bits > MAX_BITS:
            raise Malformed("its numbers are too large to multiply out")
    return bits


def _domain_factors(square: dict[str, Any]) -> int:
    """How many of the domain's inequalities and matrices multiply a square."""
    matrices = 1 if "matrix" in square else 0
    return len(square["inequalities"]) + matrices


def _numbers(identity: Identity) -> set[str]:
    """Every coefficient and weight, and the bound."""
    squares = identity["squares"]
    polynomials = [identity["polynomial"], *identity["inequalities"], *identity["equalities"]]
    for entry in squares + identity["multiples"] + identity.get("matrices", []):
        polynomials += entry.get("column") or [entry["polynomial"]]
    coefficients = {term[0] for terms in polynomials for term in terms}
    return coefficients | {identity["bound"], *(square["weight"] for square in squares)}


def _stated_terms(identity: Identity) -> int:
    """The number of terms on the left side and in the domain."""
    matrices = [G["polynomial"] for G in identity.get("matrices", [])]
    domain = [*identity["inequalities"], *identity["equalities"], *matrices]
    return identity["rows"] + len(identity["polynomial"]) + sum(map(len, domain))


def _products(identity: Identity) -> Iterator[int]:
    """The number of terms in each square and multiple, before like terms are collected."""
    g, h = identity["inequalities"], identity["equalities"]
    for square in identity["squares"]:
        if s := square.get("column"):
            G = identity["matrices"][square["matrix"]]["polynomial"]
            # Each term of G at (i, j) is multiplied by s_i and s_j. An empty one still counts.
            size = 1 + sum((1 + len(s[i])) * (1 + len(s[j])) for *_, (i, j) in G)
        else:
            size = len(square["polynomial"]) ** 2
        yield size * math.prod(max(1, len(g[i])) for i in square["inequalities"])
    for multiple in identity["multiples"]:
        yield len(multiple["polynomial"]) * max(1, len(h[multiple["equality"]]))
