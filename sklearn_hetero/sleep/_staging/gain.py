"""Steps of gain, found as change points in the level of a channel during sleep.

The shape of an epoch's spectrum predicts its level well, and does not depend on gain.
So the level is regressed on the shape, and a step is sought in the residuals. Wake is
left out of the test, since its level changes in steps whenever the person gets up.
"""

from bisect import insort
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter
from scipy.stats import median_abs_deviation

# A step is both sudden and lasting, so it must show over each of these numbers of
# epochs on either side. A change of stage fails the last, and a drift the first.
_SPANS, _SPANS_IN_WAKE = (6, 25, 100), (1, 6, 25)
# The level drifts down through a night, so a morning cannot be compared with the next
# evening. Across this many epochs awake, sleeps of this many are compared as wholes.
_BREAK, _NIGHT = 60, 200
# The epochs of sleep that must lie on either side of a step.
_LEAST_SLEEP = 30
# A step must reach this size in log power, where a doubled gain is 1.39, and this many
# standard errors. Both were set on the 123 training nights, and four reach them. A
# step that another channel has placed was not searched for, and needs half as much.
_LEAST_SIZE, _LEAST_ERRORS = 0.65, 4.5
# A leap, such as a change of unit, is more than any clean channel shows on waking.
LEAST_LEAP = 4.0
# A passing bump can look like a step from nearby, so the whole night must show this.
_LEAST_OVERALL = 0.45
# The regression is fitted to differences over these lags, so that a step touches
# few of its rows. Differences too large for any sleeper are left out.
_LAGS, _LARGEST_CHANGE = (3, 10, 20), 3.5
_MOST_STEPS = 12


class Step(NamedTuple):
    """A lasting change in one channel's log power, which begins at `epoch`."""

    channel: int
    epoch: int
    size: float


def find_steps(
    powers: np.ndarray, asleep: np.ndarray, least_size: float = _LEAST_SIZE
) -> list[Step]:
    """Return a night's steps. `asleep` tells when each channel worked and saw sleep."""
    tracks = [
        _Track(channel, powers[:, channel], asleep[:, channel])
        for channel in np.flatnonzero(asleep.sum(axis=0) > 2 * _LEAST_SLEEP).tolist()
    ]
    for _ in range(_MOST_STEPS if tracks else 0):
        sizes, errors = zip(*(track.new_step_sizes() for track in tracks), strict=True)
        least = np.maximum(least_size, _LEAST_ERRORS * np.array(errors))
        evidence = np.abs(sizes) / least[:, None]
        if evidence.max() < 1:
            break
        # All epochs of a stretch of wake tie, so its own levels decide.
        (best, *_), tied = np.nonzero(evidence == evidence.max())
        epoch = int(tied[(tracks[best].jumps * sizes[best])[tied].argmax()])
        for track in compress(tracks, evidence[:, epoch] > 0.5):
            insort(track.cuts, epoch)
    for track in tracks:
        track.cuts = [s.epoch for s in track.steps() if abs(s.size) > _LEAST_OVERALL]
    return [step for track in tracks for step in track.steps()]


def remove_steps(powers: np.ndarray, steps: list[Step]) -> np.ndarray:
    """Return the powers as they would have been at the first gain."""
    levelled = powers.copy()
    for channel, epoch, size in steps:
        levelled[epoch:, channel] -= size
    return levelled


class _Track:
    """One channel's residual level in sleep, and the epochs at which it is cut."""

    def __init__(self, channel: int, bands: np.ndarray, asleep: np.ndarray) -> None:
        self.channel, self.epochs = channel, np.flatnonzero(asleep)
        self.cuts: list[int] = []
        # The outer bands vary most within a stage.
        level = bands[:, 1:-1].mean(axis=1)
        # The shape is the differences between neighbouring bands, and their products.
        shape = np.diff(bands, axis=1)
        left, right = np.triu_indices(shape.shape[1])
        table = np.column_stack([shape, shape[:, left] * shape[:, right], level])
        sleep = table[asleep]
        changes = np.concatenate([sleep[lag:] - sleep[:-lag] for lag in _LAGS])
        changes = changes[np.abs(changes[:, -1]) < _LARGEST_CHANGE]
        slopes = np.linalg.lstsq(changes[:, :-1], changes[:, -1], rcond=1e-6)[0]
        residuals = table @ np.r_[-slopes, 1]
        filled = np.nan_to_num(residuals, nan=np.nanmedian(residuals))
        self.jumps = _nearest_zero(_contrasts(filled, _SPANS_IN_WAKE))
        # The median passes over arousals, and keeps a step sharp.
        self.residuals = median_filter(residuals[asleep], 5, mode="mirror")

    def steps(self) -> list[Step]:
        """Return the difference between the median residuals across each cut."""
        medians = [np.median(part) for part in self._cut(self.residuals)]
        sizes = np.diff(medians).tolist()
        pairs = zip(self.cuts, sizes, strict=True)
        return [Step(self.channel, epoch, size) for epoch, size in pairs]

    def new_step_sizes(self) -> tuple[np.ndarray, float]:
        """Return the size of a further step at each epoch, and its standard error."""
        sizes, spread = [], []
        pauses = np.diff(self.epochs, prepend=0)
        for part, pause in zip(*map(self._cut, (self.residuals, pauses)), strict=True):
            *nearby, whole = _contrasts(part, (*_SPANS, len(part)))
            size = _nearest_zero(nearby)
            room = np.minimum(np.arange(len(part)), np.arange(len(part), 0, -1))
            new_night = (pause > _BREAK) & (room >= _NIGHT)
            sizes.append(np.where(new_night, whole, size) * (room >= _LEAST_SLEEP))
            spread.append(nearby[1])
        following = np.searchsorted(self.epochs, np.arange(len(self.jumps)))
        error = median_abs_deviation(np.concatenate(spread), scale="normal")
        return np.concatenate([*sizes, [0]])[following], error

    def _cut(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, np.searchsorted(self.epochs, self.cuts))


def _contrasts(values: np.ndarray, spans: tuple[int, ...]) -> np.ndarray:
    """Return the mean from each place on, less the mean before it, for each span."""
    sums, place = np.r_[0, np.cumsum(values)], np.arange(len(values))
    reach = np.array(spans)[:, None]
    start, stop = (place - reach).clip(min=0), (place + reach).clip(max=len(values))
    before = (sums[place] - sums[start]) / np.maximum(place - start, 1)
    return (sums[stop] - sums[place]) / (stop - place) - before


def _nearest_zero(contrasts: ArrayLike) -> np.ndarray:
    """Return each place's smallest contrast, or zero where their signs differ."""
    return np.clip(0, np.min(contrasts, axis=0), np.max(contrasts, axis=0))
