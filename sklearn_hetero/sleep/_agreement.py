"""How well a staged night agrees with a scoring. Both have -1 for no stage."""

import numpy as np
from scipy.signal import correlate

from ._epochs import STAGE_NAMES

_N_STAGES = len(STAGE_NAMES)
# A shift is worth a warning if it raises kappa by this much, to at least that much.
_KAPPA_GAIN, _GOOD_KAPPA = 0.1, 0.5
# It must compare half of the scored epochs, and an hour: fewer can agree by chance.
_LEAST_EPOCHS = 120


def count_pairs(scored: np.ndarray, staged: np.ndarray) -> np.ndarray:
    """Return the confusion matrix, with the scored stages as its rows."""
    return _one_hot(scored) @ _one_hot(staged).T


def accuracy(counts: np.ndarray) -> np.ndarray:
    """Return the share of agreeing epochs, for matrices along the first two axes."""
    return np.asarray(np.trace(counts) / counts.sum(axis=(0, 1)))


def kappa(counts: np.ndarray) -> np.ndarray:
    """Return Cohen's kappa likewise, or NaN if all epochs have one stage."""
    by_chance = (counts.sum(axis=0) * counts.sum(axis=1)).sum(axis=0)
    chance = by_chance / counts.sum(axis=(0, 1)) ** 2
    return np.asarray(
        (accuracy(counts) - chance) / np.where(chance < 1, 1 - chance, np.nan)
    )


def better_shift(scored: np.ndarray, staged: np.ndarray) -> tuple[int, float] | None:
    """Return the delay in epochs at which a scoring fits far better, and its kappa."""
    counts = np.rint(
        [
            [correlate(ours * 1.0, theirs * 1.0) for ours in _one_hot(staged)]
            for theirs in _one_hot(scored)
        ]
    )
    shifts = np.arange(1 - len(scored), len(staged))
    enough = counts.sum(axis=(0, 1)) >= max(_LEAST_EPOCHS, np.sum(scored >= 0) / 2)
    kappas = np.nan_to_num(kappa(counts[..., enough]))
    needed = max(
        _GOOD_KAPPA, np.nan_to_num(kappa(count_pairs(scored, staged))) + _KAPPA_GAIN
    )
    if not np.any(kappas >= needed):
        return None
    return int(shifts[enough][kappas.argmax()]), float(kappas.max())


def _one_hot(stages: np.ndarray) -> np.ndarray:
    return (stages == np.arange(_N_STAGES)[:, None]).astype(int)
