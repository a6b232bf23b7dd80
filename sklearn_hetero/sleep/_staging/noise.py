"""Noise in a channel's band powers: in place of the signal, or on top of it.

The log band powers of stationary noise vary between epochs by their sampling error
alone, whatever the noise's level. That error is known, so an electrode has lost contact
where the variance is no greater than chance allows.

Sleep has little power in the highest band, so added noise pins that band to a floor,
where it varies only by that error. Quiet wake can do the same for a while, but it is
shorter, and lacks the swings of slow activity that go on under the noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter
from scipy.stats import chi2

from .._epochs import EOG, runs

# The standard error of each log band power, simulated on noise of 1/f to 1/f³.
_SAMPLING_ERRORS = np.array([0.105, 0.12, 0.12, 0.115, 0.066])
# Where the spectrum falls steeply, a band's power rests on few frequencies. So the
# lowest band's error grows by this much for each unit by which it exceeds the next,
# and the highest band of the low-passed EOG has a larger one.
_ERROR_PER_SLOPE, _EOG_TOP_ERROR = 0.03, 0.2
# In epochs. In deep sleep a real EOG can be as steady as noise for most of an hour.
_STEADY_WINDOW, _STEADY_EOG_WINDOW = 40, 100
# The share of windows of noise that fail the test of all bands, and of any one band.
# Windows overlap and grow, so a stretch of noise needs only one that passes.
_MISSED, _MISSED_IN_A_BAND = 0.03, 0.005
# An epoch joins a stretch of noise if its chi-square from the stretch is below the
# first of these. The cap lets the stretch grow past a knock on the cable.
_LIKE_THE_NOISE, _CAP = 15, 30
_LONGEST_BRIDGE = 2  # epochs, as where one kind of noise gives way to another

_DELTA, _THETA = range(2)
_TOP_BANDS = (-1, -1, -2)  # the highest that each role's filter lets through
# A floor is sought in windows of this many epochs, and needs as many off it to compare.
_FLOOR_WINDOW = 40
# In sampling errors: how wide a floor is, and how far below it no noisy epoch lies.
_WIDTH, _DEPTH = 5, 4.5
# The quantile of a band that stands for its quiet level.
_QUIET = 0.15


def lost_contact(powers: np.ndarray) -> np.ndarray:
    """Tell for each epoch and role of a night whether it holds only steady noise."""
    lost = [steady_noise(powers[:, role], role) for role in range(powers.shape[1])]
    # When the EEG is off too, a shorter stretch of steady EOG is no deep sleep.
    eeg_lost = np.any(lost[:EOG], axis=0)
    if eeg_lost.any():
        eeg_works = ~np.isnan(powers[:, :EOG, 0]) & ~np.transpose(lost[:EOG])
        off = eeg_lost & ~eeg_works.any(axis=1)
        lost[EOG] |= off & steady_noise(powers[:, EOG], EOG, _STEADY_WINDOW)
    return np.transpose(lost)


def steady_noise(bands: np.ndarray, role: int, window: int | None = None) -> np.ndarray:
    """Tell in which epochs one channel holds only steady noise."""
    window = window or (_STEADY_EOG_WINDOW if role == EOG else _STEADY_WINDOW)
    known = ~np.isnan(bands[:, 0])
    bands, is_noise = bands[known], np.zeros(len(known), dtype=bool)
    if len(bands) < window:
        return is_noise
    # The variance of the window that starts at each epoch is tested by chi-square.
    windows, degrees = sliding_window_view(bands, window, axis=0), window - 1
    errors = _sampling_errors(windows.mean(axis=2), role)
    squares = window * windows.var(axis=2) / errors**2
    is_steady = squares.sum(axis=1) < chi2.isf(_MISSED, degrees * bands.shape[1])
    is_steady &= squares.max(axis=1) < chi2.isf(_MISSED_IN_A_BAND, degrees)
    found = np.zeros(len(bands), dtype=bool)
    for starts in runs(is_steady):
        found[_grow(bands, role, slice(starts.start, starts.stop + window - 1))] = True
    for gap in runs(~found):
        if gap.stop - gap.start <= _LONGEST_BRIDGE:
            found[gap] = True
    is_noise[known] = found
    return is_noise


def _sampling_errors(level: np.ndarray, role: int) -> np.ndarray:
    """Return the standard errors of the log band powers of noise at these levels."""
    errors = np.broadcast_to(_SAMPLING_ERRORS, level.shape).copy()
    errors[..., 0] += _ERROR_PER_SLOPE * np.clip(level[..., 0] - level[..., 1], 1, 5)
    if role == EOG:
        errors[..., -1] = _EOG_TOP_ERROR
    return errors


def _grow(bands: np.ndarray, role: int, seed: slice) -> slice:
    """Return the stretch around a steady one in which the epochs are most like it."""
    level = np.median(bands[seed], axis=0)
    squares = (((bands - level) / _sampling_errors(level, role)) ** 2).sum(axis=1)
    likeness = np.r_[0, np.cumsum(_LIKE_THE_NOISE - np.minimum(squares, _CAP))]
    middle = (seed.start + seed.stop) // 2
    return slice(likeness[:middle].argmin(), middle + likeness[middle:].argmax())


class _Evidence(NamedTuple):
    """What tells a floor of noise from the brain's own. All but the first are logs."""

    persistence: float  # the epochs on the floor, times their share of the stretch
    rise: float  # of the highest band's quiet level, over that of the other epochs
    tilt: float  # by which that exceeds theta's rise, as it does not for a gain
    swing: float  # of delta, among the epochs on the floor


