"""What the stager's networks see and are trained on, and how their answer is corrected.

Every feature is a difference of log powers within one channel, so gain cancels. None
is measured against the night as a whole, so its share of wake does not count. Arrays
are (n_epochs, n_channels, n_features), with NaN where a channel is missing.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import lfilter

from ...preprocessing._context import neighbours
from .._epochs import N2, N3, REM, WAKE

_LAGS = (-2, -1, 1, 2)
_TIME_CONSTANTS = (3, 10, 30)  # of the moving averages, in epochs
# In natural logarithms of power. Only an artefact goes further.
_BOUND = 6
# The epochs of sleep, and of N2, at which the feature for each amount is one half.
_HALF_AMOUNTS = np.array([100, 10])
# See `sleep_seen`: a probability of N2, a share of the most N2 nearby, and epochs.
_CLEAR, _FAIR_PART, _HOUR = 0.7, 0.15, 120

Night = tuple[np.ndarray, np.ndarray]  # log band powers, and stages

# In natural logarithms of power. Filters differ most in the outer bands.
_TILT = 0.45
_BAND_SPREADS = np.array([0.5, 0.15, 0.15, 0.15, 0.5])
# The share of each band that passes the EOG's low-pass filter.
_EOG_PASSES = np.array([1, 1, 1, 0.8, 0.03])
# The shortest and longest pieces, in epochs. An excerpt holds too little sleep to be
# measured against, so the short pieces keep the true shape of their spectrum.
_ALTERED_PIECES, _PLAIN_PIECES = (30, 400), (30, 120)

# The full correction overshoots, since the stager already sees part of an epoch's
# surroundings. On unseen people this exponent halves the shortfall at no cost.
_STRENGTH = 0.75
# The training share counts as this many epochs, which steadies a nap's estimate.
_PRIOR_EPOCHS = 20
_N_ITERATIONS = 20
# REM is early if two hours before it hold less than five minutes of N2 and N3.
_RECENT_EPOCHS, _ENOUGH_EPOCHS = 240, 10
# Healthy people would justify odds of 1/500, but those would hide every true case, as
# in narcolepsy. These remove two thirds of the false ones.
_LEAST_ODDS = 0.2


def local_features(powers: np.ndarray) -> np.ndarray:
    """Describe each epoch by the shape of its spectrum, and by its neighbours."""
    shape = powers - powers.mean(axis=2, keepdims=True)
    return np.concatenate([shape, _context(powers)], axis=2, dtype=np.float32)


def anchored_features(powers: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Describe each epoch against the sleep that a first pass found in the night.

    Each band is measured from its own level in that sleep, so a filter cancels as
    gain does. A channel that saw no sleep is left missing.
    """
    n_epochs, n_channels, n_bands = powers.shape
    anchored = np.full((n_epochs, n_channels, 3 * n_bands + 2), np.nan)
    for channel, asleep in enumerate(sleep_seen(powers, probabilities).T):
        if asleep.any():
            sleep, n2 = powers[asleep, channel], probabilities[asleep, N2]
            typical = np.average(sleep, axis=0, weights=n2**2 + 1e-9)
            levels = np.vstack([typical, np.percentile(sleep, [10, 90], axis=0)])
            distances = powers[:, channel, None] - levels
            anchored[:, channel, :-2] = distances.reshape(n_epochs, -1)
            # How much sleep those levels rest on, which in a nap is little.
            amounts = np.array([len(sleep), n2.sum()])
            anchored[:, channel, -2:] = amounts / (amounts + _HALF_AMOUNTS)
    blocks = [anchored.clip(-_BOUND, _BOUND), _context(powers)]
    features = np.concatenate(blocks, axis=2, dtype=np.float32)
    features[np.isnan(features).any(axis=2)] = np.nan
    return features


