"""What a memory offers to an estimator that holds one, and feeds it blocks of rows."""

from collections.abc import Iterable

import numpy as np

from .._utils.threads import single_threaded_blas
from ._answer.calibrated import CalibratedReadout
from ._answer.cues import Cues, view_sets
from ._answer.least_squares import fit_regression
from ._answer.regression import KernelRegression
from ._answer.stacking_fit import HeldOut, fit_stacking
from ._estimator import HeteroAssociativeMemory
from ._storage.packing import PackedRows, PackedSpins


class BlockMemory:
    """A fitted memory, prepared once for the blocks of one call, in any threads."""

    def __init__(self, memory: HeteroAssociativeMemory) -> None:
        self._classes, self._answer = memory.classes_, memory._answer
        self._stored = memory._stored(self._answer.readout.needs_network)
        self._memory, self.row_bytes = memory, memory._row_bytes()

    def logits(self, spins: np.ndarray) -> np.ndarray:
        """Return the log-probabilities of a block, up to a constant for each row."""
        return self._answer.logits(self._stored, spins)

    def complete(self, spins: np.ndarray, *, clamp: bool, out: np.ndarray) -> None:
        """Write the completion of a block to `out`."""
        self._memory._complete(spins, clamp=clamp, out=out, n_jobs=1)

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

    def regress(
        self, spins: PackedSpins, labels: np.ndarray, targets: np.ndarray
    ) -> KernelRegression:
        """Fit real targets, given the rows and class numbers of the memory's fit."""
        rows = PackedRows(spins.bits, labels, np.ones(len(labels)))
        return KernelRegression(
            *fit_regression(self._stored.layers, rows, targets, spins.folds)
        )

    def observed(self, spins: np.ndarray) -> np.ndarray:
        """Tell which views the rows of an encoder's block have, (n_rows, n_views)."""
        firsts = [spins[:, layer.columns][:, 0] for layer in self._stored.layers]
        return ~np.isnan(np.column_stack(firsts))

    def recall(
        self, regression: KernelRegression, spins: np.ndarray, wanted: np.ndarray
    ) -> np.ndarray:
        """Return the targets that each of `view_sets` recalls, or 0 if not `wanted`.

        `wanted` has shape (n_rows, n_sets), and the result has one more axis.
        """
        layers = self._stored.layers
        cues = Cues.from_spins(layers, spins)
        recalled = np.zeros((len(spins), *regression.means.shape))
        for k, views in enumerate(view_sets(len(layers))):
            if (rows := wanted[:, k]).any():
                deviations = regression.deviations(
                    layers, cues.select(rows, views), views
                )
                recalled[rows, k] = regression.means[k] + deviations
        return recalled


def calibrate(memory: HeteroAssociativeMemory, folds: Iterable[HeldOut]) -> np.ndarray:
    """Weigh a memory's views by the scores that memories like it gave to new rows.

    Returns the reduction in log-loss that each of `view_sets` brings to a row.
    """
    readout = memory._answer.readout
    with single_threaded_blas():  # which is faster on such small matrices
        stacking = fit_stacking(
            folds, readout, memory._class_counts, len(memory.views_)
        )
    memory._answer = CalibratedReadout(readout, stacking)
    return stacking.reductions * stacking.reliabilities
