"""What a readout sees of a block of rows, and the sets of views that it fits."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from .._field.network import Layer
from .._field.rules import Overlaps
from .._storage.archetypes import known_shares
from .._storage.packing import PackedRows


class Cues(NamedTuple):
    """A block of rows, as a readout sees them."""

    overlaps: Overlaps  # one array of shape (n_stored, n_rows) for each view
    shares: np.ndarray  # (n_rows, n_views): the known part of each view

    @classmethod
    def from_spins(cls, layers: list[Layer], spins: np.ndarray) -> Self:
        """Measure a block of a user's table, in which NaN is unknown."""
        overlaps, known = zip(*(layer.measure(spins) for layer in layers), strict=True)
        return cls(overlaps, np.column_stack(known))

    @classmethod
    def from_packed(cls, layers: list[Layer], rows: PackedRows) -> Self:
        """Measure a block of training rows."""
        spins = rows.spins(sum(layer.size for layer in layers))
        parts = [spins[:, layer.columns] for layer in layers]
        overlaps = [
            np.divide(layer.patterns @ part.T, layer.size, dtype=np.float64)
            for layer, part in zip(layers, parts, strict=True)
        ]
        return cls(overlaps, known_shares(parts))

    def whole(self, view: int) -> np.ndarray:
        """Estimate the overlaps that a view would have if all its spins were known."""
        share = self.shares[:, view]
        return self.overlaps[view] / np.where(share > 0, share, 1)

    def select(self, rows: np.ndarray, views: Sequence[int]) -> Self:
        """Keep the rows that a mask marks, to be scored by these views alone."""
        if rows.all():
            return self
        unused = np.broadcast_to(0.0, (len(self.overlaps[0]), int(rows.sum())))
        overlaps = [unused] * len(self.overlaps)
        for view in views:
            overlaps[view] = self.overlaps[view].compress(rows, axis=1)
        return self._replace(overlaps=overlaps, shares=self.shares[rows])


def view_sets(n_views: int) -> list[tuple[int, ...]]:
    """List each view alone, then every pair of three views, then all views."""
    sizes = sorted({1, 2 if n_views == 3 else 1, n_views})
    return [views for size in sizes for views in combinations(range(n_views), size)]
