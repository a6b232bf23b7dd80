"""Which sets of views have a fit of their own, and what stands in for the others.

A *case* is what one fit is for. It is either a set of views, or a stand-in for many
sets, which is trained and measured on rows from which views were dropped at random.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

# Up to this many views, every set can have its own fit. With more, nearly every row of
# a table with scattered failures would bring a new set, and wait for its solve.
MAX_VIEWS = 10
# Up to these many, each set that lacks two views, or one, still has its own. So has
# each set of `FEW_VIEWS` or fewer: it is quick to solve, and seldom comes by chance.
MAX_VIEWS_TO_LOSE_TWO, MAX_VIEWS_TO_LOSE_ONE, FEW_VIEWS = 15, 20, 3
# The shares of the views at which one stand-in hands over to the next.
HANDOVERS = (0.35, 0.6, 0.8)
# Below this share of the rows, the whole ones say less than all rows do in part.
FEW_WHOLE = 0.25


@dataclass(frozen=True)
class StandIn:
    """All sets of some sizes that agree on the key views.

    A key view is one that no other can replace. The rest may mean something else
    without it, so one fit cannot serve both the sets that have it and those that don't.
    """

    sizes: range
    kept: tuple[int, ...] = ()  # the key views that the sets have
    lost: tuple[int, ...] = ()  # and those that they lack

    def serves(self, observed: np.ndarray) -> np.ndarray:
        """Mark the rows whose views are one of these sets."""
        rows = np.isin(observed.sum(axis=1), self.sizes)
        rows &= observed[:, self.kept].all(axis=1)
        return rows & ~observed[:, self.lost].any(axis=1)


Case = tuple[int, ...] | StandIn


def view_sets(n_views: int) -> list[tuple[int, ...]]:
    """List each view alone, then every pair of three views, then all views."""
    sizes = sorted({1, 2 if n_views == 3 else 1, n_views})
    return [views for size in sizes for views in combinations(range(n_views), size)]


def shared_sizes(n_views: int, *, fits_any_set: bool) -> range:
    """Return the sizes of the sets that have no fit of their own."""
    if n_views <= (MAX_VIEWS if fits_any_set else 3):
        return range(0)
    if fits_any_set and n_views <= MAX_VIEWS_TO_LOSE_ONE:
        n_lost = 2 if n_views <= MAX_VIEWS_TO_LOSE_TWO else 1
        return range(FEW_VIEWS + 1, n_views - n_lost)
    return range(2, n_views)


def stand_ins(
    n_views: int, *, fits_any_set: bool, keys: tuple[int, ...] = ()
) -> list[StandIn]:
    """Return the stand-ins for those sets, given the key views."""
    sizes, result = shared_sizes(n_views, fits_any_set=fits_any_set), []
    for kept in (own for k in range(len(keys) + 1) for own in combinations(keys, k)):
        lost = tuple(view for view in keys if view not in kept)
        possible = np.array([size for size in sizes if size <= n_views - len(lost)])
        # Sets that lack a key view are the rarer, and share one fit for all sizes.
        stages = np.searchsorted(() if lost else HANDOVERS, possible / n_views)
        for stage in np.unique(stages):
            alike = possible[stages == stage].tolist()
            result.append(StandIn(range(alike[0], alike[-1] + 1), kept, lost))
    return result


def rows_by_case(
    observed: np.ndarray, shared: list[StandIn]
) -> Iterator[tuple[Case, np.ndarray]]:
    """Yield each case with a mask of its rows. A row with no view has no case."""
    left = observed.any(axis=1)
    for stand_in in shared:
        if (rows := stand_in.serves(observed)).any():
            left &= ~rows
            yield stand_in, rows
    for pattern in distinct_rows(observed[left]):
        yield tuple(np.flatnonzero(pattern).tolist()), (observed == pattern).all(axis=1)


def distinct_rows(masks: np.ndarray) -> np.ndarray:
    """Return the distinct rows of a table of flags, faster than `np.unique` would."""
    keys = np.ascontiguousarray(masks).view(f"V{masks.shape[1]}").ravel()
    return masks[np.unique(keys, return_index=True)[1]]


def views_of(case: Case, n_views: int) -> tuple[int, ...]:
    """Return the views that a case can read."""
    return tuple(range(n_views)) if isinstance(case, StandIn) else case


def draw_masks(case: Case, n_rows: int, n_views: int) -> np.ndarray:
    """Return the views that rows keep when they stand for a case, (n_rows, n_views)."""
    if not isinstance(case, StandIn):
        return np.tile(np.isin(range(n_views), case), (n_rows, 1))
    rng = np.random.default_rng(case.sizes.start)
    sizes = rng.integers(case.sizes.start, case.sizes.stop, size=(n_rows, 1))
    masks = draw_masks(case.kept, n_rows, n_views)
    free = np.setdiff1d(range(n_views), case.kept + case.lost)
    masks[:, free] = rng.permuted(np.arange(len(free)) < sizes - len(case.kept), axis=1)
    return masks


def can_stand_for(case: Case, kept: np.ndarray) -> np.ndarray:
    """Mark the rows that, with these views left to them, are examples of a case.

    Those of a set have all of its views. But scattered losses leave few rows whole,
    although every view is common. Any row with some of the views must then serve.
    """
    some = np.asarray(kept.any(axis=1))
    needed = case.kept if isinstance(case, StandIn) else case
    if not needed or not some.any():
        return some
    whole = np.asarray(kept[:, needed].all(axis=1))
    is_scattered = kept[some][:, needed].mean(axis=0).min() > 0.5
    return some if is_scattered and whole.sum() < FEW_WHOLE * some.sum() else whole


def case_to_list(case: Case) -> list[list[int]]:
    """Return a case as it is stored: the views that it has, and what else it takes."""
    if isinstance(case, StandIn):
        return [[*case.kept], [case.sizes.start, case.sizes.stop, *case.lost]]
    return [[*case], []]


def case_from_list(stored: list[list[int]]) -> Case:
    """Undo `case_to_list`."""
    views, rest = map(tuple, stored)
    return StandIn(range(*rest[:2]), views, rest[2:]) if rest else views
