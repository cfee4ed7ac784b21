"""Find an exact point at which a typed claim fails.

Floats only suggest points. `confirming.py` alone accepts one, in exact and ball arithmetic.

1. `circuit` lists the claim's operations, and `region` says where the claim fails.
2. `samples` and `evolution` look for such a point in floats. They move in the coordinates of a
   `chart`, over a `terrain` that `floats` evaluates.
3. `shortening` rounds the point, and `elimination` solves the equalities for what is left.
   `exact_points` puts those two together.
4. `confirming` tests the result, by the exact signs of `signs`.
"""

from sosfw.sos.verify.counterexamples.as_typed.confirming import Counterexample
from sosfw.sos.verify.counterexamples.as_typed.searching import LowPoint, lowest, near, search

__all__ = ["Counterexample", "LowPoint", "lowest", "near", "search"]
