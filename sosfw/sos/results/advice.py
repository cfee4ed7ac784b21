"""Which options might give a certificate to a constraint that has none."""

from collections.abc import Sequence

from sosfw.cones import PSD, BlockFW2
from sosfw.sos.model import Constraint


def on(constraints: Sequence[Constraint]) -> str:
    """A sentence with the tips for all of these constraints, or nothing if there is none."""
    if tips := dict.fromkeys(tip for constraint in constraints for tip in _tips(constraint)):
        return f" That does not make the statement false. Try {', or '.join(tips)}."
    return ""


def are_scalar(constraints: Sequence[Constraint]) -> bool:
    """Whether they hold no matrix, so that `prove` takes them as relations."""
    return not any(c.polynomial.rows or c.domain.matrices for c in constraints)


def _tips(constraint: Constraint) -> list[str]:
    if constraint.cone is None:
        return []
    has_full_cone = isinstance(constraint.cone, PSD) or constraint.cone == BlockFW2(blocks=2)
    is_constant = not len(constraint.used)
    if is_constant and (has_full_cone or not constraint.polynomial.rows):
        return []
    may_be_loose = not (has_full_cone and _is_lossless(constraint))
    tips = {
        "a larger cone": not has_full_cone,
        "a larger basis": constraint.basis is not None,
        "sparse=False": constraint.sparse,
        "a higher degree": may_be_loose and bool(constraint.domain),
        "products=True": _has_unused_products(constraint),
        "a bounded domain with where=": may_be_loose and not constraint.domain,
    }
    return [tip for tip, applies in tips.items() if applies]


def _is_lossless(constraint: Constraint) -> bool:
    """Whether, in the PSD cone, the certificate exists whenever the statement is true.

    That holds for a quadratic with no domain, and in one variable on an interval.
    """
    p, domain = constraint.polynomial, constraint.domain
    if not domain and p.degree <= 2 and not p.rows:
        return True
    if len(constraint.used) != 1 or domain.equalities or domain.matrices:
        return False
    is_one_relation = len(domain.inequalities) <= 1 + _multiplied_slabs(constraint)
    is_interval = is_one_relation and all(g.degree <= 2 for g in domain)
    least_degree = 2 if domain else 0
    return is_interval and constraint.degree % 2 == 0 and constraint.degree >= least_degree


def _has_unused_products(constraint: Constraint) -> bool:
    count = len(constraint.domain.inequalities)
    return constraint.products == 1 and count * (count - 1) // 2 > _multiplied_slabs(constraint)


def _multiplied_slabs(constraint: Constraint) -> int:
    """The pairs of opposite bounds whose product has a multiplier anyway."""
    return len(constraint.domain.slabs) if constraint.slabs else 0
