"""What the stager's two passes see of a night's log band powers.

Every feature is a difference of log powers within one channel, so gain cancels. None
is measured against the night as a whole, so its share of wake does not count. Arrays
are (n_epochs, n_channels, n_features), with NaN where a channel is missing.
"""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import lfilter

from ...preprocessing._context import neighbours
from .._epochs import N2, WAKE

_LAGS = (-2, -1, 1, 2)
_TIME_CONSTANTS = (3, 10, 30)  # of the moving averages, in epochs
# In natural logarithms of power. Only an artefact goes further.
_BOUND = 6
# The epochs of sleep, and of N2, at which the feature for each amount is one half.
_HALF_AMOUNTS = np.array([100, 10])
# See `sleep_seen`: a probability of N2, a share of the most N2 nearby, and epochs.
_CLEAR, _FAIR_PART, _HOUR = 0.7, 0.15, 120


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
    return np.concatenate([*steps.values(), *trends, variability], 2).clip(
        -_BOUND, _BOUND
    )


def _moving_means(values: np.ndarray, span: float) -> list[np.ndarray]:
    """Return the exponentially weighted means of the past and of the future."""
    known = ~np.isnan(values)
    both = np.stack([np.where(known, values, 0), known])
    means = []
    for order in (1, -1):
        sums, counts = lfilter([1], [1, -np.exp(-1 / span)], both[:, ::order], axis=1)
        means.append(sums[::order] / np.where(known, counts[::order], np.nan))
    return means