def sleep_seen(powers: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Tell for each epoch and channel whether it worked and the person slept.

    Hours of wake hold many epochs that pass for sleep. So sleep counts only where the
    hour on either side has a fair part of the clear N2 that the best such stretch has.
    """
    clear_n2 = (probabilities[:, N2] > _CLEAR).astype(int)
    nearby = convolve1d(clear_n2, np.ones(2 * _HOUR + 1), mode="constant")
    asleep = (probabilities[:, WAKE] < 0.5) & (nearby >= _FAIR_PART * nearby.max())
    return asleep[:, None] & ~np.isnan(powers[..., 0])


def _context(powers: np.ndarray) -> np.ndarray:
    """Return how the epochs before and after differ from each, and how variably."""
    steps = {lag: neighbours(powers, lag) - powers for lag in _LAGS}
    trends = [
        mean - powers
        for span in _TIME_CONSTANTS
        for mean in _moving_means(powers, span)
    ]
    before, after = _moving_means(np.abs(steps[-1]) + np.abs(steps[1]), 4)
    variability = np.log(0.05 + (before + after) / 4)
    context = np.concatenate([*steps.values(), *trends, variability], axis=2)
    return context.clip(-_BOUND, _BOUND)


def _moving_means(values: np.ndarray, span: float) -> list[np.ndarray]:
    """Return the exponentially weighted means of the past and of the future."""
    known = ~np.isnan(values)
    both = np.stack([np.where(known, values, 0), known])
    means = []
    for order in (1, -1):
        sums, counts = lfilter([1], [1, -np.exp(-1 / span)], both[:, ::order], axis=1)
        means.append(sums[::order] / np.where(known, counts[::order], np.nan))
    return means


def variants(night: Night, rng: np.random.Generator) -> Iterator[Night]:
    """Yield a night whole and in pieces, each as it is and through other equipment."""
    powers, stages = night
    yield night
    yield _other_equipment(powers, rng), stages
    for piece in _pieces(len(stages), _ALTERED_PIECES, rng):
        yield _other_equipment(powers[piece], rng), stages[piece]
    for piece in _pieces(len(stages), _PLAIN_PIECES, rng):
        yield powers[piece], stages[piece]


def _pieces(
    n_epochs: int, lengths: tuple[int, int], rng: np.random.Generator
) -> Iterator[slice]:
    """Cut a night into pieces whose lengths are log-uniform between two bounds."""
    start = 0
    while start < n_epochs:
        stop = start + int(np.exp(rng.uniform(*np.log(lengths))))
        yield slice(start, stop)
        start = stop


def _other_equipment(powers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Imitate other electrode sites by mixing channels, and other filters by band."""
    known = ~np.isnan(powers)
    logs = np.where(known, powers, 0)
    level = logs.sum(axis=(0, 2)) / np.maximum(known.sum(axis=(0, 2)), 1)
    logs = np.where(known, logs - level[:, None], -np.inf)
    # A central EEG lies between the two, and an EOG against a mastoid holds some EEG.
    leaks = logs[:, [1, 0, 0]]
    leaks[:, 2] += np.log(_EOG_PASSES)
    shares = rng.uniform(1e-3, 1, (3, 1)) ** 2 * np.array([[0.7], [0.7], [0.6]])
    mixed = np.logaddexp(logs + np.log1p(-shares), leaks + np.log(shares))
    mixed += rng.normal(0, _TILT, (3, 1)) * np.linspace(-1, 1, len(_BAND_SPREADS))
    mixed += rng.normal(0, _BAND_SPREADS, mixed.shape[1:])
    return np.where(known, mixed, np.nan)


def deep_share(stages: np.ndarray) -> float:
    """Return N3's share of N2 and N3, or NaN unless the stages hold both."""
    light, deep = (np.count_nonzero(stages == stage) for stage in (N2, N3))
    return float(deep / (light + deep)) if light and deep else np.nan


def early_rem_odds(nights: list[np.ndarray]) -> float:
    """Return how much rarer REM is early than later, in these nights' stages."""
    nights = [stages[stages >= 0] for stages in nights if (stages >= 0).any()]
    is_early = np.concatenate([_is_early(stages) for stages in nights])
    is_rem = np.concatenate(nights) == REM
    if not is_early.any() or not is_rem[~is_early].any():
        return 1.0
    ratio = is_rem[is_early].mean() / is_rem[~is_early].mean()
    return float(np.clip(ratio, _LEAST_ODDS, 1))


def doubt_early_rem(probabilities: np.ndarray, odds: float) -> np.ndarray:
    """Multiply the odds of REM by a factor, where little other sleep came before.

    Drowsy wake looks much like REM, above all in one frontal channel, but healthy
    people hardly ever reach REM before N2.
    """
    staged = np.flatnonzero(~np.isnan(probabilities[:, REM]))
    if odds == 1 or not len(staged):
        return probabilities
    early = staged[_is_early(probabilities[staged].argmax(axis=1))]
    result = probabilities.copy()
    result[early, REM] *= odds
    result[early] /= result[early].sum(axis=1, keepdims=True)
    return result


def _is_early(stages: np.ndarray) -> np.ndarray:
    recent = np.convolve(np.isin(stages, (N2, N3)), np.ones(_RECENT_EPOCHS))
    # An excerpt that begins in sleep may have had any amount of it before.
    has_woken = np.cumsum(stages == WAKE) > 0
    return has_woken & (recent[: len(stages)] < _ENOUGH_EPOCHS)


def adapt_to_night(probabilities: np.ndarray, trained_share: float) -> np.ndarray:
    """Move probability between N2 and N3, to suit the share that the night shows.

    People range from no N3 to more N3 than N2, and a classifier that assumes the
    average finds too little where there is much. So the split is estimated again, by
    the EM algorithm for a change of class priors.
    """
    if np.isnan(trained_share):
        return probabilities
    light, deep = probabilities[:, N2], probabilities[:, N3]
    either, adapted = light + deep, deep
    for _ in range(_N_ITERATIONS):
        share = np.nansum(adapted) + _PRIOR_EPOCHS * trained_share
        share /= np.nansum(either) + _PRIOR_EPOCHS
        odds_ratio = share / (1 - share) * (1 - trained_share) / trained_share
        weighted = odds_ratio**_STRENGTH * deep
        adapted = either * (weighted / np.maximum(light + weighted, 1e-300))
    result = probabilities.copy()
    result[:, N2], result[:, N3] = either - adapted, adapted
    return result
