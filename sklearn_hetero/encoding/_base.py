"""What every SimHash encoder does once its whitening is chosen."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._utils.blocks import for_each_block, row_blocks
from .._utils.input import (
    check_labels,
    check_table,
    input_feature_names,
    read_floats,
    read_spins,
    refuse_infinity,
)
from .._utils.storing import PlainParamsMixin
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_integer,
    check_n_jobs,
    check_result_size,
    check_size,
    draw_seed,
    unchanged_on_error,
)
from .._utils.views import Views, as_indexer, resolve_views
from ._decoding import decode
from ._hyperplanes import Hyperplanes
from ._shortcut import Shortcut
from ._training import TrainingView, centre, per_view, remove_absurd_cells, signed_power


class BaseSimHashEncoder(PlainParamsMixin, TransformerMixin, BaseEstimator, ABC):
    """Centre, whiten, project and take signs, view by view."""

    n_spins: Any
    views: Views
    offsets: bool
    random_state: RandomStateLike
    n_jobs: int | None

    @abstractmethod
    def _start(self) -> None:
        """Check the parameters of the subclass, and reset what it learns."""

    @abstractmethod
    def _fit_whitening(self, view: TrainingView) -> np.ndarray:
        """Append to `whitenings_`, and return the whitened training rows."""

    def _project(self, rows: np.ndarray, view: int) -> np.ndarray:
        """Whiten centred rows."""
        return rows @ self.whitenings_[view]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn each view's whitening and draw its hyperplanes.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.
        y : array-like of shape (n_rows,), default=None
            Class labels. :class:`SimHashEncoder` does not use them.

        Returns
        -------
        self : object
            The fitted encoder.
        """
        with unchanged_on_error(self):
            X = check_table(self, X, reset=True, min_rows=2)
            supervised = self.__sklearn_tags__().target_tags.required
            labels = _number_classes(check_labels(self, X, y)) if supervised else None
            for message in self._fit(X, labels):
                warnings.warn(message, stacklevel=2)
        return self

    def _fit(
        self, X: np.ndarray, labels: np.ndarray | None, usable: np.ndarray | None = None
    ) -> list[str]:
        """Fit a checked table, and return what the user should be warned of.

        `usable`, of shape (n_rows, n_views), can leave views out of some rows.
        """
        check_flag("offsets", self.offsets)
        check_n_jobs(self.n_jobs)
        names = getattr(self, "feature_names_in_", None)
        self.views_ = resolve_views(self.views, X.shape[1], names)
        self.n_spins_ = per_view("n_spins", self.n_spins, self.views_, check_integer)
        self._check_hyperplanes([1] * len(self.views_))
        self.means_: list[np.ndarray] = []
        self.whitenings_: list[np.ndarray] = []
        self.hyperplanes_: list[np.ndarray] = []
        self.offsets_: list[np.ndarray] = []
        self._loadings: list[np.ndarray] = []
        self._radii: list[float] = []
        self._powers = [1.0] * len(self.views_)
        self._start()
        seed, messages = draw_seed(self.random_state), []
        for index, columns in enumerate(self.views_):
            rows = read_floats(X[:, as_indexer(columns)])
            if usable is not None:
                rows[~usable[:, index]] = np.nan
            messages += remove_absurd_cells(rows, columns, names)
            rows = signed_power(rows, self._powers[index])
            rng = np.random.default_rng([seed, index])
            messages += self._fit_view(centre(index, rows, labels, X.dtype, rng))
        self.n_components_ = [axes.shape[1] for axes in self.whitenings_]
        return messages

    def _check_hyperplanes(self, n_components: list[int]) -> None:
        pairs = zip(n_components, self.n_spins_, strict=False)
        check_size(
            f"The hyperplanes of {sum(self.n_spins_):,} spins",
            8 * sum((3 * n + 2) * size for n, size in pairs),
            remedy="Lower n_spins.",
        )

    def _fit_view(self, view: TrainingView) -> list[str]:
        self.means_.append(view.mean)
        points = self._fit_whitening(view)
        self._check_hyperplanes([axes.shape[1] for axes in self.whitenings_])
        n_spins = self.n_spins_[view.index]
        hyperplanes = view.rng.standard_normal((points.shape[1], n_spins))
        offsets = np.zeros(n_spins)
        if self.offsets:
            # Drawn by rank along one direction, so that row order does not matter.
            ranked = np.argsort(points @ hyperplanes[:, 0])
            anchors = points[view.rng.choice(ranked, size=n_spins)]
            offsets = np.einsum("ij,ji->i", anchors, hyperplanes)
        self.hyperplanes_.append(hyperplanes)
        self.offsets_.append(offsets)
        loadings = np.linalg.solve(points.T @ points, points.T @ view.rows)
        self._loadings.append(view.scale * loadings)
        self._radii.append(float(np.linalg.norm(points, axis=1).mean()))
        if points.size:
            return []
        return [
            f"View {view.index} is constant over the training rows, or has no axis to "
            "whiten along, so every row gets the same code there. Check that sensor, "
            "or leave the view out."
        ]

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
        check_result_size(
            f"The spins of {len(X):,} rows", 4 * len(X) * sum(self.n_spins_)
        )
        spins = np.empty((len(X), sum(self.n_spins_)), dtype=np.float32)
        encode = self._block_encoder()
        # A block is cut up again, so what grows with it is little more than its input.
        for_each_block(
            lambda rows: encode(X[rows], spins[rows]),
            len(X),
            8 * X.shape[1] + 1024,
            n_jobs=self.n_jobs,
            min_rows=6144 // len(self.views_),
        )
        return spins

    def _block_encoder(self) -> Callable[[np.ndarray, np.ndarray], None]:
        """Return a function that writes the spins of a block of rows to an array."""
        hyperplanes = list(map(Hyperplanes, self.hyperplanes_, self.offsets_))
        columns, row_bytes = list(map(as_indexer, self.views_)), self._row_bytes()
        shortcuts: dict[int, Shortcut | None] = {}

        def encode(block: np.ndarray, out: np.ndarray) -> None:
            for view, layer in enumerate(self._split(out)):
                table, planes = block[:, columns[view]], hyperplanes[view]
                # For fewer rows, setting a shortcut up costs more than it saves.
                if view not in shortcuts and len(block) >= 512:
                    shortcuts[view] = self._shortcut(view, planes)
                shortcut = shortcuts.get(view)
                undone = shortcut.encode(table, layer) if shortcut else None
                n_rows = len(block) if undone is None else len(undone)
                for part in row_blocks(n_rows, row_bytes, min_rows=2048):
                    rows = part if undone is None else undone[part]
                    points, missing = self._whiten_view(table[rows], view)
                    if missing.any():
                        rows = np.arange(len(block))[rows]
                        layer[rows[missing]] = np.nan
                        rows, points = rows[~missing], points[~missing]
                    layer[rows] = planes.sides(points)

        return encode

    def _shortcut(self, view: int, hyperplanes: Hyperplanes) -> Shortcut | None:
        """Return the way through float32, for a view that is whitened linearly."""
        linear = type(self)._project is BaseSimHashEncoder._project
        whitening = self.means_[view], self.whitenings_[view], self._loadings[view]
        if linear and self._powers[view] == 1 and Shortcut.suits(*whitening):
            return Shortcut(*whitening, hyperplanes)
        return None

    def _row_bytes(self) -> int:
        """The temporaries that encoding one row needs, roughly."""
        widest = max(*map(len, self.views_), *map(len, self.whitenings_))
        return 9 * widest + 7 * max(self.n_spins_)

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
        widths = [axes.shape[1] for axes in self.whitenings_]
        check_result_size(f"The points of {len(X):,} rows", 8 * len(X) * sum(widths))
        result = [np.empty((len(X), width)) for width in widths]
        for rows in row_blocks(len(X), self._row_bytes(), min_rows=2048):
            block = X[rows]
            for view, columns in enumerate(map(as_indexer, self.views_)):
                points, missing = self._whiten_view(block[:, columns], view)
                result[view][rows] = np.where(missing[:, None], np.nan, points)
        return result

    def _whiten_view(
        self, block: np.ndarray, view: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the whitened points of one view's columns, and which rows lack it."""
        # float64, because in float32 a row's batch decides a few spins in ten million.
        rows = signed_power(block.astype(np.float64, order="C"), self._powers[view])
        rows -= self.means_[view]
        missing = np.zeros(len(rows), dtype=bool)
        if not np.isfinite(block).all():
            refuse_infinity(block)
            holes = np.isnan(block)
            rows[holes] = 0
            missing = holes.all(axis=1)
        return self._project(rows, view), missing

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
        check_result_size(
            f"The signal of {len(X):,} rows", 8 * len(X) * self.n_features_in_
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
                decoded = signed_power(decoded, 1 / self._powers[view])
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
        edges = accumulate(self.n_spins_, initial=0)
        return [spins[:, start:stop] for start, stop in pairwise(edges)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "views_" in state:  # The first stored version has no powers.
            state = {"_powers": [1.0] * len(state["views_"])} | state
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags


def _number_classes(y: np.ndarray) -> np.ndarray:
    classes, labels = np.unique(y, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(
            "y has only one class, so there is no discriminant axis. Use "
            "SimHashEncoder, which needs no labels."
        )
    return labels
