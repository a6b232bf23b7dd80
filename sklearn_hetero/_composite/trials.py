"""The held-out loss of an encoder's options.

It is that of a kernel ridge regression on the overlaps that infinitely many spins would
give, which is much cheaper than encoding and storing the rows.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_softmax

from .._utils.blocks import run_tasks
from .._utils.linalg import kernel, log_ratio, solve
from .._utils.sampling import evenly_spaced
from .._utils.supervision import centred_targets
from ..encoding import ScaledView, Sphere, Splits, learn_metrics, offset_reach
from .training import Fold, Training, for_each_fold

Options = dict[str, Any]  # parameters of a `RelevanceHashEncoder`, for one view

# A trial is judged at the best of these ridges.
RIDGES = (0.03, 0.5, 8.0)
# The log-loss is convex in the gain, and this many steps come close to its minimum.
NEWTON_STEPS = 4
# Few enough spins that their noise shows in the loss.
TRIAL_SPINS = 256


class EncoderTrials:
    """Cross-validates options, and remembers what several trials have in common."""

    def __init__(
        self, training: Training, folds: list[Fold], n_rows: int, n_jobs: int | None
    ) -> None:
        self.training, self.folds, self.n_jobs = training, folds, n_jobs
        self.n_rows = n_rows  # of the table, of which `training` is a sample
        self._views: dict[tuple[Any, ...], ScaledView] = {}
        self._splits: dict[int, list[np.ndarray]] = {}
        self._losses: dict[str, np.ndarray] = {}

    def losses(self, options: list[Options]) -> np.ndarray:
        """Return each view's loss on each row, plus its share of that of all views."""
        if (key := repr(options)) not in self._losses:
            losses = self._cross_validate(options)
            self._losses[key] = losses[:-1] + losses[-1] / len(options)
        return self._losses[key]

    def _cross_validate(self, options: list[Options]) -> np.ndarray:
        y, rows = self.training.y, np.concatenate([test for _, test in self.folds])
        views = [self._scaled(view, own) for view, own in enumerate(options)]
        splits = self._split_spins(options) if any(o["splits"] for o in options) else {}
        predict = partial(_predict_fold, views, y, options, splits, self.n_rows)
        predictions = np.concatenate(for_each_fold(predict, self.folds, self.n_jobs), 2)
        counted = np.vstack([self.training.usable[rows].T, np.ones(len(rows), bool)])
        losses = np.zeros(counted.shape)

        def score(view: int) -> None:
            if (have := counted[view]).any():
                at_each = _row_losses(y, rows[have], predictions[view][:, have])
                losses[view, have] = min(at_each, key=np.sum)

        run_tasks([partial(score, v) for v in range(len(losses))], n_jobs=self.n_jobs)
        return losses

    def _split_spins(self, options: list[Options]) -> dict[int, list[np.ndarray]]:
        """Return each view's splits of all rows, by the first test row of each fold."""
        if not self._splits:
            how = [own | {"n_column_steps": 1} for own in options]
            views = [self._scaled(*view) for view in enumerate(how)]

            def grow(train: np.ndarray, test: np.ndarray) -> None:
                known = [view.take(train) for view in views]
                forest = Splits.of_views(known, self.training.y[train], seed=0)
                self._splits[test[0]] = spins = []
                for view, splits in zip(views, forest, strict=True):
                    drawn = splits.draw(2 * TRIAL_SPINS, np.random.default_rng(0))
                    directions, which = drawn.directions()
                    spins.append(
                        _unit_spins(
                            (view.rows @ directions)[:, which] > drawn.thresholds
                        )
                    )

            for_each_fold(grow, self.folds, self.n_jobs)
        return self._splits

    def _scaled(self, view: int, options: Options) -> ScaledView:
        how = {name: options[name] for name in ("power", "mark_gaps", "standardize")}
        if options["n_column_steps"]:  # which need the columns as they are
            return ScaledView.from_table(self.training.table, view, **how)
        if (key := (view, *how.values())) not in self._views:
            scaled = ScaledView.from_table(self.training.table, view, **how)
            self._views[key] = scaled.narrowed()
        return self._views[key]


