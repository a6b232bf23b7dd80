"""What every SimHash encoder does once its whitening is chosen."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base import BaseTransformer
from .._tables import (
    Table,
    check_fitted_table,
    check_labels,
    check_table,
    input_feature_names,
    n_categories,
    read_spins,
    read_training_table,
    refuse_infinity,
    warn_if_reordered,
)
from .._utils.blocks import for_each_block, row_blocks
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_integer,
    check_n_jobs,
    check_result_size,
    check_size,
    draw_seed,
    per_view,
    unchanged_on_error,
)
from .._utils.views import Views, as_indexer
from .._utils.warn import warn_user
from ._features import Features, TrainingView, read_view, signed_power
from ._hashing import Hyperplanes, Shortcut, decode

# Views are read on demand, so that an encoder need hold only those that it works on.
ViewReader = Callable[[], TrainingView]
Checks = dict[str, Callable[[str, Any], Any]]

# For fewer rows, setting a shortcut up costs more than it saves.
MIN_SHORTCUT_ROWS = 512


class Hash(NamedTuple):
    """All that is learnt about one view."""

    mean: np.ndarray
    whitening: np.ndarray
    hyperplanes: np.ndarray
    offsets: np.ndarray
    loadings: np.ndarray  # from whitened coordinates back to the features
    radius: float  # the mean length of the whitened training rows
    warnings: list[str]


class BaseSimHashEncoder(BaseTransformer, ABC):
    """Centre, whiten, project and take signs, view by view."""

    n_spins: Any
    views: Views
    offsets: bool
    random_state: RandomStateLike
    n_jobs: int | None

    _needs_labels: ClassVar[bool] = True
    # The parameters that take one value, or one for each view.
    _view_checks: ClassVar[Checks] = {}

    @abstractmethod
    def _start(self, table: Table) -> None:
        """Check the other parameters of the subclass, and mark any gaps."""

    @abstractmethod
    def _fit_hashes(self, readers: list[ViewReader], y: np.ndarray) -> list[Hash]:
        """Whiten each view, and pass it to `_hash`."""

    def _project(self, view: int, rows: np.ndarray) -> np.ndarray:
        """Whiten centred rows."""
        return rows @ self.whitenings_[view]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn each view's whitening and draw its hyperplanes.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.
        y : array-like of shape (n_rows,), default=None
            Class labels. :class:`SimHashEncoder` does not use them, and
            :class:`RelevanceHashEncoder` also takes real targets.

        Returns
        -------
        self : object
            The fitted encoder.
        """
        with unchanged_on_error(self):
            table = read_training_table(self, X, self.views, min_rows=2)
            labels = self._read_labels(X, table, y)
            self._reset(table)
            seed = draw_seed(self.random_state)
            readers: list[ViewReader] = [
                partial(read_view, table, labels, index, features, seed)
                for index, features in enumerate(self._features())
            ]
            self._store(self._fit_hashes(readers, labels))
        return self

    def _read_labels(self, X: Any, table: Table, y: Any) -> np.ndarray:
        """Return each row's class number, or zeros if the encoder needs no labels."""
        if not self._needs_labels:
            return np.zeros(len(table), dtype=int)
        warn_if_reordered(X, y)
        y = check_labels(self, table.values, y)
        classes, labels = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(
                "y has only one class, so there is no discriminant axis. Use "
                "SimHashEncoder, which needs no labels."
            )
        return labels

    def _reset(self, table: Table) -> None:
        check_flag("offsets", self.offsets)
        check_n_jobs(self.n_jobs)
        self.views_ = table.views
        self.n_spins_ = per_view("n_spins", self.n_spins, self.views_, check_integer)
        self._check_hyperplanes(sum(self.n_spins_), n_components=1)
        options = {name: self._option(name) for name in self._view_checks}
        self._powers = options.get("power", [1.0] * len(self.views_))
        self._marked = [np.zeros(0, dtype=int)] * len(self.views_)
        self._start(table)

    def _option(self, name: str) -> list[Any]:
        return per_view(name, getattr(self, name), self.views_, self._view_checks[name])

    def _features(self) -> list[Features]:
        counts = n_categories(self)
        per_column = [counts[columns] for columns in self.views_]
        return list(map(Features, self._powers, per_column, self._marked))

    def _check_hyperplanes(self, n_spins: int, n_components: int) -> None:
        check_size(
            f"The hyperplanes of {n_spins:,} spins",
            8 * (3 * n_components + 2) * n_spins,
            remedy="Lower n_spins.",
        )

    def _linear_hash(self, view: TrainingView, axes: np.ndarray) -> Hash:
        """Hash a view whose rows are whitened by one matrix."""
        return self._hash(view, axes / view.scale, view.rows @ axes)

    def _hash(
        self, view: TrainingView, whitening: np.ndarray, points: np.ndarray
    ) -> Hash:
        """Draw a view's hyperplanes, given its whitened training rows."""
        n_spins, warnings = self.n_spins_[view.index], view.warnings
        self._check_hyperplanes(n_spins, points.shape[1])
        hyperplanes = view.rng.standard_normal((points.shape[1], n_spins))
        offsets = np.zeros(n_spins)
        if self.offsets:
            # Drawn by rank along one direction, so that row order does not matter.
            ranked = np.argsort(points @ hyperplanes[:, 0])
            anchors = points[view.rng.choice(ranked, size=n_spins)]
            offsets = np.einsum("ij,ji->i", anchors, hyperplanes)
        loadings = (
            view.scale * np.linalg.inv(points.T @ points) @ (points.T @ view.rows)
        )
        radius = float(np.linalg.norm(points, axis=1).mean())
        if not points.size:
            constant = (
                f"View {view.index} is constant over the training rows, or has no axis "
                "to whiten along, so every row gets the same code there. Check that "
                "sensor, or leave the view out."
            )
            warnings = [*warnings, constant]
        return Hash(
            view.mean, whitening, hyperplanes, offsets, loadings, radius, warnings
        )

    def _store(self, hashes: list[Hash]) -> None:
        self.means_ = [view.mean for view in hashes]
        self.whitenings_ = [view.whitening for view in hashes]
        self.n_components_ = [view.whitening.shape[1] for view in hashes]
        self.hyperplanes_ = [view.hyperplanes for view in hashes]
        self.offsets_ = [view.offsets for view in hashes]
        self._loadings = [view.loadings for view in hashes]
        self._radii = [view.radius for view in hashes]
        for view in hashes:
            for message in view.warnings:
                warn_user(message)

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
        X = check_fitted_table(self, X)
        check_result_size(
            f"The spins of {len(X):,} rows", 4 * len(X) * sum(self.n_spins_)
        )
        spins = np.empty((len(X), sum(self.n_spins_)), dtype=np.float32)
        encode = BlockEncoder(self)

        def work(rows: slice) -> None:
            encode(X[rows], out=spins[rows])

        # A block is cut up again, so what grows with it is little more than its input.
        for_each_block(
            work,
            len(X),
            8 * X.shape[1] + 1024,
            n_jobs=self.n_jobs,
            min_rows=6144 // len(self.views_),
        )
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
        X = check_fitted_table(self, X)
        widths = [axes.shape[1] for axes in self.whitenings_]
        check_result_size(f"The points of {len(X):,} rows", 8 * len(X) * sum(widths))
        result = [np.full((len(X), width), np.nan) for width in widths]
        views = BlockEncoder(self).views
        for rows in row_blocks(len(X), max(v.row_bytes for v in views), min_rows=2048):
            block = X[rows]
            for view, out in zip(views, result, strict=True):
                points, present = view.whiten(block[:, view.columns])
                out[rows][present] = points
        return result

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
            their mean. One that no known view covers, or that holds categories, is NaN.
        """
        check_is_fitted(self)
        X = check_table(None, X)
        if X.shape[1] != sum(self.n_spins_):
            raise ValueError(
                f"X has {X.shape[1]} columns, but this encoder's codes have "
                f"{sum(self.n_spins_)} spins. Pass the output of `transform`."
            )
        check_result_size(
            f"The signal of {len(X):,} rows", 8 * len(X) * self.n_features_in_
        )
        signal = np.empty((len(X), self.n_features_in_))
        numeric = [features.numeric for features in self._features()]
        for rows in row_blocks(len(X), 32 * (X.shape[1] + signal.shape[1])):
            total, count = np.zeros_like(signal[rows]), np.zeros_like(signal[rows])
            for view, codes in enumerate(
                np.hsplit(X[rows], np.cumsum(self.n_spins_)[:-1])
            ):
                spins, known = read_spins(codes)
                points = decode(
                    spins,
                    self.hyperplanes_[view],
                    self.offsets_[view],
                    self._radii[view],
                )
                cells = np.ix_(known.any(axis=1), self.views_[view][numeric[view]])
                decoded = points @ self._loadings[view] + self.means_[view]
                decoded = signed_power(decoded, 1 / self._powers[view])
                total[cells] += decoded[known.any(axis=1), : len(numeric[view])]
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "views_" in state:  # Earlier stored versions lack these.
            n_views, none = len(state["views_"]), np.zeros(0, dtype=int)
            state = {"_powers": [1.0] * n_views, "_marked": [none] * n_views} | state
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._needs_labels
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags


class ViewEncoder:
    """The steps from one view's columns to its spins."""

    def __init__(
        self, encoder: BaseSimHashEncoder, view: int, features: Features
    ) -> None:
        self.encoder, self.index, self.features = encoder, view, features
        self.columns, self.mean = as_indexer(encoder.views_[view]), encoder.means_[view]
        self.planes = Hyperplanes(encoder.hyperplanes_[view], encoder.offsets_[view])
        width = max(len(self.mean), len(encoder.whitenings_[view]))
        self.row_bytes = 9 * width + 7 * encoder.n_spins_[view]  # of temporaries

    @cached_property
    def shortcut(self) -> Shortcut | None:
        """The way through float32, for a view that is whitened linearly."""
        encoder, view = self.encoder, self.index
        linear = type(encoder)._project is BaseSimHashEncoder._project
        linear &= self.features.are_columns and self.features.power == 1
        parts = self.mean, encoder.whitenings_[view], encoder._loadings[view]
        if linear and Shortcut.suits(*parts):
            return Shortcut(*parts, self.planes)
        return None

    def whiten(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the whitened points of the rows that have the view, and their mask."""
        present = np.ones(len(values), dtype=bool)
        if has_gaps := not np.isfinite(values).all():
            refuse_infinity(values)
            present = ~np.isnan(values).all(axis=1)
            values = values[present]
        # float64, because in float32 a row's batch decides a few spins in ten million.
        rows = self.features.of(values.astype(np.float64, order="C"))
        rows -= self.mean
        if has_gaps:
            rows[np.isnan(rows)] = 0
        return self.encoder._project(self.index, rows), present

    def encode(self, values: np.ndarray, out: np.ndarray) -> None:
        """Write the spins of the view's values to `out`, NaN where it is missing."""
        shortcut = self.shortcut if len(values) >= MIN_SHORTCUT_ROWS else None
        undone = shortcut.encode(values, out) if shortcut else None
        n_rows = len(values) if undone is None else len(undone)
        for part in row_blocks(n_rows, self.row_bytes, min_rows=2048):
            rows = part if undone is None else undone[part]
            points, present = self.whiten(values[rows])
            if not present.all():
                rows = np.arange(len(values))[rows]
                out[rows[~present]] = np.nan
                rows = rows[present]
            out[rows] = self.planes.sides(points)


class BlockEncoder:
    """A fitted encoder, prepared once for the blocks of one call, in any threads."""

    def __init__(self, encoder: BaseSimHashEncoder) -> None:
        sizes, features = list(encoder.n_spins_), encoder._features()
        self.views = [ViewEncoder(encoder, *view) for view in enumerate(features)]
        self._layers = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self.layer_sizes, self.n_spins = sizes, sum(sizes)
        self.row_bytes = 4 * self.n_spins + max(view.row_bytes for view in self.views)

    def __call__(
        self,
        block: np.ndarray,
        hidden: np.ndarray | None = None,
        *,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the spins of a block from `check_table`, NaN in its missing views.

        `hidden`, of shape (n_rows, n_views), marks further views as missing.
        """
        spins = np.empty((len(block), self.n_spins), np.float32) if out is None else out
        for view, layer in zip(self.views, self._layers, strict=True):
            view.encode(block[:, view.columns], spins[:, layer])
            if hidden is not None and hidden[:, view.index].any():
                spins[hidden[:, view.index], layer] = np.nan
        return spins
