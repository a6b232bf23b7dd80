"""The spectra of one channel's frames, a bounded stretch of signal at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import spectrogram

# Framed samples in a stretch. Fixed, so that sums round alike in any batch.
STRETCH = 2**16

# Returns some samples of a block of signals, as float64 of shape (n_rows, n_samples).
Reader = Callable[[slice], np.ndarray]


class Frames(NamedTuple):
    """How a channel is cut into frames, and which frequencies are kept."""

    sfreq: float
    taper: str
    window: int
    hop: int
    n_frames: int
    bins: np.ndarray

    @property
    def row_bytes(self) -> int:
        """The temporaries that one signal needs, roughly."""
        return 56 * self.window * min(self.n_frames, self._per_stretch)

    @property
    def _per_stretch(self) -> int:
        return max(1, STRETCH // self.window)

    def write(
        self, read: Reader, out: np.ndarray, *, average: bool, flat_power: float | None
    ) -> None:
        """Write the power to `out`, or with `flat_power` its logarithm."""

        def finish(power: np.ndarray) -> np.ndarray:
            kept = power[..., self.bins].reshape(len(out), -1)
            with np.errstate(divide="ignore"):
                return kept if flat_power is None else np.log(kept)

        total = np.zeros((len(out), self.window // 2 + 1))
        n_complete = np.zeros((len(out), 1))
        for first in range(0, self.n_frames, self._per_stretch):
            stop = min(first + self._per_stretch, self.n_frames)
            # The last stretch includes any samples left over, so that all are checked.
            end = (stop - 1) * self.hop + self.window if stop < self.n_frames else None
            power = self._power(read(slice(first * self.hop, end)))
            total += np.nansum(power, axis=1)
            n_complete += (~np.isnan(power[..., :1])).sum(axis=1)
            if not average:
                out[:, first * len(self.bins) : stop * len(self.bins)] = finish(power)
        welch = total / np.where(n_complete, n_complete, np.nan)
        if average:
            out[:] = finish(welch)
        if flat_power is not None:
            level = welch.mean(axis=1, keepdims=True)
            level[level == 0] = flat_power
            np.maximum(out, np.log(np.finfo(float).eps * level), out=out)

    def _power(self, signals: np.ndarray) -> np.ndarray:
        """Return the power density, as (n_rows, n_frames, n_frequencies)."""
        _, _, power = spectrogram(
            signals,
            fs=self.sfreq,
            window=self.taper,
            nperseg=self.window,
            noverlap=self.window - self.hop,
            detrend=_remove_mean,
        )
        return power.transpose(0, 2, 1)


def _remove_mean(frames: np.ndarray) -> np.ndarray:
    # Subtracting a sample first makes a flat frame exactly zero, not rounding noise.
    frames = frames - frames[..., :1]
    return frames - frames.mean(axis=-1, keepdims=True)


def signal_variances(read: Reader, n_times: int) -> np.ndarray:
    """Return the variance of each signal's known samples, exactly 0 if it is flat."""
    stretches = [slice(i, i + STRETCH) for i in range(0, n_times, STRETCH)]
    lowest = np.fmin.reduce([np.fmin.reduce(read(s), axis=1) for s in stretches])
    sums = np.zeros((3, len(lowest)))
    for stretch in stretches:
        heights = read(stretch) - lowest[:, None]
        known = ~np.isnan(heights)
        heights[~known] = 0
        sums += known.sum(axis=1), heights.sum(axis=1), (heights**2).sum(axis=1)
    mean, mean_square = sums[1:] / np.maximum(sums[0], 1)
    return mean_square - mean**2
