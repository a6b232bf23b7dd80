"""How clearly a state has settled on one stored pattern."""

from typing import Any

import numpy as np

from .._utils.validation import check_numbers


def winner_overlap(overlaps: Any) -> Any:
    """Return the largest overlap with any stored pattern.

    Parameters
    ----------
    overlaps : array-like of shape (..., n_stored)
        From a memory's `overlaps` or `simulate`. They give a missing view 0.

    Returns
    -------
    winner : ndarray of shape (...)
        The largest signed overlap. The negative of a pattern does not count as it.

    Examples
    --------
    >>> from sklearn_hetero.metrics import winner_overlap
    >>> winner_overlap([[1.0, -0.25, -0.5], [0.25, 0.25, -1.0]])
    array([1.  , 0.25])
    """
    return _read_overlaps(overlaps, min_stored=1).max(axis=-1)


def winner_margin(overlaps: Any) -> Any:
    """Return the largest overlap less the second largest.

    Parameters
    ----------
    overlaps : array-like of shape (..., n_stored)
        From a memory's `overlaps` or `simulate`. They give a missing view 0.

    Returns
    -------
    margin : ndarray of shape (...)
        0 for an even mixture; above 1 where the other patterns oppose the winner.

    Examples
    --------
    >>> from sklearn_hetero.metrics import winner_margin
    >>> winner_margin([[1.0, -0.25, -0.5], [0.25, 0.25, -1.0]])
    array([1.25, 0.  ])
    """
    ranked = np.partition(_read_overlaps(overlaps, min_stored=2), -2, axis=-1)
    return ranked[..., -2:].max(axis=-1) - ranked[..., -2]


def _read_overlaps(overlaps: Any, *, min_stored: int) -> np.ndarray:
    overlaps = check_numbers("overlaps", overlaps)
    if not overlaps.ndim or overlaps.shape[-1] < min_stored:
        raise ValueError(
            f"The last axis of overlaps must run over at least {min_stored} stored "
            f"pattern(s); got shape {overlaps.shape}."
        )
    return overlaps
