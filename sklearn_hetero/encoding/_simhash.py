"""The two linear encoders, which differ only in their whitening."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._tables import Table
from .._utils.linalg import principal_axes
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_integer,
    check_option,
    check_real,
)
from .._utils.views import Views
from ._base import BaseSimHashEncoder, Checks, Hash, ViewReader
from ._features import TrainingView, check_power
from ._whitening import lda_whitening


class LinearEncoder(BaseSimHashEncoder):
    """Whitens each view by itself, with one matrix."""

    @abstractmethod
    def _whitening(self, view: TrainingView) -> np.ndarray:
        """Return the matrix that whitens `view.rows`."""

    def _fit_hashes(self, readers: list[ViewReader], y: np.ndarray) -> list[Hash]:
        views = (read() for read in readers)
        return [self._linear_hash(view, self._whitening(view)) for view in views]


class SimHashEncoder(LinearEncoder):
    """Encode each view as ±1 spins, by PCA whitening and random hyperplanes.

    Two rows at an angle θ in whitened space get codes whose expected overlap is
    1 - 2θ/π. Read more in the :ref:`user guide <encoders>`.

    Parameters
    ----------
    n_components : int, default=32
        Principal axes kept per view, d_PCA. Capped at the view's numerical rank.
    n_spins : int or list of int, default=512
        Spins per view, N: one size for all views, or one each.
    views : None, int or list, default=None
        The columns of each view: one view, that many equal blocks, a list of widths or
        a list of column selectors, which may overlap. See :ref:`views`.
    offsets : bool, default=False
        Shift each hyperplane through a random training row, so that codes keep
        distance as well as angle.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the hyperplanes, which are independent between views.
    n_jobs : int, default=None
        Threads for `transform`. None takes as many as BLAS may use, and -1 one per
        core. The codes do not depend on it.

    Attributes
    ----------
    views_ : list of ndarray
        The column indices of each view.
    n_spins_ : list of int
        The spins of each view, in the form that the memory's `views` takes.
    n_components_ : list of int
        The axes kept for each view.
    means_ : list of ndarray of shape (n_view_features,)
        The training mean of each view. It stands in for single NaN cells.
    whitenings_ : list of ndarray of shape (n_view_features, n_components)
        The map from centred features to whitened coordinates.
    hyperplanes_ : list of ndarray of shape (n_components, n_spins)
        The Gaussian normal of each hyperplane.
    offsets_ : list of ndarray of shape (n_spins,)
        A spin is +1 where the projection on its normal exceeds its offset.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    See Also
    --------
    LDASimHashEncoder : Whitens along the axes that separate the classes.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero import SimHashEncoder
    >>> X = np.random.default_rng(0).normal(size=(50, 6))
    >>> encoder = SimHashEncoder(n_spins=3, views=2, random_state=0).fit(X)
    >>> X[0, :3] = np.nan
    >>> np.abs(encoder.transform(X[:1]))
    array([[nan, nan, nan,  1.,  1.,  1.]], dtype=float32)
    """

    _needs_labels = False

    def __init__(
        self,
        n_components: int = 32,
        *,
        n_spins: int | Sequence[int] = 512,
        views: Views = None,
        offsets: bool = False,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.n_spins = n_spins
        self.views = views
        self.offsets = offsets
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _start(self, table: Table) -> None:
        check_integer("n_components", self.n_components)

    def _whitening(self, view: TrainingView) -> np.ndarray:
        variances, axes = principal_axes(view.rows, noise=view.noise)
        return axes[:, : self.n_components] / np.sqrt(variances[: self.n_components])


def _check_shrinkage(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return check_option(name, value, ["auto"])
    return 0.0 if value is None else check_real(name, value, maximum=1)


class LDASimHashEncoder(LinearEncoder):
    """Encode each view as ±1 spins, along the axes that separate the classes.

    `shrinkage`, `axes`, `standardize` and `power` each take one value, or a list with
    one per view. Read more in the :ref:`user guide <encoders>`.

    Parameters
    ----------
    n_components : int, default=None
        Discriminant axes kept per view. There are at most one fewer than classes, and
        None keeps them all.
    n_residual : int, default=8
        Principal axes of what the discriminant axes leave, kept at half their scale.
        With 0, the paper's form, two classes give just two distinct codes.
    shrinkage : "auto", float in [0, 1] or None, default="auto"
        Shrinkage of the within-class covariance. "auto" is Ledoit and Wolf's, but at
        least ``n_features / (n_features + n_rows)``.
    axes : {"discriminant", "all"}, default="discriminant"
        "all" discards no axis, and whitens by the shrunk within-class covariance:
        fully at ``shrinkage=0``, and not at all at 1. `n_components` then counts
        principal axes, and `n_residual` has no effect.
    standardize : bool, default=True
        Bring every column to unit variance first. False suits columns in one unit,
        such as counts or pixels.
    power : float in [0.1, 1], default=1.0
        Replace each value x by ``sign(x) |x|^power`` before all else. 0.5 suits counts
        and histograms.
    n_spins : int or list of int, default=512
        Spins per view, N: one size for all views, or one each.
    views : None, int or list, default=None
        The columns of each view, as for :class:`SimHashEncoder`.
    offsets : bool, default=False
        Shift each hyperplane through a random training row, so that codes keep
        distance as well as angle.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the hyperplanes, which are independent between views.
    n_jobs : int, default=None
        Threads for `transform`. None takes as many as BLAS may use, and -1 one per
        core. The codes do not depend on it.

    Attributes
    ----------
    views_, n_spins_, n_components_, means_, whitenings_, hyperplanes_, offsets_ : list
        One entry per view, as for :class:`SimHashEncoder`. `n_components_` counts
        discriminant and residual axes together.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    See Also
    --------
    SimHashEncoder : Whitens along principal axes, and needs no labels.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn_hetero import LDASimHashEncoder
    >>> X, y = load_wine(return_X_y=True)
    >>> encoder = LDASimHashEncoder(n_residual=3, views=[4, 9], random_state=0)
    >>> encoder.fit_transform(X, y).shape
    (178, 1024)
    >>> encoder.n_components_
    [4, 5]
    """

    _view_checks: ClassVar[Checks] = {
        "power": check_power,
        "axes": partial(check_option, options=["discriminant", "all"]),
        "shrinkage": _check_shrinkage,
        "standardize": check_flag,
    }

    def __init__(
        self,
        n_components: int | None = None,
        *,
        n_residual: int = 8,
        shrinkage: float | str | Sequence[float | str] | None = "auto",
        axes: str | Sequence[str] = "discriminant",
        standardize: bool | Sequence[bool] = True,
        power: float | Sequence[float] = 1.0,
        n_spins: int | Sequence[int] = 512,
        views: Views = None,
        offsets: bool = False,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.n_residual = n_residual
        self.shrinkage = shrinkage
        self.axes = axes
        self.standardize = standardize
        self.power = power
        self.n_spins = n_spins
        self.views = views
        self.offsets = offsets
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _start(self, table: Table) -> None:
        if self.n_components is not None:
            check_integer("n_components", self.n_components)
        check_integer("n_residual", self.n_residual, minimum=0)

    def _whitening(self, view: TrainingView) -> np.ndarray:
        return lda_whitening(
            view.rows,
            view.noise,
            view.labels,
            n_components=self.n_components,
            n_residual=self.n_residual,
            shrinkage=self._option("shrinkage")[view.index],
            standardize=self._option("standardize")[view.index],
            axes=self._option("axes")[view.index],
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first stored version lacks these parameters.
        added = {"axes": "discriminant", "standardize": True, "power": 1.0}
        super().__setstate__(added | state)
