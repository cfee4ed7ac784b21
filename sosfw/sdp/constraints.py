"""The cones as constraints in a user's cvxpy model."""

from typing import Any

from sosfw.cones import Cone, Dual, as_cone, cover_of
from sosfw.errors import ModelError
from sosfw.sdp.data import Block, upper_triangles
from sosfw.sdp.lowering import lower
from sosfw.solvers import Stack

# One batched constraint compiles far faster, but makes cvxpy warn that it changes its backend.
_MOST_SEPARATE = 100


def cvxpy_constraints(expr: Any, cone: Cone | None = None) -> list[Any]:
    """Constraints that hold exactly when a square affine cvxpy expression lies in `cone`.

    The cone may be a dual. Unlike `expr >> 0`, they also ask that `expr` be symmetric.
    """
    import cvxpy

    cone = as_cone(cone)
    matrix = _square(expr)
    size = matrix.shape[0]
    lowering = lower(cover_of(cone, size))
    lift = lowering.lift(size)
    entries = cvxpy.vec(matrix, order="C")
    constraints = []
    if size > 1 and not matrix.is_symmetric():
        constraints.append(cvxpy.upper_tri(matrix - matrix.T) == 0)
    is_whole_psd = lowering.layout.psd == ((size, 1),)
    if isinstance(cone, Dual) or is_whole_psd:
        lowered = lift.T @ entries  # The submatrices themselves must be in their cones.
    else:
        # The matrix must be a sum of new variables, which lie in the small cones.
        packing = lowering.layout.packing
        upper = upper_triangles([Block("psd", size)])
        packed = cvxpy.Variable(packing.shape[0])
        constraints.append(upper @ entries == (upper @ lift @ packing.T) @ packed)
        lowered = packing.T @ packed
    for stack in lowering.layout.stacks:
        constraints += _in_stack(lowered, stack)
    return constraints


def _square(expr: Any) -> Any:
    """The expression, once it is known to be a real, affine and square matrix."""
    import cvxpy

    if not isinstance(expr, cvxpy.Expression):
        raise ModelError("expr must be a cvxpy expression. For a matrix of numbers, use in_cone.")
    if expr.ndim != 2 or expr.shape[0] != expr.shape[1]:
        raise ModelError(f"expr must be a square matrix, but its shape is {expr.shape}.")
    if expr.is_complex() or not expr.is_affine():
        raise ModelError("expr must be real, and affine in its variables.")
    return expr


def _in_stack(lowered: Any, stack: Stack) -> list[Any]:
    """The constraints that put the stack's part of a vector in its cones."""
    import cvxpy

    if stack.kind == "nonnegative":
        return [lowered[stack.span] >= 0]
    if stack.kind == "soc":
        cones = cvxpy.reshape(lowered[stack.span], (stack.size, stack.count), order="F")
        return [cvxpy.SOC(cones[0], cones[1:])]
    shape = stack.size, stack.size
    if stack.count > _MOST_SEPARATE:
        return [cvxpy.reshape(lowered[stack.span], (stack.count, *shape), order="C") >> 0]
    starts = range(stack.span.start, stack.span.stop, stack.width)
    return [cvxpy.reshape(lowered[i : i + stack.width], shape, order="C") >> 0 for i in starts]
