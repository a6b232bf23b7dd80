"""The kernel readout: kernel ridge regression of the one-hot classes on the codes.

That estimates each class's probability p. The score is log(p / π), where π is the
class's frequency among the training rows that have the same views.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..cues import Cues, view_sets
from ..regression import MAX_BASIS, KernelRegression, fit_regression
from .base import Readout, Stored, Training

# Estimates of a probability below about this are mostly noise.
SOFTNESS = 0.06


@dataclass(eq=False)
class KernelReadout(Readout):
    """Stores the arrays of a `KernelRegression`."""

    name = "kernel"
    is_stacked = True
    averages_views = True

    weights: np.ndarray
    frequencies: np.ndarray

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        return 32 * min(n_stored, MAX_BASIS) ** 2

    @classmethod
    def fit(cls, stored: Stored, training: Training) -> Self:
        one_hot = training.rows.groups[:, None] == np.arange(len(stored.log_prior))
        return cls(*fit_regression(stored.layers, training.rows, one_hot))

    def score(self, stored: Stored, cues: Cues, views: Sequence[int]) -> np.ndarray:
        regression = KernelRegression(self.weights, self.frequencies)
        prior = self.frequencies[view_sets(len(stored.layers)).index(tuple(views))]
        return _soft_log(prior + regression.deviations(cues, views)) - _soft_log(prior)


def _soft_log(p: np.ndarray) -> np.ndarray:
    """Return log p, up to a constant, for estimates that may dip below 0."""
    return np.log(np.logaddexp(0, np.maximum(p / SOFTNESS, -30)))
