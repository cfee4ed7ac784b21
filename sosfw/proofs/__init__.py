"""Rounding certificates to identities in rational numbers, and checking those exactly."""

from sosfw.proofs.proof import Proof

__all__ = ["Proof"]
