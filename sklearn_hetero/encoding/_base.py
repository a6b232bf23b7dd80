"""What every SimHash encoder does once its whitening is chosen."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._utils.blocks import for_each_block, row_blocks
from .._utils.input import (
    check_table,
    input_feature_names,
    read_floats,
    read_spins,
    refuse_infinity,
)
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_integer,
    check_n_jobs,
    draw_seed,
    unchanged_on_error,
)
from .._utils.views import Views, as_indexer, resolve_views
from ._decoding import decode
from ._hyperplanes import Hyperplanes


class BaseSimHashEncoder(TransformerMixin, BaseEstimator, ABC):
    """Centre, whiten, project and take signs, view by view."""

    n_spins: Any
    views: Views
    offsets: bool
    random_state: RandomStateLike
    n_jobs: int | None

    @abstractmethod
    def _check_whitening_params(self) -> None:
        """Raise a ValueError for a bad parameter of the subclass."""

    @abstractmethod
    def _whitening(
        self, rows: np.ndarray, noise: np.ndarray, y: np.ndarray | None
    ) -> np.ndarray:
        """Return the (n_features, n_components) map that whitens centred rows."""

    def _check_training_data(self, X: Any, y: Any) -> tuple[np.ndarray, Any]:
        return check_table(self, X, reset=True, min_rows=2), None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn each view's whitening and draw its hyperplanes.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.
        y : array-like of shape (n_rows,), default=None
            Class labels. Only :class:`LDASimHashEncoder` uses them.

        Returns
        -------
        self : object
            The fitted encoder.
        """
        self._check_whitening_params()
        check_flag("offsets", self.offsets)
        check_n_jobs(self.n_jobs)
        with unchanged_on_error(self):
            X, y = self._check_training_data(X, y)
            names = getattr(self, "feature_names_in_", None)
            self.views_ = resolve_views(self.views, X.shape[1], names)
            self.n_spins_ = self._spins_per_view()
            self.means_: list[np.ndarray] = []
            self.whitenings_: list[np.ndarray] = []
            self.hyperplanes_: list[np.ndarray] = []
            self.offsets_: list[np.ndarray] = []
            self._loadings: list[np.ndarray] = []
            self._radii: list[float] = []
            seed = draw_seed(self.random_state)
            for view in range(len(self.views_)):
                self._fit_view(X, y, view, np.random.default_rng([seed, view]))
            self.n_components_ = [axes.shape[1] for axes in self.whitenings_]
        return self

    def _spins_per_view(self) -> list[int]:
        n_views = len(self.views_)
        sizes = self.n_spins if np.ndim(self.n_spins) else [self.n_spins] * n_views
        if len(sizes) != n_views:
            raise ValueError(
                f"n_spins lists {len(sizes)} sizes, but there are {n_views} views. "
                "Give one integer, or one per view."
            )
        return [check_integer("n_spins", size) for size in sizes]

    def _fit_view(
        self, X: np.ndarray, y: np.ndarray | None, view: int, rng: np.random.Generator
    ) -> None:
        rows = read_floats(X[:, as_indexer(self.views_[view])])
        present = ~np.isnan(rows).all(axis=1)
        if not present.any():
            raise ValueError(
                f"View {view} is missing in every training row. Leave it out of "
                "`views`, or add rows that have it."
            )
        if not present.all():
            rows, y = rows[present], None if y is None else y[present]
        mean, scale, noise = _centre_in_place(rows, X.dtype)

        whitening = np.zeros((rows.shape[1], 0))
        if scale:
            whitening = self._whitening(rows, noise, y)
        if not whitening.size:
            warnings.warn(
                f"View {view} is constant over the training rows, or has no axis to "
                "whiten along, so every row gets the same code there. Check that "
                "sensor, or leave the view out.",
                stacklevel=3,
            )
        points = rows @ whitening
        hyperplanes = rng.standard_normal((points.shape[1], self.n_spins_[view]))
        offsets = np.zeros(self.n_spins_[view])
        if self.offsets:
            # Drawn by rank along one direction, so that row order does not matter.
            ranked = np.argsort(points @ hyperplanes[:, 0])
            anchors = points[rng.choice(ranked, size=len(offsets))]
            offsets = np.einsum("ij,ji->i", anchors, hyperplanes)

        self.means_.append(mean)
        self.whitenings_.append(whitening / (scale or 1.0))
        self.hyperplanes_.append(hyperplanes)
        self.offsets_.append(offsets)
        self._loadings.append(
            scale * np.linalg.solve(points.T @ points, points.T @ rows)
        )
        self._radii.append(float(np.linalg.norm(points, axis=1).mean()))

    def transform(self, X: Any) -> np.ndarray:
        """Encode rows as spins.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        spins : float32 ndarray of shape (n_rows, n_features_out)
            The views' ±1 spins side by side, NaN where a whole view is missing.
        """
        check_is_fitted(self)
        X = check_table(self, X, reset=False)
        spins = np.empty((len(X), sum(self.n_spins_)), dtype=np.float32)
        layers = self._split(spins)
        hyperplanes = list(map(Hyperplanes, self.hyperplanes_, self.offsets_))

        def encode(rows: slice) -> None:
            for view, layer in enumerate(layers):
                points, missing = self._whiten_view(X[rows], view)
                present = ~missing if missing.any() else slice(None)
                layer[rows][present] = hyperplanes[view].sides(points[present])
                layer[rows][missing] = np.nan

        row_bytes = 9 * max(map(len, self.views_)) + 7 * max(self.n_spins_)
        for_each_block(encode, len(X), row_bytes, n_jobs=self.n_jobs, min_rows=2048)
        return spins

    def whiten(self, X: Any) -> list[np.ndarray]:
        """Return the whitened coordinates, whose angles the codes preserve.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        points : list of ndarray of shape (n_rows, n_components)
            One array per view, NaN where the view is missing.
        """
        check_is_fitted(self)
        X = check_table(self, X, reset=False)
        views = [self._whiten_view(X, view) for view in range(len(self.views_))]
        return [np.where(missing[:, None], np.nan, z) for z, missing in views]

    def _whiten_view(self, X: np.ndarray, view: int) -> tuple[np.ndarray, np.ndarray]:
        """Return one view's whitened points, and which rows lack the view."""
        block = X[:, as_indexer(self.views_[view])]
        # float64, because in float32 a row's batch decides a few spins in ten million.
        rows = block.astype(np.float64, order="C")
        rows -= self.means_[view]
        missing = np.zeros(len(rows), dtype=bool)
        if not np.isfinite(block).all():
            refuse_infinity(block)
            holes = np.isnan(block)
            rows[holes] = 0
            missing = holes.all(axis=1)
        return rows @ self.whitenings_[view], missing

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Return the approximate signal of each code.

        Without offsets a code keeps only a direction, so the signal is placed at the
        training rows' mean distance from their centre.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features_out)
            Spins. A value above 0 is +1, any other -1, and NaN is unknown.

        Returns
        -------
        signal : ndarray of shape (n_rows, n_features)
            In the units of the training rows. A column that several views share is
            their mean, and one that no known view covers is NaN.
        """
        check_is_fitted(self)
        X = check_table(None, X)
        if X.shape[1] != sum(self.n_spins_):
            raise ValueError(
                f"X has {X.shape[1]} columns, but this encoder's codes have "
                f"{sum(self.n_spins_)} spins. Pass the output of `transform`."
            )
        signal = np.empty((len(X), self.n_features_in_))
        for rows in row_blocks(len(X), 32 * (X.shape[1] + signal.shape[1])):
            total, count = np.zeros_like(signal[rows]), np.zeros_like(signal[rows])
            for view, codes in enumerate(self._split(X[rows])):
                spins, known = read_spins(codes)
                points = decode(
                    spins,
                    self.hyperplanes_[view],
                    self.offsets_[view],
                    self._radii[view],
                )
                cells = np.ix_(known.any(axis=1), self.views_[view])
                decoded = points @ self._loadings[view] + self.means_[view]
                total[cells] += decoded[known.any(axis=1)]
                count[cells] += 1
            signal[rows] = total / np.where(count, count, np.nan)
        return signal

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the spins ``view0_spin0``, ``view0_spin1`` and so on.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names seen in `fit`.

        Returns
        -------
        names : ndarray of str objects
            One name per output column.
        """
        input_feature_names(self, input_features)
        names = [
            f"view{view}_spin{spin}"
            for view, size in enumerate(self.n_spins_)
            for spin in range(size)
        ]
        return np.array(names, dtype=object)

    def _split(self, spins: np.ndarray) -> list[np.ndarray]:
        return np.split(spins, np.cumsum(self.n_spins_)[:-1], axis=1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags


def _centre_in_place(
    rows: np.ndarray, dtype: np.dtype
) -> tuple[np.ndarray, float, np.ndarray]:
    """Centre rows, zero their holes and bring them to order one.

    Returns the mean, the divisor (0 for constant rows), and each feature's rounding
    error in the new units.
    """
    holes = np.isnan(rows)
    low = np.nan_to_num(np.fmin.reduce(rows))
    high = np.nan_to_num(np.fmax.reduce(rows))
    rows[holes] = 0
    mean = rows.sum(axis=0) / np.maximum(len(rows) - holes.sum(axis=0), 1)
    rows -= mean
    rows[holes] = 0

    precision = np.finfo(dtype if dtype.kind == "f" else float).eps
    noise = precision * np.maximum(high, -low)
    constant = high - low <= 2 * noise
    rows[:, constant] = noise[constant] = 0
    scale = float((high - low).max(where=~constant, initial=0))
    if scale:
        rows /= scale
        noise /= scale
    return mean, scale, noise
