"""Sum-of-squares programming with block factor-width-two cones."""

from sosfw.errors import Error, ModelError, NoCertificate, Status, TooLarge, Undecided

__all__ = ["Error", "ModelError", "NoCertificate", "Status", "TooLarge", "Undecided"]
