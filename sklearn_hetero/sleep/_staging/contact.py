"""Electrodes that lost contact, found because noise is steadier than any brain.

The log band powers of stationary noise vary between epochs by their sampling error
alone, whatever the noise's level. That error is known, so a stretch is noise if its
variance is no greater than chance allows.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import chi2

from .._montage.roles import EOG
from .runs import runs

# The standard error of each log band power, simulated on noise of 1/f to 1/f³.
_SAMPLING_ERRORS = np.array([0.105, 0.12, 0.12, 0.115, 0.066])
# Where the spectrum falls steeply, a band's power rests on few frequencies. So the
# lowest band's error grows by this much for each unit by which it exceeds the next,
# and the highest band of the low-passed EOG has a larger one.
_ERROR_PER_SLOPE, _EOG_TOP_ERROR = 0.03, 0.2
# In epochs. In deep sleep a real EOG can be as steady as noise for most of an hour.
_WINDOW, _EOG_WINDOW = 40, 100
# The share of windows of noise that fail the test of all bands, and of any one band.
# Windows overlap and grow, so a stretch of noise needs only one that passes.
_MISSED, _MISSED_IN_A_BAND = 0.03, 0.005
# An epoch joins a stretch of noise if its chi-square from the stretch is below the
# first of these. The cap lets the stretch grow past a knock on the cable.
_LIKE_THE_NOISE, _CAP = 15, 30
_LONGEST_BRIDGE = 2  # epochs, as where one kind of noise gives way to another


def lost_contact(powers: np.ndarray) -> np.ndarray:
    """Tell for each epoch and role of a night whether it holds only steady noise."""
    lost = [steady_noise(powers[:, role], role) for role in range(powers.shape[1])]
    # When the EEG is off too, a shorter stretch of steady EOG is no deep sleep.
    eeg_lost = np.any(lost[:EOG], axis=0)
    if eeg_lost.any():
        eeg_works = ~np.isnan(powers[:, :EOG, 0]) & ~np.transpose(lost[:EOG])
        off = eeg_lost & ~eeg_works.any(axis=1)
        lost[EOG] |= off & steady_noise(powers[:, EOG], EOG, _WINDOW)
    return np.transpose(lost)


def steady_noise(bands: np.ndarray, role: int, window: int | None = None) -> np.ndarray:
    """Tell in which epochs one channel holds only steady noise."""
    window = window or (_EOG_WINDOW if role == EOG else _WINDOW)
    known = ~np.isnan(bands[:, 0])
    bands, is_noise = bands[known], np.zeros(len(known), dtype=bool)
    if len(bands) < window:
        return is_noise
    found = np.zeros(len(bands), dtype=bool)
    for starts in runs(_steady_windows(bands, role, window)):
        found[_grow(bands, role, slice(starts.start, starts.stop + window - 1))] = True
    for gap in runs(~found):
        if gap.stop - gap.start <= _LONGEST_BRIDGE:
            found[gap] = True
    is_noise[known] = found
    return is_noise


def sampling_errors(level: np.ndarray, role: int) -> np.ndarray:
    """Return the standard errors of the log band powers of noise at these levels."""
    errors = np.broadcast_to(_SAMPLING_ERRORS, level.shape).copy()
    errors[..., 0] += _ERROR_PER_SLOPE * np.clip(level[..., 0] - level[..., 1], 1, 5)
    if role == EOG:
        errors[..., -1] = _EOG_TOP_ERROR
    return errors


def _steady_windows(bands: np.ndarray, role: int, window: int) -> np.ndarray:
    """Test the variance of the window that starts at each epoch, by chi-square."""
    windows, degrees = sliding_window_view(bands, window, axis=0), window - 1
    squares = window * windows.var(axis=2) / sampling_errors(windows.mean(2), role) ** 2
    return (squares.sum(axis=1) < chi2.isf(_MISSED, degrees * bands.shape[1])) & (
        squares.max(axis=1) < chi2.isf(_MISSED_IN_A_BAND, degrees)
    )


def _grow(bands: np.ndarray, role: int, seed: slice) -> slice:
    """Return the stretch around a steady one in which the epochs are most like it."""
    level = np.median(bands[seed], axis=0)
    squares = (((bands - level) / sampling_errors(level, role)) ** 2).sum(axis=1)
    likeness = np.r_[0, np.cumsum(_LIKE_THE_NOISE - np.minimum(squares, _CAP))]
    middle = (seed.start + seed.stop) // 2
    return slice(likeness[:middle].argmin(), middle + likeness[middle:].argmax())
