"""Sleep stages from band powers, by two passes of a small neural network.

The bundled stager is an .npz file: its arrays, and a JSON outline of the rest.
"""

import json
from collections.abc import Iterable
from importlib.resources import files
from typing import IO, Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_integer,
    draw_seed,
    unchanged_on_error,
)
from ..encoding import LearnedHashEncoder
from ..memory import HeteroAssociativeMemory
from ._epochs import ROLES, STAGE_NAMES
from ._staging.model import (
    Night,
    adapt_to_night,
    anchored_features,
    deep_share,
    doubt_early_rem,
    early_rem_odds,
    local_features,
    sleep_seen,
    variants,
)
from ._staging.noise import lost_contact
from ._staging.repair import Fault, repair
from ._staging.spectra import N_BANDS
from ._statistics import check_stages

WEIGHTS = files(__package__) / "data" / "stager.npz"
# Neighbouring epochs are alike, so more rows than this cost time and teach little.
_MOST_ROWS = 150_000
# The second pass's greatest weight in the answer, and the epochs of sleep at which it
# has half of that. Its reference levels are uncertain where there is little sleep.
_SECOND_WEIGHT, _HALF_WEIGHT_EPOCHS = 0.8, 20
_FIRST, _SECOND = range(2)


class Staged(NamedTuple):
    """A night's probabilities, and for each role when it worked and its faults."""

    probabilities: np.ndarray
    usable: np.ndarray
    faults: list[list[Fault]]


