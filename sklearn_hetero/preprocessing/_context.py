"""Features that place each epoch within its recording."""

from bisect import insort
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.input import read_floats
from .._utils.validation import check_flag, check_integer
from .._utils.view_tables import read_views
from .._utils.views import Views


def add_context(
    X: Any,
    records: Any,
    *,
    views: Views = None,
    lags: Sequence[int] = (1, 2),
    windows: Sequence[int] = (9, 31),
    causal: bool = False,
    keep_raw: bool = True,
) -> np.ndarray:
    """Add per-recording scaling and neighbouring epochs to every view.

    Features are turned into robust z-scores within each recording, by median and
    interquartile range, and bounded by tanh so that artefacts cannot dominate. Each
    view then holds, in this order: its raw features, their scores, the scores at each
    lag (all before, then all after), and their running means.
    No labels are used, and no value crosses from one recording or view to another.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_features)
        Consecutive epochs, in time order within each recording. NaN means missing.
    records : array-like of shape (n_rows,)
        The recording of each row.
    views : None, int or list, default=None
        The columns of each view. See :ref:`views`.
    lags : list of int, default=(1, 2)
        Distances, in epochs, of the neighbours to add. A neighbour that is missing, or
        beyond the recording, is replaced by the epoch itself.
    windows : list of int, default=(9, 31)
        Lengths, in epochs, of the running means, which skip missing epochs.
    causal : bool, default=False
        Look only backwards, for live use: scale each epoch by those up to it, add only
        earlier neighbours, and end each window at the epoch.
    keep_raw : bool, default=True
        Keep the unscaled features. Without them, the result does not depend on the
        gain or offset of any recording.

    Returns
    -------
    features : ndarray of shape (n_rows, n_features_out)
        The views side by side, each wider by the same factor: by default 8, or 6 if
        `causal`. Whatever was missing stays missing.

    Examples
    --------
    >>> from sklearn_hetero.preprocessing import add_context
    >>> X, records = [[1], [2], [3], [10], [30]], ["a", "a", "a", "b", "b"]
    >>> add_context(X, records, lags=[1], windows=[]).round(2)
    array([[ 1.  , -0.76, -0.76,  0.  ],
           [ 2.  ,  0.  , -0.76,  0.76],
           [ 3.  ,  0.76,  0.  ,  0.76],
           [10.  , -0.76, -0.76,  0.76],
           [30.  ,  0.76, -0.76,  0.76]])
    """
    X, columns = read_views(X, views)
    lags, windows = _check_lengths("lags", lags), _check_lengths("windows", windows)
    check_flag("causal", causal)
    check_flag("keep_raw", keep_raw)
    shifts = [-lag for lag in lags] + ([] if causal else lags)

    n_blocks = keep_raw + 1 + len(shifts) + len(windows)
    features = np.empty((len(X), n_blocks * sum(map(len, columns))))
    for rows in _rows_by_record(records, len(X)):
        raw = read_floats(X[rows])
        scores = np.tanh(np.apply_along_axis(_robust_scores, 0, raw, causal))
        blocks = [raw, scores] if keep_raw else [scores]
        blocks += [_neighbours(scores, shift) for shift in shifts]
        blocks += [_running_mean(scores, window, causal) for window in windows]
        for block in blocks:
            block[np.isnan(raw)] = np.nan
        features[rows] = np.hstack([b[:, view] for view in columns for b in blocks])
    return features


def _check_lengths(name: str, lengths: Any) -> list[int]:
    if np.ndim(lengths) != 1:
        raise ValueError(f"{name} must be a list of integers; got {lengths!r}.")
    return [check_integer(f"Each of {name}", length) for length in lengths]


def _rows_by_record(records: Any, n_rows: int) -> list[np.ndarray]:
    records = np.asarray(records)
    if records.shape != (n_rows,):
        raise ValueError(
            f"records has shape {records.shape}, but X has {n_rows} rows. Name the "
            "recording of each row."
        )
    try:
        names, labels = np.unique(records, return_inverse=True)
        complete = (names == names).all() and None not in names.tolist()
    except TypeError:
        complete = False
    if not complete:
        raise ValueError(
            "records has missing values or mixed types. Name the recording of each row."
        )
    return np.split(
        np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]
    )


def _robust_scores(column: np.ndarray, causal: bool) -> np.ndarray:
    """Return (x - median) / IQR, over the whole column or over its past."""
    known = ~np.isnan(column)
    values, scores = column[known], np.full(len(column), np.nan)
    if not len(values):
        return scores
    if causal:
        lower, median, upper = _running_quartiles(values)
        extent = np.maximum.accumulate(values) - np.minimum.accumulate(values)
    else:
        lower, median, upper = np.percentile(values, [25, 50, 75])
        extent = np.ptp(values)
    # A feature that is mostly one value has no interquartile range.
    spread = np.where(upper > lower, upper - lower, extent)
    scores[known] = (values - median) / np.where(spread > 0, spread, 1)
    return scores


def _running_quartiles(values: np.ndarray) -> np.ndarray:
    """Return the quartiles of each prefix of `values`, as three rows."""
    positions = np.outer(np.arange(len(values)), [0.25, 0.5, 0.75])
    ranks = np.hstack([np.floor(positions), np.ceil(positions)]).astype(int)
    past: list[float] = []
    picked = []
    for value, wanted in zip(values.tolist(), ranks.tolist(), strict=True):
        insort(past, value)
        picked.append([past[rank] for rank in wanted])
    below, above = np.hsplit(np.array(picked), 2)
    return (below + (above - below) * (positions % 1)).T


def _neighbours(scores: np.ndarray, shift: int) -> np.ndarray:
    own = np.arange(len(scores))
    inside = (own + shift >= 0) & (own + shift < len(scores))
    shifted = scores[np.where(inside, own + shift, own)]
    return np.where(np.isnan(shifted), scores, shifted)


def _running_mean(scores: np.ndarray, window: int, causal: bool) -> np.ndarray:
    stop = np.arange(len(scores)) + (1 if causal else (window + 1) // 2)
    start, stop = np.clip([stop - window, stop], 0, len(scores))
    padded = np.vstack([np.zeros(scores.shape[1]), scores])
    sums, counts = np.nancumsum(padded, axis=0), np.cumsum(~np.isnan(padded), axis=0)
    return (sums[stop] - sums[start]) / np.maximum(counts[stop] - counts[start], 1)
