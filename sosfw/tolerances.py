"""The numbers that decide a status, and the limits on size that several files share.

A number that only tunes one file stands at the top of that file.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """Errors are relative, unless a comment says otherwise. A unit is that of the solver's u."""

    # The check of a solver's answer.

    # `tol=`, when it is not given.
    default: float = 1e-6
    # With no objective to absorb a residual, it must be this many times smaller than `tol`.
    feasibility_factor: float = 100.0
    # Below this share of the size that the data suggest, the objective's error is absolute.
    small_objective: float = 1e-2
    # A ray that passes rules out every solution up to 1 / ray times the size of the data.
    ray: float = 1e-8
    # An answer with an entry this large has diverged, and would overflow on its way back.
    diverged: float = 1e200
    # The share of itself by which the matrix that exposes a face may fail to vanish on it.
    face: float = 1e-14
    # `in_cone` lets each diagonal entry be too small by this share.
    membership: float = 1e-8

    # Accounting for the residual, and rounding.

    # Rigour may cost a bound this many times the check's estimated error.
    loss_factor: float = 4.0
    # The `tol` of a solve whose answer will be rounded.
    rounding: float = 1e-11
    # For a proof, rounding is tried on an answer whose error is below this.
    roundable: float = 1e-6
    # The first step by which `prove` backs an objective off.
    first_step: float = 1e-8

    # Points, and counterexamples.

    # A point is a minimiser only if the gap is within this share of its value, or of 1.
    gap: float = 1e-4
    # Points that are so many units apart, or less, count as one.
    same_point: float = 1e-3
    # A point lies on an equality once Newton's step towards it is below so many units.
    distance: float = 1e-30
    # Floats in the input may miss a true zero by this share of the terms' sizes.
    typed_rounding: float = 1e-14
    # A program's unknowns are known only to `tol`, which may excuse a slightly negative value at a
    # point. Within `near` units of the centre it excuses at most the share `excused` of the terms
    # that hold no unknown.
    near: float = 64.0
    excused: float = 1e-3
    # A point this many units from the centre is beyond any choice of coordinates.
    far: float = 1e9

    # Sizes of a problem in equalities, by the time that one solve takes.

    # Under a second: another solve costs little, so any doubt is worth one.
    small: int = 1000
    # Seconds: the most that is built unasked, by a higher degree or by exact arithmetic.
    medium: int = 4000
    # Tens of seconds: no more trial solves, and no second try in other coordinates.
    large: int = 6000

    # Other sizes.

    # The most equalities that a guess may add: a row of each matrix, for each point.
    face_equalities: int = 6000
    # Rows² × columns, up to which least squares is solved directly.
    dense_work: float = 2e9
    # Up to this degree a cone other than PSD keeps the monomials, on which its meaning depends.
    monomial_degree: int = 20
    # The highest multiple of an angle.
    harmonics: int = 500
    # The most minimisers that are listed by following their orbits.
    orbit: int = 1000


TOLERANCES = Tolerances()
