"""From a recording to the power of each epoch in five bands."""

from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.integrate import trapezoid

from ..._utils.blocks import run_tasks
from ...preprocessing import blank_dead_signals
from .._epochs import EPOCH, whole_epochs
from .._montage.electrodes import Derivation
from .._montage.roles import EOG, ROLES, Channel, find_candidates
from .._recordings.recording import Recording, as_recording

BAND_EDGES = (0.5, 4, 8, 12, 16, 30)
N_BANDS = len(BAND_EDGES) - 1
_EOG_CUTOFF = 15
_WINDOW = 4  # seconds
_SAMPLES_READ, _SAMPLES_IN_CACHE = 2**21, 2**18
# A lesser channel takes over if it works for this much more of the night.
_WORTH_A_CHANGE = 0.1
_MOST_TRIES = 8


def band_powers(recording: Any, *, channels: Any = None) -> np.ndarray:
    """Return the log band powers of a night's frontal EEG, posterior EEG and EOG.

    These are what :class:`SleepStager` reads. Read more in :ref:`sleep`.

    Parameters
    ----------
    recording : str, path-like or mne.io.Raw
        An EDF or BDF file, or a Raw. Each channel keeps its own rate, which must be
        at least 64 Hz for an EEG and 40 Hz for the EOG.
    channels : str or list of str, default=None
        As in :func:`stage_night`. None chooses them.

    Returns
    -------
    powers : ndarray of shape (n_epochs, 3, 5)
        The natural logarithm of the power in µV², for each whole epoch of 30 s from
        the first sample, in 0.5-4, 4-8, 8-12, 12-16 and 16-30 Hz. NaN where a channel
        is absent, or dead as :func:`~sklearn_hetero.preprocessing.blank_dead_signals`
        judges it.

    Notes
    -----
    The signal is filtered from 0.5 to 30 Hz, the EOG to 15 Hz, as MNE's
    ``filter_data`` does by default. Each epoch's density is Welch's median over 4 s
    Hamming windows that overlap by half, and is integrated by the trapezoid rule.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from sklearn_hetero.sleep import band_powers
    >>> volts = 1e-6 * np.random.default_rng(0).normal(size=(1, 6000)).cumsum(axis=1)
    >>> raw = mne.io.RawArray(volts, mne.create_info(["Pz-Oz"], 100, "eeg"), verbose=0)
    >>> np.isfinite(band_powers(raw)).all(axis=2)
    array([[False,  True, False],
           [False,  True, False]])
    """
    return read_powers(as_recording(recording), channels)[0]


def read_powers(
    recording: Recording, channels: Any
) -> tuple[np.ndarray, list[str | None]]:
    """Return the band powers, and the name of the channel that fills each role."""
    candidates = find_candidates(recording, channels)
    n_epochs = len(whole_epochs(0, recording.duration))
    if not n_epochs:
        raise ValueError(
            f"Staging needs a whole epoch of {EPOCH:g} s, but {recording.name} lasts "
            f"{recording.duration:g} s. Check that it is the recording meant."
        )

    @cache
    def measure(channel: Channel, cutoff: float) -> np.ndarray:
        return _channel_powers(recording, channel.derivation, n_epochs, cutoff)

    powers = np.full((n_epochs, len(ROLES), N_BANDS), np.nan)
    names: list[str | None] = [None] * len(ROLES)
    for role, options in enumerate(candidates):
        # An epoch that no other role covers counts twice.
        worth, to_beat = 1 + np.isnan(powers[:, :, 0]).all(axis=1), -1.0
        for channel in options[:_MOST_TRIES]:
            measured = measure(channel, _EOG_CUTOFF if role == EOG else BAND_EDGES[-1])
            if (
                usable := np.average(np.isfinite(measured[:, 0]), weights=worth)
            ) > to_beat:
                powers[:, role], names[role] = measured, channel.name
                to_beat = usable + _WORTH_A_CHANGE if usable else 0
            if to_beat >= 1:
                break
    return powers, names


