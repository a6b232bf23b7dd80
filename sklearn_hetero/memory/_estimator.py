"""The memory as a scikit-learn classifier."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._utils.blocks import for_each_block
from .._utils.input import check_labels, check_table, check_weights
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_size,
    unchanged_on_error,
)
from .._utils.views import Views
from . import _recall
from ._calibration import row_gains
from ._learning import BaseLearning
from ._network import Layer, Network, build_network
from ._params import Dynamics, check_capacity, check_dynamics
from ._rules import NEEDS_GRAM, inverse_gram


def _can_learn_in_batches(memory: "HeteroAssociativeMemory") -> bool:
    if memory.n_archetypes != 1 or memory.readout == "ridge":
        raise AttributeError(
            "partial_fit needs n_archetypes=1 and a readout other than 'ridge': "
            "clusters and the ridge's covariance depend on all rows at once."
        )
    return True


class HeteroAssociativeMemory(ClassifierMixin, BaseLearning):
    """Recall missing views from the others, and name the class.

    One Ising layer per view stores the majority-vote archetypes of each class. The
    input is spins, usually from an encoder: a value above 0 is +1, any other is -1,
    and NaN is unknown. Read more in the :ref:`user guide <memory>`.

    Parameters
    ----------
    views : None, int or list, default=None
        The columns of each layer: one layer, that many equal blocks, a list of widths
        or a list of column selectors. See :ref:`views`.
    rule : {"pseudo_inverse", "hebbian", "projection", "dense"}, \
