"""The memory as a scikit-learn classifier."""

from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from .._base import BlockFunction, LogitClassifierMixin, PlainParamsMixin
from .._tables import check_labels, check_table, warn_if_reordered
from .._utils.blocks import for_each_block, wanted_threads
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_integer,
    check_n_jobs,
    check_option,
    check_real,
    check_seed,
    check_size,
    check_weights,
    class_weights,
    unchanged_on_error,
)
from .._utils.views import Views, resolve_views
from .._utils.warn import warn_user
from ._answer.calibrated import (
    FixedSets,
    ScaledReadout,
    StackedReadout,
    held_out_classes,
)
from ._answer.cases import Case, StandIn, stand_ins, view_sets
from ._answer.cues import Block, Cues, Stored
from ._answer.held_out import HeldOutClasses, safe_log
from ._answer.kernel_ridge import (
    MAX_ARCHETYPES,
    CodedFold,
    Examples,
    KernelRegression,
)
from ._answer.readouts import READOUTS, Readout, Voters
from ._answer.stacking import Regression, Stacking
from ._answer.temperature import default_scaling, fit_scaling
from ._archetypes import Tally, Votes, dataset_entropy, find_degeneracy, majority, vote
from ._field.kernel import Classes, LabelLayer
from ._field.params import check_dynamics
from ._field.rules import Overlaps
from ._retrieval import RetrievalMixin
from ._rows import PackedRows, PackedSpins, label_rows, pack, pack_layers, split_rows
from ._state import compact, restore

Folds = list[tuple[PackedRows, PackedRows]]  # the rows to fit, and the rows to score


def _can_learn_in_batches(memory: "HeteroAssociativeMemory") -> bool:
    incremental = [name for name, readout in READOUTS.items() if readout.incremental]
    if memory.n_archetypes != 1 or memory.readout not in incremental:
        raise AttributeError(
            f"partial_fit needs n_archetypes=1 and a readout among {incremental}: "
            "clusters and the other readouts depend on all rows at once."
        )
    return True


