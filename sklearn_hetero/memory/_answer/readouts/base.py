"""What a readout is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from ..._field.network import Layer, Network
from ..._field.rules import Overlaps
from ..._storage.archetypes import known_shares
from ..._storage.packing import PackedRows
from ..._storage.votes import Votes

# A view needs this many rows, and this many more for each class, before its archetypes
# serve new rows nearly as well as the rows that made them.
SCARCE_ROWS, SCARCE_ROWS_PER_CLASS = 80, 4

Prior = Literal["added", "included", "uniform"]


class Stored(NamedTuple):
    """The memory that a readout reads, with its parameters as they are now."""

    layers: list[Layer]
    labels: np.ndarray  # the class of each archetype, in ascending order
    log_prior: np.ndarray
    gamma: float
    network: Network | None  # only for a readout that `needs_network`


class Training(NamedTuple):
    """The rows behind the archetypes."""

    rows: PackedRows  # of the last batch, with classes for groups
    votes: Votes  # of all batches
    class_counts: np.ndarray
    class_weight: np.ndarray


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


@dataclass(eq=False)
class Readout(ABC):
    """Scores classes. Its fields are the plain arrays that a memory stores."""

    name: ClassVar[str]
    # Whether `fit` reads the votes alone, so that rows can come in batches.
    incremental: ClassVar[bool] = False
    needs_network: ClassVar[bool] = False
    # Whether a memory calibrates it by stacking, rather than by temperature scaling.
    is_stacked: ClassVar[bool] = False
    # Whether the log prior is added to the scores, is part of them, or is left out.
    prior: ClassVar[Prior] = "added"

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        """Return the size of the matrices that `fit` builds, with their copies."""
        return 0

    @classmethod
    @abstractmethod
    def fit(cls, stored: Stored, training: Training) -> Self:
        """Return a fitted readout."""

    @abstractmethod
    def score(self, stored: Stored, cues: Cues, views: Sequence[int]) -> np.ndarray:
        """Return scores, (n_rows, n_classes), from the given views alone.

        Under stacking, `views` is one of `view_sets`, and the scores of a row that
        lacks one of them are not used.
        """


def view_sets(n_views: int) -> list[tuple[int, ...]]:
    """List each view alone, then every pair of three views, then all views."""
    sizes = sorted({1, 2 if n_views == 3 else 1, n_views})
    return [views for size in sizes for views in combinations(range(n_views), size)]


def scarcity(support: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the variance that each view's scores gain for lack of training rows.

    It is relative to their own variance: 0 for the view that most rows have, and about
    1 for a view that a few dozen rows have out of many.
    """
    n_rows = np.maximum(support.sum(axis=0), 1)
    needed = SCARCE_ROWS + SCARCE_ROWS_PER_CLASS * n_classes
    return (needed * (1 / n_rows - 1 / n_rows.max())) ** 2