class SleepStager(BaseEstimator):
    """Stage a night from the band powers of whichever channels it has.

    The stager makes two passes over a night. The first reads the shape of each epoch's
    spectrum and its neighbours. The second measures each band against the sleep that
    the first found, so neither gain nor the amount of wake matters. Before that,
    stretches of steady noise are set aside, and steps of gain or noise are taken out.

    Each pass is a small neural network for each channel and a hash of its outputs
    (:class:`~sklearn_hetero.LearnedHashEncoder`), then a logistic regression on the
    codes (:class:`~sklearn_hetero.HeteroAssociativeMemory` with
    ``readout="logistic"``). Nothing is recalled, so that memory's `beta`, `coupling`
    and `rule` do not act. Read more in :ref:`sleep`.

    Parameters
    ----------
    augment : bool, default=True
        Also train on each night as other electrode sites and filters would have given
        it, and on short pieces of it. False suits whole nights from one set-up.
    n_estimators : int, default=3
        How many models are trained from different seeds and averaged. More of them
        make the stages depend less on `random_state`, and take longer in proportion.
    random_state : int, RandomState, Generator or None, default=None
        Seeds those variants and the models.

    Attributes
    ----------
    classes_ : ndarray of shape (5,)
        The stages 0 to 4: W, N1, N2, N3 and REM, whether or not training had them.
    trained_channels_ : ndarray of shape (3,)
        Whether training had the frontal EEG, the posterior EEG and the EOG. The others
        are ignored.
    encoders_ : list of LearnedHashEncoder
        The encoder of each pass: the first model's two, then the next model's.
    memories_ : list of HeteroAssociativeMemory
        The logistic regression that follows each of those encoders.
    deep_share_ : float
        N3's share of the N2 and N3 in training, from which each night's own share is
        estimated. It is NaN, and not used, in a stager stored by an earlier release.
    early_rem_odds_ : float
        The factor, from 0.2 to 1, on the odds of REM before a sleep's first N2. It is
        how much rarer REM was there in training, and 1 in a stager stored earlier.

    See Also
    --------
    load_sleep_stager : One that is already trained.
    band_powers : Computes its input.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.sleep import SleepStager
    >>> stages = np.repeat([0, 2, 3, 2, 4], 30)
    >>> noise = np.random.default_rng(0).normal(0, 0.1, size=(2, 150, 3, 5))
    >>> night, another = 3 * np.eye(5)[stages, None] + noise
    >>> stager = SleepStager(n_estimators=1, random_state=0).fit([night], [stages])
    >>> stager.predict(another)[15::30]
    array([0, 2, 3, 2, 4])
    """

    def __init__(
        self,
        *,
        augment: bool = True,
        n_estimators: int = 3,
        random_state: RandomStateLike = None,
    ) -> None:
        self.augment = augment
        self.n_estimators = n_estimators
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "n_estimators" not in state:  # Earlier releases held a single model.
            state = state | {"n_estimators": 1}
            if "encoders_" in state:
                state["deep_share_"] = np.nan
        if "encoders_" in state:
            state = {"early_rem_odds_": 1.0} | state
        super().__setstate__(state)

    def fit(self, nights: Iterable[Any], stages: Iterable[Any]) -> Self:
        """Learn from scored nights, less their stretches of steady noise.

        Parameters
        ----------
        nights : list of array-like of shape (n_epochs, 3, 5)
            Each night's :func:`band_powers`, with no epoch left out.
        stages : list of array-like of shape (n_epochs,)
            Each night's stages from 0 to 4, and -1 where unscored.

        Returns
        -------
        self : SleepStager
            The fitted stager.
        """
        augment = check_flag("augment", self.augment)
        n_estimators = check_integer("n_estimators", self.n_estimators)
        cohort = _check_cohort(nights, stages)
        rng = np.random.default_rng(draw_seed(self.random_state))
        with unchanged_on_error(self):
            self.classes_ = np.arange(len(STAGE_NAMES))
            self.trained_channels_ = _channels_with_sleep(cohort)
            self.deep_share_ = deep_share(np.concatenate([y for _, y in cohort]))
            self.early_rem_odds_ = early_rem_odds([y for _, y in cohort])
            self.encoders_: list[LearnedHashEncoder] = []
            self.memories_: list[HeteroAssociativeMemory] = []
            for _ in range(n_estimators):
                groups = [list(variants(n, rng)) if augment else [n] for n in cohort]
                self._fit_pass(_FIRST, groups, rng)
                self._fit_pass(_SECOND, groups, rng)
        return self

    def predict_proba(self, night: Any) -> np.ndarray:
        """Return the probability of each stage in each epoch.

        Steady noise is set aside first, and steps of gain or noise are taken out.
        :func:`stage_night` also reports them.

        Parameters
        ----------
        night : array-like of shape (n_epochs, 3, 5)
            One night's :func:`band_powers`, with no epoch left out.

        Returns
        -------
        probabilities : ndarray of shape (n_epochs, 5)
            NaN in an epoch that has no working channel.
        """
        check_is_fitted(self)
        return self._stage(_check_night(night, "night")).probabilities

    def predict(self, night: Any) -> np.ndarray:
        """Return the likeliest stage of each epoch.

        Parameters
        ----------
        night : array-like of shape (n_epochs, 3, 5)
            One night's :func:`band_powers`, with no epoch left out.

        Returns
        -------
        stages : ndarray of shape (n_epochs,)
            0 to 4, or -1 in an epoch that has no working channel.
        """
        return likeliest(self.predict_proba(night))

    def _stage(self, powers: np.ndarray) -> Staged:
        """Repair a night's checked band powers, and make both passes over them."""
        powers = np.where(self.trained_channels_[:, None], powers, np.nan)
        powers, first, faults = repair(powers, self._first_pass)
        usable, powers = _usable(powers), self._trained(powers)
        second = self._average(_SECOND, anchored_features(powers, first))
        seen = (sleep_seen(powers, first).sum(axis=0) * _usable(powers)).max(axis=1)
        weight = (_SECOND_WEIGHT * seen / (seen + _HALF_WEIGHT_EPOCHS))[:, None]
        both = (1 - weight) * first + weight * np.nan_to_num(second)
        both = doubt_early_rem(both, self.early_rem_odds_)
        return Staged(adapt_to_night(both, self.deep_share_), usable, faults)

    def _first_pass(self, powers: np.ndarray) -> np.ndarray:
        return self._average(_FIRST, local_features(self._trained(powers)))

    def _trained(self, powers: np.ndarray) -> np.ndarray:
        return powers[:, self.trained_channels_]

    def _fit_pass(
        self, which: int, groups: list[list[Night]], rng: np.random.Generator
    ) -> None:
        """Add the next pass of a model. A group holds the variants of one night."""
        n_scored = sum(np.count_nonzero(y >= 0) for group in groups for _, y in group)
        rows, labels = [], []
        for group in groups:
            pieces = [self._trained(powers) for powers, _ in group]
            features = np.concatenate(list(map(local_features, pieces)))
            if which == _SECOND:
                ends = np.cumsum([len(piece) for piece in pieces])
                firsts = np.split(self._classify(-1, features), ends[:-1])
                features = np.concatenate(list(map(anchored_features, pieces, firsts)))
            y = np.concatenate([stages for _, stages in group])
            kept = (y >= 0) & _usable(features).any(axis=1)
            kept &= rng.random(len(y)) < _MOST_ROWS / n_scored
            rows.append(features.reshape(len(y), -1)[kept])
            labels.append(y[kept])
        X, y = np.concatenate(rows), np.concatenate(labels)
        options: dict[str, Any] = {
            "views": int(self.trained_channels_.sum()),
            "random_state": draw_seed(rng),
        }
        encoder = LearnedHashEncoder(128, jitter=0.2, n_spins=256, **options)
        memory = HeteroAssociativeMemory(readout="logistic", n_archetypes=8, **options)
        # An array, even where scikit-learn is set to make transformers return frames.
        codes = np.asarray(encoder.fit_transform(X, y))
        self.memories_.append(memory.fit(codes, y))
        self.encoders_.append(encoder)

    def _average(self, which: int, features: np.ndarray) -> np.ndarray:
        """Return the first or the second pass's probabilities, averaged over models."""
        indices = range(which, len(self.encoders_), 2)
        return np.mean([self._classify(index, features) for index in indices], axis=0)

    def _classify(self, index: int, features: np.ndarray) -> np.ndarray:
        """Return one network's probabilities of all stages; NaN without a channel."""
        encoder, memory = self.encoders_[index], self.memories_[index]
        rows = _usable(features).any(axis=1)
        probabilities = np.zeros((len(features), len(self.classes_)))
        probabilities[~rows] = np.nan
        if rows.any():
            X = features.reshape(len(features), -1)[rows]
            codes = np.asarray(encoder.transform(X))
            probabilities[np.ix_(rows, memory.classes_)] = memory.predict_proba(codes)
        return probabilities