class HeteroAssociativeMemory(
    PlainParamsMixin, RetrievalMixin, LogitClassifierMixin, BaseEstimator
):
    """Recall missing views from the others, and name the class.

    One Ising layer per view stores the majority-vote archetypes of each class. The
    input is spins, usually from an encoder: a value above 0 is +1, any other is -1,
    and NaN is unknown. Read more in the :ref:`user guide <memory>`.

    Parameters
    ----------
    views : None, int or list, default=None
        The columns of each layer: one layer, that many equal blocks, a list of widths
        or a list of column selectors. See :ref:`views`.
    rule : {"pseudo_inverse", "hebbian", "projection", "dense", "kernel"}, \
default="pseudo_inverse"
        How overlaps become a field: through the target layer's inverse Gram matrix,
        directly, through each source layer's, through a softmax over archetypes, or by
        kernel ridge regression. The first is the paper's.
    beta : float or (float, float), default=5.0
        The inverse temperature β, or the ends (low, high) of a linear anneal.
    gamma : float, default=1e-3
        The ridge γ on the Gram matrices, and on the covariance of the overlaps in
        the ridge and logistic readouts. Under the kernel rule, 0.3 suits noisy codes.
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
        `energy`. False gives the textbook Hopfield network, and needs one of the
        three linear rules. With several views no spin does, whatever this is.
    n_archetypes : int or None, default=1
        Archetypes per class, found by k-means over all views together. A class gets
        no more than it has distinct rows, and None stores every one of those.
    readout : {"dynamics", "overlap", "ridge", "logistic", "kernel"}, \
default="dynamics"
        How a class is scored: by the cue's overlaps plus the layers' first response to
        it; by the nearest archetype; or by linear discriminant analysis, logistic
        regression or kernel ridge regression on the overlaps. See :ref:`readouts`.
    sharpness : float, default=40.0
        The factor on the summed overlaps in the softmax of the dense rule.
    class_weight : dict, "balanced" or None, default=None
        How many times each class's rows count in the readout. "balanced" makes the
        classes equally likely beforehand, as the overlap readout does anyway.
    max_archetypes : int or "auto", default=None
        With ``n_archetypes=None``, store at most this many rows, drawn evenly from each
        class. The readout is still fitted to all rows. Every class and view keeps one.
        "auto" stores up to 4,800: under the kernel readout, as many as held-out error
        calls for. With any other `n_archetypes`, it has no effect.
    calibrate : bool, default=True
        Fit the probabilities to held-out rows. False is faster, and scales the scores
        by a constant.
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

    Those nine govern `complete` and `simulate`. They reach `predict` only through the
    dynamics readout, which uses all but `n_steps`, `update`, `step_size` and
    `self_coupling`, and through the ridge readout, which uses `gamma`.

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
        max_archetypes: int | str | None = None,
        calibrate: bool = True,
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
        self.max_archetypes = max_archetypes
        self.calibrate = calibrate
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
        rows = PackedRows(pack(patterns), labels, np.ones(len(labels)))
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
        with unchanged_on_error(self):
            bits, y, weights = self._read_rows(X, y, sample_weight, reset=True)
            self._reset(np.unique(y[weights > 0]))
            rows = label_rows(bits, y, weights, self.classes_)
            folds = X.folds if isinstance(X, PackedSpins) else None
            self._learn(rows, calibrate=self.calibrate, folds=folds)
            if len(unseen := np.flatnonzero(~self._support.any(axis=0))):
                raise ValueError(
                    f"View {unseen[0]} is missing in every training row. Drop its "
                    "columns, or add rows that have it."
                )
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
            bits, y, weights = self._read_rows(X, y, sample_weight, reset=first)
            if first:
                self._reset(np.unique(list(classes)))
            elif classes is not None and set(classes) != set(self.classes_):
                raise ValueError(
                    f"classes={classes!r} differs from the first call's "
                    f"{self.classes_.tolist()}. Call fit to start again."
                )
            rows = label_rows(bits, y, weights, self.classes_)
            self._learn(rows, calibrate=self.calibrate)
            self._warn_if_degenerate()
        return self

    def _read_rows(
        self, X: Any, y: Any, sample_weight: Any, *, reset: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the packed spins, the labels and the weights."""
        warn_if_reordered(X, y)
        if isinstance(X, PackedSpins):
            bits, self.n_features_in_ = X.bits, sum(X.layer_sizes)
        else:
            bits = pack(check_table(self, X, reset=reset))
        y = check_labels(self, bits, y)
        return bits, y, check_weights(sample_weight, len(bits))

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

    def _learn(
        self, rows: PackedRows, *, calibrate: bool, folds: Folds | None = None
    ) -> None:
        """Add rows, with classes for groups, to those seen so far."""
        self._check_learning(rows)
        self._answer: ScaledReadout | StackedReadout
        if self.readout == "kernel":
            folds = split_rows(rows, few=True) if folds is None else folds
            kernel = self._learn_kernel(rows, folds)
            used = folds[: len(kernel.folds)] if calibrate else []
            self._answer = self._stack(kernel, *kernel.plan(self.n_jobs), used)
            return
        readout, stored, training = self._learn_readout(rows)
        if readout.is_stacked or folds is not None:
            folds = folds or (split_rows(rows) if calibrate and folds is None else [])
            sets = view_sets(len(self.views_))
            scores = [np.zeros((0, len(sets), len(self.classes_)))]
            scores += [self._score_fold(*fold) for fold in folds]
            fixed = FixedSets(readout, np.concatenate(scores))
            shared = stand_ins(len(self.views_), fits_any_set=False)
            self._answer = self._stack(fixed, shared, [*shared, *sets], folds)
            return
        weight, is_balanced = training.class_weight, self.class_weight == "balanced"
        scaling = default_scaling(
            readout, stored, weight > 0 if is_balanced else weight
        )
        if calibrate:
            scaling = fit_scaling(scaling, readout, stored, training)
        self._answer = ScaledReadout(readout, scaling)

    def _learn_readout(self, rows: PackedRows) -> tuple[Readout, Stored, Voters]:
        """Vote the archetypes, and fit a readout other than the kernel's."""
        readout_type, class_weight = READOUTS[self.readout], self._count_classes(rows)
        self._store(votes := self._vote(rows, can_add_more=readout_type.incremental))
        stored = self._stored(readout_type.needs_network)
        training = Voters(rows, votes, self._class_counts, class_weight)
        return readout_type.fit(stored, training), stored, training

    def _score_fold(self, train: PackedRows, test: PackedRows) -> np.ndarray:
        # Not through `fit`, because a fold may lack a class or a view.
        memory = clone(self).set_params(views=self.views_, class_weight=None)
        memory.n_features_in_ = self.n_features_in_
        memory._reset(self.classes_)
        readout, stored, _ = memory._learn_readout(train)
        return FixedSets.score_sets(readout, stored, test, memory._row_bytes())

    def _learn_kernel(self, rows: PackedRows, folds: Folds) -> KernelRegression:
        """Store archetypes, and return the regression of the classes on them."""
        self._count_classes(rows)
        one_hot = np.eye(len(self.classes_), dtype=bool)
        examples = Examples.distinct(rows, one_hot[rows.groups])
        pairs = [
            (Examples.distinct(a, one_hot[a.groups]), Examples(*b, one_hot[b.groups]))
            for a, b in folds
        ]
        is_auto = self.n_archetypes is None and self.max_archetypes == "auto"
        if is_auto and len(examples.bits):
            kernel, chosen = KernelRegression.choosing_rows(
                examples, pairs, self.views_, self.n_jobs
            )
            self._store(self._vote(chosen, can_add_more=False))
            return kernel
        self._store(self._vote(rows, can_add_more=False))
        voted = [CodedFold(a, self._archetypes_of(a.rows), b) for a, b in pairs]
        n_stored = len(self.archetype_classes_)
        return KernelRegression.on_archetypes(examples, voted, self.views_, n_stored)

    def _archetypes_of(self, rows: PackedRows) -> np.ndarray:
        tally, _, labels = self._vote(rows, can_add_more=False)
        archetypes = majority(tally, labels, self.views_, np.int8)
        return pack_layers(archetypes, self.views_)

    def _stack(
        self,
        regression: Regression,
        shared: list[StandIn],
        first: list[Case],
        folds: Folds,
    ) -> StackedReadout:
        tests = [test for _, test in folds]
        held_out = held_out_classes(tests, self.views_, self._class_counts)
        stacking = Stacking([regression], shared, held_out)
        stacking.fit(first, self.archetypes_, self.n_jobs)
        (classes,) = held_out.outputs
        assert isinstance(classes, HeldOutClasses)
        return StackedReadout(stacking, classes.lacks)

    def _most_archetypes(self) -> int | None:
        if self.max_archetypes is None or self.n_archetypes is not None:
            return None
        if self.max_archetypes == "auto":
            return MAX_ARCHETYPES
        return check_integer("max_archetypes", self.max_archetypes)

    def _check_learning(self, rows: PackedRows) -> None:
        check_dynamics(self, len(self.views_))
        check_flag("calibrate", self.calibrate)
        check_option("readout", self.readout, [*READOUTS, "kernel"])
        check_n_jobs(self.n_jobs)
        check_seed(self.random_state)
        if self._class_counts.any() and not self._tally:
            raise ValueError(
                "This memory was fitted with several archetypes per class or a readout "
                "that needs all rows at once, so rows cannot be added to it. Call fit, "
                "or use a clone."
            )
        n_stored = min(self._most_archetypes() or len(rows.groups), len(rows.groups))
        if self.n_archetypes is not None:
            most = min(check_integer("n_archetypes", self.n_archetypes), n_stored)
            n_stored = int(np.minimum(np.bincount(rows.groups), most).sum())
        self._check_capacity(n_stored)
        if readout_type := READOUTS.get(self.readout):
            check_size(
                f"The covariance of {len(self.views_)} x {n_stored:,} overlaps",
                readout_type.working_bytes(n_stored, len(self.views_)),
                remedy="Lower n_archetypes, or use readout='overlap'.",
            )

    def _count_classes(self, rows: PackedRows) -> np.ndarray:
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

    def _vote(self, rows: PackedRows, *, can_add_more: bool) -> Votes:
        n_classes, earlier = len(self.classes_), None
        if self._tally:
            sample = PackedRows(*self._sample)
            earlier = Votes(Tally(*self._tally), sample, np.arange(n_classes))
        votes = vote(
            rows,
            n_classes,
            self.views_,
            self.n_archetypes,
            self._most_archetypes(),
            self.random_state,
            earlier,
        )
        if self.n_archetypes == 1 and can_add_more:
            self._tally, self._sample = list(votes.tally), list(votes.sample)
        return votes.without_empty_groups()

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
        self._inverse_gamma, self._kernel_inverses = float(self.gamma), []

    def _warn_if_degenerate(self) -> None:
        stored = self.archetypes_, self._support, self.archetype_classes_
        if message := find_degeneracy(*stored, are_rows=self.n_archetypes is None):
            warn_user(message)

    def _stored(self, with_network: bool) -> Stored:
        network = self._network() if with_network else None
        layers = network.layers if network else self._layers()
        gamma = check_real("gamma", self.gamma)
        labels, n_jobs = self._archetype_labels, wanted_threads(self.n_jobs)
        return Stored(layers, labels, self._log_prior, gamma, network, n_jobs)

    def _label_layer(self) -> LabelLayer | None:
        if self.rule != "kernel" or not self._answer.is_stacked:
            return None
        stored = self._stored(with_network=False)

        def answer(overlaps: Overlaps, shares: np.ndarray) -> Classes:
            logits = self._answer.logits(stored, Cues(overlaps, shares))
            return Classes(stored.labels, softmax(logits, axis=1).T)

        return answer

    def _classify(self, X: np.ndarray, answer: BlockFunction, out: np.ndarray) -> None:
        stored = self._stored(self._answer.needs_network)

        def classify(rows: slice) -> None:
            cues = self._answer.measure(stored.layers, X[rows])
            out[rows] = answer(self._answer.logits(stored, cues))

        row_bytes = self._row_bytes()
        for_each_block(classify, len(X), row_bytes, n_jobs=self.n_jobs, min_rows=1024)

    def _row_bytes(self) -> int:
        # The kernel readout holds its overlaps in float32, and scores a few at a time.
        n_views, n_stored = len(self.views_), len(self.archetype_classes_)
        each = 4 * n_views + 6 if self.max_archetypes == "auto" else 8 * n_views + 32
        return self.n_features_in_ + each * n_stored + 32 * len(self.classes_)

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


class BlockMemory:
    """A fitted memory, prepared once for the blocks of one call, in any threads."""

    def __init__(self, memory: HeteroAssociativeMemory) -> None:
        self._memory, self.row_bytes = memory, memory._row_bytes()
        self._stored = memory._stored(memory._answer.needs_network)

    @property
    def stacking(self) -> Stacking:
        """The answers of a memory that was fitted with folds."""
        assert isinstance(self._memory._answer, StackedReadout)
        return self._memory._answer.stacking

    def measure(self, spins: np.ndarray, values: np.ndarray | None = None) -> Block:
        """Return a block with its overlaps, for a kernel regression to score."""
        return Block(self._stored, Cues.counted(self._stored.layers, spins), values)

    def logits(self, spins: np.ndarray) -> np.ndarray:
        """Return the log-probabilities of a block, up to a constant for each row."""
        answer, stored = self._memory._answer, self._stored
        return answer.logits(stored, answer.measure(stored.layers, spins))

    def complete(self, spins: np.ndarray, *, clamp: bool, out: np.ndarray) -> None:
        """Write the completion of a block to `out`."""
        self._memory._complete(spins, clamp=clamp, out=out, n_jobs=1)
