"""What a memory offers to an estimator that holds one, and feeds it blocks of rows."""

from collections.abc import Iterable

import numpy as np

from ._answer.calibrated import CalibratedReadout
from ._answer.stacking import HeldOut, fit_stacking
from ._estimator import HeteroAssociativeMemory
from ._storage.packing import PackedRows, PackedSpins


class BlockMemory:
    """A fitted memory, prepared once for the blocks of one call, in any threads."""

    def __init__(self, memory: HeteroAssociativeMemory) -> None:
        self._classes, self._answer = memory.classes_, memory._answer
        self._stored = memory._stored(self._answer.readout.needs_network)
        self.row_bytes = memory._row_bytes()

    def logits(self, spins: np.ndarray) -> np.ndarray:
        """Return the log-probabilities of a block, up to a constant for each row."""
        return self._answer.logits(self._stored, spins)

    def hold_out(
        self, spins: PackedSpins, labels: np.ndarray, n_classes: int
    ) -> HeldOut:
        """Score new rows for `calibrate`.

        The memory was fitted to class numbers below `n_classes`, perhaps not to all.
        """
        rows = PackedRows(spins.bits, labels, np.ones(len(labels)))
        own = self._answer.hold_out(self._stored, rows, self.row_bytes)
        scores = np.zeros((*own.scores.shape[:2], n_classes))
        scores[:, :, self._classes] = own.scores
        return own._replace(scores=scores, weights=1.0 * np.isin(labels, self._classes))


def calibrate(memory: HeteroAssociativeMemory, folds: Iterable[HeldOut]) -> None:
    """Weigh a memory's views by the scores that memories like it gave to new rows."""
    readout = memory._answer.readout
    stacking = fit_stacking(folds, readout, memory._class_counts, len(memory.views_))
    memory._answer = CalibratedReadout(readout, stacking)
