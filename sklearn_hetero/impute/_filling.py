"""From rows with holes to the values that fill them.

For a row x that recalls the signal r, and the regression B from seen columns s to
missing ones m, the answer is

    B x_s + a (r_m - B r_s) + b (r_m - B x_s).

So a adds what the regression gets wrong on the archetypes nearby, and b leans towards
their plain mean. A *setting* is (log ridge, a, b). The best one depends on what is
missing, so a few kinds of pattern are tried, and any other gets a mixture of theirs.

Archetypes are placed for whole rows, and are too coarse for a row that has few columns
left. Its answer is averaged with that of a kernel ridge regression on just those.
"""

from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._utils.axes import principal_axes
from .._utils.exact import product, round_matrix
from .._utils.sampling import evenly_spaced
from .._utils.threads import single_threaded_blas
from ._features import TableFeatures
from ._linear import Gaussian, by_pattern, regression, ridge_weights, standardize
from ._recall import Recall

# With more seen columns than this, a kernel regression gains little on the archetypes.
MAX_KERNEL_COLUMNS = 12
# Of more seen views there are so many sets that most rows would need their own solve.
MAX_KERNEL_VIEWS = 4
# It is centred on so many rows, which keeps its solve to milliseconds. They take turns
# at these factors on the squared distance, for a wide kernel and a narrow one.
N_CENTRES, GAMMAS = 128, (0.5, 2.0)
# With fewer rows, it could fit them exactly and be trusted too far.
MIN_KERNEL_ROWS, ROWS_PER_CENTRE = 100, 6
# Of a standardised column. Below it, a ratio of errors would be one of roundings.
NEGLIGIBLE_ERROR = 1e-9
# Repeated sets of views are solved once in a call, up to so many.
MAX_REMEMBERED = 64


