"""Kernel ridge regression from a few whole views, solved for each such set.

Archetypes are placed for whole rows, and are too coarse for a row that has few columns
left. Its answer is therefore averaged with that of a regression on just those.
"""

import numpy as np
from scipy.spatial.distance import cdist

from .._utils.linalg import principal_axes
from .._utils.sampling import evenly_spaced, sample_rows
from .._utils.views import observed_views
from ._linear import fit_ridge

# With more seen columns than this, a kernel regression gains little on the archetypes.
# A view alone has a metric of its own in the encoder, which already wins at fewer.
MAX_COLUMNS, MAX_COLUMNS_ALONE = 12, 6
# Of more seen views there are so many sets that most rows would need their own solve.
MAX_VIEWS = 4
# The training rows that are kept for it, and the cells that they may take.
KEPT_ROWS, KEPT_CELLS = 2000, 10**6
# It is centred on so many rows, which keeps its solve to milliseconds. They take turns
# at these factors on the squared distance, for a wide kernel and a narrow one.
N_CENTRES, GAMMAS = 128, (0.5, 2.0)
# With fewer rows, even its leave-one-out errors are too uncertain to go by.
MIN_ROWS, ROWS_PER_CENTRE = 100, 6
# Distances are half whitened, since nearly equal columns may tell most by their
# difference. An axis with less variance than this is magnified no further.
WEAK_VARIANCE = 1e-3
# It extrapolates worse than the archetypes, so a row of this leverage halves its share.
FAR_LEVERAGE = 0.2
# Of a standardised column. Below it, a ratio of errors would be one of roundings.
NEGLIGIBLE_ERROR = 1e-9


def rows_to_keep(
    X: np.ndarray, views: list[np.ndarray], widths: list[int]
) -> np.ndarray:
    """Return the rows to solve from later; none if no view has few enough columns."""
    if len(views) < 2 or min(widths) > MAX_COLUMNS_ALONE:
        return X[:0].copy()
    size = min(KEPT_ROWS, KEPT_CELLS // X.shape[1])
    return X[sample_rows(np.zeros(len(X)), size, observed_views(X, views))]


def are_few_views(
    seen: np.ndarray, views: list[np.ndarray], columns: np.ndarray
) -> bool:
    """Tell whether the seen features, which come from these columns, suit a kernel."""
    if not 0 < (n_columns := len(np.unique(columns[seen]))) <= MAX_COLUMNS:
        return False
    present = [view for view in views if seen[view].any()]
    if len(present) == 1 and n_columns > MAX_COLUMNS_ALONE:
        return False
    return len(present) <= MAX_VIEWS and all(seen[view].all() for view in present)


class SetKernel:
    """The regression from one set of views to the others, in Nyström's approximation.

    It has a linear term. Rows are standardised, and come with their categories as 0
    and 1. Each missing view is learnt from the training rows that have it too.

    Its share in an answer is a half where it does as well as a straight line, by their
    leave-one-out errors, and rises to 1 as it removes that line's error.
    """

    def __init__(
        self, rows: np.ndarray, seen: np.ndarray, views: list[np.ndarray]
    ) -> None:
        self.shares, self.n_rows = np.zeros(len(seen)), len(rows)
        rows = rows[~np.isnan(rows[:, seen]).any(axis=1)]
        if len(rows) < MIN_ROWS:
            return
        given = rows[:, seen]
        self.mean = given.mean(axis=0)
        variances, axes = principal_axes(given - self.mean)
        if not len(variances):
            return
        self.whitening = axes / np.sqrt(variances * len(rows))
        weights = (variances + WEAK_VARIANCE) ** -0.25
        self.metric = axes * weights / np.sqrt(variances @ weights**2)
        n_centres = min(N_CENTRES, len(rows) // ROWS_PER_CENTRE)
        self.centres = given[evenly_spaced(len(rows), n_centres)] @ self.metric
        basis = self._basis(given)
        self.weights = np.zeros((basis.shape[1], len(seen)))
        self.intercepts = np.zeros(len(seen))

        # Views that the same rows have share one decomposition.
        alike: dict[bytes, list[int]] = {}
        for view in (view for view in views if not seen[view].any()):
            is_whole = ~np.isnan(rows[:, view]).any(axis=1)
            alike.setdefault(is_whole.tobytes(), []).extend(view)
        for key, columns in alike.items():
            if (is_whole := np.frombuffer(key, dtype=bool)).sum() >= MIN_ROWS:
                self._solve(basis[is_whole], rows[is_whole][:, columns], columns)

    def predict(self, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return all columns from the seen ones, and the share that each deserves."""
        # Stacked products treat each row alone, so its batch does not matter.
        given = np.ascontiguousarray(given)
        answers = self.intercepts + (self._basis(given)[:, None] @ self.weights)[:, 0]
        leverages = (((given - self.mean)[:, None] @ self.whitening) ** 2).sum(axis=2)
        return answers, self.shares / (1 + leverages / FAR_LEVERAGE)

    def _basis(self, given: np.ndarray) -> np.ndarray:
        points = (given[:, None] @ self.metric)[:, 0]
        distances = cdist(points, self.centres, "sqeuclidean")
        gammas = np.resize(GAMMAS, len(self.centres))
        return np.ascontiguousarray(np.c_[given, np.exp(-gammas * distances)])

    def _solve(
        self, basis: np.ndarray, targets: np.ndarray, columns: list[int]
    ) -> None:
        centre, mean = basis.mean(axis=0), targets.mean(axis=0)
        basis, targets = basis - centre, targets - mean
        weights, errors = fit_ridge(basis, targets)
        self.weights[:, columns] = weights
        self.intercepts[columns] = mean - centre @ weights
        linear_errors = fit_ridge(basis[:, : len(self.mean)], targets)[1]
        left = errors / np.maximum(linear_errors, NEGLIGIBLE_ERROR)
        # The rest of the imputer learns from rows with holes too, and so gains on it.
        self.shares[columns] = 1 / (1 + left**2 * self.n_rows / len(basis))
