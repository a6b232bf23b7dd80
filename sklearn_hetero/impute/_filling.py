"""From rows with holes to the values that fill them."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from .._utils.blocks import single_threaded_blas, working_bytes
from .._utils.exact import product, round_matrix
from ..encoding import SimHashEncoder
from ._blend import Blend, blend_rows
from ._features import TableFeatures
from ._kernel import N_CENTRES, SetKernel, are_few_views
from ._linear import Gaussian, by_pattern, standardize
from ._recall import Recall

# The sets that each fit has solved, under its encoder. They are never stored with it.
_SOLVED: WeakKeyDictionary[SimHashEncoder, dict[bytes, SetKernel]] = WeakKeyDictionary()


@dataclass
class Filler:
    """A fitted imputer's parts, put together for the blocks of one call.

    `regression` also gives each column's bounds. The first stored version has none.
    """

    features: TableFeatures
    recall: Recall
    signals: np.ndarray
    sharpness: float
    regression: tuple[Gaussian, Blend, list[np.ndarray]] | None
    kernel_rows: np.ndarray  # the features of some training rows, or of none

    def __post_init__(self) -> None:
        # Each feature is brought to [0, 1], so that rounding costs all of them alike.
        self._low, self._span = self.signals.min(axis=0), np.ptp(self.signals, axis=0)
        scaled = (self.signals - self._low) / np.where(self._span, self._span, 1)
        self._scaled = round_matrix(scaled.T)
        self._views = self.recall.encoder.views_
        self._solved = _SOLVED.setdefault(self.recall.encoder, {})

    def answer(self, rows: np.ndarray) -> np.ndarray:
        """Return an array like `rows`, whose values are right for its holes."""
        cues = self.features.encode(rows)
        weights = self.recall.weights(cues, self.sharpness)
        recalled = self._low + self._span * product(self._scaled, weights.T).T
        if self.regression is None:
            return recalled
        linear, blend, bounds = self.regression
        # BLAS rounds by its number of threads, which differs with the size of a batch.
        with single_threaded_blas():
            answers = blend_rows(cues, recalled, linear, blend, self._views)
            if len(self.kernel_rows):
                self._average_with_kernels(answers, cues, linear)
        return self.features.decode(answers).clip(*bounds)

    def _average_with_kernels(
        self, answers: np.ndarray, cues: np.ndarray, linear: Gaussian
    ) -> None:
        # Standardised, a rare category would lie far from every other row.
        is_flag = (self.features.n_categories > 0) | self.features.is_binary
        mean, columns = linear.mean, self.features.columns
        scale = np.where(is_flag[columns], linear.scale > 0, linear.scale)
        for seen, members in by_pattern(np.isnan(cues)):
            if not are_few_views(seen, self._views, columns):
                continue
            if (kernel := self._kernel(seen, mean, scale)).shares.any():
                given = standardize(cues[members], mean, scale)[:, seen]
                own, shares = kernel.predict(given)
                answers[members] += shares * (mean + scale * own - answers[members])

    def _kernel(
        self, seen: np.ndarray, mean: np.ndarray, scale: np.ndarray
    ) -> SetKernel:
        if kernel := self._solved.get(seen.tobytes()):
            return kernel
        kernel = SetKernel(
            standardize(self.kernel_rows, mean, scale), seen, self._views
        )
        kernel_bytes = 8 * (N_CENTRES + 3 * seen.sum()) * len(seen)
        if len(self._solved) * kernel_bytes > working_bytes() / 4:
            self._solved.clear()
        self._solved[seen.tobytes()] = kernel
        return kernel
