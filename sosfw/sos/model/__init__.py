"""What the user stated: constraints, domains and whole problems. Exact and immutable."""

from sosfw.sos.model.constraint import Constraint, stated
from sosfw.sos.model.domain import Domain, psd
from sosfw.sos.model.model import Model

__all__ = ["Constraint", "Domain", "Model", "psd", "stated"]
