"""Stretches of EEG or EOG that no working electrode gives."""

from typing import Any

import numpy as np
from scipy.fft import ifft, rfft, rfftfreq
from scipy.signal.windows import tukey

from .._tables import check_table, refuse_infinity
from .._utils.blocks import row_blocks
from .._utils.validation import check_real

_WORKING_RATE = 100  # Hz. Faster signals are thinned to between this and its double.
_MOST_FLAT = 0.3  # of an epoch
_BAND_EDGES = np.array([1, 2, 3.5, 5, 7, 9, 11, 13])  # below any usual low-pass
_MAINS = np.outer([50, 60], np.arange(1, 6)).ravel()
_MIN_SECONDS = 10  # In less, the spectrum of a waking EEG can pass for white.


def blank_dead_signals(X: Any, *, sfreq: float, max_clipped: float = 0.3) -> np.ndarray:
    """Return a copy of raw EEG or EOG, with NaN where an electrode was dead.

    Each channel of each epoch is judged alone, with no training and in any unit. It
    is dead if it is flat or clipped for 30% of the epoch, or holds nothing but mains
    hum and steady white noise. Movement artefacts, and a signal under hum, are kept.
    Read more in :ref:`failed_sensors`.

    Parameters
    ----------
    X : array-like of shape (n_epochs, n_channels, n_times)
        The signals, best unfiltered. NaN marks a missing sample.
    sfreq : float
        Sampling rate, in Hz; at least 30.
    max_clipped : float, default=0.3
        The share of an epoch at the recorder's rails from which a channel is dead. The
        slow waves of a child can reach 0.5. No more than 0.3 is allowed in an epoch
        that is flat for a whole second.

    Returns
    -------
    blanked : ndarray of shape (n_epochs, n_channels, n_times)
        X as floats, with NaN throughout each dead channel of an epoch.

    See Also
    --------
    ViewScreen : Notices failures in any features, from training rows.

    Notes
    -----
    Noise is looked for only in epochs of 10 s or more. Noise whose power falls with
    frequency, as that of the brain does, is kept. A surface EMG is close to white, so
    leave such channels out.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.preprocessing import blank_dead_signals
    >>> noise = np.random.default_rng(0).normal(size=3000)
    >>> hum = 20 * np.sin(2 * np.pi * 60 * np.arange(3000) / 100)
    >>> X = np.array([[noise.cumsum() + hum, noise + hum, np.zeros(3000)]])
    >>> np.isnan(blank_dead_signals(X, sfreq=100)).all(axis=2)
    array([[False,  True,  True]])
    """
    sfreq = check_real("sfreq", sfreq, minimum=30)
    max_clipped = check_real(
        "max_clipped", max_clipped, maximum=1, include_minimum=False
    )
    if np.ndim(X) != 3:
        raise ValueError(
            "X must be an array of shape (n_epochs, n_channels, n_times); got shape "
            f"{np.shape(X)}. Cut one channel into epochs with "
            "x.reshape(-1, 1, n_times), or call get_data() on MNE's Epochs."
        )
    X = check_table(None, X, min_rows=0, allow_signals=True)
    n_times = X.shape[2]
    if n_times < sfreq / 2:
        raise ValueError(
            f"Epochs of {n_times} samples at {sfreq:g} Hz are too short to judge: give "
            "half a second or more. If time is the second axis of X, pass "
            "X.transpose(0, 2, 1)."
        )
    blanked = X.astype(np.result_type(X.dtype, np.float32), order="C")
    signals = blanked.reshape(-1, n_times)
    step = max(1, int(sfreq // _WORKING_RATE))
    for rows in row_blocks(len(signals), n_times + 32 * n_times // step):
        block = signals[rows]
        block[_is_dead(block, sfreq, step, max_clipped)] = np.nan
    return blanked


def _is_dead(
    signals: np.ndarray, sfreq: float, step: int, max_clipped: float
) -> np.ndarray:
    """Tell which rows of a 2-D block are dead, at one sample in `step`."""
    refuse_infinity(signals)
    n_kept = signals.shape[1] // step
    groups = signals[:, : n_kept * step].reshape(len(signals), n_kept, step)
    dead = _is_stuck(np.ascontiguousarray(groups[..., 0]), sfreq / step, max_clipped)
    if signals.shape[1] >= int(_MIN_SECONDS * sfreq):
        dead |= _is_noise(np.einsum("ijk->ij", groups, dtype=float), sfreq, step)
    return dead


def _is_stuck(signals: np.ndarray, rate: float, max_clipped: float) -> np.ndarray:
    """Tell which signals are flat, or at their rails, for much of their length."""
    n_known = signals.shape[1] - _count(np.isnan(signals))
    low = np.fmin.reduce(signals, axis=1, keepdims=True)
    high = np.fmax.reduce(signals, axis=1, keepdims=True)
    at_rails = _count((signals == low) | (signals == high))

    # A coarse recorder repeats values too, but not for a whole second.
    length = min(int(rate), signals.shape[1])
    seconds = signals[:, : signals.shape[1] // length * length]
    seconds = seconds.reshape(len(signals), -1, length)
    flat = length * _count((seconds == seconds[..., :1]).all(axis=2))

    # Noise or resampling blurs the rails. Hum comes near both too, but does not stay.
    margin = 0.02 * (high - low)
    stays_low, stays_high = (
        _count(near[:, :-2] & near[:, 1:-1] & near[:, 2:])
        for near in (signals < low + margin, signals > high - margin)
    )
    # A slow wave leaves the rail within a second, but a drifting electrode does not.
    allowed = np.where(flat, min(max_clipped, _MOST_FLAT), max_clipped) * n_known
    swings = np.minimum(stays_low, stays_high) > allowed / 2
    return swings | (at_rails >= allowed) | (flat >= _MOST_FLAT * n_known)


def _is_noise(sums: np.ndarray, sfreq: float, step: int) -> np.ndarray:
    """Tell which signals, summed over `step` samples, are hum and white noise."""
    n_times, rate = sums.shape[1], sfreq / step
    taper = tukey(n_times, 0.5, sym=False)
    spectra = rfft(_standardise(sums) * taper.astype(np.float32))
    hz = rfftfreq(n_times, 1 / rate)
    clear = (hz >= _BAND_EDGES[0]) & ~_near_mains(hz, sfreq, rate)
    in_bands = clear & (hz < _BAND_EDGES[-1])
    power = np.abs(spectra) ** 2
    banded = power[:, in_bands]

    # Without noise, only rounding and leakage lie between the lines of the hum.
    floor = 1e-7 * power[:, hz >= _BAND_EDGES[0]].sum(axis=1) / banded.shape[1]
    dead = _count(banded <= floor[:, None]) > banded.shape[1] / 2

    starts = np.unique(np.searchsorted(hz[in_bands], _BAND_EDGES[:-1]))
    white = np.flatnonzero(~dead & (_unevenness(banded, starts) < 0.055))

    # Muscle can whiten the spectrum of a waking person, but it comes in bursts.
    envelope = np.abs(ifft(spectra[white] * (clear & (hz < 30)), n_times)) ** 2
    inner = taper > 0.2
    envelope = envelope[:, inner] / taper[inner] ** 2
    starts = np.arange(0, envelope.shape[1], int(2 * rate))
    dead[white] = _unevenness(envelope, starts) < 0.07
    return dead


def _standardise(signals: np.ndarray) -> np.ndarray:
    """Centre and scale in place, so that float32 suits any unit. Gaps become 0."""
    gaps = np.isnan(signals)
    signals[gaps] = 0
    n_known = np.maximum(signals.shape[1] - _count(gaps), 1)
    signals -= (signals.sum(axis=1) / n_known)[:, None]
    signals[gaps] = 0
    extent = np.ptp(signals, axis=1, keepdims=True)
    signals /= np.where(extent > 0, extent, 1)
    return signals.astype(np.float32)


def _near_mains(hz: np.ndarray, sfreq: float, rate: float) -> np.ndarray:
    """Mark where mains and its harmonics land, sampled at `sfreq` and then `rate`."""
    lines = _MAINS
    for sampling in (sfreq, rate):
        lines = np.abs((lines + sampling / 2) % sampling - sampling / 2)
    return (np.abs(hz[:, None] - lines) < 0.45).any(axis=1)


def _unevenness(power: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return log(arithmetic / geometric mean) of power, averaged within stretches."""
    sizes = np.diff(starts, append=power.shape[1])
    means = np.add.reduceat(power, starts, axis=1, dtype=float) / sizes + 1e-300
    shares = sizes / sizes.sum()
    return np.log((means * shares).sum(axis=1)) - (np.log(means) * shares).sum(axis=1)


def _count(mask: np.ndarray) -> np.ndarray:
    return mask.sum(axis=1, dtype=np.int32)