# These were set just above what wake and REM reach in the 123 training nights. Where
# another channel has the noise already, half of each will do.
_LEAST = _Evidence(persistence=85, rise=0.85, tilt=0.7, swing=0.8)


def find_noise(powers: np.ndarray) -> list[tuple[int, slice]]:
    """Return the role and the epochs of each stretch that has a floor of noise."""
    suspects = [
        (role, epochs, strength)
        for role in range(powers.shape[1])
        for epochs, strength in _floors(powers[:, role], role)
    ]
    sure = np.zeros(len(powers), dtype=bool)
    for _, epochs, strength in suspects:
        sure[epochs] |= strength >= 1
    found, taken = [], np.zeros(powers.shape[:2], dtype=bool)
    for role, epochs, strength in sorted(suspects, key=lambda suspect: -suspect[2]):
        own = taken[epochs, role]
        if strength >= 0.5 and sure[epochs].mean() > 0.5 and not own.any():
            own[:] = True
            found.append((role, epochs))
    return found


def remove_noise(powers: np.ndarray, found: list[tuple[int, slice]]) -> np.ndarray:
    """Return the powers that the noisy stretches would most likely have had."""
    clean = ~np.isnan(powers[..., 0])
    for role, epochs in found:
        clean[epochs, role] = False
    restored = powers.copy()
    for role, epochs in found:
        if clean[:, role].sum() >= _FLOOR_WINDOW:
            noisy, others = powers[epochs, role], powers[clean[:, role], role]
            restored[epochs, role] = _restore(noisy, others, role)
    return restored


def _floors(bands: np.ndarray, role: int) -> list[tuple[slice, float]]:
    """Return each stretch that stays on or above a floor, and its weakest evidence."""
    known = np.flatnonzero(~np.isnan(bands[:, 0]))
    if len(known) < 2 * _FLOOR_WINDOW:
        return []
    bands = bands[known]
    top = bands[:, _TOP_BANDS[role]]
    error = _sampling_errors(bands[0], role)[_TOP_BANDS[role]]
    ranked = np.sort(sliding_window_view(top, _FLOOR_WINDOW))
    ranks = (_FLOOR_WINDOW * np.array([0.1, 0.35, 0.6])).astype(int)
    low, level, high = ranked[:, ranks].T
    is_raised = level > np.sort(top)[_FLOOR_WINDOW] + _LEAST.rise / 2
    stretches = {}
    for starts in runs((high - low < _WIDTH / 2 * error) & is_raised):
        start = starts.start + level[starts].argmin()
        for run in runs(top > level[start] - _DEPTH * error, _FLOOR_WINDOW):
            if run.start <= start + _FLOOR_WINDOW // 2 < run.stop:
                stretches[run.start, run.stop] = run
    return [
        (
            slice(int(known[run.start]), int(known[run.stop - 1]) + 1),
            np.divide(_evidence(bands, run, role, error), _LEAST).min(),
        )
        for run in stretches.values()
        if len(top) - (run.stop - run.start) >= _FLOOR_WINDOW
    ]


def _evidence(bands: np.ndarray, run: slice, role: int, error: float) -> _Evidence:
    inside, others = bands[run], np.delete(bands, run, axis=0)
    top = inside[:, _TOP_BANDS[role]]
    ranked = np.sort(top)
    counts = np.searchsorted(ranked, ranked + _WIDTH * error) - np.arange(len(top))
    bottom = ranked[counts.argmax()]
    on_floor = inside[(top >= bottom) & (top < bottom + _WIDTH * error)]
    rises = np.quantile(inside, 0.1, axis=0) - np.quantile(others, 0.1, axis=0)
    delta = median_filter(on_floor[:, _DELTA], 9, mode="mirror")
    return _Evidence(
        persistence=len(on_floor) ** 2 / len(inside),
        rise=rises[_TOP_BANDS[role]],
        tilt=rises[_TOP_BANDS[role]] - rises[_THETA],
        swing=np.ptp(np.quantile(delta, [0.1, 0.9])),
    )


def _restore(noisy: np.ndarray, clean: np.ndarray, role: int) -> np.ndarray:
    """Estimate log powers without their noise, by regression calibration.

    Subtraction would leave little but the noise's own error in the bands that it
    drowns. So the noise is added to the clean epochs, and a linear regression learns to
    undo that, drawing on the bands that survive.
    """
    band = _TOP_BANDS[role]
    floor = np.nanquantile(noisy[:, band], _QUIET)
    # Hours of loud wake would otherwise decide both the noise and the regression.
    ceiling = max(floor + 1, np.sort(clean[:, band])[_FLOOR_WINDOW - 1])
    clean, quiet = clean[clean[:, band] <= ceiling], noisy[noisy[:, band] <= ceiling]
    levels = [np.quantile(part, _QUIET, axis=0) for part in (quiet, clean)]
    noise = np.maximum(np.exp(levels[0]) - np.exp(levels[1]), 0)
    drowned = np.log(np.exp(clean) + noise)
    share = 1 - np.exp(2 * (clean - drowned)).mean(axis=0)
    added_variance = share * _sampling_errors(levels[0], role) ** 2
    covariance = np.cov(drowned.T, clean.T)
    own, cross = np.hsplit(covariance[: len(noise)], 2)
    weights = np.linalg.lstsq(own + np.diag(added_variance), cross, rcond=None)[0]
    return clean.mean(axis=0) + (noisy - drowned.mean(axis=0)) @ weights
