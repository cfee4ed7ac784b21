"""What an outcome means, and what to try, in a sentence."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from sosfw.cones import PSD, BlockFW2
from sosfw.errors import Status
from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import expression
from sosfw.sos.model import Constraint, Domain, ratios
from sosfw.sos.verify.cases import Argument
from sosfw.sos.verify.counterexamples.witness import Witness
from sosfw.sos.verify.ruling import Ruling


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
    text = (
        f"The domain was split into {count:,} pieces, and each has a" if count > 1 else "It has a"
    )
    text += " certificate that passed the check"
    return text + f", as do {derived} derived bounds on the variables" * (derived > 1) + "."


def no_bound(point: Mapping[sp.Symbol, float] | None, height: float) -> str:
    """For a search that has tried every move."""
    lowest = f" The lowest value found is {height:.6g}, at {shown(point or {})}." * bool(point)
    return (
        f"No number is a certified bound.{lowest} The polynomial may fall without limit. If it "
        "does not, give every variable a lower and an upper bound in where=."
    )


def union(count: int) -> str:
    return f" Each of the domain's {count} pieces has its own certificate." * (count > 1)


def assumptions(rulings: Sequence[Ruling]) -> str:
    """What the declarations of the symbols came to, what was left out, and what we chose."""
    constraints = [c for ruling in rulings for c in ruling.candidate.model.constraints]
    domains, text = [c.domain for c in constraints], ""
    if signs := dict.fromkeys(str(sign) for domain in domains for sign in domain.signs):
        text += f" The domain includes {', '.join(signs)}, as the symbols were declared."
    if names := dict.fromkeys(str(x) for domain in domains for x in domain.integers):
        text += f" The certificate takes {', '.join(names)} as real, though declared an integer."
    if unused := {
        relation: ratios.degree(g)
        for c in constraints
        for g, relation in _relations(c.domain, above=c.degree)
    }:
        text += (
            f" The degree is too low for {_some(list(unused))}, so the certificate leaves "
            f"{'that' if len(unused) == 1 else 'those'} out. "
            f"It takes degree={max(unused.values())}."
        )
    computed = any(c.linear and c.polynomial.rounded for c in constraints)
    if computed and rulings[0].candidate.digits > 26:
        text += (
            f" Terms cancel to {rulings[0].candidate.digits - 15} digits here. If the input was "
            "computed in floats, its rounding matters: use sympy.Rational."
        )
    if any(domain.denominators for domain in domains):
        text += " Each denominator is certified to keep its sign."
    if any(own.generators for ruling in rulings for own in ruling.candidate.identities):
        text += " It was split by symmetry."
    if levels := {c.level for c in constraints} - {0}:
        text += f" Term sparsity was at level {max(levels)}."
    if coordinates := rulings[0].candidate.coordinates if constraints else None:
        if coordinates.families:
            text += " It was solved in Chebyshev's basis."
        elif any(coordinates.centre):
            centre = zip(constraints[0].polynomial.variables, coordinates.to_x(0), strict=True)
            text += f" It was solved about {shown({x: v for x, v in centre if v})}."
    return text


def described(constraint: Constraint, unknowns: Sequence[sp.Symbol]) -> str:
    """A constraint of a program, in a line."""
    what = _written(constraint.polynomial, unknowns)
    what += (
        " = 0" if constraint.cone is None else " is PSD" if constraint.polynomial.rows else " >= 0"
    )
    domains = [" and ".join(text for _, text in _relations(c.domain)) for c in constraint.pieces]
    return what + f" where {_cut(', or '.join(domains))}" * bool(constraint.domain)


def _relations(domain: Domain, above: int = -1) -> list[tuple[Polynomial, str]]:
    kinds = [(">= 0", domain.inequalities[domain.implied :]), ("is PSD", domain.matrices)]
    kinds.insert(1, ("= 0", domain.equalities[len(domain.denominators) :]))
    return [
        (g, f"{_written(g)} {sign}") for sign, own in kinds for g in own if ratios.degree(g) > above
    ]


def _written(p: Polynomial, unknowns: Sequence[sp.Symbol] = ()) -> str:
    part, factors = p[np.arange(min(len(p.keys), 12))], [*unknowns, 1]
    numbers = [sp.Rational(f"{value:.6g}") for value in part.floats]
    terms = [
        (c if c.q == 1 else sp.Float(c)) * factors[k]
        for c, k in zip(numbers, part.unknowns, strict=True)
    ]
    whole = expression(part.exponents, terms, p.variables)
    text = sp.sstr(whole.tolist() if p.rows else whole, full_prec=False)
    return _cut(text + " + …" * (len(part.keys) < len(p.keys)))


def _cut(text: str) -> str:
    return text if len(text) <= 70 else text[:68] + " …"


def _some(items: list[str]) -> str:
    return " and ".join(items if len(items) <= 3 else [*items[:2], f"{len(items) - 2} more"])


def place(found: Witness, variables: Sequence[sp.Symbol]) -> str:
    values = ", ".join(
        f"{x} = {v!r}".removesuffix(".0") for x, v in found.point.named(variables).items()
    )
    return f"{'at' if found.is_printable else 'near'} {values or 'every point'}"


def shown(point: Mapping[sp.Symbol, float]) -> str:
    size = max(map(abs, point.values()), default=0.0)
    parts = [f"{x} = {value if abs(value) > 1e-7 * size else 0:.6g}" for x, value in point.items()]
    return ", ".join(parts if len(parts) <= 8 else [*parts[:6], "…", parts[-1]]) or "any point"


def mistranslated(mismatch: str) -> str:
    """Return the message for a problem whose translation differs from what was typed."""
    return (
        f"No answer can be trusted, as the translation of the input is wrong: {mismatch}. "
        "That is a fault in sosfw. Please report it, and try exact numbers or another spelling."
    )


def failure(ruling: Ruling) -> str:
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
    if found := ruling.witness:
        where, constraint = place(found, model.variables), model.constraints[found.index]
        if ruling.status == Status.inaccurate:
            advice = (
                " The polynomial may fall without limit there. Try a bounded domain with where=."
            )
            what = f"The solver's answer is false {where}, which it could not see."
            return what + advice * (not _bounded(constraint))
        fault = "not PSD" if constraint.polynomial.rows else "negative"
        return f"There is no certificate: the input is {fault} {where}."
    if ruling.status == Status.inaccurate:
        tips = ["a larger tol" if model.is_bound else "a small margin, or a larger tol"]
        tips += ['solver="auto"'] * (ruling.solver != "auto")
        return (
            f"No answer passed the check: {ruling.reason}. The problem may lie on the "
            f"edge of feasibility. Try {', or '.join(tips)}."
        )
    what = "No values of the unknowns give every constraint a certificate."
    if len(constraints) == 1:
        what = (
            f"There is no certificate of degree {constraints[0].degree} in {constraints[0].cone}."
        )
    return what + advice_on(constraints)


def advice_on(constraints: Sequence[Constraint]) -> str:
    """What might give these constraints certificates, if anything."""
    if tips := dict.fromkeys(tip for constraint in constraints for tip in _tips(constraint)):
        return f" That does not make the statement false. Try {', or '.join(tips)}."
    return ""


def _bounded(constraint: Constraint) -> bool:
    box = constraint.domain.box(len(constraint.polynomial.variables))
    return bool(np.isfinite(box[:, constraint.used]).all())


def _tips(constraint: Constraint) -> list[str]:
    p, domain = constraint.polynomial, constraint.domain
    full = isinstance(constraint.cone, PSD) or constraint.cone == BlockFW2(blocks=2)
    if constraint.cone is None or (not len(constraint.used) and (full or not p.rows)):
        return []
    slabs = len(domain.slabs) * constraint.slabs
    # In one variable, or for a quadratic, the certificate exists whenever the statement is true.
    simple = len(domain.inequalities) <= 1 + slabs and not (domain.equalities or domain.matrices)
    lossless = (not domain and p.degree <= 2 and not p.rows) or (
        len(constraint.used) == 1
        and simple
        and all(g.degree <= 2 for g in domain)
        and constraint.degree % 2 == 0
        and constraint.degree >= 2 * bool(domain)
    )
    pairs = len(domain.inequalities) * (len(domain.inequalities) - 1) // 2
    tips = {
        "a larger cone": not full,
        "a larger basis": constraint.basis is not None,
        "sparse=False": constraint.sparse,
        "a higher degree": bool(domain) and not (lossless and full),
        "products=True": pairs > slabs and constraint.products == 1,
        "a bounded domain with where=": not domain and not (lossless and full),
    }
    return [tip for tip, applies in tips.items() if applies]
