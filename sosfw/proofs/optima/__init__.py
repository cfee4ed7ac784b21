"""Where `minimize` and `maximize` meet the search for proofs of relations.

`proving.py` teaches `prove` to take a `Bound`, and `typed_proof.py` is a plugin of the branch and
bound. They are here because `sos/` may not import `proofs/`.
"""

from sosfw.proofs.optima import proving, typed_proof  # noqa: F401 (each registers itself)
