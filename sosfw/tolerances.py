"""The tolerances that decide a status, and the cut-offs that decide what is tried.

The interior-point method's own tuning, and the limits of the file formats, stand beside their code.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """Errors are relative, and sizes count equalities, unless a comment says otherwise."""

    # The check of a conic problem.
    # `tol=`, when it is not given.
    default: float = 1e-6
    # With no objective to absorb a residual, it must be this many times smaller than `tol`.
    feasibility_factor: float = 100.0
    # Below this share of the size that the data suggest, the objective's error is absolute.
    small_objective: float = 1e-2
    # A ray that passes rules out every solution up to 1 / ray times the size of the data.
    ray: float = 1e-8
    # `in_cone` lets each diagonal entry be too small by this share.
    membership: float = 1e-8
    # `squares()` leaves out what adds less than this share, or less than the solve's error.
    shown_noise: float = 1e-9

    # Facial reduction.
    # The most faces, one inside the other.
    faces: int = 6
    # The share of itself by which the matrix that exposes a face may fail to vanish on it.
    face: float = 1e-14
    # Guesses at the error of a face's basis, for reading its entries as fractions.
    face_errors: tuple[float, ...] = (1e-6, 1e-4, 1e-8)

    # The scales of a polynomial with over twice so many terms are fitted to about so many.
    fitted_terms: int = 20_000

    # Splitting, and guesses.
    # Below this share of the largest, an eigenvalue of a guessed moment matrix is zero.
    guessed_rank: float = 1e-12
    # The most Newton steps of a descent, and the length of step at which it has come to rest.
    descent_steps: int = 150
    descent_rest: float = 1e-7
    # Variables, up to which minimisers are guessed, and the most that one guess holds.
    guessed_variables: int = 100
    guessed_points: int = 64
    # The most equalities that a guess may add: a row of each matrix, for each point.
    face_equalities: int = 6000
    # The starts of the first descent, and of each later one.
    first_starts: int = 8
    further_starts: int = 32
    # Two local minima count as equal within this share of the largest coefficient.
    equally_low: float = 1e-10
    # Splitting goes first above this size. It may use this share of the time that the
    # interior-point method is expected to take, and so many steps.
    splitting_equalities: int = 1200
    splitting_share: float = 0.15
    splitting_steps: int = 10_000
    # Guesses that stall are given up once they have cost this share of the budget that is left.
    patience: float = 0.15
    # A guess is not tried on a budget of fewer steps.
    guessed_steps: int = 60
    # A program is first solved without its largest cones if that leaves this share of it at most.
    head_share: float = 0.25
    # The shares of `tol` that a guessed bound gives up, in turn, for room in its Gram matrices.
    inward_shares: tuple[float, ...] = (0.02, 0.3)

    # Sizes of a problem, by the time that one solve takes.
    # Under a second: another solve costs little, so any doubt is worth one.
    small: int = 1000
    # Seconds: the most that is built unasked, by a higher degree or by exact arithmetic.
    medium: int = 4000
    # Tens of seconds: no more trial solves, and no second try in other coordinates.
    large: int = 6000

    # Coordinates.
    # Monomials are left for Chebyshev's basis where they would lose more than this factor.
    cancellation: float = 6700.0
    # Up to this degree a cone other than PSD keeps the monomials, on which its meaning depends.
    monomial_degree: int = 20
    # Up to this degree a bound starts in monomials, in which its basis can be reduced.
    bound_degree: int = 10
    # With no box, the centre moves to the data only if they lie this many units from the origin.
    offset: float = 8.0
    # Variables, up to which a centre is read off the data.
    centred_variables: int = 100
    # The condition number of the unknowns' columns, above which they are mixed.
    conditioning: float = 1e3
    # The most unknowns that are mixed, the most entries of their columns, and the most passes.
    mixed_unknowns: int = 600
    mixed_entries: int = 1_000_000
    mixing_passes: int = 40

    # Term sparsity.
    # `minimize` tries it from so many rows, if at most this share of the monomials are terms. It
    # climbs no level whose blocks have more rows than the last figure.
    thin_rows: int = 60
    thin_share: float = 0.1
    climbed_rows: int = 80

    # Symmetry.
    # The share by which a coefficient may change under a substitution that counts as fixing it.
    symmetric: float = 1e-12
    # The share of the largest coefficient that an irrational number may leave of a zero.
    dust: float = 1e-30
    # The highest order of a substitution that is no permutation.
    highest_order: int = 5040
    # Rows of a Gram matrix, from which permutations are looked for, and from which they are worth
    # the monomials that an equality had removed, or worth it in two variables.
    symmetric_rows: int = 10
    restored_rows: int = 50
    # Random eigenvalues this close count as one, and a singular value this small as 0.
    split: float = 1e-9
    # A sum this small against its terms is 0.
    cancelled: float = 1e-12
    # Σ size³ over the sets of coordinates that a group mixes, up to which its mean is computed.
    mean_work: float = 3e10
    # The factor by which a solver stops earlier, to leave a Gram matrix room after the mean.
    roomier: float = 100.0
    # The most minimisers that are listed by following their orbits.
    orbit: int = 1000
    # Points this close, in the coordinates' units, count as one.
    same_point: float = 1e-3
    # Variables, up to which the search for points draws its starts with the moments' covariance.
    correlated_variables: int = 60

    # Sines, cosines and ratios.
    # The highest multiple of an angle, and the share of a period by which one may miss its bounds.
    harmonics: int = 500
    same_angle: float = 1e-7
    # The degree of a common denominator, up to which ratios on a box are brought over it.
    common_degree: int = 12
    # A denominator's bound must be this many times its error. Its floor is this share of it.
    clearance: float = 10.0
    floor_share: float = 0.95
    # Equalities, up to which a bound that no point meets is tried again at a higher degree.
    recast_equalities: int = 400
    # Inequalities, up to which their products may show a denominator's sign.
    multiplied_relations: int = 12

    # Atoms.
    # A polynomial this small against its terms touches 0, and a measure may miss a moment by this.
    touching: float = 1e-5
    atomic: float = 1e-3

    # The gate.
    # An unknown below this share of the largest is what a solver leaves of 0.
    noise: float = 1e-6
    # Accounting for the residual may cost a bound this many times the check's estimated error.
    loss_factor: float = 4.0
    # Rows in all, up to which a Gram matrix is factored to show that it has room.
    factored_rows: int = 6000
    # Rows of its largest piece, up to which a large one is first tried piece by piece.
    piece_rows: int = 250
    # A point lies on an equality once Newton's step is this small, in the coordinates' units.
    distance: float = 1e-30
    # Floats in the input may miss a true zero by this share of the terms' sizes.
    typed_rounding: float = 1e-14
    # A point is a minimiser only if the gap is within this share of its value, or of 1.
    gap: float = 1e-4
    # The search for minimisers ends after this many starts in a row that find nothing new.
    idle_starts: int = 10
    # Within so many units of the centre, the error of a program's unknowns excuses a negative value
    # only up to this share of the known terms.
    near: float = 64.0
    excused: float = 1e-3
    # A point this many units from the centre is beyond any choice of coordinates.
    far: float = 1e9
    # Variables, up to which valleys are followed outwards in high precision.
    valley_variables: int = 8
    # Entries, up to which minimisers are read off the moments.
    pencil_entries: int = 20_000_000

    # Exact rounding.
    # The Gram entries that the gate may handle in exact arithmetic, over all its tries. It spends
    # a fifth of that before it looks for a contradiction.
    exact_work: float = 30_000
    # Asked of a solve whose answer will be rounded.
    rounding: float = 1e-11
    # The first and the last step by which `prove` backs an objective off.
    first_step: float = 1e-8
    last_step: float = 1e-3
    # A step far enough inside to tell forced zeros from small eigenvalues.
    deep_step: float = 0.1
    # Guesses at the error of a null vector, likeliest first.
    null_errors: tuple[float, ...] = (1e-6, 1e-4, 1e-8, 1e-2, 1e-10, 1e-5, 1e-3)
    # Rows, beyond which lattice reduction is slow and seldom decisive.
    lattice_rows: int = 80
    # Gram rows in all, up to which an exact LDLᵀ gives the plainest proof.
    exact_rows: int = 20
    # Rows² × columns, up to which least squares is solved directly.
    dense_work: float = 2e9

    # The loop.
    # How often the degree rises by 2 unasked.
    degree_steps: int = 3
    # How often the coordinates move, at one degree.
    coordinate_moves: int = 7
    # Seconds to look for the constraints that conflict, on top of three times the solve's.
    conflict_seconds: float = 5.0
    # `tol` of a solve that only compares partitions.
    trial: float = 1e-3
    # `tol` of a round of `tighten` that leaves the gap open, and has more than so many rows.
    rough: float = 1e-4
    rough_rows: int = 55
    # The share by which `tighten` grows a basis. A solve costs about its sixth power, so a quarter
    # takes four times as long. While solves are quick, a longer stride skips idle rounds.
    growth: float = 0.25
    early_growth: float = 0.5
    early_equalities: int = 2000
    # On more than so many rows, `tighten` tries a guess on the whole basis, with so many steps,
    # once those would take less than so many of its next round.
    leap_rows: int = 70
    leap_steps: int = 1500
    leap_rounds: float = 15.0

    # Solving again with other values of the parameters.
    # log₂ of the factor by which a coefficient may change before the coordinates do.
    drift: float = 7.0
    # Rows of one Gram matrix, up to which Clarabel is quicker than our own method.
    native_rows: int = 18
    # `tol` of a solve that only guides a search.
    guide: float = 2e-2

    # An answer with an entry this large has diverged, and would overflow on its way back.
    diverged: float = 1e200

    # The search of `minimize`.
    # Seconds that a cheap, whole relaxation may take before any other move is tried.
    head_start: float = 0.3
    # Equalities, up to which a dense f starts with its whole relaxation, and the seconds for that.
    whole: int = 150_000
    whole_seconds: float = 15.0
    # Seconds for proving bounds on the variables that intervals show already.
    boxing_seconds: float = 1.0
    # Variables, up to which that is tried first, and up to which all share one Gram matrix.
    few_variables: int = 2
    dense_variables: int = 40
    # The most products of two linear inequalities in a piece's certificate.
    lean_products: int = 4000
    # Variables, up to which those also multiply the nonlinear ones, while there is no box.
    curved_variables: int = 6
    # A product whose weight is below this, at size 1, is what a solver leaves of 0.
    lean_weight: float = 1e-9
    # Gram rows, up to which Clarabel is the quicker on a piece.
    clarabel_rows: int = 14
    # Seconds for one solve, up to which every piece gets a higher degree that has halved the gap.
    # One that has done more may take up to five times as long.
    piece_seconds: float = 0.3
    # The share of the solves' time that goes to looking for points.
    looking: float = 0.2
    # The share of the gap that a variable's first split is expected to close.
    first_credit: float = 0.2
    # The factor by which a higher degree on more cliques may be slower than the last.
    slower: float = 4.0
    # The least price of a constraint's miss, against the objective's.
    least_price: float = 1e-2
    # A derived bound gives up this share of its variable's scale, which leaves a proof room.
    range_slack: float = 1e-4
    # The most splits, one inside the other, and the most while a piece has no bound at all.
    depth: int = 200
    blind_depth: int = 6
    # With no bound after so many solves, a best point so many units out shows that f falls away.
    blind_solves: int = 40
    escaped: float = 1e6
    # A proof by cases aims to give up less than this share of the bound, or of 1.
    proved_gap: float = 5e-5

    # Dynamics.
    # The margin of decrease, against the size of V' on the region.
    decrease: float = 1e-7
    # How far below the ceiling to look for a first certified level.
    level_shares: tuple[float, ...] = (1 - 4e-6, 1 - 1e-4, 0.99, 0.7, 0.25) + tuple(
        16.0**-k for k in range(1, 8)
    )
    # The most rounds of growing a region at one degree, and twice that for an ellipsoid. A round
    # that gains less than this share of the size is the last, or is followed by shorter steps.
    # Above degree 2 in three or more states, a round must gain five times as much.
    region_rounds: int = 20
    region_gain: float = 3e-3
    # A growing V keeps this share of its first rate of fall, and a feedback this share of the rate
    # of the regulator's slowest mode. Size alone would lead to a loop that is hardly stable.
    region_decay: float = 0.02
    feedback_decay: float = 0.05
    # How often a growing region's enclosure is made anew.
    region_stages: int = 6
    # Monomials in a round's certificate, up to which its degree may be above the lowest.
    growth_size: int = 250
    # Relations, up to which those of a barrier's sets or of walls are multiplied in pairs.
    product_sides: int = 6
    # The highest degree of a certificate that an enclosure may ask for.
    enclosure_degree: int = 12
    # A term of a field may be rounding noise if it is below this share of the largest.
    field_noise: float = 1e-11
    # The share by which an equilibrium that was typed may be off.
    typed_point: float = 1e-2


TOLERANCES = Tolerances()
