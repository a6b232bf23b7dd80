"""The length of an epoch and the codes of the stages, which every part shares."""

import numpy as np

EPOCH = 30.0
DAY = 86400
# Times in seconds that differ by less than this are equal, but for rounding.
SLACK = 0.02

# LIGHT is N1 or N2, in a scoring that does not tell them apart.
UNSCORED, WAKE, N1, N2, N3, REM, LIGHT = range(-1, 6)
STAGE_NAMES = ("W", "N1", "N2", "N3", "REM")


def whole_epochs(start: float, stop: float) -> np.ndarray:
    """Return the onsets of the epochs from `start` to `stop`, less those before 0."""
    first = start if start >= -SLACK else (start + SLACK) % EPOCH - SLACK
    n_epochs = max(0, int((stop - first + SLACK) // EPOCH))
    return np.round(first + EPOCH * np.arange(n_epochs), 6).clip(min=0)
