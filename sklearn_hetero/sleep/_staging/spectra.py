"""From the samples of one channel to the power of each epoch in five bands.

Sweat lies below 0.6 Hz, and reaches the delta band only at its lowest frequencies. So
it is found by the power below that band, and the band is estimated from its upper part.
"""

from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.integrate import trapezoid
from scipy.ndimage import median_filter

from ..._utils.blocks import run_tasks
from ...preprocessing import blank_dead_signals
from .._epochs import EOG, EPOCH, runs, whole_epochs
from .._recordings.labels import Derivation, find_ecg
from .._recordings.recording import Recording
from .._recordings.roles import Channel
from .heart import shows_a_pulse, subtract_heartbeat
from .noise import steady_noise

BAND_EDGES = (0.5, 4, 8, 12, 16, 30)
N_BANDS = len(BAND_EDGES) - 1
# In Hz. Two further ranges are measured after the stager's bands, to tell sweat by.
RANGES = (*pairwise(BAND_EDGES), (0.25, 0.5), (1.25, 4))
_DELTA, _SUB_DELTA, _UPPER_DELTA = 0, N_BANDS, N_BANDS + 1
_EOG_CUTOFF = 15  # Hz
_WINDOW = 4  # seconds
# A gap of up to this many seconds touches few of an epoch's windows, and their median
# passes over those. Beyond this share of an epoch, too little of it is real.
_LONGEST_GAP, _MOST_FILLED = 3.0, 0.25
# The large slow waves of a child can lie beyond a recorder's range for half the time.
_MOST_CLIPPED = 0.6
_SAMPLES_READ, _SAMPLES_IN_CACHE = 2**21, 2**18

# In epochs. The median over so many passes over movements and bursts of eye movements.
_SWEAT_WINDOW = 21
# Logs of the power below delta over that of upper delta, for an EEG and for the EOG,
# whose slow eye movements look much like sweat. A stretch must reach a level that no
# clean signal of ours does, and extends as far as it exceeds that of clean sleep.
_SURE, _RAISED = (2.2, 3.3), (0.7, 2.3)
# The log of all delta power over its upper part, as is usual without sweat, by role.
_USUAL_DELTA = (0.7, 0.7, 1.0)


class Spectra(NamedTuple):
    """One channel over the whole night, with NaN outside the epochs asked for."""

    name: str
    powers: np.ndarray  # logarithms; NaN where the channel is dead
    lost: np.ndarray  # whether it holds only steady noise
    had_heartbeat: np.ndarray
    had_gaps: np.ndarray

    @property
    def works(self) -> np.ndarray:
        return ~np.isnan(self.powers[:, 0]) & ~self.lost


