"""Choosing the training rows of each view, and fitting its profile to them."""

from typing import Any

import numpy as np

from ..._utils.blocks import row_blocks
from ..._utils.folds import assign_folds
from ..._utils.input import read_floats
from ..._utils.sampling import sample_rows
from ..._utils.tables import Table
from ..._utils.views import observed_views
from ._profile import fit_profile
from ._sketch import sketch
from ._training_faults import FAULTY, find_groups

N_FOLDS = 3
# So many rows fix a 99th percentile well. A wide view takes fewer, to bound the time.
MIN_ROWS, MAX_ROWS = 300, 2000
MAX_CELLS = 10**6


def fit_views(
    table: Table, views: list[np.ndarray], labels: np.ndarray
) -> tuple[list[list[Any]], list[list[Any]]]:
    """Return the profile of each view's columns and its sketch, as lists to store."""
    keys = _hash_rows(table.values, np.unique(np.concatenate(views)))
    order = np.lexsort((keys, labels))
    profiles, sketches = [], []
    for view, columns in enumerate(views):
        rows = order[_has_view(table, view, columns)[order]]
        size = int(np.clip(MAX_CELLS // max(len(columns), 1), MIN_ROWS, MAX_ROWS))
        rows = rows[sample_rows(labels[rows], size)]
        values = table.values[np.ix_(rows, columns)].astype(np.float64)
        groups = find_groups(values, labels[rows])
        values, groups = values[groups != FAULTY], groups[groups != FAULTY]
        profile = fit_profile(values, groups, assign_folds(groups, N_FOLDS))
        profiles.append(list(profile))
        sketches.append(list(sketch(profile, values)))
    return profiles, sketches


def _has_view(table: Table, view: int, columns: np.ndarray) -> np.ndarray:
    if not len(columns):
        return np.zeros(len(table), dtype=bool)
    present = observed_views(table.values, [columns])[:, 0]
    return present if table.hidden is None else present & ~table.hidden[:, view]


def _hash_rows(X: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return a hash of each row, by which to draw rows whatever their order."""
    weights = np.random.PCG64(0).random_raw(len(columns)) | np.uint64(1)
    keys = np.empty(len(X), dtype=np.int64)
    for rows in row_blocks(len(X), 32 * X.shape[1]):
        bits = read_floats(X[rows][:, columns]).view(np.uint64)
        bits ^= bits >> np.uint64(32)
        keys[rows] = np.einsum("ij,j->i", bits, weights) >> np.uint64(16)
    return keys
