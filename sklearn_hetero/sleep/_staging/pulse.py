"""Finding heartbeats in an EEG or EOG, and testing whether they make a pulse.

The signal is whitened, so that a QRS complex of any width stands out where the brain
is weakest. The median of its sharpest peaks then serves as a matched filter.
"""

import numpy as np
from scipy import fft, signal
from scipy.ndimage import median_filter
from scipy.stats import binom

# In Hz: where the whitened band begins, is full, begins to fall and ends.
QRS_BAND = (3, 7, 40, 45)
# In seconds. A heart beats between 35 and 200 times a minute.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.3, 1.7
_QRS_REACH = 0.08
# The background's spectrum is a quantile over windows so short that most have no beat.
_WINDOW, _QUANTILE = 1 / 3, 0.4
# A peak's power over the median power around it, which Gaussian noise reaches about
# once in ten seconds.
_CREST = 7.5
_WEAKEST_BEAT = 0.3  # of the median beat
# A pause is regular if it is within this share of the median pause.
_TOLERANCE = 0.3


def whiten(
    changes: np.ndarray,
    sfreq: float,
    band: tuple[float, ...] = QRS_BAND,
    background: np.ndarray | None = None,
) -> np.ndarray:
    """Return the analytic signal of differenced samples, whitened within a band.

    `background`, differenced likewise, sets the spectrum in place of the signal itself.
    """
    background = changes if background is None else background
    length = round(_WINDOW * sfreq)
    windows = background[: len(background) // length * length].reshape(-1, length)
    power = np.abs(fft.rfft(windows[windows.any(axis=1)] * np.hanning(length))) ** 2
    if not len(power):
        return np.zeros(len(changes), dtype=complex)
    rank = int(_QUANTILE * len(power))
    power = np.partition(power, rank, axis=0)[rank] + 1e-12 * power.mean()
    size = fft.next_fast_len(len(changes), real=True)
    hz = np.arange(min(size // 2, int(band[-1] * size / sfreq))) * sfreq / size
    gain = np.interp(hz, fft.rfftfreq(length, 1 / sfreq), power**-0.5)
    gain *= np.interp(hz, band, [0, 1, 1, 0])
    spectrum = (fft.rfft(changes, size)[: len(hz)] * gain).astype(np.complex64)
    return fft.ifft(spectrum, size)[: len(changes)]


def find_beats(whitened: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the samples at which the signal's commonest sharp shape recurs."""
    power = np.abs(whitened) ** 2
    peaks = _peaks(power, power, sfreq)
    if not len(peaks):
        return peaks
    template = np.median(complexes(whitened, peaks, sfreq), axis=0)
    matched = signal.correlate(whitened, template, "same")
    peaks = _peaks(matched.real.clip(min=0) ** 2, np.abs(matched) ** 2, sfreq)
    heights = matched.real[peaks]
    return peaks[heights > _WEAKEST_BEAT * np.median(heights)] if len(peaks) else peaks


def complexes(whitened: np.ndarray, beats: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the whitened QRS complex of each beat, as a row."""
    reach = round(_QRS_REACH * sfreq)
    return np.pad(whitened.real, reach)[beats[:, None] + np.arange(2 * reach + 1)]


def pulse_p_value(beats: np.ndarray, sfreq: float) -> float:
    """Return the chance that random spikes would be as regular as these beats.

    This is a binomial test of how many pauses lie near their median. Under the null
    hypothesis they are exponential beyond the shortest that can be detected.
    """
    pauses = np.diff(beats) / sfreq
    if not len(pauses) or not _SHORTEST_PAUSE < np.median(pauses) < _LONGEST_PAUSE:
        return 1.0
    typical = np.median(pauses)
    bounds = typical * np.array([1 - _TOLERANCE, 1 + _TOLERANCE])
    half_lives = (bounds - _SHORTEST_PAUSE).clip(min=0) / (typical - _SHORTEST_PAUSE)
    n_regular = np.count_nonzero((bounds[0] < pauses) & (pauses < bounds[1]))
    return float(binom.sf(n_regular - 1, len(pauses), np.ptp(0.5**half_lives)))


def _peaks(height: np.ndarray, power: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the peaks of `height` that stand out from the `power` around them."""
    second = round(sfreq)
    seconds = power[: len(power) // second * second].reshape(-1, second)
    floors = np.partition(seconds, second // 2)[:, second // 2]
    # Where the signal is missing, rounding errors must not pass for peaks.
    floors = np.maximum(median_filter(floors, 3, mode="nearest"), 1e-6 * floors.max())
    least = _CREST * np.repeat(np.r_[floors, floors[-1]], second)[: len(power)]
    return signal.find_peaks(height, height=least, distance=_SHORTEST_PAUSE * sfreq)[0]
