"""Nearest-centroid readouts, which score a class by its best archetype."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..._field.dynamics import first_response
from ..._field.rules import Overlaps
from ..cues import Cues
from .base import Prior, Readout, Stored, Training, scarcity


@dataclass(eq=False)
class OverlapReadout(Readout):
    """Sums the overlaps over the observed views. A scarce view counts for less."""

    name = "overlap"
    incremental = True
    prior: ClassVar[Prior] = "uniform"

    view_weights: np.ndarray

    @classmethod
    def fit(cls, stored: Stored, training: Training) -> Self:
        support, n_classes = training.votes.tally.support, len(stored.log_prior)
        return cls(1 / np.sqrt(1 + scarcity(support, n_classes)))

    def score(self, stored: Stored, cues: Cues, views: Sequence[int]) -> np.ndarray:
        overlaps = [np.zeros_like(cues.overlaps[0])] * len(cues.overlaps)
        for view in views:
            overlaps[view] = self.view_weights[view] * cues.overlaps[view]
        n_observed = (cues.shares[:, views] > 0).sum(axis=1)
        evidence = self._evidence(stored, overlaps, n_observed)
        present, starts = np.unique(stored.labels, return_index=True)
        # A class with no archetype yet scores below anything that overlaps can reach.
        shape = len(cues.shares), len(stored.log_prior)
        scores = np.full(shape, -2.0 * len(overlaps) - 1)
        scores[:, present] = np.maximum.reduceat(evidence, starts, axis=0).T
        return scores

    def _evidence(
        self, stored: Stored, overlaps: Overlaps, n_observed: np.ndarray
    ) -> np.ndarray:
        return np.asarray(sum(overlaps))


class DynamicsReadout(OverlapReadout):
    """Adds to each view's overlap the layers' mean first response to the cue.

    The final state is not used, because a weak cue often ends in a spurious one.
    """

    name = "dynamics"
    needs_network = True
    prior = "added"

    def _evidence(
        self, stored: Stored, overlaps: Overlaps, n_observed: np.ndarray
    ) -> np.ndarray:
        assert stored.network is not None
        responses = first_response(stored.network, overlaps)
        return sum(overlaps) + n_observed * sum(responses) / len(responses)
