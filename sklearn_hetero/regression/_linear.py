"""Ridge regression on the features themselves, for any set of views.

Spins keep only which side of a hyperplane a row is on. That loses the fine differences
between smooth spectra, and cannot follow a trend beyond the training rows.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from .._composite.training import Fold
from .._tables import Table
from .._utils.blocks import single_threaded_blas
from .._utils.exact import product, round_matrix
from .._utils.linalg import principal_axes
from ..encoding import Features, ScaledView, read_view
from ..memory import (
    Block,
    Case,
    StandIn,
    can_stand_for,
    distinct_rows,
    draw_masks,
    views_of,
)

# From next to none, which spectra need, to enough to silence a wide view of noise.
PENALTIES = np.logspace(-5, 5, 21)
# A trend is followed this many times as far from the mean as any training row lay.
# Further out, a cell is more likely a mistake, and must not give an absurd answer.
REACH = 3.0
# Wide views are cut to their principal axes, so that a solve has at most this many.
MAX_AXES = 1200


class Standardiser(NamedTuple):
    """From the columns of a table to each view's features, with gaps at the mean."""

    views: list[np.ndarray]
    n_categories: np.ndarray
    means: list[np.ndarray]
    scales: list[np.ndarray]
    limits: list[np.ndarray]

    def features(self, values: np.ndarray, view: int) -> np.ndarray:
        columns, limit = self.views[view], self.limits[view]
        rows = _features(self.n_categories[columns]).of(
            values[:, columns].astype(float)
        )
        with np.errstate(over="ignore"):
            rows = (rows - self.means[view]) * self.scales[view]
        return np.nan_to_num(rows).clip(-limit, limit)