default="pseudo_inverse"
        How overlaps become a field: through the target layer's inverse Gram matrix,
        directly, through each source layer's, or through a softmax over archetypes.
    beta : float or (float, float), default=5.0
        The inverse temperature β, or the ends (low, high) of a linear anneal.
    gamma : float, default=1e-3
        The ridge γ on the Gram matrices, and on the covariance of the ridge readout.
    n_steps : int, default=40
        Sweeps in `complete` and `simulate`.
    update : {"parallel", "sequential", "langevin"}, default="parallel"
        Update all layers at once (Little), or one after another (Glauber). With
        "langevin", `simulate` lets continuous spins diffuse for one unit of time a
        sweep, and `complete` updates in parallel.
    step_size : float, default=0.25
        The longest time step of ``update="langevin"``, at most 1.
    coupling : float or array-like of shape (n_views, n_views), default=1.0
        The symmetric strength g between layers. The diagonal counts only for a single
        view, which couples to itself.
    self_coupling : bool, default=True
        Whether each spin of a single view feels itself, in `complete`, `simulate` and
        `energy`. False gives the textbook Hopfield network, and needs a rule other
        than "dense". With several views no spin does, whatever this is.
    n_archetypes : int, default=1
        Archetypes per class, found by k-means over all views together. A class gets
        no more than it has distinct rows.
    readout : {"dynamics", "overlap", "ridge"}, default="dynamics"
        How a class is scored: by the cue's overlaps plus the layers' first response to
        it, by the overlaps alone, or by a ridge classifier on the overlaps.
    sharpness : float, default=40.0
        The factor on the summed overlaps in the softmax of the dense rule.
    class_weight : dict, "balanced" or None, default=None
        How many times each class's rows count in the readout. "balanced" makes the
        classes equally likely beforehand, as the overlap readout does anyway.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the clustering in `fit`, and `simulate` if that is given no seed.
    n_jobs : int, default=None
        Threads over blocks of rows. None takes as many as BLAS may use, and -1 one per
        core. Results do not depend on it.

    Attributes
    ----------
    archetypes_ : list of ndarray of shape (n_stored, n_spins)
        The ±1 archetypes of each view.
    archetype_classes_ : ndarray of shape (n_stored,)
        The class of each archetype.
    rho_ : ndarray of shape (n_views,)
        The dataset entropy ρ of each view, from the mean overlap of the training codes
        with their archetypes.
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    class_prior_ : ndarray of shape (n_classes,)
        The weighted share of each class, and the answer to a row with no view.
    views_ : list of ndarray
        The column indices of each view.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    See Also
    --------
    SimHashEncoder : Turns continuous features into spins.
    complete : Calls `complete` through a pipeline or a search.

    Notes
    -----
    `rule`, `beta`, `gamma`, `n_steps`, `update`, `step_size`, `coupling`,
    `self_coupling` and `sharpness` take effect on a fitted memory, so that a sweep
    needs no refit. Probabilities stay calibrated for the values at `fit`. The other
    parameters take effect at the next `fit`.

    References
    ----------
    A. Ladiana, "Finite-size scaling of hetero-associative retrieval in
    continuous-signal-driven Ising spin systems", arXiv:2605.14059.

    Examples
    --------
    >>> from numpy import nan
    >>> from sklearn_hetero import HeteroAssociativeMemory
    >>> X = [[1, 1, -1, -1, 1, -1], [1, -1, 1, -1, -1, 1]]
    >>> memory = HeteroAssociativeMemory(views=[4, 2]).fit(X, ["wake", "sleep"])
    >>> cue = [[1, 1, -1, -1, nan, nan]]
    >>> memory.predict(cue).tolist()
    ['wake']
    >>> memory.complete(cue)
    array([[ 1.,  1., -1., -1.,  1., -1.]], dtype=float32)
    """

    def __init__(
        self,
        *,
        views: Views = None,
        rule: str = "pseudo_inverse",
        beta: float | tuple[float, float] = 5.0,
        gamma: float = 1e-3,
        n_steps: int = 40,
        update: str = "parallel",
        step_size: float = 0.25,
        coupling: Any = 1.0,
        self_coupling: bool = True,
        n_archetypes: int = 1,
        readout: str = "dynamics",
        sharpness: float = 40.0,
        class_weight: dict[Any, float] | str | None = None,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
    ) -> None:
        self.views = views
        self.rule = rule
        self.beta = beta
        self.gamma = gamma
        self.n_steps = n_steps
        self.update = update
        self.step_size = step_size
        self.coupling = coupling
        self.self_coupling = self_coupling
        self.n_archetypes = n_archetypes
        self.readout = readout
        self.sharpness = sharpness
        self.class_weight = class_weight
        self.random_state = random_state
        self.n_jobs = n_jobs

    @classmethod
    def from_patterns(cls, patterns: Any, **params: Any) -> Self:
        """Store patterns as they are, each as a class of its own, with ρ = 0.

        Parameters
        ----------
        patterns : array-like of shape (n_stored, n_spins)
            One ±1 pattern per row, with its views side by side.
        **params : dict
            Parameters of the memory, such as `views`.

        Returns
        -------
        memory : HeteroAssociativeMemory
            Fitted, with the row numbers as classes.
        """
        memory = cls(**params)
        patterns = check_table(memory, patterns, reset=True)
        if np.isnan(patterns).any():
            raise ValueError("patterns contains NaN. A stored pattern must be whole.")
        labels = np.arange(len(patterns))
        memory._reset(labels)
        memory._learn(patterns, labels, np.ones(len(labels)), calibrated=False)
        return memory

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Vote the archetypes, and fit the readout.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins, NaN where unknown. Any row may lack any view.
        y : array-like of shape (n_rows,)
            Class labels.
        sample_weight : array-like of shape (n_rows,), default=None
            How many times each row counts.

        Returns
        -------
        self : object
            The fitted memory.
        """
        return self._fit(X, y, sample_weight, warn=True)

    def _fit(self, X: Any, y: Any, sample_weight: Any = None, *, warn: bool) -> Self:
        with unchanged_on_error(self):
            X = check_table(self, X, reset=True)
            y, weights = check_labels(self, X, y), check_weights(sample_weight, len(X))
            self._reset(np.unique(y[weights > 0]))
            self._learn(X, y, weights, warn=warn)
        return self

    @available_if(_can_learn_in_batches)
    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> Self:
        """Add a batch of rows. The result equals `fit` on all rows so far.

        Offered only with ``n_archetypes=1`` and a readout other than "ridge".

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins, NaN where unknown.
        y : array-like of shape (n_rows,)
            Class labels.
        classes : array-like of shape (n_classes,), default=None
            Every class that will occur. The first call needs it.
        sample_weight : array-like of shape (n_rows,), default=None
            How many times each row counts.

        Returns
        -------
        self : object
            The updated memory.
        """
        first = not hasattr(self, "classes_")
        if first and classes is None:
            raise ValueError("classes must be passed on the first call to partial_fit.")
        with unchanged_on_error(self):
            X = check_table(self, X, reset=first)
            y, weights = check_labels(self, X, y), check_weights(sample_weight, len(X))
            if first:
                self._reset(np.unique(list(classes)))
            elif classes is not None and set(classes) != set(self.classes_):
                raise ValueError(
                    f"classes={classes!r} differs from the first call's "
                    f"{self.classes_.tolist()}. Call fit to start again."
                )
            self._learn(X, y, weights, whole=False)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Name the class of each row, from the views that it has.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins, NaN where unknown.

        Returns
        -------
        y : ndarray of shape (n_rows,)
            The most probable class.
        """
        X = self._check_cues(X)
        best = np.empty(len(X), dtype=int)
        return self.classes_[self._classify(X, lambda x: x.argmax(axis=1), best)]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return class probabilities, calibrated for the views that each row has.

        With ``readout="overlap"`` they take all classes as equally likely beforehand.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins, NaN where unknown.

        Returns
        -------
        probabilities : ndarray of shape (n_rows, n_classes)
            In the order of `classes_`.
        """
        X = self._check_cues(X)
        return self._classify(X, lambda x: softmax(x, axis=1), self._score_table(X))

    def decision_function(self, X: Any) -> np.ndarray:
        """Return class scores: log-probabilities, up to a constant for each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins, NaN where unknown.

        Returns
        -------
        scores : ndarray of shape (n_rows, n_classes) or (n_rows,)
            With two classes, the log-odds of the second.
        """
        X = self._check_cues(X)
        scores = self._classify(X, lambda x: x, self._score_table(X))
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def overlaps(self, X: Any) -> np.ndarray:
        """Return the Mattis overlaps ξ·s / N of each view with each archetype.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins. An unknown one counts as 0, so a missing view has overlaps of 0.

        Returns
        -------
        overlaps : ndarray of shape (n_rows, n_views, n_stored)
            Values between -1 and 1.
        """
        return _recall.overlaps(self._check_cues(X), self._layers(), n_jobs=self.n_jobs)

    def complete(self, X: Any, *, clamp: bool = True) -> np.ndarray:
        """Fill every unknown spin by mean-field retrieval.

        Unknown spins start at 0, follow <s> = tanh(βh) for `n_steps`, and end as the
        sign of their mean. A row with no view gets the commonest class's archetype.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins, NaN where unknown.
        clamp : bool, default=True
            Hold the known spins. If False, they are held for one extra sweep and then
            released, which cleans the cue too.

        Returns
        -------
        spins : float32 ndarray of shape (n_rows, n_spins)
            Only ±1.
        """
        return _recall.complete(
            self._check_cues(X),
            self._network(),
            clamp=check_flag("clamp", clamp),
            fallback=self._commonest,
            n_jobs=self.n_jobs,
        )

    def simulate(
        self,
        X: Any,
        *,
        clamp: bool = False,
        return_spins: bool = False,
        random_state: RandomStateLike = None,
        trajectory: bool = True,
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Run the Monte Carlo dynamics, one independent run per row.

        Each step draws s = sign(tanh(βh) + u), with u uniform on [-1, 1]. With
        ``update="langevin"`` the spins are continuous, and the results describe their
        signs.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Initial spins. Unknown ones start at random.
        clamp : bool, default=False
            Hold the known spins throughout.
        return_spins : bool, default=False
            Also return the final spins. The overlaps stay the same.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the runs. None falls back on the memory's `random_state`.
        trajectory : bool, default=True
            Keep the overlaps of every step. If False, keep only the last.

        Returns
        -------
        overlaps : ndarray of shape (n_rows, n_steps + 1, n_views, n_stored)
            Step 0 is the initial state. Without `trajectory` there is no step axis.
        final_spins : float32 ndarray of shape (n_rows, n_spins)
            Only with `return_spins`.
        """
        return _recall.simulate(
            self._check_cues(X),
            self._network(),
            clamp=check_flag("clamp", clamp),
            return_spins=check_flag("return_spins", return_spins),
            trajectory=check_flag("trajectory", trajectory),
            random_state=self.random_state if random_state is None else random_state,
            n_jobs=self.n_jobs,
        )

    def energy(self, X: Any) -> np.ndarray:
        """Return the energy E of each row, whose gradient is minus the field.

        Under the linear rules E = -Σ s_i h_i / 2, summed over all spins. It exists for
        a single view, for the Hebbian rule, and for the other two linear rules if the
        views share one Gram matrix. Otherwise a ValueError says why there is none. Read
        more in the :ref:`user guide <energy>`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins. An unknown one counts as 0.

        Returns
        -------
        energy : ndarray of shape (n_rows,)
            The total, which grows with the number of spins.
        """
        return _recall.energy(self._check_cues(X), self._network(), n_jobs=self.n_jobs)

    def _check_dynamics(self) -> Dynamics:
        return check_dynamics(self, len(self.views_))

    def _invert_grams(self) -> list[np.ndarray]:
        if self.rule not in NEEDS_GRAM:
            return []
        check_capacity(len(self.archetypes_[0]), len(self.views_), self.rule, "overlap")
        return [inverse_gram(patterns, self.gamma) for patterns in self.archetypes_]

    def _layers(self) -> list[Layer]:
        pairs = zip(self.archetypes_, self.views_, strict=True)
        return [Layer(patterns, columns, group=False) for patterns, columns in pairs]

    def _network(self) -> Network:
        dynamics = self._check_dynamics()
        current = self._inverse_grams and self._inverse_gamma == self.gamma
        grams = self._inverse_grams if current else self._invert_grams()
        return build_network(dynamics, self.archetypes_, self.views_, self.rho_, grams)

    def _check_cues(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return check_table(self, X)

    def _score_table(self, X: np.ndarray) -> np.ndarray:
        check_size(
            f"The scores of {len(X):,} rows for {len(self.classes_):,} classes",
            8 * len(X) * len(self.classes_),
            remedy="Pass fewer rows at a time.",
        )
        return np.empty((len(X), len(self.classes_)))

    def _classify(
        self, X: np.ndarray, answer: Callable[[np.ndarray], np.ndarray], out: np.ndarray
    ) -> np.ndarray:
        """Fill `out` with `answer` of each block's log-probabilities."""
        layers, readout = self._readout()

        def classify(rows: slice) -> None:
            overlaps, known = zip(*(a.measure(X[rows]) for a in layers), strict=True)
            shares = np.column_stack(known)
            logits = readout(overlaps, shares)
            logits *= row_gains(shares, self._gains, self._gain_exponent)[:, None]
            logits += self._class_bias
            logits[~shares.any(axis=1)] = self._log_prior
            out[rows] = answer(logits)

        n_overlaps = len(layers) * len(self.archetype_classes_)
        row_bytes = 4 * X.shape[1] + 32 * (n_overlaps + len(self.classes_))
        for_each_block(classify, len(X), row_bytes, n_jobs=self.n_jobs)
        return out

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first stored version lacks these parameters.
        super().__setstate__({"self_coupling": True, "step_size": 0.25} | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        # It reads only signs, like BernoulliNB; the checks' data has two features.
        tags.classifier_tags.poor_score = True
        return tags