def load_sleep_stager() -> SleepStager:
    """Load the stager that ships with the package.

    It was trained on 123 nights of 62 healthy adults from Sleep-EDF, and is read from
    a file of plain arrays. :ref:`sleep_accuracy` gives its accuracy and its limits.

    Returns
    -------
    stager : SleepStager
        A fitted stager.

    Examples
    --------
    >>> from sklearn_hetero.sleep import load_sleep_stager
    >>> load_sleep_stager().trained_channels_
    array([ True,  True,  True])
    """
    with WEIGHTS.open("rb") as file:
        classes = [SleepStager, LearnedHashEncoder, HeteroAssociativeMemory]
        return load_arrays(file, classes)


def likeliest(probabilities: np.ndarray) -> np.ndarray:
    """Return the likeliest stage of each epoch, and -1 where there is none."""
    return np.where(np.isnan(probabilities[:, 0]), -1, probabilities.argmax(axis=1))


def _usable(features: np.ndarray) -> np.ndarray:
    return ~np.isnan(features[..., 0])


def _channels_with_sleep(cohort: list[Night]) -> np.ndarray:
    scored = np.concatenate([y[_usable(p).any(axis=1) & (y >= 0)] for p, y in cohort])
    if len(found := np.unique(scored)) < 2:
        raise ValueError(
            "Training needs two stages or more in epochs that have a channel, but "
            f"found {[STAGE_NAMES[stage] for stage in found]}. Add scored nights."
        )
    return np.any([_usable(powers)[y > 0].any(axis=0) for powers, y in cohort], axis=0)


