"""The user's dynamics and sets, read into exact polynomial systems that stand for them."""

from sosfw.control.system.dynamics import Dynamics, Expressions, Field

__all__ = ["Dynamics", "Expressions", "Field"]
