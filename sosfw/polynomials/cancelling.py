"""Tell a small irrational coefficient from one that cancels exactly.

What cancels exactly, as √2·√2 - 2 does, leaves dust that shrinks with every further digit, and it
is dropped. But 1 - tanh(50) looks like dust too, until there are enough digits. So the input is
read again with from 400 to 4,000 digits, as its numbers demand, and what is still in doubt then is
refused. This is a numerical test, which is one reason why no proof has an irrational coefficient.
"""

from collections.abc import Callable, Sequence

import sympy as sp
from flint import fmpq

from sosfw.errors import ModelError
from sosfw.polynomials.expansion import Terms, short

Entries = dict[tuple[int, int], Terms]
Term = tuple[tuple[int, int], int]  # the place of an entry, and the key of a term in it
# Reads the input to so many digits, and moves the irrational numbers that the function picks.
Reading = Callable[[int, Callable[[sp.Expr], bool]], Entries]

_FINE_DIGITS = 80  # in the reading that follows the rough one
_FINE_BITS = 4 * _FINE_DIGITS  # enough to hold those
# Where much cancels: beyond the range of floats, and then further for each digit of a constant.
_LONG_DIGITS = 400
_DIGITS_PER_DIGIT = 4
_MOST_DIGITS = 4000
_BITS_PER_DIGIT = 3  # rounded down, so that a count of digits errs on the high side
_SIZE_DIGITS = 5  # where only a number's size matters
_MORE_DIGITS = 60  # in a second long reading
_LARGEST_DUST = fmpq(1, 10**300)  # about the smallest float
# A coefficient has settled if more digits move it by less than this share.
_SETTLED = fmpq(1, 10**25)
# These come closer to a whole number than any digits show.
_SATURATING = (sp.tanh, sp.coth, sp.erf, sp.erfc, sp.sin, sp.cos, sp.cosh, sp.sech, sp.exp)


def refined(rough: Entries, constants: Sequence[sp.Expr], reading: Reading) -> Entries:
    """Return the entries to 60 digits or more, given a reading in which each constant was moved.

    Raises:
        ModelError: A coefficient can be told neither from 0 nor to be 0.
    """
    fine = reading(_FINE_DIGITS, _never)
    settled = _settled(rough, fine)
    doubtful = [c for term, c in _coefficients(rough).items() if term not in settled]
    if not doubtful:
        return fine
    digits = _digits_needed(doubtful, constants)
    long = reading(digits, _never)
    longer = reading(digits + _MORE_DIGITS, _never)
    kept = _settled(long, longer)
    dropped = _coefficients(rough).keys() - kept
    if not _are_dust(dropped, rough, longer, digits):
        raise _in_doubt(max(constants, key=_length))
    # What is dust only because such a constant looks exact comes back once that is moved.
    hidden = [number for number in constants if _hides_digits(number, digits)]
    if hidden:
        moved = reading(digits + _MORE_DIGITS, hidden.__contains__)
        if not _are_dust(dropped, rough, moved, digits):
            raise _in_doubt(hidden[0])
    return {
        place: {key: _shortened(c) for key, c in terms.items() if (place, key) in kept}
        for place, terms in longer.items()
    }


def _digits_needed(doubtful: Sequence[fmpq], constants: Sequence[sp.Expr]) -> int:
    """Return the digits of a reading that is to settle these rough coefficients."""
    # Large numbers that cancel leave large dust, which could hide a term of ordinary size.
    for_size = max(max(map(_log_size, doubtful)) // _BITS_PER_DIGIT, 0)
    for_constants = _DIGITS_PER_DIGIT * max(map(_length, constants))
    return min(_LONG_DIGITS + for_constants + for_size, _MOST_DIGITS)


def _log_size(fraction: fmpq) -> int:
    """Return log₂ of a fraction's size, to within 1."""
    return fraction.p.bit_length() - fraction.q.bit_length()


def _never(_: sp.Expr) -> bool:
    return False


def _coefficients(entries: Entries) -> dict[Term, fmpq]:
    return {(place, key): c for place, terms in entries.items() for key, c in terms.items()}


def _settled(coarse: Entries, fine: Entries) -> set[Term]:
    """Return the terms on whose coefficients the two readings agree."""
    before = _coefficients(coarse)
    pairs = _coefficients(fine).items()
    return {term for term, c in pairs if abs(before.get(term, 0) - c) < _SETTLED * abs(c)}


def _are_dust(terms: set[Term], rough: Entries, longer: Entries, digits: int) -> bool:
    """Whether these coefficients are tiny, and so many digits below their rough values."""
    before, after = _coefficients(rough), _coefficients(longer)
    sizes = ((abs(before[term]), abs(after.get(term, fmpq()))) for term in terms)
    return all(now <= min(earlier / 10**digits, _LARGEST_DUST) for earlier, now in sizes)


def _length(number: sp.Expr) -> int:
    """Return about the most decimal digits that a part of a constant has, or its reciprocal."""
    bits = [max(abs(part.p), part.q).bit_length() for part in number.atoms(sp.Rational)]
    for part in sp.preorder_traversal(number):
        if not isinstance(part, sp.Expr):
            continue
        size = part.evalf(_SIZE_DIGITS)
        if size.is_Float:
            _, _, exponent, mantissa_bits = size._mpf_
            bits.append(abs(exponent + mantissa_bits))
    return max(bits, default=0) // _BITS_PER_DIGIT


def _hides_digits(number: sp.Expr, digits: int) -> bool:
    """Whether a constant seems to be 0, or holds a part that seems whole, as tanh(2000) does."""
    whole = number.evalf(digits)
    if not whole.is_comparable or whole.is_zero:
        return True
    values = (part.evalf(digits) for part in number.atoms(*_SATURATING))
    return any(value.is_Float and abs(value) < 2 and not value % 1 for value in values)


def _shortened(coefficient: fmpq) -> fmpq:
    """Return a long fraction with about as many digits as a fine reading has, or a short one."""
    if coefficient.height_bits() <= 2 * _FINE_BITS:
        return coefficient
    unit = fmpq(2) ** (_log_size(coefficient) - _FINE_BITS)
    return (coefficient / unit).floor() * unit


def _in_doubt(number: sp.Expr) -> ModelError:
    return ModelError(
        f"A coefficient with {short(number)} in it cancels to hundreds of digits, and may or may "
        "not be 0. Write it in a form in which nothing cancels."
    )
