"""What each view and each column is worth.

A column is credited with the squared error that boosted trees' splits on it save on
held-out rows. Those credits add up to the signal, however it is spread over columns or
categories. A split on noise adds to the error, and so earns nothing.
"""

from functools import partial

import numpy as np
from scipy.stats import rankdata
from sklearn.tree import DecisionTreeRegressor

from .._utils.blocks import run_tasks
from .._utils.sampling import N_FOLDS, assign_folds
from .._utils.supervision import centred_targets, few_targets
from ..encoding import grow_forest
from .training import Fold, Training

# More rows or trees than these hardly change the shares.
IMPORTANCE_ROWS, TREES_PER_FOLD = 1600, 12
# A forest would learn little but the strongest columns. Boosting gets to the weak ones.
LEARNING_RATE, MAX_LEAVES = 0.3, 16


def importances(
    training: Training, worths: np.ndarray, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the importances of the views and of the columns, each summing to 1.

    `worths` are the reductions in held-out loss that each view, and last all views,
    bring to each output. A view is worth its own, plus its share of what all views
    bring beyond their sum. It passes each part on to its columns.
    """
    *alone, together = worths.mean(axis=1)
    training = training.sample(IMPORTANCE_ROWS)
    views, folds = training.table.views, training.folds(N_FOLDS)
    credit = partial(_credit_columns, training, folds)
    n_trees = int(np.clip(4 * TREES_PER_FOLD // len(views), 2, TREES_PER_FOLD))
    tasks = [partial(credit, [view], n_trees) for view in range(len(views))]
    tasks.append(
        partial(credit, list(range(len(views))), 2 * TREES_PER_FOLD * (len(views) > 1))
    )
    *own, of_all = run_tasks(tasks, n_jobs=n_jobs)
    joint = np.split(of_all, np.cumsum(list(map(len, views)))[:-1])

    # It takes two views to mean something together, so none earns more than the rest.
    earned = np.array(list(map(sum, joint)))
    earned = np.minimum(earned, earned.sum() - 0.999 * earned)
    synergy = max(together - sum(alone), 0) * _shares(earned)
    worth = _shares(np.array([alone, synergy]))
    by_column = np.zeros(training.table.values.shape[1])
    for columns, parts, *credits in zip(views, worth.T, own, joint, strict=True):
        np.add.at(by_column, columns, parts @ list(map(_shares, credits)))
    return worth.sum(axis=0), by_column


def _credit_columns(
    training: Training, folds: list[Fold], views: list[int], n_trees: int
) -> np.ndarray:
    """Return the credit of each column of some views."""
    table, targets = training.table, few_targets(centred_targets(training.y))
    columns = np.concatenate([table.views[view] for view in views])
    if len(columns) == 1 or not n_trees:
        return np.zeros(len(columns))
    by_step = np.zeros((n_trees, len(columns)))
    usable = np.repeat(
        training.usable[:, views], [len(table.views[v]) for v in views], 1
    )
    values = np.where(usable, table.values[:, columns], np.nan)
    # A gap ranks below every value.
    ranks = rankdata(np.nan_to_num(values, nan=-np.inf), "dense", axis=0)
    categorical = np.flatnonzero(table.n_categories[columns] > 2)
    sources = np.append(np.arange(len(columns)), np.repeat(categorical, len(targets.T)))
    for seed, fold in enumerate(folds):
        train, test = (rows[usable[rows].any(axis=1)] for rows in fold)
        if not len(train) or not len(test):
            continue
        means = [_mean_targets(ranks[:, j], targets, train) for j in categorical]
        features = np.hstack([ranks, *means]).astype(np.float32)
        residuals = targets.copy()
        for step in range(n_trees):
            (tree,), shown = grow_forest(
                features[train], residuals[train], 1, N_FOLDS * step + seed, MAX_LEAVES
            )
            rows = np.ascontiguousarray(features[:, shown])
            own = _credit_features(tree, rows[test], residuals[test])
            np.add.at(by_step[step], sources[shown], own)
            fitted = tree.predict(rows, check_input=False).reshape(residuals.shape)
            residuals -= LEARNING_RATE * fitted
    # Stop where the held-out error is least. Later trees fit noise on every column.
    credits = max(by_step.cumsum(axis=0), key=np.sum)
    # Among many columns of noise some are lucky, by less than the unluckiest loses.
    return credits * (credits > max(-credits.min(), 0) / 2)


def _credit_features(
    estimator: DecisionTreeRegressor, rows: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Return the held-out error that each feature's splits save, up to a factor."""
    tree, paths = estimator.tree_, estimator.decision_path(rows, check_input=False).T
    sums, counts = paths @ targets, paths @ np.ones((len(rows), 1))
    means, parents = tree.value[:, :, 0], np.flatnonzero(tree.children_left >= 0)
    credits = np.zeros(rows.shape[1])
    for children in tree.children_left[parents], tree.children_right[parents]:
        steps = means[children] - means[parents]
        halfway = means[parents] + LEARNING_RATE * steps / 2
        products = (steps * (sums[children] - counts[children] * halfway)).sum(axis=1)
        np.add.at(credits, tree.feature[parents], products)
    return credits


def _mean_targets(
    codes: np.ndarray, targets: np.ndarray, train: np.ndarray
) -> np.ndarray:
    """Replace each category by its shrunk mean target, in other training rows."""
    codes, means = codes.astype(int), np.empty(targets.shape)
    parts = np.full(len(codes), -1)
    parts[train] = assign_folds(np.zeros(len(train)), N_FOLDS)
    for part in np.unique(parts):
        others = (parts >= 0) & (parts != part)
        members = np.arange(codes.max() + 1)[:, None] == codes[others]
        table = members @ targets[others] / (members.sum(axis=1, keepdims=True) + 1)
        means[parts == part] = table[codes[parts == part]]
    return means


def _shares(values: np.ndarray) -> np.ndarray:
    """Scale the positive values to a sum of 1. If there are none, all are equal."""
    values = np.maximum(values, 0) if values.max() > 0 else np.ones(values.shape)
    return values / values.sum()
