"""Bounds on single variables that a domain implies. They are rounded outwards, so they hold."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_poly, fmpq, fmpq_poly

from sosfw.polynomials import Polynomial

_HIGHEST_DEGREE = 20  # of an inequality from which bounds are taken


class _Separable(NamedTuple):
    """The polynomial constant + Σ parts[j](x_j). No part has a constant term."""

    constant: fmpq
    parts: dict[int, fmpq_poly]


def box(count: int, inequalities: Iterable[Polynomial]) -> np.ndarray:
    """Return (2, count) bounds, from each g ≥ 0 that is a sum of polynomials in one variable."""
    bounds = np.array([[-np.inf], [np.inf]]) * np.ones(count)
    separable = [g for g in map(_separated, inequalities) if g is not None]
    # One in several variables gains from the bounds that came after it, so it is used again.
    coupling = [g for g in separable if len(g.parts) > 1]
    for g in separable + coupling:
        _tighten(bounds, g)
    return bounds


def _tighten(bounds: np.ndarray, g: _Separable) -> None:
    """Narrow `bounds` in place. As g ≥ 0, each part is at least minus the peak of all the rest."""
    peaks = _finite_peaks(g, bounds) if len(g.parts) > 1 else {}
    unbounded = g.parts.keys() - peaks.keys()
    peak_of_g = g.constant + sum(peaks.values())
    for j, part in g.parts.items():
        if not unbounded <= {j}:
            continue
        roots = _real_roots(part + peak_of_g - peaks.get(j, 0))
        if not roots:
            continue
        if _sign(part, -1) < 0:
            bounds[0, j] = max(bounds[0, j], -max(_above(-root) for root in roots))
        if _sign(part, 1) < 0:
            bounds[1, j] = min(bounds[1, j], max(map(_above, roots)))


def _finite_peaks(g: _Separable, bounds: np.ndarray) -> dict[int, fmpq]:
    """Return an upper bound on each part that has one within `bounds`."""
    peaks = {j: _peak(part, *bounds[:, j]) for j, part in g.parts.items()}
    return {j: fmpq(*peak.as_integer_ratio()) for j, peak in peaks.items() if peak != math.inf}


def _separated(g: Polynomial) -> _Separable | None:
    """Return g as a sum of polynomials in one variable, or None if it is no use as one."""
    if not 0 < g.degree <= _HIGHEST_DEGREE:
        return None
    powers = g.powers[:, g.used]
    has_mixed_term = ((powers > 0).sum(axis=1) > 1).any()
    if has_mixed_term:
        return None
    constant = fmpq(0)
    parts = defaultdict[int, fmpq_poly](fmpq_poly)
    variables = g.used[powers.argmax(axis=1)]
    for j, power, coefficient in zip(variables, powers.max(axis=1), g.coefficients, strict=True):
        if power:
            parts[int(j)] += fmpq_poly([0] * int(power) + [coefficient])
        else:
            constant += coefficient
    return _Separable(constant, parts)


def _peak(part: fmpq_poly, low: float, high: float) -> float:
    """Return a float that is at least the polynomial's greatest value on an interval."""
    if math.isinf(low) and _sign(part, -1) > 0:
        return math.inf
    if math.isinf(high) and _sign(part, 1) > 0:
        return math.inf
    # A comparison of balls holds only if it is certain, so a turn that may be inside is kept.
    turns = [turn for turn in _real_roots(part.derivative()) if not (turn < low or turn > high)]
    ends = [arb(end) for end in (low, high) if math.isfinite(end)]
    return max((_above(arb_poly(part)(place)) for place in turns + ends), default=math.inf)


def _sign(part: fmpq_poly, side: int) -> fmpq:
    """A number with the sign that the polynomial has far out on this side."""
    return part[part.degree()] * side ** part.degree()


def _real_roots(part: fmpq_poly) -> list[arb]:
    """Return a ball around each root that may be real."""
    if part.degree() == 1:
        return [arb(-part[0] / part[1])]
    roots: Any = part.complex_roots()
    return [root.real for root, _ in roots if root.imag.contains(0)]


def _above(ball: arb) -> float:
    """Return a float that is at least every number in the ball."""
    value = float(ball.upper())
    return value if arb(value) >= ball else math.nextafter(value, math.inf)