class Blend(NamedTuple):
    """The settings for each kind of pattern."""

    alone: np.ndarray  # (n_views, 3): for a row that has only this view
    alone_errors: np.ndarray  # (n_views,): the share of variance that is then missed
    without: np.ndarray  # (n_views, 3): for a row that lacks only this view
    cells: np.ndarray  # (3,): for holes in a view that the row has

    def settings(self, shares: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the ridge and each view's (a, b), given its share of seen columns."""
        missing = shares == 0
        if not missing.any():
            return np.exp(self.cells[0]), np.tile(self.cells[1:], (len(shares), 1))
        best = np.where(missing, np.inf, self.alone_errors).argmin()
        fullness = np.log(max(shares.sum(), 1)) / np.log(max(len(shares) - 1, 2))
        mixed = (1 - fullness) * self.alone[best] + fullness * self.without
        weights = np.where(missing[:, None], mixed, self.cells)[:, 1:]
        return np.exp(mixed[missing, 0].mean()), weights


def blend_rows(
    rows: np.ndarray,
    recalled: np.ndarray,
    linear: Gaussian,
    blend: Blend,
    views: list[np.ndarray],
) -> np.ndarray:
    """Return the answer for each hole of the rows, and the mean in other cells."""
    mean, scale, loadings = linear
    both = standardize(np.stack([rows, recalled]), mean, scale)
    view_of = view_of_columns(views)
    answer, widths = np.zeros(rows.shape), np.bincount(view_of)
    for seen, members in by_pattern(np.isnan(rows)):
        if not seen.any():
            continue
        ridge, weights = blend.settings(np.bincount(view_of, seen) / widths)
        a, b = weights[view_of[~seen]].T
        these = both[:, members]
        # Stacked products treat each row alone, so its batch does not matter.
        given = np.ascontiguousarray(these[:, :, None, seen])
        x, r = reduce(np.matmul, regression(loadings, seen, ridge), given)[:, :, 0]
        signal = these[1][:, ~seen]
        answer[np.ix_(members, ~seen)] = x + a * (signal - r) + b * (signal - x)
    return mean + scale * answer


def view_of_columns(views: list[np.ndarray]) -> np.ndarray:
    in_turn = np.repeat(np.arange(len(views)), [len(view) for view in views])
    return in_turn[np.argsort(np.concatenate(views))]


class SetKernel:
    """Kernel ridge regression from one set of views to the others, after Nyström.

    It has a linear term. Rows are standardised, and come with their categories as 0
    and 1. Each missing view is learnt from the training rows that have it too.

    Its `shares` in the answers are a half where it does no better than a straight line,
    and rise to 1 as it removes that line's error.
    """

    def __init__(
        self, rows: np.ndarray, seen: np.ndarray, missing: list[np.ndarray]
    ) -> None:
        given, n_centres = rows[:, seen], min(N_CENTRES, len(rows) // ROWS_PER_CENTRE)
        enough = max(MIN_KERNEL_ROWS, ROWS_PER_CENTRE * n_centres / 2)
        self.centres = given[evenly_spaced(len(given), n_centres)]
        self.gammas = np.resize(GAMMAS, len(self.centres)) / (given.var(0).sum() or 1)
        basis = self._basis(given)
        self.weights = np.zeros((basis.shape[1], len(seen)))
        self.intercepts, self.shares = np.zeros((2, len(seen)))
        # Views that the same rows have share one decomposition.
        alike: dict[bytes, list[int]] = {}
        for view in missing:
            is_whole = ~np.isnan(rows[:, view]).any(axis=1)
            alike.setdefault(is_whole.tobytes(), []).extend(view)
        for key, columns in alike.items():
            if (is_whole := np.frombuffer(key, dtype=bool)).sum() >= enough:
                self._solve(basis[is_whole], rows[np.ix_(is_whole, columns)], columns)

    def predict(self, given: np.ndarray) -> np.ndarray:
        """Return all columns from the seen ones. Those not learnt have no share."""
        # Stacked products treat each row alone, so its batch does not matter.
        return self.intercepts + (self._basis(given)[:, None] @ self.weights)[:, 0]

    def _basis(self, given: np.ndarray) -> np.ndarray:
        distances = cdist(given, self.centres, "sqeuclidean")
        return np.ascontiguousarray(np.c_[given, np.exp(-self.gammas * distances)])

    def _solve(
        self, basis: np.ndarray, targets: np.ndarray, columns: list[int]
    ) -> None:
        centre, mean = basis.mean(axis=0), targets.mean(axis=0)
        variances, axes = principal_axes(centred := basis - centre)
        weights = axes @ ridge_weights(centred @ axes, variances, targets - mean)
        self.weights[:, columns] = weights
        self.intercepts[columns] = mean - centre @ weights

        linear = centred[:, : self.centres.shape[1]]
        slopes = np.linalg.lstsq(linear, targets - mean, rcond=None)[0]
        error, linear_error = (
            (targets - fitted).var(axis=0)
            for fitted in (centred @ weights, linear @ slopes)
        )
        left = error / np.maximum(linear_error, NEGLIGIBLE_ERROR)
        self.shares[columns] = 1 - np.minimum(left, 1) / 2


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
    _kernels: dict[bytes, SetKernel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Each feature is brought to [0, 1], so that rounding costs all of them alike.
        self._low, self._span = self.signals.min(axis=0), np.ptp(self.signals, axis=0)
        scaled = (self.signals - self._low) / np.where(self._span, self._span, 1)
        self._scaled = round_matrix(scaled.T)
        self._views = self.recall.encoder.views_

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
        mean, scale = linear.mean, linear.scale
        scale = np.where(is_flag[self.features.columns], scale > 0, scale)
        for seen, members in by_pattern(np.isnan(cues)):
            if kernel := self._kernel(seen, mean, scale):
                given = standardize(cues[members], mean, scale)[:, seen]
                own = mean + scale * kernel.predict(given)
                answers[members] += kernel.shares * (own - answers[members])

    def _kernel(
        self, seen: np.ndarray, mean: np.ndarray, scale: np.ndarray
    ) -> SetKernel | None:
        """Return the regression from these features, if they are a few whole views."""
        if (key := seen.tobytes()) in self._kernels:
            return self._kernels[key]
        n_columns = len(np.unique(self.features.columns[seen]))
        missing = [view for view in self._views if not seen[view].all()]
        n_views = len(self._views) - len(missing)
        are_few = 0 < n_views <= MAX_KERNEL_VIEWS and n_columns <= MAX_KERNEL_COLUMNS
        if not are_few or any(seen[view].any() for view in missing):
            return None
        rows = self.kernel_rows[~np.isnan(self.kernel_rows[:, seen]).any(axis=1)]
        if len(rows) < MIN_KERNEL_ROWS:
            return None
        kernel = SetKernel(standardize(rows, mean, scale), seen, missing)
        if len(self._kernels) < MAX_REMEMBERED:
            self._kernels[key] = kernel
        return kernel