def measure_spectra(
    recording: Recording, role: int, channel: Channel, epochs: range
) -> Spectra:
    """Measure some epochs of a channel, reading a stretch of it at a time."""
    name, derivation, sfreq = channel
    n_samples, n_times = round(recording.duration * sfreq), int(EPOCH * sfreq + 1e-6)
    n_times = min(n_times, n_samples)
    n_epochs = len(whole_epochs(0, recording.duration))
    onsets = np.rint(np.arange(n_epochs) * EPOCH * sfreq).astype(int)
    onsets = onsets.clip(max=n_samples - n_times)
    kernel = _band_pass(sfreq, _EOG_CUTOFF if role == EOG else BAND_EDGES[-1])
    margin = len(kernel) // 2
    # A derived channel's first electrode is measured too, and comes before it.
    powers = np.full((len(derivation.indices), n_epochs, len(RANGES)), np.nan)
    had_heartbeat, had_gaps = np.zeros((2, n_epochs), dtype=bool)

    def measure(
        stretch: list[np.ndarray], offset: int, has_pulse: bool, part: np.ndarray
    ) -> None:
        first, last = onsets[part[0]] - margin, onsets[part[-1]] + n_times + margin
        signals = [samples[first - offset : last - offset] for samples in stretch]
        starts = onsets[part] - onsets[part[0]]

        def by_epoch(samples: np.ndarray) -> np.ndarray:
            return sliding_window_view(samples, n_times)[starts + margin]

        missing = by_epoch(np.isnan(signals[-1])).sum(axis=1)
        dead = missing > _MOST_FILLED * n_times
        signals = [_fill_short_gaps(samples, sfreq) for samples in signals]
        # This comes first, since a strong heartbeat can pass for white noise.
        if has_pulse:
            lead = _read_ecg(recording, first, last, sfreq)
            signals[-1], had_beats = subtract_heartbeat(signals[-1], sfreq, lead)
            had_heartbeat[part] = had_beats[starts + margin + n_times // 2]
        for samples in signals:
            blanked = blank_dead_signals(
                by_epoch(samples)[:, None], sfreq=sfreq, max_clipped=_MOST_CLIPPED
            )
            dead |= np.isnan(blanked).any(axis=(1, 2))
        for own, samples in zip(powers, signals, strict=True):
            known = np.where(np.isnan(samples), 0, samples)
            filtered = signal.oaconvolve(known, kernel, "valid")
            windows = sliding_window_view(filtered, n_times)
            own[part] = _log_powers(windows[starts], sfreq)
        powers[:, part[dead]] = np.nan
        had_gaps[part] = (missing > 0) & ~dead

    has_pulse = False
    for some in _split(np.array(epochs), _SAMPLES_READ // n_times):
        first, last = onsets[some[0]] - margin, onsets[some[-1]] + n_times + margin
        stretch = _read_padded(recording, derivation, first, last)
        has_pulse = has_pulse or shows_a_pulse(
            _fill_short_gaps(stretch[-1], sfreq), sfreq
        )
        parts = _split(some, _SAMPLES_IN_CACHE // n_times)
        tasks = [partial(measure, stretch, first, has_pulse, part) for part in parts]
        run_tasks(tasks, n_jobs=None)

    lost = [steady_noise(own[:, :N_BANDS], role) for own in powers]
    # The reference's own signal would hide from the stager that contact is lost.
    powers[-1, lost[0] & ~lost[-1]] = np.nan
    return Spectra(name, powers[-1], lost[0] | lost[-1], had_heartbeat, had_gaps)


def _fill_short_gaps(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """Draw a straight line across each short run of NaN, as a lost packet leaves."""
    missing = np.isnan(samples)
    if not missing.any() or missing.all():
        return samples
    known, gaps = np.flatnonzero(~missing), np.flatnonzero(missing)
    lengths = np.diff(known, prepend=-1, append=len(samples)) - 1
    short = gaps[lengths[np.searchsorted(known, gaps)] <= _LONGEST_GAP * sfreq]
    filled = samples.copy()
    filled[short] = np.interp(short, known, samples[known])
    return filled


def _split(values: np.ndarray, most: int) -> list[np.ndarray]:
    """Split evenly, so that no piece is a remnant too short to show a pulse."""
    return np.array_split(values, -(-len(values) // max(most, 1)))


def _read_ecg(
    recording: Recording, first: int, last: int, sfreq: float
) -> np.ndarray | None:
    """Return the ECG lead, resampled to these samples of a channel, if there is one."""
    if (index := find_ecg(recording.labels, recording.rates)) is None:
        return None
    rate = recording.rates[index]
    ratio = Fraction(sfreq / rate).limit_denominator(10_000)
    start, stop = round(first / ratio), round(last / ratio) + ratio.denominator
    with suppress(ValueError):  # A lead that cannot be read is done without.
        (lead,) = _read_padded(recording, Derivation((index,), (1,)), start, stop)
        lead = signal.resample_poly(lead, *ratio.as_integer_ratio(), padtype="edge")
        return lead[: last - first]
    return None


def _read_padded(
    recording: Recording, derivation: Derivation, first: int, last: int
) -> list[np.ndarray]:
    """Return the signals that must be alive, mirrored beyond the recording's ends.

    The last is the channel. A derived one is preceded by its first electrode, for
    which the reference would otherwise pass. A flat reference does no harm.
    """
    n_samples = round(recording.duration * recording.rates[derivation.indices[0]])
    start, stop = max(first, 0), min(last, n_samples)
    signals: list[np.ndarray] = []
    for index, sign in zip(derivation.indices, derivation.signs, strict=True):
        samples = recording.read(index, start, stop)
        samples *= sign
        samples[np.isinf(samples)] = np.nan
        if any(padding := (start - first, last - stop)):
            # The mirror image of a signal that ends in NaN would be all NaN.
            style: Any = "even" if np.isnan(samples[[0, -1]]).any() else "odd"
            samples = np.pad(samples, padding, mode="reflect", reflect_type=style)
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


def _log_powers(epochs: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the log of each epoch's median Welch density, integrated by band.

    SciPy's `welch` gives the same, but takes twice as long, mostly over
    frequencies that no band holds.
    """
    length = round(_WINDOW * sfreq)
    edges = np.rint(np.multiply(RANGES, length / sfreq)).astype(int)
    taper = signal.get_window("hamming", length)
    windows = sliding_window_view(epochs, length, axis=1)[:, :: length - length // 2]
    # Under this taper a window's mean stays below 0.5 Hz, so it need not be removed.
    spectra = fft.rfft(windows * taper)[..., : edges.max() + 1]
    ranked = np.sort((spectra.real**2 + spectra.imag**2).swapaxes(1, 2))
    n = ranked.shape[2]
    median = (ranked[..., (n - 1) // 2] + ranked[..., n // 2]) / 2
    # The median of n periodograms falls short of their mean by this factor.
    bias = sum((-1) ** (k + 1) / k for k in range(1, n + n % 2))
    per_bin = 2 * median / (bias * length * (taper**2).sum())
    bands = [trapezoid(per_bin[:, low : high + 1]) for low, high in edges]
    powers = np.stack(bands, axis=1)
    return np.log(np.where((powers > 0).all(axis=1, keepdims=True), powers, np.nan))


def remove_sweat(powers: np.ndarray, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a night's bands less any sweat, and which epochs of each role had it."""
    ratios = np.full(powers.shape[:2], np.nan)
    found = np.zeros(ratios.shape, dtype=bool)
    for role, bands in enumerate(powers.swapaxes(0, 1)):
        ratio = bands[:, _SUB_DELTA] - bands[:, _UPPER_DELTA]
        known = ~np.isnan(ratio) & ~lost[:, role]
        if known.sum() < _SWEAT_WINDOW:
            continue
        ratios[known, role] = median_filter(ratio[known], _SWEAT_WINDOW, mode="mirror")
        for run in runs(ratios[:, role] > _RAISED[role == EOG]):
            found[run, role] = ratios[run, role].max() > _SURE[role == EOG]
    # Where one channel has sweat, a raised level will do for the others.
    sweaty = found.any(axis=1, keepdims=True) & (ratios > min(_RAISED))
    # In sweat, there is no more delta than its upper part suggests.
    ceiling = np.where(sweaty, powers[..., _UPPER_DELTA] + _USUAL_DELTA, np.inf)
    cleaned = powers[..., :N_BANDS].copy()
    cleaned[..., _DELTA] = np.minimum(powers[..., _DELTA], ceiling)
    return cleaned, sweaty
