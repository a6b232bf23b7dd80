"""From rows with holes to the values that fill them."""

import numpy as np

from .._utils.blocks import single_threaded_blas
from .._utils.exact import product, round_matrix
from ._blend import Blend, blend_rows
from ._features import TableFeatures
from ._linear import Linear
from ._recall import Recall


class Filler:
    """A fitted imputer's parts, put together for the blocks of one call.

    `regression` also gives each column's bounds. The first stored version has none.
    """

    def __init__(
        self,
        features: TableFeatures,
        recall: Recall,
        signals: np.ndarray,
        sharpness: float,
        regression: tuple[Linear, Blend, list[np.ndarray]] | None,
    ) -> None:
        self.features, self.recall = features, recall
        self.sharpness, self.regression = sharpness, regression
        # Each feature is brought to [0, 1], so that rounding costs all of them alike.
        self.low, self.span = signals.min(axis=0), np.ptp(signals, axis=0)
        scaled = (signals - self.low) / np.where(self.span, self.span, 1)
        self.signals = round_matrix(scaled.T)

    def answer(self, rows: np.ndarray) -> np.ndarray:
        """Return an array like `rows`, whose values are right for its holes."""
        cues = self.features.encode(rows)
        weights = self.recall.weights(cues, self.sharpness)
        recalled = self.low + self.span * product(self.signals, weights.T).T
        if self.regression is None:
            return recalled
        linear, blend, bounds = self.regression
        # BLAS rounds by its number of threads, which differs with the size of a batch.
        with single_threaded_blas():
            blended = blend_rows(
                cues, recalled, linear, blend, self.recall.encoder.views_
            )
        return self.features.decode(blended).clip(*bounds)
