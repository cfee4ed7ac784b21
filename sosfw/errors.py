"""The errors that sosfw raises, and the status of a solve."""

from enum import StrEnum
from typing import Any


class Status(StrEnum):
    """How a solve ended, after its answer was checked."""

    optimal = "optimal"
    infeasible = "infeasible"
    unbounded = "unbounded"
    inaccurate = "inaccurate"
    time_limit = "time_limit"


class Error(Exception):
    """The base of every error that sosfw raises."""


class ModelError(Error, ValueError):
    """The input is not valid. The message names the term, entry or argument."""


class TooLarge(Error):
    """The problem would not fit in this machine's memory."""


class NoCertificate(Error):
    """No certificate was found. Unless it has a `point`, the statement may still be true.

    Attributes:
        status: How the last solve ended.
        functional: Where the solver showed that this cone has no certificate at this degree,
            the separating functional, as `{monomial: value}`. It is negative on the polynomial,
            and nonnegative on everything that a certificate could add up to.
        point: A point of the domain at which the statement fails, if one was found. From
            `prove` of a relation, its coordinates are exact sympy numbers.
    """

    def __init__(
        self,
        message: str,
        status: Status = Status.infeasible,
        functional: dict[Any, Any] | None = None,
        point: dict[Any, Any] | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.functional = functional
        self.point = point


class Undecided(NoCertificate):
    """The solver neither found a certificate nor showed that there is none."""

    def __init__(self, message: str, status: Status = Status.inaccurate) -> None:
        super().__init__(message, status)
