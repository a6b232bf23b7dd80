"""The kernel readout: kernel ridge regression of the one-hot classes on the codes.

That estimates each class's probability p. The score is log(p / π), where π is the
class's frequency among the training rows that have the same views.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._utils.kernel import log_ratio
from ..cues import Cues, view_sets
from ..least_squares import MAX_BASIS, fit_regression
from ..regression import KernelRegression
from .base import Readout, Stored, Training


@dataclass(eq=False)
class KernelReadout(KernelRegression, Readout):
    """The kernel rule, acting on a layer of labels."""

    name = "kernel"
    is_stacked = True
    averages_views = True

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        return 32 * min(n_stored, MAX_BASIS) ** 2

    @classmethod
    def fit(cls, stored: Stored, training: Training) -> Self:
        one_hot = training.rows.groups[:, None] == np.arange(len(stored.log_prior))
        return cls(
            *fit_regression(stored.layers, training.rows, one_hot, training.folds)
        )

    def score(self, stored: Stored, cues: Cues, views: Sequence[int]) -> np.ndarray:
        prior = self.means[view_sets(len(stored.layers)).index(tuple(views))]
        return log_ratio(self.deviations(stored.layers, cues, views), prior)
