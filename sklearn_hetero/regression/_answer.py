"""From the spins and the features of rows to their targets."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from ..memory import BlockMemory, KernelRegression
from ._linear import Linear
from ._stacking import Stacking


class StackedRegression(BaseEstimator):
    """The kernel and linear regressions of every set of views, and their stacking."""

    def __init__(
        self, kernel: KernelRegression, linear: Linear, stacking: Stacking
    ) -> None:
        self.kernel = kernel
        self.linear = linear
        self.stacking = stacking

    def predict(
        self, memory: BlockMemory, block: np.ndarray, spins: np.ndarray
    ) -> np.ndarray:
        """Return the standardised targets of a block, (n_rows, n_targets)."""
        observed = memory.observed(spins)
        patterns, which = np.unique(observed, axis=0, return_inverse=True)
        factors = self.stacking.factors(patterns)[which.ravel()]
        wanted = np.count_nonzero(factors, axis=2) > 0
        terms = regression_terms(self.kernel, self.linear, memory, block, spins, wanted)
        terms -= self.stacking.means[:, :-1].T
        # One term after another, so that the order of the sum is the same in any batch.
        return np.asarray(sum((factors * terms).swapaxes(0, 1)))

    def to_lists(self) -> list[Any]:
        """Return the arrays of all parts, to be stored."""
        kernel = [self.kernel.weights, self.kernel.means]
        return [kernel, list(self.linear), list(self.stacking)]

    @classmethod
    def from_lists(cls, state: list[Any]) -> Self:
        """Undo `to_lists`."""
        kernel, linear, stacking = state
        return cls(KernelRegression(*kernel), Linear(*linear), Stacking(*stacking))


def regression_terms(
    kernel: KernelRegression,
    linear: Linear,
    memory: BlockMemory,
    block: np.ndarray,
    spins: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    """Return the kernel's predictions, and then the linear ones.

    `wanted`, (n_rows, n_terms), marks those that are needed. The others are 0.
    """
    of_kernel, of_linear = np.hsplit(wanted, [len(kernel.means)])
    parts = memory.recall(kernel, spins, of_kernel), linear.predict(block, of_linear)
    return np.concatenate(parts, axis=1)