def _channel_powers(
    recording: Recording, derivation: Derivation, n_epochs: int, cutoff: float
) -> np.ndarray:
    """Return one channel's log powers, reading a stretch of it at a time."""
    sfreq = recording.rates[derivation.indices[0]]
    n_samples, n_times = round(recording.duration * sfreq), int(EPOCH * sfreq + 1e-6)
    n_times = min(n_times, n_samples)
    onsets = np.rint(np.arange(n_epochs) * EPOCH * sfreq).astype(int)
    onsets = onsets.clip(max=n_samples - n_times)
    kernel = _band_pass(sfreq, cutoff)
    margin = len(kernel) // 2

    def measure(signals: list[np.ndarray], starts: np.ndarray) -> np.ndarray:
        dead = np.zeros(len(starts), dtype=bool)
        for samples in signals:
            epochs = sliding_window_view(samples, n_times)[starts, None]
            dead |= np.isnan(blank_dead_signals(epochs, sfreq=sfreq)).any(axis=(1, 2))
        near = signals[-1][starts[0] - margin : starts[-1] + n_times + margin]
        filtered = _convolve(near, kernel)
        epochs = sliding_window_view(filtered, n_times)[starts - starts[0]]
        return np.where(dead[:, None], np.nan, _log_powers(epochs, sfreq))

    powers = []
    for stretch in _split(onsets, _SAMPLES_READ // n_times):
        first, last = stretch[0] - margin, stretch[-1] + n_times + margin
        signals = _read_padded(recording, derivation, first, last, n_samples)
        parts = _split(stretch - first, _SAMPLES_IN_CACHE // n_times)
        powers += run_tasks([partial(measure, signals, p) for p in parts], n_jobs=None)
    return np.concatenate(powers)


def _split(values: np.ndarray, most: int) -> list[np.ndarray]:
    return np.split(values, range(max(most, 1), len(values), max(most, 1)))


def _read_padded(
    recording: Recording, derivation: Derivation, first: int, last: int, n_samples: int
) -> list[np.ndarray]:
    """Return the signals that must be alive, mirrored beyond the recording's ends.

    The last is the channel. A derived one is preceded by its first electrode, for
    which the reference would otherwise pass. A flat reference does no harm.
    """
    start, stop = max(first, 0), min(last, n_samples)
    signals: list[np.ndarray] = []
    for index, sign in zip(derivation.indices, derivation.signs, strict=True):
        samples = recording.read(index, start, stop)
        samples *= sign
        samples[np.isinf(samples)] = np.nan
        if any(padding := (start - first, last - stop)):
            samples = np.pad(samples, padding, mode="reflect", reflect_type="odd")
        signals.append(signals[-1] + samples if signals else samples)
    return signals


def _band_pass(sfreq: float, cutoff: float) -> np.ndarray:
    """Return the kernel that MNE designs by default: one low-pass less another."""

    def low_pass(edge: float, slope: float) -> np.ndarray:
        n_taps = round(3.3 * sfreq / slope) | 1
        return signal.firwin(n_taps, edge + slope / 2, fs=sfreq)

    slow = low_pass(0, BAND_EDGES[0])
    fast = low_pass(cutoff, min(cutoff / 4, sfreq / 2 - cutoff))
    return np.pad(fast, (len(slow) - len(fast)) // 2) - slow


def _convolve(samples: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Filter by overlap-save, with 0 for NaN. This halves the time of `oaconvolve`."""
    size = 8 << len(kernel).bit_length()
    step, n_valid = size - len(kernel) + 1, len(samples) - len(kernel) + 1
    padded = np.zeros(n_valid // step * step + size)
    np.copyto(padded[: len(samples)], samples, where=~np.isnan(samples))
    spectra = fft.rfft(sliding_window_view(padded, size)[::step])
    spectra *= fft.rfft(kernel, size)
    return fft.irfft(spectra, overwrite_x=True)[:, -step:].ravel()[:n_valid]


def _log_powers(epochs: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the log of each epoch's median Welch density, integrated by band.

    SciPy's `welch` gives the same, but takes twice as long, mostly over
    frequencies that no band holds.
    """
    length = round(_WINDOW * sfreq)
    edges = np.rint(np.multiply(BAND_EDGES, length / sfreq)).astype(int)
    taper = signal.get_window("hamming", length)
    windows = sliding_window_view(epochs, length, axis=1)[:, :: length - length // 2]
    # Under this taper a window's mean stays below 0.5 Hz, so it need not be removed.
    spectra = fft.rfft(windows * taper)[..., : edges[-1] + 1]
    ranked = np.sort((spectra.real**2 + spectra.imag**2).swapaxes(1, 2))
    n = ranked.shape[2]
    median = (ranked[..., (n - 1) // 2] + ranked[..., n // 2]) / 2
    # The median of n periodograms falls short of their mean by this factor.
    bias = sum((-1) ** (k + 1) / k for k in range(1, n + n % 2))
    per_bin = 2 * median / (bias * length * (taper**2).sum())
    bands = [trapezoid(per_bin[:, low : high + 1]) for low, high in pairwise(edges)]
    powers = np.stack(bands, axis=1)
    return np.log(np.where((powers > 0).all(axis=1, keepdims=True), powers, np.nan))
