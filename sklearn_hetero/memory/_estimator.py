"""The memory as a scikit-learn classifier."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from .._utils.classifying import BlockFunction, LogitClassifierMixin
from .._utils.input import check_labels, check_table
from .._utils.storing import PlainParamsMixin
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_integer,
    check_n_jobs,
    check_option,
    check_real,
    check_seed,
    check_size,
    unchanged_on_error,
)
from .._utils.views import Views, resolve_views
from . import _recall
from ._archetypes import Tally, dataset_entropy, find_degeneracy, majority
from ._fusion import Fusion, HeldOut, fit_fusion, hold_out
from ._gains import Gains, default_gains, fit_gains, safe_log
from ._learning import Votes, check_weights, class_weights, folds, label_rows, vote
from ._network import Layer, Network, build_network
from ._params import Dynamics, check_dynamics
from ._readouts import READOUTS, Readout, Stored, Training
from ._rules import NEEDS_GRAM, inverse_gram
from ._sample import Sample, pack
from ._state import compact, restore

N_FOLDS = 4
# A readout keeps what it has solved between calls. That is no part of a fitted state.
_readouts_in_use: WeakKeyDictionary[BaseEstimator, Readout] = WeakKeyDictionary()


def _can_learn_in_batches(memory: "HeteroAssociativeMemory") -> bool:
    incremental = [name for name, readout in READOUTS.items() if readout.incremental]
    if memory.n_archetypes != 1 or memory.readout not in incremental:
        raise AttributeError(
            f"partial_fit needs n_archetypes=1 and a readout among {incremental}: "
            "clusters and the other readouts depend on all rows at once."
        )
    return True


class HeteroAssociativeMemory(PlainParamsMixin, LogitClassifierMixin, BaseEstimator):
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
        The ridge γ on the Gram matrices, and on the covariance of the overlaps in
        the ridge and logistic readouts.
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
    n_archetypes : int or None, default=1
        Archetypes per class, found by k-means over all views together. A class gets
        no more than it has distinct rows, and None stores every one of those.
    readout : {"dynamics", "overlap", "ridge", "logistic", "kernel"}, \
default="dynamics"
        How a class is scored: by the cue's overlaps plus the layers' first response to
        it, by the overlaps alone, or by a ridge classifier, a logistic regression or a
        kernel regression on the overlaps. See :ref:`readouts`.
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
        n_archetypes: int | None = 1,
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
        rows = Sample(pack(patterns), labels, np.ones(len(labels)))
        memory._learn(rows, calibrate=False)
        memory._warn_if_degenerate()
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
            self._learn(label_rows(pack(X), y, weights, self.classes_))
            self._check_all_seen()
            if warn:
                self._warn_if_degenerate()
        return self

    @available_if(_can_learn_in_batches)
    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> Self:
        """Add a batch of rows. The result equals `fit` on all rows so far.

        Offered only with ``n_archetypes=1`` and the dynamics or overlap readout.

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
            self._learn(label_rows(pack(X), y, weights, self.classes_))
            self._warn_if_degenerate()
        return self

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
        return _recall.overlaps(self._check_rows(X), self._layers(), n_jobs=self.n_jobs)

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
            self._check_rows(X),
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
            self._check_rows(X),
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
        return _recall.energy(self._check_rows(X), self._network(), n_jobs=self.n_jobs)

    def _check_dynamics(self) -> Dynamics:
        return check_dynamics(self, len(self.views_))

    def _invert_grams(self) -> list[np.ndarray]:
        if self.rule not in NEEDS_GRAM:
            return []
        self._check_capacity(len(self.archetypes_[0]))
        return [inverse_gram(patterns, self.gamma) for patterns in self.archetypes_]

    def _layers(self) -> list[Layer]:
        pairs = zip(self.archetypes_, self.views_, strict=True)
        return [Layer(patterns, columns, group=False) for patterns, columns in pairs]

    def _network(self) -> Network:
        dynamics = self._check_dynamics()
        current = self._inverse_grams and self._inverse_gamma == self.gamma
        grams = self._inverse_grams if current else self._invert_grams()
        return build_network(dynamics, self.archetypes_, self.views_, self.rho_, grams)

    def _reset(self, classes: np.ndarray) -> None:
        """Forget all rows."""
        names = getattr(self, "feature_names_in_", None)
        try:
            self.views_ = resolve_views(
                self.views, self.n_features_in_, names, partition=True, remedy=""
            )
        except ValueError as error:
            raise ValueError(
                f"{str(error).strip()} The memory's views are spins, not the encoder's "
                "columns: give their number, as in views=3, or its n_spins as a list."
            ) from None
        self.classes_ = classes
        self._class_counts = np.zeros(len(classes))
        # The tally and the calibration sample so far, where batches can be added.
        self._tally: list[np.ndarray] = []
        self._sample: list[np.ndarray] = []

    def _learn(self, rows: Sample, *, calibrate: bool = True) -> None:
        """Add rows, grouped by class, to those seen so far."""
        kind, earlier = self._check_learning(rows), None
        if self._tally:
            labels = np.arange(len(self.classes_))
            earlier = Votes(Tally(*self._tally), Sample(*self._sample), labels)
        class_weight = self._count_classes(rows)
        votes = vote(
            rows,
            len(self.classes_),
            self.views_,
            self.n_archetypes,
            self.random_state,
            earlier,
        )
        if self.n_archetypes == 1 and kind.incremental:
            self._tally, self._sample = list(votes.tally), list(votes.sample)
        votes = votes.without_empty_groups()
        self._store(votes)

        self._fitted_readout = str(self.readout)
        training = Training(rows, votes.tally, class_weight)
        self._readout_arrays = kind.fit(self._stored(), training)
        if kind.calibration == "fusion":
            parts = folds(rows, N_FOLDS) if calibrate else ()
            self._fuse(self._refit(train)._hold_out(test) for train, test in parts)
            return
        readout, balanced = self._readout(), self.class_weight == "balanced"
        gains = default_gains(readout, class_weight > 0 if balanced else class_weight)
        if calibrate:
            gains = fit_gains(gains, readout, votes, self._class_counts, class_weight)
        self._calibration, self._is_fused = list(gains), False

    def _check_learning(self, rows: Sample) -> type[Readout]:
        self._check_dynamics()
        kind = READOUTS[check_option("readout", self.readout, READOUTS)]
        check_n_jobs(self.n_jobs)
        check_seed(self.random_state)
        if self._class_counts.any() and not self._tally:
            raise ValueError(
                "This memory was fitted with several archetypes per class or a readout "
                "that needs all rows at once, so rows cannot be added to it. Call fit, "
                "or use a clone."
            )
        n_stored = len(rows.groups)
        if self.n_archetypes is not None:
            most = min(check_integer("n_archetypes", self.n_archetypes), n_stored)
            n_stored = int(np.minimum(np.bincount(rows.groups), most).sum())
        self._check_capacity(n_stored)
        check_size(
            f"The covariance of {len(self.views_)} x {n_stored:,} overlaps",
            kind.working_bytes(n_stored, len(self.views_)),
            remedy="Lower n_archetypes, or use readout='overlap'.",
        )
        return kind

    def _check_capacity(self, n_stored: int) -> None:
        check_size(
            f"{n_stored:,} archetypes of {self.n_features_in_:,} spins",
            16 * n_stored * self.n_features_in_,
            remedy="Lower n_archetypes, or the encoder's n_spins.",
        )
        check_size(
            f"The Gram matrices of {n_stored:,} archetypes",
            8 * n_stored**2 * (len(self.views_) + 4) * (self.rule in NEEDS_GRAM),
            remedy="Store fewer, or use rule='dense' or 'hebbian', which build none.",
        )

    def _count_classes(self, rows: Sample) -> np.ndarray:
        """Update the prior, and return the weight of each class."""
        added = np.bincount(rows.groups, rows.weights, minlength=len(self.classes_))
        self._class_counts = counts = self._class_counts + added
        class_weight = class_weights(self.class_weight, self.classes_, counts)
        if not counts @ class_weight:
            # Only classes of no weight have come so far, so one of them must answer.
            class_weight = np.ones(len(counts))
        self.class_prior_ = counts * class_weight / (counts @ class_weight)
        self._log_prior = safe_log(self.class_prior_)
        return class_weight

    def _store(self, votes: Votes) -> None:
        tally, _, labels = votes
        self._archetype_labels, self._support = labels, tally.support
        self.archetype_classes_ = self.classes_[labels]
        # A memory of every row is large, and float32 is what its products need.
        dtype = np.float32 if self.n_archetypes is None else np.float64
        self.archetypes_ = majority(tally, labels, self.views_, dtype)
        self.rho_ = dataset_entropy(tally, self.views_)
        ranking = np.lexsort([-tally.support.sum(axis=1), -self.class_prior_[labels]])
        self._commonest = int(ranking[0])
        self._inverse_grams = self._invert_grams()
        self._inverse_gamma = float(self.gamma)

    def _check_all_seen(self) -> None:
        if len(unseen := np.flatnonzero(~self._support.any(axis=0))):
            raise ValueError(
                f"View {unseen[0]} is missing in every training row. Drop its columns, "
                "or add rows that have it."
            )

    def _warn_if_degenerate(self) -> None:
        classes = self.archetype_classes_
        if message := find_degeneracy(self.archetypes_, self._support, classes):
            warnings.warn(message, stacklevel=4)

    def _fit_rows(self, rows: Sample, classes: np.ndarray, n_spins: int) -> Self:
        """Fit packed rows, and leave the calibration to the caller."""
        self.n_features_in_ = n_spins
        self._reset(classes)
        self._learn(rows, calibrate=False)
        return self

    def _refit(self, rows: Sample) -> Self:
        """Return a memory like this one, of other rows."""
        memory = clone(self).set_params(views=self.views_)
        return memory._fit_rows(rows, self.classes_, self.n_features_in_)

    def _hold_out(self, rows: Sample) -> HeldOut:
        return hold_out(self._readout(), rows, self._row_bytes())

    def _fuse(self, held_out: Iterable[HeldOut]) -> None:
        """Weigh the views by the scores that memories like this gave to new rows."""
        fusion = fit_fusion(held_out, self._class_counts, len(self.views_))
        self._calibration, self._is_fused = list(fusion), True

    def _stored(self) -> Stored:
        needs_network = READOUTS[self._fitted_readout].needs_network
        network = self._network() if needs_network else None
        layers = network.layers if network else self._layers()
        labels = self._archetype_labels
        return Stored(layers, labels, self._log_prior, self.gamma, network)

    def _readout(self) -> Readout:
        kind, last = READOUTS[self._fitted_readout], _readouts_in_use.get(self)
        if kind.incremental:
            return kind(self._stored(), self._readout_arrays)
        gamma = check_real("gamma", self.gamma)
        if (
            not last
            or last.arrays is not self._readout_arrays
            or last.stored.gamma != gamma
        ):
            last = _readouts_in_use[self] = kind(self._stored(), self._readout_arrays)
        return last

    @contextmanager
    def _block_logits(self) -> Iterator[BlockFunction]:
        readout = self._readout()
        calibration = (Fusion if self._is_fused else Gains)(*self._calibration)

        def logits(spins: np.ndarray) -> np.ndarray:
            measured = [layer.measure(spins) for layer in readout.stored.layers]
            overlaps, known = zip(*measured, strict=True)
            shares = np.column_stack(known)
            result = calibration.logits(readout, overlaps, shares)
            result[~shares.any(axis=1)] = self._log_prior
            return result

        yield logits

    def _row_bytes(self) -> int:
        n_overlaps = (len(self.views_) + 4) * len(self.archetype_classes_)
        return 4 * self.n_features_in_ + 8 * n_overlaps + 32 * len(self.classes_)

    def __getstate__(self) -> dict[str, Any]:
        return compact(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(restore(state))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        # It reads only signs, like BernoulliNB; the checks' data has two features.
        tags.classifier_tags.poor_score = True
        return tags
