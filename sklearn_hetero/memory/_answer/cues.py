"""What a readout sees of a block of rows."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..._tables import refuse_infinity
from ..._utils.exact import spin_sums
from .._archetypes import known_shares
from .._field.network import Layer, Network
from .._field.rules import Overlaps
from .._rows import PackedRows


class Stored(NamedTuple):
    """The memory that a readout reads, with its parameters as they are now."""

    layers: list[Layer]
    labels: np.ndarray  # the class of each archetype, in ascending order
    log_prior: np.ndarray
    gamma: float
    network: Network | None  # only for a readout that `needs_network`
    n_jobs: int  # the threads that may solve new sets of views


class Cues(NamedTuple):
    """A block of rows, as a readout sees them."""

    overlaps: Overlaps  # one array of shape (n_stored, n_rows) for each view
    shares: np.ndarray  # (n_rows, n_views): the known part of each view
    spins: Sequence[np.ndarray] = ()  # of each view, 0 if unknown; kept by `counted`

    @classmethod
    def from_spins(cls, layers: list[Layer], spins: np.ndarray) -> Self:
        """Measure a block of a user's table, in which NaN is unknown."""
        overlaps, known = zip(*(layer.measure(spins) for layer in layers), strict=True)
        return cls(overlaps, np.column_stack(known))

    @classmethod
    def counted(cls, layers: list[Layer], spins: np.ndarray) -> Self:
        """Measure in spins rather than in shares of a view, which takes half the time.

        That serves whoever needs only the ratio of the two, as `whole` does.
        """
        sums, counts, parts = [], [], []
        for layer in layers:
            refuse_infinity(part := spins[:, layer.columns])
            signs = (part > 0).view(np.int8) - (part <= 0).view(np.int8)
            parts.append(signs)
            counts.append(np.abs(signs).sum(axis=1, dtype=np.int32))
            if (have := counts[-1] > 0).all():
                sums.append(spin_sums(layer.patterns, signs.T))
            else:
                sums.append(np.zeros((len(signs), len(layer.patterns)), np.float32).T)
                sums[-1][:, have] = spin_sums(layer.patterns, signs[have].T)
        return cls(sums, np.column_stack(counts), parts)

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
            overlaps[view] = self.overlaps[view].T[rows].T
        # Only a stand-in reads the spins, so the many single views need no copy.
        spins = [part[rows] for part in self.spins] if len(views) > 1 else []
        return type(self)(overlaps, self.shares[rows], spins)


class Block(NamedTuple):
    """Some rows, with all that a regression may read of them."""

    stored: Stored
    cues: Cues
    values: np.ndarray | None = None  # the rows before they were encoded

    def select(self, rows: np.ndarray, views: Sequence[int]) -> Self:
        """Keep the rows that a mask marks, to be scored by these views alone."""
        values = None if self.values is None else self.values[rows]
        return self._replace(cues=self.cues.select(rows, views), values=values)
