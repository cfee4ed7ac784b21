"""Ask for the certificate that `certify` would, with its sparsity, symmetry and coordinates.

That serves many variables and domains far from the origin, which the other tactics do not suit.
"""

import math
from dataclasses import replace

from sosfw.errors import TooLarge
from sosfw.proofs.search.solving import Posing, for_a_proof
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.solvers import choice
from sosfw.sos.model import Model
from sosfw.sos.model.subgoal import Subgoal
from sosfw.sos.strategy import loop

# So many degrees are tried, each 2 above the last.
_DEGREES = 3
# With more variables than this, a sparse certificate is tried first.
_MANY_VARIABLES = 8
# A solve takes at least so many seconds, and a sparse one so many more for each term.
_SECONDS_PER_SOLVE = 0.1
_SECONDS_PER_TERM = 1e-3
# Rounding takes about so many seconds for each equality.
_SECONDS_PER_EQUALITY = 1e-3
# In few variables the other tactics are the likelier to succeed, so its seconds count for more.
_PRICE = 4.0


def applies(goal: Subgoal) -> bool:
    return goal.weights is None


def search(goal: Subgoal, prover: Delegate) -> Search:
    posing = Posing(goal.target, [*map(goal.ring.gen, goal.signed), *goal.limits], goal.equalities)
    lowest = max(int(p.total_degree()) for p in goal.polynomials)
    lowest += lowest % 2
    has_domain = bool(goal.hypotheses or goal.equalities)
    degrees = range(lowest, lowest + 2 * (_DEGREES if has_domain else 1), 2)
    settings = replace(for_a_proof(prover.settings), guesses_faces=True)
    for degree in degrees:
        for sparse in (True, False) if len(goal.used) > _MANY_VARIABLES else (False,):
            if (seconds := _seconds(goal, degree, sparse)) > prover.settings.remaining:
                continue
            yield seconds
            prover.note("Putinar's certificate")
            model = Model.certifying(replace(posing.constraint(degree), sparse=sparse))
            request = replace(
                loop.first_request(model, settings), backends=(choice.for_rounding(settings),)
            )
            try:
                found = posing.solved(request)
            except TooLarge:
                continue
            if found is not None:
                return [found]
    return None


def _seconds(goal: Subgoal, degree: int, sparse: bool) -> float:
    if sparse:
        return _SECONDS_PER_SOLVE + _SECONDS_PER_TERM * len(goal.target)
    equalities = math.comb(len(goal.used) + degree, degree)
    solving = choice.interior_seconds(min(equalities, 1e9))
    return _SECONDS_PER_SOLVE + _SECONDS_PER_EQUALITY * min(equalities, 1e9) + solving


TACTIC = Tactic("putinar", 100, applies, search, price=_PRICE)
