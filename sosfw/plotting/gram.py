"""The picture of a Gram matrix."""

from typing import Any

import numpy as np

from sosfw.errors import ModelError
from sosfw.plotting.axes import given_or_new, typeset
from sosfw.sos import Bound, Certificate

_MOST_LABELS = 36  # rows, up to which each is labelled with its monomial
_LONGEST_CONE_NAME = 40  # characters, above which the title names only the kind of cone
_COLOUR_BAR_STYLE = {"shrink": 0.8, "label": r"$Q_{ij} / \sqrt{Q_{ii} Q_{jj}}$"}
_PARTITION_STYLE = {"color": "black", "linewidth": 0.8}


def plot_gram(certificate: Certificate | Bound, ax: Any = None) -> Any:
    """Draw a Gram matrix Q with its partition, and return the axes.

    The colour of an entry is Q[i, j] / √(Q[i, i]·Q[j, j]), which lies between -1 and 1 whatever
    the units of the variables. Rows are ordered so that each block of the partition is contiguous.

    Args:
        certificate: A certificate, or a bound that has one.
        ax: The matplotlib axes. By default, those of a new figure.
    """
    certificate = _checked(certificate)
    size = len(certificate.gram)
    groups = certificate.partition or [list(range(size))]
    order = [row for group in groups for row in group]
    ax = given_or_new(ax)
    scaled = _with_unit_diagonal(certificate.gram)[np.ix_(order, order)]
    image = ax.imshow(scaled, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, **_COLOUR_BAR_STYLE)
    for first_row in np.cumsum([len(group) for group in groups])[:-1]:
        ax.axhline(first_row - 1 / 2, **_PARTITION_STYLE)
        ax.axvline(first_row - 1 / 2, **_PARTITION_STYLE)
    if size <= _MOST_LABELS:
        names = [_row_name(certificate.basis, row) for row in order]
        ax.set_xticks(range(size), names, rotation=90, fontsize="small")
        ax.set_yticks(range(size), names, fontsize="small")
    cone = str(certificate.cone)
    if len(cone) > _LONGEST_CONE_NAME:
        cone = type(certificate.cone).__name__
    ax.set_title(f"Gram matrix in {cone}")
    return ax


def _checked(given: Any) -> Certificate:
    """Return the certificate that the user's argument is or has, if there is a matrix to draw."""
    if isinstance(given, Bound):
        if given.certificate is None:
            raise ModelError(f"This bound has no Gram matrix. {given.message}")
        given = given.certificate
    if not isinstance(given, Certificate):
        raise ModelError(f"plot_gram takes a Certificate or a Bound, not a {type(given).__name__}.")
    if not len(given.gram):
        raise ModelError("The Gram matrix of this certificate has no rows.")
    return given


def _with_unit_diagonal(gram: np.ndarray) -> np.ndarray:
    """Return the scaled matrix. A row whose diagonal entry is not positive becomes 0."""
    diagonal = gram.diagonal()
    roots = np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    return gram / np.outer(roots, roots)


def _row_name(basis: Any, row: int) -> str:
    """Return the row's monomial. For a polynomial matrix, it follows the row of that matrix."""
    if isinstance(basis, list):
        return typeset(basis[row])
    column, monomial = next((j, m) for j, m in enumerate(basis[row, :]) if m != 0)
    return f"{column}: {typeset(monomial)}"
