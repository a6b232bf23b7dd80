"""What every part shares: the epochs, the stages and the roles of the channels."""

from typing import Any

import numpy as np

EPOCH = 30.0
DAY = 86400
# Times in seconds that differ by less than this are equal, but for rounding.
SLACK = 0.02

# LIGHT is N1 or N2, in a scoring that does not tell them apart.
UNSCORED, WAKE, N1, N2, N3, REM, LIGHT = range(-1, 6)
STAGE_NAMES = ("W", "N1", "N2", "N3", "REM")

# The channels that staging reads. The EEG is read up to 30 Hz, and the EOG up to 15 Hz
# and its filter's slope, which sets their lowest sampling rates.
ROLES = ("frontal EEG", "posterior EEG", "EOG")
EOG = 2
MIN_RATES = (64, 64, 40)


def whole_epochs(start: float, stop: float) -> np.ndarray:
    """Return the onsets of the epochs from `start` to `stop`, less those before 0."""
    first = start if start >= -SLACK else (start + SLACK) % EPOCH - SLACK
    n_epochs = max(0, int((stop - first + SLACK) // EPOCH))
    return np.round(first + EPOCH * np.arange(n_epochs), 6).clip(min=0)


def nearest_day(seconds: Any) -> Any:
    """Return differences of clock times, each the shorter way round the clock."""
    return (seconds + DAY // 2) % DAY - DAY // 2


def runs(mask: np.ndarray, shortest: int = 1, *, bridge: int = 0) -> list[slice]:
    """Return the runs of True of some length, joined across gaps of up to `bridge`."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    joined = np.flatnonzero(starts[1:] - stops[:-1] <= bridge)
    starts, stops = np.delete(starts, joined + 1), np.delete(stops, joined)
    pairs = zip(starts.tolist(), stops.tolist(), strict=True)
    return [slice(start, stop) for start, stop in pairs if stop - start >= shortest]
