"""Features that place each epoch within its recording."""

from bisect import insort
from collections.abc import Iterator, Sequence, Sized
from typing import Any

import numpy as np

from .._tables import read_floats, read_views
from .._utils.validation import check_flag, check_integer, check_result_size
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
    scale_rows: Any = None,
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
    scale_rows : array-like of bool of shape (n_rows,), default=None
        The rows that give the median and the interquartile range; None means all.
        Choose them alike in training and prediction, such as the epochs near sleep,
        and the scores no longer depend on what else was recorded. A feature that is
        missing from all of them has no scores. If `causal`, rows before the first
        of them score 0.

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
    check_flag("causal", causal)
    check_flag("keep_raw", keep_raw)
    n_blocks = keep_raw + 1 + _count("windows", windows)
    n_blocks += _count("lags", lags) * (1 if causal else 2)
    widths = [int(n_blocks) * len(view) for view in columns]
    n_features = sum(widths)
    check_result_size(
        f"The context of {len(X):,} rows in {n_features:,} columns",
        8 * len(X) * n_features,
        remedy="Use fewer lags and windows, or pass fewer recordings at a time.",
    )
    lags, windows = _check_lengths("lags", lags), _check_lengths("windows", windows)
    shifts = [-lag for lag in lags] + ([] if causal else lags)
    recordings = _rows_by_record(records, len(X))
    chosen = _check_scale_rows(scale_rows, records, recordings)

    def blocks(raw: np.ndarray, chosen: np.ndarray) -> Iterator[np.ndarray]:
        if keep_raw:
            yield raw
        scores = np.tanh(np.apply_along_axis(_robust_scores, 0, raw, chosen, causal))
        yield scores
        gaps = np.isnan(scores)
        for shift in shifts:
            yield np.where(gaps, np.nan, neighbours(scores, shift))
        for window in windows:
            yield np.where(gaps, np.nan, _running_mean(scores, window, causal))

    features = np.empty((len(X), n_features))
    parts = np.hsplit(features, np.cumsum(widths)[:-1])
    for view, part in zip(columns, parts, strict=True):
        for rows in recordings:
            raw = read_floats(X[np.ix_(rows, view)])
            for i, block in enumerate(blocks(raw, chosen[rows])):
                part[rows, i * len(view) : (i + 1) * len(view)] = block
    return features


def _count(name: str, lengths: Any) -> int:
    is_list = isinstance(lengths, Sized) and getattr(lengths, "ndim", 1) == 1
    if not is_list or isinstance(lengths, str | bytes | set | dict):
        raise ValueError(f"{name} must be a list of integers; got {lengths!r}.")
    return len(lengths)


def _check_lengths(name: str, lengths: Any) -> list[int]:
    # Longer than any recording, yet short enough to add to an index.
    return [min(check_integer(f"Each of {name}", n), 2**60) for n in lengths]


def _check_scale_rows(
    scale_rows: Any, records: Any, recordings: list[np.ndarray]
) -> np.ndarray:
    if scale_rows is None:
        return np.ones(len(records), dtype=bool)
    chosen = np.asarray(scale_rows)
    if chosen.dtype != bool or chosen.shape != (len(records),):
        raise ValueError(
            f"scale_rows must hold True or False for each of the {len(records)} rows; "
            f"got {chosen.dtype} of shape {chosen.shape}."
        )
    for rows in recordings:
        if not chosen[rows].any():
            raise ValueError(
                f"scale_rows chooses no row of the recording "
                f"'{np.asarray(records)[rows[0]]}'. Choose some in every recording."
            )
    return chosen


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


def _robust_scores(column: np.ndarray, chosen: np.ndarray, causal: bool) -> np.ndarray:
    """Return (x - median) / IQR, by the chosen rows or by those of them so far."""
    chosen = chosen & ~np.isnan(column)
    values = column[chosen]
    if not len(values):
        return column * (0 if causal else np.nan)
    if causal:
        latest = np.cumsum(chosen) - 1
        lower, median, upper = _running_quartiles(values)[:, latest]
        median = np.where(latest < 0, column, median)
        extent = (np.maximum.accumulate(values) - np.minimum.accumulate(values))[latest]
    else:
        lower, median, upper = np.percentile(values, [25, 50, 75])
        extent = np.ptp(values)
    # A feature that is mostly one value has no interquartile range.
    spread = np.where(upper > lower, upper - lower, extent)
    return (column - median) / np.where(spread > 0, spread, 1)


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


def neighbours(scores: np.ndarray, shift: int) -> np.ndarray:
    """Return the rows `shift` later, or the row itself where that one is missing."""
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
