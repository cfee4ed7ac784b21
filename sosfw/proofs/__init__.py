"""Rounding certificates to identities in rational numbers, and checking those exactly."""

from sosfw.proofs import optima  # noqa: F401 (it registers bounds with `prove`)
from sosfw.proofs.proof import Proof
from sosfw.proofs.rounding.proving import prove
from sosfw.proofs.search import relation  # noqa: F401 (it registers relations with `prove`)

__all__ = ["Proof", "prove"]
