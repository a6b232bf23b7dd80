"""The encoder that learns which columns and directions matter."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import linalg
from sklearn.utils import check_array, check_consistent_length

from .._tables import Table, refuse_masked, warn_if_reordered
from .._utils.blocks import run_tasks
from .._utils.validation import RandomStateLike, check_flag, check_integer, check_real
from .._utils.views import Views
from ._base import BaseSimHashEncoder, Checks, Hash, ViewReader
from ._features import ScaledView, TrainingView, check_power, columns_with_gaps
from ._forest import Splits
from ._metric import learn_metrics, offset_reach


class RelevanceHashEncoder(BaseSimHashEncoder):
    """Encode each view as ±1 spins, in a metric learnt by a recursive feature machine.

    Each step fits a kernel ridge regression to each view and to all views together, and
    then weighs columns or directions by how much those predictions change along them.
    So a few good columns stand out among thousands, and so does what views mean only
    together. Columns are weighed first, then the view is whitened, and then its axes
    are weighed. Read more in the :ref:`user guide <encoders>`.

    Each parameter up to `n_spins` takes one value, or a list with one per view.

    Parameters
    ----------
    n_column_steps : int, default=1
        Steps that weigh single columns. More make the weights sparser.
    n_axis_steps : int, default=0
        Steps that weigh directions, which are mixtures of columns.
    shrinkage : float in [0, 1], default=1.0
        Whiten by the within-class covariance: fully at 0, and not at all at 1. Real
        targets are cut into slices for it. Whitening undoes the columns' weights.
    standardize : bool, default=True
        Bring every numeric column to unit variance first. False suits columns in one
        unit, such as counts or pixels.
    power : float in [0.1, 1], default=1.0
        Replace each number x by ``sign(x) |x|^power`` before all else.
    mark_gaps : bool, default=False
        Add an indicator for each column that has gaps in training, so that a gap can be
        evidence. A view that is missing altogether never is.
    splits : float in [0, 1], default=0.0
        The share of the spins that are splits of a small random forest: thresholds on
        one feature, drawn in proportion to the root of their gain. They suit skewed
        columns, categories and sharp steps, and oblique hyperplanes suit smooth tables.
    n_spins : int, default=512
        Spins per view, N.
    views : None, int or list, default=None
        The columns of each view, as for :class:`SimHashEncoder`.
    offsets : bool, default=True
        Shift each hyperplane towards a random training row, so that codes keep
        distance as well as angle: all the way, or as little as halfway with thousands
        of rows and many dimensions.
        The metric is learnt for such codes.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the hyperplanes.
    n_jobs : int, default=None
        Threads over views in `fit`, and over rows in `transform`. None takes as many
        as BLAS may use, and -1 one per core. The codes do not depend on it.

    Attributes
    ----------
    views_, n_spins_, n_components_, means_, whitenings_, hyperplanes_, offsets_ : list
        One entry per view, as for :class:`SimHashEncoder`. The weights are part of
        `whitenings_`, and each feature that is split is one more of its axes.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    See Also
    --------
    LDASimHashEncoder : Whitens each view by itself, along discriminant axes.

    Notes
    -----
    `fit` takes class labels, or real targets: floats that are not all whole, or any
    floats of shape (n_rows, n_targets).

    References
    ----------
    D. Beaglehole et al., "xRFM: Accurate, scalable, and interpretable feature learning
    models for tabular data", arXiv:2508.10053.

    Examples
    --------
    One column of a hundred decides the class, and the metric finds it:

    >>> import numpy as np
    >>> from sklearn_hetero import RelevanceHashEncoder
    >>> X = np.random.default_rng(0).normal(size=(200, 100))
    >>> encoder = RelevanceHashEncoder(random_state=0).fit(X, X[:, 42] > 0)
    >>> int(np.linalg.norm(encoder.whitenings_[0], axis=1).argmax())
    42
    """

    _view_checks: ClassVar[Checks] = {
        "n_column_steps": partial(check_integer, minimum=0),
        "n_axis_steps": partial(check_integer, minimum=0),
        "shrinkage": partial(check_real, maximum=1),
        "standardize": check_flag,
        "power": check_power,
        "mark_gaps": check_flag,
        "splits": partial(check_real, maximum=1),
    }

    def __init__(
        self,
        *,
        n_column_steps: int | Sequence[int] = 1,
        n_axis_steps: int | Sequence[int] = 0,
        shrinkage: float | Sequence[float] = 1.0,
        standardize: bool | Sequence[bool] = True,
        power: float | Sequence[float] = 1.0,
        mark_gaps: bool | Sequence[bool] = False,
        splits: float | Sequence[float] = 0.0,
        n_spins: int | Sequence[int] = 512,
        views: Views = None,
        offsets: bool = True,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_column_steps = n_column_steps
        self.n_axis_steps = n_axis_steps
        self.shrinkage = shrinkage
        self.standardize = standardize
        self.power = power
        self.mark_gaps = mark_gaps
        self.splits = splits
        self.n_spins = n_spins
        self.views = views
        self.offsets = offsets
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _read_labels(self, X: Any, table: Table, y: Any) -> np.ndarray:
        values = np.asarray(y)
        if values.dtype.kind != "f" or (
            values.ndim < 2 and (values == values.round()).all()
        ):
            return super()._read_labels(X, table, y)
        warn_if_reordered(X, y)
        refuse_masked(y)
        check_consistent_length(table.values, values)
        return check_array(values.reshape(len(values), -1), dtype=float, input_name="y")

    def _start(self, table: Table) -> None:
        for view in np.flatnonzero(self._option("mark_gaps")).tolist():
            self._marked[view] = columns_with_gaps(table, view)

    def _fit_hashes(self, readers: list[ViewReader], y: np.ndarray) -> list[Hash]:
        views = run_tasks(readers, n_jobs=self.n_jobs)
        how = self._features(), self._option("standardize")
        scaled = list(map(ScaledView.from_view, views, *how))
        metrics = learn_metrics(
            scaled,
            y,
            n_column_steps=self._option("n_column_steps"),
            shrinkage=self._option("shrinkage"),
            n_axis_steps=self._option("n_axis_steps"),
            n_jobs=self.n_jobs,
        )
        tasks = [
            partial(self._linear_hash, view, own.scales[:, None] * metric)
            for view, own, metric in zip(views, scaled, metrics, strict=True)
        ]
        hashes = run_tasks(tasks, n_jobs=self.n_jobs)
        if any(shares := self._option("splits")):
            seed = int(views[0].rng.integers(2**31))
            forest = Splits.of_views(scaled, y, seed)
            for view, own, splits, share in zip(
                views, scaled, forest, shares, strict=True
            ):
                drawn = splits.draw(round(share * self.n_spins_[view.index]), view.rng)
                hashes[view.index] = _with_splits(
                    hashes[view.index], drawn, own, view.scale
                )
        return hashes

    def _hash(
        self, view: TrainingView, whitening: np.ndarray, points: np.ndarray
    ) -> Hash:
        drawn = super()._hash(view, whitening, points)
        return drawn._replace(offsets=drawn.offsets * offset_reach(points, len(points)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"splits": 0.0} | state)  # which earlier versions lack


def _with_splits(oblique: Hash, splits: Splits, view: ScaledView, scale: float) -> Hash:
    """Put splits in the place of the last hyperplanes, on axes of their own."""
    directions, axis_of = splits.directions()
    spreads = (view.rows[view.present] @ directions).std(axis=0)
    axes = view.scales[:, None] * directions / spreads / scale
    n_oblique = len(oblique.offsets) - len(axis_of)
    normals = np.arange(len(spreads))[:, None] == axis_of
    # A code is decoded by its oblique hyperplanes, if it has any.
    loadings = np.linalg.pinv(axes) * (not n_oblique)
    return oblique._replace(
        whitening=np.hstack([oblique.whitening, axes]),
        hyperplanes=linalg.block_diag(oblique.hyperplanes[:, :n_oblique], normals),
        offsets=np.append(
            oblique.offsets[:n_oblique], splits.thresholds / spreads[axis_of]
        ),
        loadings=np.vstack([oblique.loadings * bool(n_oblique), loadings]),
    )
