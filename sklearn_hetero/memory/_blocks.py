"""What a memory offers to an estimator that holds one, and feeds it blocks of rows."""

import numpy as np

from ._answer.calibrated import StackedReadout
from ._answer.cues import Block, Cues
from ._answer.stacking import Stacking
from ._estimator import HeteroAssociativeMemory


class BlockMemory:
    """A fitted memory, prepared once for the blocks of one call, in any threads."""

    def __init__(self, memory: HeteroAssociativeMemory) -> None:
        self._memory, self.row_bytes = memory, memory._row_bytes()
        self._stored = memory._stored(memory._answer.needs_network)

    @property
    def stacking(self) -> Stacking:
        """The answers of a memory that was fitted with folds."""
        assert isinstance(self._memory._answer, StackedReadout)
        return self._memory._answer.stacking

    def measure(self, spins: np.ndarray, values: np.ndarray | None = None) -> Block:
        """Return a block with its overlaps, for a kernel regression to score."""
        return Block(self._stored, Cues.counted(self._stored.layers, spins), values)

    def logits(self, spins: np.ndarray) -> np.ndarray:
        """Return the log-probabilities of a block, up to a constant for each row."""
        answer, stored = self._memory._answer, self._stored
        return answer.logits(stored, answer.measure(stored.layers, spins))

    def complete(self, spins: np.ndarray, *, clamp: bool, out: np.ndarray) -> None:
        """Write the completion of a block to `out`."""
        self._memory._complete(spins, clamp=clamp, out=out, n_jobs=1)