def _predict_fold(
    views: list[ScaledView],
    y: np.ndarray,
    options: list[Options],
    splits: dict[int, list[np.ndarray]],
    n_rows: int,
    train: np.ndarray,
    test: np.ndarray,
) -> np.ndarray:
    """Predict the centred targets from each view, and last from all views.

    The result has shape (n_views + 1, n_ridges, n_test, n_targets).
    """
    targets = centred_targets(y).astype(np.float32)
    metrics = learn_metrics(
        [view.take(train) for view in views],
        y[train],
        n_column_steps=[own["n_column_steps"] for own in options],
        shrinkage=[own["shrinkage"] for own in options],
        n_axis_steps=[own["n_axis_steps"] for own in options],
        n_jobs=1,
    )

    def regress(kernels: np.ndarray, have: np.ndarray) -> list[np.ndarray]:
        known = train[have]
        kernels = kernels if have.all() else kernels[:, have]
        centred, new = targets[known] - targets[known].mean(axis=0), kernels[test]
        return [new @ solve(kernels[known], ridge, centred) for ridge in RIDGES]

    results, total = [], np.zeros((len(y), len(train)), dtype=np.float32)
    for index, (view, metric, own) in enumerate(
        zip(views, metrics, options, strict=True)
    ):
        points = view.rows @ metric
        sphere = Sphere.lift(points, train, offset_reach(points[train], n_rows))
        spins = splits[test[0]][index] if own["splits"] else view.rows[:, :0]
        share = own["splits"] if spins.size else 0.0
        if own["n_spins"]:
            shape = sphere.units.shape[1], round((1 - share) * own["n_spins"])
            normals = np.random.default_rng(index).standard_normal(shape, np.float32)
            some = evenly_spaced(spins.shape[1], own["n_spins"] - shape[1])
            spins = _unit_spins(np.hstack([sphere.units @ normals, spins[:, some]]) > 0)
            overlaps = spins @ spins[train].T
        else:
            overlaps = sphere.overlaps(slice(None), train)
            if share:
                overlaps += share * (spins @ spins[train].T - overlaps)
        total += overlaps
        results.append(regress(kernel(overlaps), view.present[train]))
    if len(views) == 1:
        return np.array(2 * results)
    joint = regress(kernel(total, len(views)), np.ones(len(train), dtype=bool))
    return np.array([*results, joint])


def _unit_spins(is_up: np.ndarray) -> np.ndarray:
    """Return spins of unit length, whose products are overlaps."""
    return (2 * is_up.astype(np.float32) - 1) / np.float32(np.sqrt(is_up.shape[1] or 1))


def _row_losses(y: np.ndarray, rows: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    """Score several sets of predictions of ``centred_targets(y)[rows]``, row by row.

    Squared error would serve classes too, but it rewards a metric that pulls each class
    together even where that confuses more rows: 1.4 points on 100 Leaves.
    """
    if y.ndim > 1:
        return ((predictions - centred_targets(y)[rows]) ** 2).sum(axis=2)
    _, labels, counts = np.unique(y, return_inverse=True, return_counts=True)
    prior, own = (counts / len(y)).astype(np.float32), (range(len(rows)), labels[rows])
    losses = []
    for scores in log_ratio(predictions, prior):
        gain = 1.0
        for _ in range(NEWTON_STEPS):
            p = np.exp(log_softmax(gain * scores + np.log(prior), axis=1))
            mean = np.einsum("ij,ij->i", p, scores)
            curvature = (p * scores**2).sum() - mean @ mean
            step = float((mean - scores[own]).sum() / max(curvature, 1e-3))
            gain = min(max(gain - step, gain / 2), gain * 2)
        losses.append(-log_softmax(gain * scores + np.log(prior), axis=1)[own])
    return np.array(losses)
