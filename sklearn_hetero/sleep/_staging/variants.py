"""Training nights as other equipment, or a shorter recording, would have given them."""

from collections.abc import Iterator

import numpy as np

Night = tuple[np.ndarray, np.ndarray]  # log band powers, and stages

# In natural logarithms of power. Filters differ most in the outer bands.
_TILT = 0.45
_BAND_SPREADS = np.array([0.5, 0.15, 0.15, 0.15, 0.5])
# The share of each band that passes the EOG's low-pass filter.
_EOG_PASSES = np.array([1, 1, 1, 0.8, 0.03])
# The shortest and longest pieces, in epochs. An excerpt holds too little sleep to be
# measured against, so the short pieces keep the true shape of their spectrum.
_ALTERED_PIECES, _PLAIN_PIECES = (30, 400), (30, 120)


def variants(night: Night, rng: np.random.Generator) -> Iterator[Night]:
    """Yield a night whole and in pieces, each as it is and through other equipment."""
    powers, stages = night
    yield night
    yield other_equipment(powers, rng), stages
    for piece in _pieces(len(stages), _ALTERED_PIECES, rng):
        yield other_equipment(powers[piece], rng), stages[piece]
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


def other_equipment(powers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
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
