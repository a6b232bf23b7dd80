"""What an encoder offers to whoever feeds it blocks of rows."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from .._tables import refuse_infinity
from .._utils.blocks import row_blocks
from .._utils.views import as_indexer
from ._features import Features
from ._hyperplanes import Hyperplanes
from ._shortcut import Shortcut

# For fewer rows, setting a shortcut up costs more than it saves.
MIN_SHORTCUT_ROWS = 512


class ViewEncoder(NamedTuple):
    """The steps from one view's columns to its spins."""

    columns: np.ndarray
    features: Features
    mean: np.ndarray
    project: Callable[[np.ndarray], np.ndarray]  # whitens centred features
    hyperplanes: Hyperplanes
    make_shortcut: Callable[[Hyperplanes], Shortcut | None]
    row_bytes: int  # the temporaries that one row needs, roughly

    def whiten(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the whitened points of the rows that have the view, and their mask."""
        present = np.ones(len(values), dtype=bool)
        if has_gaps := not np.isfinite(values).all():
            refuse_infinity(values)
            present = ~np.isnan(values).all(axis=1)
            values = values[present]
        # float64, because in float32 a row's batch decides a few spins in ten million.
        rows = self.features.of(values.astype(np.float64, order="C"))
        rows -= self.mean
        if has_gaps:
            rows[np.isnan(rows)] = 0
        return self.project(rows), present


class FittedEncoder(Protocol):
    def _view_encoders(self) -> list[ViewEncoder]: ...


class BlockEncoder:
    """A fitted encoder, prepared once for the blocks of one call, in any threads."""

    def __init__(self, encoder: FittedEncoder) -> None:
        views = encoder._view_encoders()
        self._views, self._columns = views, [as_indexer(v.columns) for v in views]
        sizes = [len(view.hyperplanes.thresholds) for view in views]
        self._layers = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self._shortcuts: dict[int, Shortcut | None] = {}
        self.layer_sizes, self.n_spins = sizes, sum(sizes)
        self.row_bytes = 4 * self.n_spins + max(view.row_bytes for view in views)

    def __call__(
        self,
        block: np.ndarray,
        hidden: np.ndarray | None = None,
        *,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the spins of a block from `check_table`, NaN in its missing views.

        `hidden`, of shape (n_rows, n_views), marks further views as missing.
        """
        spins = np.empty((len(block), self.n_spins), np.float32) if out is None else out
        for index, layer in enumerate(self._layers):
            self._encode(index, block[:, self._columns[index]], spins[:, layer])
            if hidden is not None and hidden[:, index].any():
                spins[hidden[:, index], layer] = np.nan
        return spins

    def _encode(self, index: int, values: np.ndarray, out: np.ndarray) -> None:
        view = self._views[index]
        if index not in self._shortcuts and len(values) >= MIN_SHORTCUT_ROWS:
            self._shortcuts[index] = view.make_shortcut(view.hyperplanes)
        shortcut = self._shortcuts.get(index)
        undone = shortcut.encode(values, out) if shortcut else None
        n_rows = len(values) if undone is None else len(undone)
        for part in row_blocks(n_rows, view.row_bytes, min_rows=2048):
            rows = part if undone is None else undone[part]
            points, present = view.whiten(values[rows])
            if not present.all():
                rows = np.arange(len(values))[rows]
                out[rows[~present]] = np.nan
                rows = rows[present]
            out[rows] = view.hyperplanes.sides(points)
