"""A small random forest, whose splits can serve as spins.

A split is a threshold on one feature. The overlap of such spins is a distance in ranks,
which skew and outliers do not disturb, and in which a feature counts where it matters.
"""

from typing import NamedTuple, Self

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from .._utils.supervision import few_targets

# Together these give some thousands of splits, in a few tenths of a second.
N_TREES, TREE_ROWS, LEAF_ROWS = 24, 3000, 5
# Of a wider table, the trees see the features that correlate most with the targets.
MAX_FEATURES = 160


def grow_forest(
    features: np.ndarray, targets: np.ndarray, n_trees: int, seed: int
) -> tuple[list[DecisionTreeRegressor], np.ndarray]:
    """Return trees for centred targets, and the features that they were shown."""
    shown, rng = np.arange(features.shape[1]), np.random.default_rng(seed)
    if len(shown) > MAX_FEATURES:
        known = np.nan_to_num(features)
        products = ((known.T @ (targets - targets.mean(axis=0))) ** 2).sum(axis=1)
        order = np.argsort(-products / (known.var(axis=0) + 1e-300), kind="stable")
        shown = np.sort(order[:MAX_FEATURES])
    features, trees = features[:, shown].astype(np.float32), []
    for tree_seed in rng.integers(2**31, size=n_trees).tolist():
        rows = rng.integers(len(features), size=min(len(features), TREE_ROWS))
        tree = DecisionTreeRegressor(
            min_samples_leaf=LEAF_ROWS, max_features=1 / 3, random_state=tree_seed
        )
        trees.append(tree.fit(features[rows], targets[rows]))
    return trees, shown


class Splits(NamedTuple):
    """Thresholds on the features of one view."""

    features: np.ndarray
    thresholds: np.ndarray
    gains: np.ndarray  # the squared error that each saved its tree

    @classmethod
    def of_views(cls, views: list[np.ndarray], targets: np.ndarray, seed: int) -> list[Self]:
        """Grow one forest on all views' features, and return each view's splits."""
        features = np.hstack(views)
        trees, shown = grow_forest(features, few_targets(targets), N_TREES, seed)
        parts = []
        for tree in (estimator.tree_ for estimator in trees):
            errors = tree.weighted_n_node_samples * tree.impurity
            gains = errors - errors[tree.children_left] - errors[tree.children_right]
            nodes = (tree.children_left >= 0) & (gains > 0)
            parts.append((shown[tree.feature[nodes]], tree.threshold[nodes], gains[nodes]))
        split, thresholds, gains = map(np.concatenate, zip(*parts, strict=True))
        for feature in np.unique(split):
            own = split == feature
            thresholds[own] = _clear_of(features[:, feature], thresholds[own])
        ends = np.cumsum([view.shape[1] for view in views])
        starts, view_of = ends - [view.shape[1] for view in views], np.searchsorted(ends, split, "right")
        return [
            cls(split[own] - start, thresholds[own], gains[own])
            for own, start in zip(view_of == np.arange(len(views))[:, None], starts, strict=True)
        ]

    def draw(self, size: int, rng: np.random.Generator) -> Self:
        """Draw splits in proportion to the root of their gain, by systematic sampling."""
        if not size or not len(self.gains):
            return type(self)(*(column[:0] for column in self))
        order = np.lexsort([self.thresholds, self.features])
        ends = np.cumsum(np.sqrt(self.gains[order]))
        drawn = order[np.searchsorted(ends, (np.arange(size) + rng.random()) / size * ends[-1])]
        return type(self)(*(column[drawn] for column in self))


def _clear_of(values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Move thresholds off the values that a feature takes, and off their midpoints."""
    values = np.unique(values)
    above = np.searchsorted(values, thresholds).clip(1, len(values) - 1)
    return values[above - 1] + 0.47 * (values[above] - values[above - 1])
