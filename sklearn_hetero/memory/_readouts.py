"""Readouts that score a class by its best archetype.

A readout takes the cue's overlaps, one (n_stored, n_rows) array per view, and the known
share of each view, (n_rows, n_views). It returns scores, (n_rows, n_classes).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ._dynamics import first_response
from ._network import Network
from ._rules import Overlaps

Readout = Callable[[Overlaps, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class ArchetypeReadout:
    """Sums over the observed views their overlap and the layers' mean first response.

    Without a network there is no response. The final state is not used, because a weak
    cue often ends in a spurious one.
    """

    classes: np.ndarray  # the class of each archetype, in ascending order
    n_classes: int
    network: Network | None

    def __call__(self, overlaps: Overlaps, shares: np.ndarray) -> np.ndarray:
        evidence = sum(overlaps)
        if self.network is not None:
            responses = first_response(self.network, overlaps)
            n_observed = (shares > 0).sum(axis=1)
            evidence = evidence + n_observed * sum(responses) / len(responses)
        present, starts = np.unique(self.classes, return_index=True)
        # A class with no archetype yet scores below anything that overlaps can reach.
        scores = np.full((len(shares), self.n_classes), -2.0 * len(overlaps) - 1)
        scores[:, present] = np.maximum.reduceat(evidence, starts, axis=0).T
        return scores
