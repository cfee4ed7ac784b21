"""What an outcome means, and what to try, in a sentence."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.errors import Status
from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import expression
from sosfw.solvers import choice
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.model import Constraint, Domain, ratios
from sosfw.sos.results import advice
from sosfw.sos.results.senses import MINIMUM, Sense
from sosfw.sos.verify.cases import Argument
from sosfw.sos.verify.counterexamples.witness import Witness
from sosfw.sos.verify.ruling import Ruling

# A message shows at most so many terms of a polynomial, characters of a relation, relations, and
# coordinates of a point.
_MOST_TERMS = 12
_MOST_CHARACTERS = 70
_MOST_RELATIONS = 3
_MOST_COORDINATES = 8
# A coordinate below this share of the largest is shown as 0.
_SHOWN_AS_ZERO = 1e-7
# The digits of a float, and how many may cancel before the input's own rounding is mentioned.
_FLOAT_DIGITS = 15
_HARMLESS_CANCELLATION = 11


def standing(rulings: Sequence[Ruling]) -> str:
    """How far the certificates or rays that passed can be trusted, and what was assumed."""
    if all(ruling.rigorous for ruling in rulings):
        return "It is rigorous." + assumptions(rulings)
    return (
        "It is not rigorous: the residual is small, and no point was found to contradict it, "
        "but it could not be accounted for. sosfw.prove tries harder." + assumptions(rulings)
    )


def cases(arguments: Sequence[Argument]) -> str:
    """What a bound by cases rests on."""
    kinds = Counter(case.kind for argument in arguments for case in argument.cases)
    count, derived = kinds["bound"], kinds["derive"]
    subject = f"The domain was split into {count:,} pieces, and each" if count > 1 else "It"
    also = f", as do {derived} derived bounds on the variables" if derived > 1 else ""
    return f"{subject} has a certificate that passed the check{also}."


def proved(bound: fmpq) -> str:
    """What a bound rests on that an exact proof has given."""
    return f"The bound {bound} has an exact proof, which sosfw.prove returns. It is rigorous."


def no_bound(point: Mapping[sp.Symbol, float] | None, value: float, sense: Sense) -> str:
    """Why `minimize` or `maximize` has no bound, after it has tried every plugin."""
    best = f" The {sense.best} value found is {value:.6g}, at {shown(point)}." if point else ""
    return (
        f"No number is a certified bound.{best} The objective may {sense.improve} without limit. "
        "If it does not, give every variable a lower and an upper bound in where=."
    )


def union(count: int) -> str:
    """A sentence on a domain of so many pieces, or nothing if it has one."""
    return f" Each of the domain's {count} pieces has its own certificate." if count > 1 else ""


def assumptions(rulings: Sequence[Ruling]) -> str:
    """What the declarations of the symbols came to, what was left out, and what we chose."""
    constraints = [c for ruling in rulings for c in ruling.candidate.model.constraints]
    if not constraints:
        return ""
    sentences = [
        *_declarations(constraints),
        *_relations_left_out(constraints),
        *_cancellation(constraints, rulings[0].candidate),
        *_structure(constraints, rulings),
        *_coordinates(rulings[0].candidate),
    ]
    return "".join(f" {sentence}" for sentence in sentences)


def _declarations(constraints: list[Constraint]) -> Iterator[str]:
    if signs := dict.fromkeys(str(sign) for c in constraints for sign in c.domain.signs):
        yield f"The domain includes {', '.join(signs)}, as the symbols were declared."
    if names := dict.fromkeys(str(x) for c in constraints for x in c.domain.integers):
        yield f"The certificate takes {', '.join(names)} as real, though declared an integer."


def _relations_left_out(constraints: list[Constraint]) -> Iterator[str]:
    needed_degrees = {
        relation: ratios.degree(g)
        for c in constraints
        for g, relation in _relations(c.domain, above=c.degree)
    }
    if needed_degrees:
        pronoun = "that" if len(needed_degrees) == 1 else "those"
        yield (
            f"The degree is too low for {_some(list(needed_degrees))}, so the certificate leaves "
            f"{pronoun} out. It takes degree={max(needed_degrees.values())}."
        )


def _cancellation(constraints: list[Constraint], candidate: Candidate) -> Iterator[str]:
    if not any(c.linear and c.polynomial.rounded for c in constraints):
        return
    cancelled = candidate.digits - _FLOAT_DIGITS
    if cancelled > _HARMLESS_CANCELLATION:
        yield (
            f"Terms cancel to {cancelled} digits here. If the input was computed in floats, its "
            "rounding matters: use sympy.Rational."
        )


def _structure(constraints: list[Constraint], rulings: Sequence[Ruling]) -> Iterator[str]:
    if any(c.domain.denominators for c in constraints):
        yield "Each denominator is certified to keep its sign."
    if any(identity.generators for r in rulings for identity in r.candidate.identities):
        yield "It was split by symmetry."
    if level := max(c.level for c in constraints):
        yield f"Term sparsity was at level {level}."


def _coordinates(candidate: Candidate) -> Iterator[str]:
    coordinates = candidate.coordinates
    if coordinates.families:
        yield "It was solved in Chebyshev's basis."
    elif any(coordinates.centre):
        centre = zip(candidate.model.variables, coordinates.to_x(0), strict=True)
        yield f"It was solved about {shown({x: value for x, value in centre if value})}."


def described(constraint: Constraint, unknowns: Sequence[sp.Symbol]) -> str:
    """A constraint of a program, in a line."""
    sign = "is PSD" if constraint.polynomial.rows else ">= 0"
    what = (
        f"{_written(constraint.polynomial, unknowns)} {'= 0' if constraint.cone is None else sign}"
    )
    if not constraint.domain:
        return what
    domains = [" and ".join(text for _, text in _relations(c.domain)) for c in constraint.pieces]
    return f"{what} where {_cut(', or '.join(domains))}"


def _relations(domain: Domain, above: int = -1) -> list[tuple[Polynomial, str]]:
    """Each relation that the user stated and whose degree is above this, with its text."""
    by_sign = {
        ">= 0": domain.inequalities[domain.implied :],
        "= 0": domain.equalities[len(domain.denominators) :],
        "is PSD": domain.matrices,
    }
    signed = ((g, sign) for sign, polynomials in by_sign.items() for g in polynomials)
    return [(g, f"{_written(g)} {sign}") for g, sign in signed if ratios.degree(g) > above]


def _written(p: Polynomial, unknowns: Sequence[sp.Symbol] = ()) -> str:
    """The first terms of p, with short coefficients."""
    head = p[np.arange(min(len(p.keys), _MOST_TERMS))]
    factors = [*unknowns, 1]  # The place of a known term is the last.
    terms = [_short(c) * factors[k] for c, k in zip(head.floats, head.unknowns, strict=True)]
    whole = expression(head.exponents, terms, p.variables)
    text = sp.sstr(whole.tolist() if p.rows else whole, full_prec=False)
    return _cut(text if len(head.keys) == len(p.keys) else f"{text} + …")


def _short(value: float) -> sp.Number:
    number = sp.Rational(f"{value:.6g}")
    return number if number.is_Integer else sp.Float(number)


def _cut(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 2] + " …"


def _some(items: list[str]) -> str:
    if len(items) > _MOST_RELATIONS:
        kept = _MOST_RELATIONS - 1
        items = [*items[:kept], f"{len(items) - kept} more"]
    return " and ".join(items)


def place(found: Witness, variables: Sequence[sp.Symbol]) -> str:
    """Where a witness is, to every digit: "at x = 1", or "near" if floats cannot say it."""
    point = found.point.named(variables)
    values = ", ".join(f"{x} = {value!r}".removesuffix(".0") for x, value in point.items())
    return f"{'at' if found.is_printable else 'near'} {values or 'every point'}"


def shown(point: Mapping[sp.Symbol, float]) -> str:
    """A point, to six digits."""
    noise = _SHOWN_AS_ZERO * max(map(abs, point.values()), default=0.0)
    parts = [f"{x} = {value if abs(value) > noise else 0:.6g}" for x, value in point.items()]
    if len(parts) > _MOST_COORDINATES:
        parts = [*parts[: _MOST_COORDINATES - 2], "…", parts[-1]]
    return ", ".join(parts) or "any point"


def mistranslated(mismatch: str) -> str:
    """Return the message for a problem whose translation differs from what was typed."""
    return (
        f"No answer can be trusted, as the translation of the input is wrong: {mismatch}. "
        "That is a fault in sosfw. Please report it, and try exact numbers or another spelling."
    )


def failure(ruling: Ruling, sense: Sense = MINIMUM) -> str:
    """Why a ruling that is neither optimal nor unbounded gives no certificate."""
    model = ruling.candidate.model
    constraints = [c for c in model.constraints if c.cone is not None]
    if model.mismatch:
        return mistranslated(model.mismatch)
    if ruling.status == Status.time_limit:
        return (
            "The time limit was reached before an answer passed the check. Allow more time, "
            "or use a cheaper cone or a lower degree."
        )
    if ruling.witness:
        return _failure_at_a_point(ruling, ruling.witness, sense)
    if ruling.status == Status.inaccurate:
        tips = "a larger tol" if model.is_bound else "a small margin, or a larger tol"
        if ruling.solver != choice.AUTOMATIC:
            tips += ', or solver="auto"'
        return (
            f"No answer passed the check: {ruling.reason}. The problem may lie on the "
            f"edge of feasibility. Try {tips}."
        )
    what = "No values of the unknowns give every constraint a certificate."
    if len(constraints) == 1:
        (only,) = constraints
        what = f"There is no certificate of degree {only.degree} in {only.cone}."
    return what + advice.on(constraints)


def _failure_at_a_point(ruling: Ruling, witness: Witness, sense: Sense) -> str:
    model = ruling.candidate.model
    where, constraint = place(witness, model.variables), model.constraints[witness.index]
    if ruling.status != Status.inaccurate:
        fault = "not PSD" if constraint.polynomial.rows else "negative"
        return f"There is no certificate: the input is {fault} {where}."
    what = f"The solver's answer is false {where}, which it could not see."
    box = constraint.domain.box(len(model.variables))
    if np.isfinite(box[:, constraint.used]).all():
        return what
    return (
        f"{what} The polynomial may {sense.improve} without limit there. "
        "Try a bounded domain with where=."
    )
