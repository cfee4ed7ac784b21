"""Share one term of a sum of radicals out among the others. Competitors call this isolated fudging.

For T₀ + T₁ + ... + Tₖ ≥ 0, it finds polynomials q₁, ..., qₖ with a positive sum M, such that each
*slack* M·Tᵢ + qᵢ·T₀ seems to be nonnegative. The slacks add up to M times the target, and each
holds only two radicals, so a power removes them. T₀ is the *pivot*, and qᵢ/M the *share* of Tᵢ.

The slacks are linear in the coefficients of the qᵢ. `samples` has the points at which they must be
positive, `space` the exact conditions at the target's zeros, and `fitting` the linear program.
"""
