"""Which sets of views have a fit of their own, and what stands in for the others.

A *case* is what one fit is for. It is either a set of views, or a range of sizes. The
fit for a range stands in for all sets of those sizes, and is trained and measured on
rows from which views were dropped at random.
"""

from collections.abc import Iterator
from itertools import combinations, groupby

import numpy as np

Case = tuple[int, ...] | range

# Up to this many views, every set can have its own fit. With more, nearly every row of
# a table with scattered failures would bring a new set, and wait for its solve.
MAX_VIEWS = 10
# Up to this many, `fit` has the time to solve each set that lacks a single view.
MAX_VIEWS_TO_LOSE_ONE = 20
# The shares of the views at which one stand-in hands over to the next.
HANDOVERS = (0.35, 0.6, 0.8)
# Below this share of the rows, the whole ones say less than all rows do in part.
FEW_WHOLE = 0.25


def view_sets(n_views: int) -> list[tuple[int, ...]]:
    """List each view alone, then every pair of three views, then all views."""
    sizes = sorted({1, 2 if n_views == 3 else 1, n_views})
    return [views for size in sizes for views in combinations(range(n_views), size)]


def stand_ins(n_views: int, *, fits_any_set: bool) -> list[range]:
    """Return the ranges of sizes whose sets have no fit of their own."""
    if n_views <= (MAX_VIEWS if fits_any_set else 3):
        return []
    loses_one = fits_any_set and n_views <= MAX_VIEWS_TO_LOSE_ONE
    sizes = range(2, n_views - loses_one)
    runs = groupby(sizes, lambda size: np.searchsorted(HANDOVERS, size / n_views))
    return [range(run[0], run[-1] + 1) for run in (list(run) for _, run in runs)]


def rows_by_case(
    observed: np.ndarray, ranges: list[range]
) -> Iterator[tuple[Case, np.ndarray]]:
    """Yield each case with a mask of its rows. A row with no view has no case."""
    sizes = observed.sum(axis=1)
    left = sizes > 0
    for sizes_served in ranges:
        if (rows := (sizes >= sizes_served.start) & (sizes < sizes_served.stop)).any():
            left &= ~rows
            yield sizes_served, rows
    for pattern in distinct_rows(observed[left]):
        yield tuple(np.flatnonzero(pattern).tolist()), (observed == pattern).all(axis=1)


def distinct_rows(masks: np.ndarray) -> np.ndarray:
    """Return the distinct rows of a table of flags, faster than `np.unique` would."""
    keys = np.ascontiguousarray(masks).view(f"V{masks.shape[1]}").ravel()
    return masks[np.unique(keys, return_index=True)[1]]


def views_of(case: Case, n_views: int) -> tuple[int, ...]:
    """Return the views that a case can read."""
    return tuple(range(n_views)) if isinstance(case, range) else case


def draw_masks(case: Case, n_rows: int, n_views: int) -> np.ndarray:
    """Return the views that rows keep when they stand for a case, (n_rows, n_views)."""
    if not isinstance(case, range):
        return np.tile(np.isin(range(n_views), case), (n_rows, 1))
    rng = np.random.default_rng(case.start)
    sizes = rng.integers(case.start, case.stop, size=(n_rows, 1))
    return rng.permuted(np.arange(n_views) < sizes, axis=1)


def can_stand_for(case: Case, kept: np.ndarray) -> np.ndarray:
    """Mark the rows that, with these views left to them, are examples of a case.

    Those of a set have all of its views. But scattered losses leave few rows whole,
    although every view is common. Any row with some of the views must then serve.
    """
    some = np.asarray(kept.any(axis=1))
    if isinstance(case, range) or not some.any():
        return some
    whole = np.asarray(kept[:, case].all(axis=1))
    is_scattered = kept[some][:, case].mean(axis=0).min() > 0.5
    return some if is_scattered and whole.sum() < FEW_WHOLE * some.sum() else whole


def case_to_list(case: Case) -> list[list[int]]:
    """Return a case as it is stored: its views, or else the ends of its range."""
    return [[], [case.start, case.stop]] if isinstance(case, range) else [[*case], []]


def case_from_list(stored: list[list[int]]) -> Case:
    """Undo `case_to_list`."""
    views, ends = stored
    return range(*ends) if ends else tuple(views)
