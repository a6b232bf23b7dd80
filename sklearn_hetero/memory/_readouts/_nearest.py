"""Readouts that score a class by its best archetype."""

from collections.abc import Sequence

import numpy as np

from .._dynamics import first_response
from .._rules import Overlaps
from ._base import Calibration, Readout, Stored, Training, scarcity


class OverlapReadout(Readout):
    """Sums the overlaps over the observed views. A scarce view counts for less."""

    incremental = True
    calibration: Calibration = "no_prior"

    @staticmethod
    def fit(stored: Stored, training: Training) -> list[np.ndarray]:
        n_classes = len(stored.log_prior)
        return [1 / np.sqrt(1 + scarcity(training.tally.support, n_classes))]

    def score(
        self, overlaps: Overlaps, shares: np.ndarray, views: Sequence[int]
    ) -> np.ndarray:
        (trust,) = self.arrays
        cue = [np.zeros_like(overlaps[0])] * len(overlaps)
        for view in views:
            cue[view] = trust[view] * overlaps[view]
        evidence = self._evidence(cue, (shares[:, views] > 0).sum(axis=1))
        present, starts = np.unique(self.stored.labels, return_index=True)
        # A class with no archetype yet scores below anything that overlaps can reach.
        shape = len(shares), len(self.stored.log_prior)
        scores = np.full(shape, -2.0 * len(overlaps) - 1)
        scores[:, present] = np.maximum.reduceat(evidence, starts, axis=0).T
        return scores

    def _evidence(self, cue: Overlaps, n_observed: np.ndarray) -> np.ndarray:
        return np.asarray(sum(cue))


class DynamicsReadout(OverlapReadout):
    """Adds to each view's overlap the layers' mean first response to the cue.

    The final state is not used, because a weak cue often ends in a spurious one.
    """

    needs_network = True
    calibration = "add_prior"

    def _evidence(self, cue: Overlaps, n_observed: np.ndarray) -> np.ndarray:
        assert self.stored.network is not None
        responses = first_response(self.stored.network, cue)
        return sum(cue) + n_observed * sum(responses) / len(responses)
