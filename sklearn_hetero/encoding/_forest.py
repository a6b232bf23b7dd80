"""A small random forest, whose splits can serve as spins.

A split is a threshold on one feature. The overlap of such spins is a distance in ranks,
which skew and outliers do not disturb, and in which a feature counts where it matters.
"""

from typing import NamedTuple, Self

import numpy as np
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from .._utils.supervision import centred_targets, few_targets, strata
from ._features import ScaledView
from ._whitening import lda_whitening

# Together these give some thousands of splits, in a few tenths of a second.
N_TREES, TREE_ROWS, LEAF_ROWS = 24, 3000, 5
# Of a wider table, the trees see the features that correlate most with the targets.
MAX_FEATURES = 160
# With fewer rows, discriminant scores would fit noise, and lure the trees away.
ROWS_PER_FEATURE, MAX_DISCRIMINANTS = 5, 8


def grow_forest(
    features: np.ndarray,
    targets: np.ndarray,
    n_trees: int,
    seed: int,
    max_leaves: int | None = None,
) -> tuple[list[DecisionTreeRegressor], np.ndarray]:
    """Return trees for finite features and centred targets, and the features shown."""
    shown, rng = np.arange(features.shape[1]), np.random.default_rng(seed)
    if len(shown) > MAX_FEATURES:
        products = ((features.T @ (targets - targets.mean(axis=0))) ** 2).sum(axis=1)
        order = np.argsort(-products / (features.var(axis=0) + 1e-30), kind="stable")
        shown = np.sort(order[:MAX_FEATURES])
    features, trees = features[:, shown].astype(np.float32), []
    for tree_seed in rng.integers(2**31, size=n_trees).tolist():
        rows = rng.integers(len(features), size=min(len(features), TREE_ROWS))
        tree = DecisionTreeRegressor(
            min_samples_leaf=LEAF_ROWS,
            max_leaf_nodes=max_leaves,
            max_features=1 / 3,
            random_state=tree_seed,
        )
        with config_context(skip_parameter_validation=True):  # half of a small fit
            trees.append(tree.fit(features[rows], targets[rows], check_input=False))
    return trees, shown


class Splits(NamedTuple):
    """Thresholds on the features of one view, and on its discriminant scores."""

    discriminants: np.ndarray  # (n_features, n_scores)
    features: np.ndarray  # that each split reads; the scores come last
    thresholds: np.ndarray
    gains: np.ndarray  # the squared error that each saved its tree

    @classmethod
    def of_views(cls, views: list[ScaledView], y: np.ndarray, seed: int) -> list[Self]:
        """Grow one forest on all views, and return the splits of each."""
        axes = [_discriminants(view, strata(y), y.ndim > 1) for view in views]
        parts = [
            np.hstack([v.rows, v.rows @ a]) for v, a in zip(views, axes, strict=True)
        ]
        features, targets = np.hstack(parts), few_targets(centred_targets(y))
        trees, shown = grow_forest(features, targets, N_TREES, seed)
        split, thresholds, gains = map(
            np.concatenate, zip(*map(_nodes, trees), strict=True)
        )
        split = shown[split]
        for feature in np.unique(split):
            own = split == feature
            thresholds[own] = _clear_of(features[:, feature], thresholds[own])
        result, start = [], 0
        for own_axes, part in zip(axes, parts, strict=True):
            own = (split >= start) & (split < start + part.shape[1])
            result.append(
                cls(own_axes, split[own] - start, thresholds[own], gains[own])
            )
            start += part.shape[1]
        return result

    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the directions that are split, as columns, and that of each split."""
        used, which = np.unique(self.features, return_inverse=True)
        n_features = len(self.discriminants)
        columns = np.arange(n_features)[:, None] == used[used < n_features]
        scores = self.discriminants[:, used[used >= n_features] - n_features]
        return np.hstack([columns, scores]), which

    def draw(self, size: int, rng: np.random.Generator) -> Self:
        """Sample the splits systematically, in proportion to the root of their gain."""
        if not size or not len(self.gains):
            return type(self)(self[0], *(column[:0] for column in self[1:]))
        order = np.lexsort([self.thresholds, self.features])
        ends = np.cumsum(np.sqrt(self.gains[order]))
        drawn = order[
            np.searchsorted(ends, (np.arange(size) + rng.random()) / size * ends[-1])
        ]
        return type(self)(self[0], *(column[drawn] for column in self[1:]))


def _discriminants(
    view: ScaledView, labels: np.ndarray, are_slices: bool
) -> np.ndarray:
    """Return a view's leading discriminant axes. A number has one: its trend."""
    rows = view.rows[view.present]
    if rows.shape[1] < 2 or len(rows) < ROWS_PER_FEATURE * rows.shape[1]:
        return np.zeros((rows.shape[1], 0))
    return lda_whitening(
        rows - rows.mean(axis=0),
        view.noise,
        labels[view.present],
        n_components=1 if are_slices else MAX_DISCRIMINANTS,
        n_residual=0,
    )


def _nodes(estimator: DecisionTreeRegressor) -> list[np.ndarray]:
    """Return the feature, the threshold and the gain of each split of a tree."""
    tree = estimator.tree_
    errors = tree.weighted_n_node_samples * tree.impurity
    gains = errors - errors[tree.children_left] - errors[tree.children_right]
    nodes = (tree.children_left >= 0) & (gains > 0)
    return [tree.feature[nodes], tree.threshold[nodes], gains[nodes]]


def _clear_of(values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Move thresholds off the values that a feature takes, and off their midpoints."""
    values = np.unique(values)
    above = np.searchsorted(values, thresholds).clip(1, len(values) - 1)
    return values[above - 1] + 0.47 * (values[above] - values[above - 1])
