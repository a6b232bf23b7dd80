"""What a readout is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from .._archetypes import Tally, known_shares
from .._network import Layer, Network
from .._rules import Overlaps
from .._sample import Sample

Calibration = Literal["fusion", "add_prior", "has_prior", "no_prior"]


class Stored(NamedTuple):
    """The memory that a readout reads."""

    layers: list[Layer]
    labels: np.ndarray  # the class of each archetype, in ascending order
    log_prior: np.ndarray
    gamma: float
    network: Network | None  # only for a readout that `needs_network`


class Training(NamedTuple):
    """The rows behind the archetypes."""

    rows: Sample  # grouped by class
    tally: Tally
    class_weight: np.ndarray


class Readout(ABC):
    """Scores classes. `fit` returns the plain arrays from which it is then built."""

    # Whether `fit` reads the tally alone, so that rows can come in batches.
    incremental = False
    needs_network = False
    # How scores become log-probabilities. "fusion" weighs each view on held-out rows.
    # The others multiply by a gain, and say what happens to the prior of the classes.
    calibration: Calibration = "fusion"

    def __init__(self, stored: Stored, arrays: list[np.ndarray]) -> None:
        self.stored, self.arrays = stored, arrays

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        """Return the size of the matrices that `fit` builds, with their copies."""
        return 0

    @staticmethod
    @abstractmethod
    def fit(stored: Stored, training: Training) -> list[np.ndarray]:
        """Return the arrays to store."""

    @abstractmethod
    def score(
        self, overlaps: Overlaps, shares: np.ndarray, views: Sequence[int]
    ) -> np.ndarray:
        """Return scores, (n_rows, n_classes), from the given views alone.

        `overlaps` has one (n_stored, n_rows) array for every view, and `shares` the
        known part of each, (n_rows, n_views). Under "fusion", `views` is one of
        `view_sets`, and the scores of a row that lacks one of them are not used.
        """


def view_sets(n_views: int) -> list[tuple[int, ...]]:
    """List each view alone, then every pair of three views, then all views."""
    sizes = sorted({1, 2 if n_views == 3 else 1, n_views})
    return [views for size in sizes for views in combinations(range(n_views), size)]


def scarcity(support: np.ndarray, n_classes: int) -> np.ndarray:
    """Return how much less sure each view is than the commonest, for lack of rows.

    It is 0 for whole rows, and 1 for a view that a few dozen rows have out of many.
    """
    n_rows = np.maximum(support.sum(axis=0), 1)
    return (2 * (40 + 2 * n_classes) * (1 / n_rows - 1 / n_rows.max())) ** 2


def whole_overlaps(overlaps: Overlaps, shares: np.ndarray, view: int) -> np.ndarray:
    """Estimate the overlaps that a view would have if all its spins were known."""
    return overlaps[view] / np.where(shares[:, view] > 0, shares[:, view], 1)


def measure(layers: list[Layer], rows: Sample) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the overlaps and known shares of packed rows, for `score`."""
    spins = rows.spins(sum(layer.size for layer in layers))
    cues = [spins[:, layer.columns] for layer in layers]
    overlaps = [
        np.divide(layer.patterns @ cue.T, layer.size, dtype=np.float64)
        for layer, cue in zip(layers, cues, strict=True)
    ]
    return overlaps, known_shares(cues)