def _check_night(night: Any, name: str) -> np.ndarray:
    """Return a night as floats, in which a channel has all its bands or none."""
    expected = f"an array of shape (n_epochs, {len(ROLES)}, {N_BANDS})"
    try:
        powers: np.ndarray = np.ma.filled(np.ma.asarray(night, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be {expected}, as band_powers returns; got "
            f"{type(night).__name__}."
        ) from None
    if powers.shape[1:] != (len(ROLES), N_BANDS) or not len(powers):
        raise ValueError(
            f"{name} must be {expected}, as band_powers returns; got shape "
            f"{powers.shape}. Fill a channel that is absent with NaN."
        )
    # The logarithm of a flat channel's power is minus infinity.
    return np.where(np.isfinite(powers).all(axis=2, keepdims=True), powers, np.nan)


def _check_cohort(nights: Any, stages: Any) -> list[Night]:
    if not isinstance(nights, Iterable) or not isinstance(stages, Iterable):
        raise ValueError("nights and stages must be lists, with one array per night.")
    nights, stages = list(nights), list(stages)
    if not nights or len(nights) != len(stages) or np.ndim(stages[0]) == 0:
        raise ValueError(
            f"nights and stages must be lists of one array a night; got {len(nights)} "
            f"and {len(stages)} items. Pass one night as [night], [stages]."
        )
    cohort = []
    for index, (night, scoring) in enumerate(zip(nights, stages, strict=True)):
        powers = _check_night(night, f"nights[{index}]")
        y = check_stages(scoring, f"stages[{index}]")
        if len(y) != len(powers):
            raise ValueError(
                f"stages[{index}] has shape {y.shape}, but its night has {len(powers)} "
                "epochs. Give each epoch a stage, and -1 to those that are unscored."
            )
        powers[lost_contact(powers)] = np.nan
        cohort.append((powers, y))
    return cohort


def save_arrays(file: IO[bytes], estimator: BaseEstimator) -> None:
    """Write an estimator whose state is arrays, numbers, strings and estimators."""
    arrays: dict[str, Any] = {}

    def outline(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            arrays[name := str(len(arrays))] = value
            return {"array" if isinstance(value, np.ndarray) else "scalar": name}
        if isinstance(value, BaseEstimator):
            return {type(value).__name__: outline(value.__getstate__())}
        if isinstance(value, dict):
            return {"dict": {key: outline(item) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            return {type(value).__name__: [outline(item) for item in value]}
        return value

    text = json.dumps(outline(estimator))
    np.savez_compressed(file, outline=text, **arrays)


def load_arrays(file: IO[bytes], classes: Iterable[type[BaseEstimator]]) -> Any:
    """Read what `save_arrays` wrote, building no class but these."""
    allowed = {cls.__name__: cls for cls in classes}

    def build(outline: Any) -> Any:
        if not isinstance(outline, dict):
            return outline
        ((kind, content),) = outline.items()
        if kind in ("array", "scalar"):
            return arrays[content] if kind == "array" else arrays[content][()]
        if kind == "dict":
            return {key: build(item) for key, item in content.items()}
        if kind in ("list", "tuple"):
            return (list if kind == "list" else tuple)(map(build, content))
        # As in unpickling, so that a class can migrate an older state.
        estimator = object.__new__(allowed[kind])
        estimator.__setstate__(build(content))
        return estimator

    with np.load(file, allow_pickle=False) as arrays:
        return build(json.loads(str(arrays["outline"])))