@dataclass(eq=False)
class LinearRegression:
    """Keeps the features of some training rows, and solves any case on request.

    A linear solve is quick. So under a stand-in, only the penalty is shared, and each
    set of views still gets weights of its own.
    """

    standardiser: Standardiser
    axes: list[np.ndarray]  # of each view; empty if it keeps its own features
    view_of: np.ndarray  # each column of `rows`
    rows: np.ndarray
    observed: np.ndarray
    targets: np.ndarray
    folds: list[Fold]
    _penalties: dict[Case, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of_table(cls, table: Table, targets: np.ndarray, folds: list[Fold]) -> Self:
        """Standardise the features of a table."""
        standardiser = Standardiser(table.views, table.n_categories, [], [], [])
        scaled = []
        for index, columns in enumerate(table.views):
            features = _features(table.n_categories[columns])
            view = read_view(table, targets, index, features, seed=0)
            scaled.append(own := ScaledView.from_view(view, features, standardize=True))
            standardiser.means.append(view.mean)
            standardiser.scales.append(own.scales / view.scale)
            standardiser.limits.append(REACH * np.abs(own.rows).max(axis=0))

        widths, most = np.array([len(view.scales) for view in scaled]), len(targets)
        while np.minimum(widths, most).sum() > MAX_AXES and most > 1:
            most -= 1
        axes, parts = [np.zeros(0)] * len(scaled), [view.rows for view in scaled]
        for index in np.flatnonzero(widths > most).tolist():
            if len((own_axes := principal_axes(parts[index], most)[1]).T):
                axes[index] = round_matrix(own_axes)
                parts[index] = parts[index] @ axes[index]
        view_of = np.repeat(range(len(parts)), [part.shape[1] for part in parts])
        observed = np.column_stack([view.present for view in scaled])
        return cls(
            standardiser, axes, view_of, np.hstack(parts), observed, targets, folds
        )

    def hold_out(self, case: Case, masks: np.ndarray) -> np.ndarray:
        """Choose a penalty for each target, and return the held-out predictions."""
        if not self.folds:
            return np.zeros((len(masks), self.targets.shape[1]))
        whole = views_of(case, len(self.axes))
        paths, fits, errors = [], [], 0
        for train, test in self.folds:
            fits.append(fit := self._normal_equations(whole, train))
            rows, masked = self._cut(whole, test)
            paths.append(fit.path(masked))
            residuals = paths[-1][:, rows] + fit.mean - self.targets[test[rows]]
            errors += (residuals**2).sum(axis=1)
        best = np.argmin(errors, axis=0)
        self._penalties[case] = penalties = PENALTIES[best]
        if case == whole:
            return np.concatenate(paths, axis=1)[best, :, range(len(best))].T
        scores = []
        for (_, test), fit in zip(self.folds, fits, strict=True):
            own, masks = np.split(masks, [len(test)])
            scores.append(fit.of_parts(self.rows[test], own, self.view_of, penalties))
        return np.concatenate(scores)

    def fit(
        self, case: Case, archetypes: list[np.ndarray], n_jobs: int
    ) -> list[np.ndarray]:
        """Return the weights and intercepts, or for a stand-in what gives them."""
        if not len(self.rows):
            return []
        penalties = self._penalties.pop(case, np.ones(self.targets.shape[1]))
        whole = views_of(case, len(self.axes))
        fit = self._normal_equations(whole, np.arange(len(self.rows)))
        if case != whole:
            return [*fit, penalties]
        slopes = np.empty(fit.cross.shape)
        for penalty in np.unique(penalties):
            alike = penalties == penalty
            slopes[:, alike] = fit.solve(penalty)[:, alike]
        view_of = self.view_of[np.isin(self.view_of, whole)]
        parts = [slopes[view_of == view] for view in whole]
        parts = [
            self.axes[view] @ part if len(self.axes[view]) else part
            for view, part in zip(whole, parts, strict=True)
        ]
        return [round_matrix(np.vstack(parts).T.copy()), -fit.centre @ slopes]

    def score(self, arrays: list[np.ndarray], case: Case, block: Block) -> np.ndarray:
        """Return each row's distance from the mean, (n_rows, n_targets)."""
        assert block.values is not None
        observed, views = block.cues.shares > 0, views_of(case, len(self.axes))
        parts = [self.standardiser.features(block.values, view) for view in views]
        if not isinstance(case, StandIn):
            return product(arrays[0], np.hstack(parts).T).T + arrays[1]
        parts = [
            product(axes.T, part.T).T if len(axes) else part
            for axes, part in zip(self.axes, parts, strict=True)
        ]
        fit = NormalEquations(*arrays[:-1])
        with single_threaded_blas():  # so that the weights are always the same
            return fit.of_parts(np.hstack(parts), observed, self.view_of, arrays[-1])

    def _cut(
        self, views: tuple[int, ...], rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mark which of some rows can stand for a set, and return its features."""
        kept = self.observed[rows] & draw_masks(views, 1, len(self.axes))
        columns = np.isin(self.view_of, views)
        return can_stand_for(views, kept), self.rows[np.ix_(rows, columns)]

    def _normal_equations(
        self, views: tuple[int, ...], rows: np.ndarray
    ) -> "NormalEquations":
        usable, features = self._cut(views, rows)
        features, targets = features[usable], self.targets[rows[usable]]
        centre, mean = (a.sum(axis=0) / max(len(a), 1) for a in (features, targets))
        features -= centre
        return NormalEquations(
            features.T @ features, features.T @ targets, centre, mean
        )

    def forget_rows(self) -> None:
        self.rows, self.observed, self.targets = (
            array[:0].copy() for array in (self.rows, self.observed, self.targets)
        )
        self.folds = []

    def to_lists(self) -> list[Any]:
        arrays = self.axes, self.view_of, self.rows, self.observed, self.targets
        return [list(self.standardiser), *arrays, list(map(list, self.folds))]

    @classmethod
    def from_lists(cls, state: list[Any]) -> Self:
        return cls(Standardiser(*state[0]), *state[1:])


class NormalEquations(NamedTuple):
    """XᵀX and XᵀY of centred rows, and the means of X and Y."""

    gram: np.ndarray
    cross: np.ndarray
    centre: np.ndarray
    mean: np.ndarray

    def path(self, rows: np.ndarray) -> np.ndarray:
        """Predict at each of `PENALTIES`, as (n_penalties, n_rows, n_targets)."""
        values, vectors = np.linalg.eigh(self.gram)
        shrunk = 1 / (np.maximum(values, 0) + PENALTIES[:, None])
        return (
            (rows - self.centre)
            @ vectors
            @ (shrunk[:, :, None] * (vectors.T @ self.cross))
        )

    def solve(
        self, penalty: float, used: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Return the weights of some features, (n_used, n_targets)."""
        system = self.gram[used][:, used].copy()
        system.flat[:: len(system) + 1] += max(penalty, 1e-12 * system.trace())
        factor = linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
        return linalg.cho_solve(factor, self.cross[used], check_finite=False)

    def of_parts(
        self,
        rows: np.ndarray,
        masks: np.ndarray,
        view_of: np.ndarray,
        penalties: np.ndarray,
    ) -> np.ndarray:
        """Predict each row from the views in its mask, by their own weights."""
        result, penalty = np.empty((len(rows), len(self.mean))), np.median(penalties)
        for mask in distinct_rows(masks):
            alike, used = (masks == mask).all(axis=1), mask[view_of]
            weights = round_matrix(self.solve(penalty, used).T.copy())
            result[alike] = product(weights, (rows[alike] - self.centre)[:, used].T).T
        return result


def _features(n_categories: np.ndarray) -> Features:
    return Features(power=1.0, n_categories=n_categories, marked=np.zeros(0, dtype=int))
