"""The learning side of the memory: from rows to archetypes and a calibrated readout."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._utils.validation import (
    check_integer,
    check_n_jobs,
    check_option,
    check_seed,
    draw_seed,
)
from .._utils.views import Views, resolve_views
from ._archetypes import (
    Tally,
    count_votes,
    dataset_entropy,
    majority,
    warn_if_degenerate,
)
from ._calibration import (
    DEFAULT_GAIN,
    LOG_ZERO,
    SAMPLE_SIZE,
    calibrate,
    left_out_cues,
)
from ._clustering import split_classes
from ._network import Layer
from ._params import check_capacity, class_weights
from ._readouts import ArchetypeReadout, Readout
from ._ridge import RidgeReadout, class_means, pooled_covariance
from ._sample import Sample, join, pack, take, thin


class BaseLearning(BaseEstimator):
    """Builds the fitted state, which is plain arrays, numbers, strings and lists."""

    views: Views
    n_archetypes: int
    readout: str
    class_weight: Any

    def _reset(self, classes: np.ndarray) -> None:
        """Forget all rows."""
        names = getattr(self, "feature_names_in_", None)
        self.views_ = resolve_views(
            self.views, self.n_features_in_, names, partition=True
        )
        self.classes_ = classes
        self._class_counts = np.zeros(len(classes))
        # The tally and the calibration sample so far, where batches can be added.
        self._tally: list[np.ndarray] = []
        self._sample: list[np.ndarray] = []

    def _learn(
        self,
        X: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray,
        *,
        whole: bool = True,
        calibrated: bool = True,
        warn: bool = True,
    ) -> None:
        """Add rows to those seen so far. `whole` says that no more will follow."""
        self._check_dynamics()
        check_integer("n_archetypes", self.n_archetypes)
        check_option("readout", self.readout, ["dynamics", "overlap", "ridge"])
        check_n_jobs(self.n_jobs)
        check_seed(self.random_state)
        if self._class_counts.any() and not self._tally:
            raise ValueError(
                "This memory was fitted with several archetypes per class or the ridge "
                "readout, so rows cannot be added to it. Call fit, or use a clone."
            )
        rows = self._read_rows(X, y, weights)
        class_weight = self._count_classes(rows)
        # A row with no view counts towards the prior, and nothing else.
        rows = take(rows, np.flatnonzero(rows.bits.any(axis=1)))
        if len(rows.bits):
            tally, sample, classes = self._vote(rows)
        elif self._tally:
            tally, sample = Tally(*self._tally), Sample(*self._sample)
            classes = np.arange(len(self.classes_))
        else:
            raise ValueError(
                "Every view, from view 0 on, is missing in every row of X."
            )
        unseen = np.flatnonzero(~tally.support.any(axis=0))
        if whole and len(unseen):
            raise ValueError(
                f"View {unseen[0]} is missing in every training row. Drop its columns, "
                "or add rows that have it."
            )
        if self.n_archetypes == 1 and self.readout != "ridge":
            self._tally, self._sample = list(tally), list(sample)

        stored = tally.support.any(axis=1)
        if not stored.all():
            tally, classes = Tally(*(sums[stored] for sums in tally)), classes[stored]
            sample = sample._replace(groups=np.cumsum(stored)[sample.groups] - 1)
        self._store(tally, classes)
        if warn:
            warn_if_degenerate(self.archetypes_, tally.support, self.archetype_classes_)
        self._fit_readout(rows, tally, class_weight)
        self._gains, self._gain_exponent = np.full(len(self.views_), DEFAULT_GAIN), 0.0
        if calibrated:
            self._calibrate(sample, tally, class_weight)

    def _read_rows(self, X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Sample:
        """Pack the rows that have weight, with the index of their class."""
        kept = weights > 0
        if not kept.any():
            raise ValueError(
                "sample_weight is zero for every row. Raise one above zero."
            )
        names, labels = np.unique(y[kept], return_inverse=True)
        index = {name: k for k, name in enumerate(self.classes_.tolist())}
        if unknown := [name for name in names.tolist() if name not in index]:
            raise ValueError(
                f"y has the labels {unknown}, which are not among the classes "
                f"{list(index)}. Give every class in the first call to partial_fit."
            )
        n_stored = np.minimum(np.bincount(labels), self.n_archetypes).sum()
        check_capacity(int(n_stored), len(self.views_), self.rule, self.readout)
        positions = np.array([index[name] for name in names.tolist()])
        return Sample(pack(X)[kept], positions[labels], weights[kept])

    def _count_classes(self, rows: Sample) -> np.ndarray:
        """Update the prior, and return the weight of each class."""
        added = np.bincount(rows.groups, rows.weights, minlength=len(self.classes_))
        self._class_counts = counts = self._class_counts + added
        class_weight = class_weights(self.class_weight, self.classes_, counts)
        self.class_prior_ = counts * class_weight / (counts @ class_weight)
        self._log_prior = _log(self.class_prior_)
        return class_weight

    def _vote(self, rows: Sample) -> tuple[Tally, Sample, np.ndarray]:
        """Return the tally and sample of all rows so far, and each group's class."""
        classes = np.arange(len(self.classes_))
        if self.n_archetypes > 1:
            seed = draw_seed(self.random_state)
            groups, classes = split_classes(
                rows, self.n_features_in_, self.n_archetypes, seed
            )
            rows = rows._replace(groups=groups)
        tally = count_votes(rows, len(classes), self.views_)
        if self._tally:
            tally = Tally(*map(np.add, tally, self._tally))
            rows = join(rows, Sample(*self._sample))
        return tally, thin(rows, SAMPLE_SIZE), classes

    def _store(self, tally: Tally, classes: np.ndarray) -> None:
        self._archetype_labels = classes
        self.archetype_classes_ = self.classes_[classes]
        self.archetypes_ = majority(tally, classes, self.views_)
        self.rho_ = dataset_entropy(tally, self.views_)
        ranking = np.lexsort([-tally.support.sum(axis=1), -self.class_prior_[classes]])
        self._commonest = int(ranking[0])
        self._inverse_grams, self._inverse_gamma = (
            self._invert_grams(),
            float(self.gamma),
        )

    def _fit_readout(
        self, rows: Sample, tally: Tally, class_weight: np.ndarray
    ) -> None:
        self._fitted_readout = str(self.readout)
        self._ridge_moments: list[np.ndarray] = []
        # The ridge has the prior in its scores, and the nearest archetype needs none.
        possible = self.class_prior_ > 0
        odds = class_weight * possible
        if self.readout == "dynamics":
            odds = self.class_prior_ / self.class_prior_.max()
        elif self.readout == "ridge" or self.class_weight == "balanced":
            odds = possible
        self._class_bias = _log(odds)
        if self.readout == "ridge":
            layers = self._layers()
            means = class_means(layers, tally, self._archetype_labels, len(odds))
            rows = rows._replace(weights=rows.weights * class_weight[rows.groups])
            self._ridge_moments = [means, pooled_covariance(layers, rows, means)]

    def _calibrate(
        self, sample: Sample, tally: Tally, class_weight: np.ndarray
    ) -> None:
        layers, readout = self._readout()
        overlaps, shares = left_out_cues(layers, sample, tally)
        labels = self._archetype_labels[sample.groups]
        # The only row of a class cannot be left out.
        weights = sample.weights * (
            self._class_counts[labels] > np.minimum(sample.weights, 1)
        )
        bias = np.zeros(len(self.classes_))
        if self.readout != "overlap":
            weights, bias = weights * class_weight[labels], self._class_bias
        self._gains, self._gain_exponent = calibrate(
            readout, overlaps, shares, labels, weights, bias
        )

    def _readout(self) -> tuple[list[Layer], Readout]:
        """Return the layers, and the function that scores their overlaps."""
        network = self._network() if self._fitted_readout == "dynamics" else None
        layers = network.layers if network else self._layers()
        if self._fitted_readout == "ridge":
            self._check_dynamics()
            means, covariance = self._ridge_moments
            return layers, RidgeReadout(
                layers, means, covariance, self._log_prior, self.gamma
            )
        n_classes = len(self.classes_)
        return layers, ArchetypeReadout(self._archetype_labels, n_classes, network)


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(
        values, where=values > 0, out=np.full(len(values), LOG_ZERO), dtype=float
    )
