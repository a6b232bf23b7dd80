"""Subtracting the heartbeat from an EEG or EOG in which a pulse stands out.

To find the beats, the signal is whitened, so that a QRS complex of any width stands out
where the brain is weakest. The median of its sharpest peaks is then a matched filter.

What an ECG lead predicts is taken out first, by a Wiener filter. Beats that remain are
fitted by an optimal basis set: a few principal components of their QRS complexes,
which allow for each beat's size, timing and shape.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.ndimage import median_filter
from scipy.stats import binom

# In seconds. Blocks are fitted alone, since the artefact changes with posture.
_BLOCK = 300
# Most nights have no heartbeat, so glimpses of a minute decide where to test a block.
_GLIMPSE, _GLIMPSE_EVERY, _FEWEST_GLIMPSES = 60, 1500, 3
_GLIMPSE_SIGNIFICANCE, _SIGNIFICANCE = 1e-2, 1e-5
_BEFORE, _AFTER = 0.25, 0.5  # seconds of a beat, from its P wave to its T wave
_N_COMPONENTS, _N_ECTOPIC_COMPONENTS = 4, 2
# Ventricular beats are wider than the others, and so are sought at lower frequencies.
_ECTOPIC_BAND = (1, 2, 20, 25)
# With fewer beats than this to each component, the fit would take the brain with it.
_BEATS_PER_COMPONENT = 5
_FILTER_LENGTH = 2  # seconds

# In Hz: where the whitened band begins, is full, begins to fall and ends.
_QRS_BAND = (3, 7, 40, 45)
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


def shows_a_pulse(samples: np.ndarray, sfreq: float) -> bool:
    """Tell cheaply whether some hours of signal may hold a heartbeat anywhere."""

    def around(middle: int, seconds: float) -> np.ndarray:
        reach = round(seconds * sfreq / 2)
        return _bridge(samples[max(middle - reach, 0) : middle + reach])

    seconds = len(samples) / sfreq
    count = math.ceil(
        max(seconds / _GLIMPSE_EVERY, min(seconds / _BLOCK, _FEWEST_GLIMPSES))
    )
    return any(
        _pulse(around(middle, _GLIMPSE), sfreq, _GLIMPSE_SIGNIFICANCE) is not None
        and _pulse(around(middle, _BLOCK), sfreq) is not None
        for middle in (len(samples) * (2 * i + 1) // (2 * count) for i in range(count))
    )


def subtract_heartbeat(
    samples: np.ndarray, sfreq: float, lead: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a signal less any heartbeat, and which of its samples had one.

    `lead` is the ECG at the same times, if there is one. NaN stays NaN.
    """
    cleaned, had_beats = samples.copy(), np.zeros(len(samples), dtype=bool)
    n_blocks = max(round(len(samples) / (_BLOCK * sfreq)), 1)
    for start, stop in pairwise(np.linspace(0, len(samples), n_blocks + 1, dtype=int)):
        own = _bridge(samples[start:stop])
        beats = _pulse(own, sfreq)
        if beats is None:
            continue
        had_beats[start:stop] = True
        if lead is not None:
            predicted = _predict_from_lead(own, _bridge(lead[start:stop]), sfreq)
            cleaned[start:stop] -= predicted
            own = own - predicted
            beats = _pulse(own, sfreq)
        if beats is not None:
            cleaned[start:stop] -= _fit_heartbeat(own, beats, sfreq)
    return cleaned, had_beats


def _pulse(
    samples: np.ndarray, sfreq: float, significance: float = _SIGNIFICANCE
) -> np.ndarray | None:
    """Return the beats of a block, unless random spikes could be as regular.

    This is a binomial test of how many pauses lie near their median. Under the null
    hypothesis they are exponential beyond the shortest that can be detected.
    """
    beats = _find_beats(_whiten(samples, sfreq), sfreq)
    pauses = np.diff(beats) / sfreq
    typical = np.median(pauses) if len(pauses) else 0
    if not _SHORTEST_PAUSE < typical < _LONGEST_PAUSE:
        return None
    bounds = typical * np.array([1 - _TOLERANCE, 1 + _TOLERANCE])
    half_lives = (bounds - _SHORTEST_PAUSE).clip(min=0) / (typical - _SHORTEST_PAUSE)
    n_regular = np.count_nonzero((bounds[0] < pauses) & (pauses < bounds[1]))
    p_value = binom.sf(n_regular - 1, len(pauses), np.ptp(0.5**half_lives))
    return beats if p_value < significance else None


def _fit_heartbeat(samples: np.ndarray, beats: np.ndarray, sfreq: float) -> np.ndarray:
    """Fit the beats, then ectopic ones in what is left, then the first kind again."""
    whitened = _whiten(samples, sfreq)
    rest = samples - _fit_beats(samples, whitened, beats, sfreq, _N_COMPONENTS)
    whitened = _whiten(rest, sfreq, _ECTOPIC_BAND)
    wide = _find_beats(whitened, sfreq)
    ectopic = _fit_beats(rest, whitened, wide, sfreq, _N_ECTOPIC_COMPONENTS)
    samples = samples - ectopic
    whitened = _whiten(samples, sfreq, background=rest - ectopic)
    beats = _find_beats(whitened, sfreq)
    return ectopic + _fit_beats(samples, whitened, beats, sfreq, _N_COMPONENTS)


def _fit_beats(
    samples: np.ndarray,
    whitened: np.ndarray,
    beats: np.ndarray,
    sfreq: float,
    n_components: int,
) -> np.ndarray:
    """Regress the signal around each beat on the components of its QRS complex."""
    n_components = min(n_components, len(beats) // _BEATS_PER_COMPONENT)
    if not n_components:
        return np.zeros(len(samples))
    qrs = _complexes(whitened, beats, sfreq).astype(float)
    weights = _robust_weights(qrs)
    qrs *= weights
    scores = qrs @ np.linalg.svd(qrs, full_matrices=False)[2][:n_components].T
    inverse = np.linalg.pinv(weights * scores) * weights.T

    margin = round(_AFTER * sfreq)
    places = beats[:, None] + np.arange(margin - round(_BEFORE * sfreq), 2 * margin)
    taper = signal.windows.tukey(places.shape[1], 0.4)
    padded = np.pad(samples, margin, mode="edge")
    fitted = np.zeros(len(padded))
    for _ in range(2):  # The second round allows for beats that overlap.
        shapes = taper * signal.detrend(inverse @ (padded - fitted)[places])
        fitted += np.bincount(places.ravel(), (scores @ shapes).ravel(), len(fitted))
    return fitted[margin:-margin]


def _predict_from_lead(
    samples: np.ndarray, lead: np.ndarray, sfreq: float
) -> np.ndarray:
    """Return the lead through the linear filter that best predicts the samples."""
    length = 2 * round(_FILTER_LENGTH * sfreq / 2)
    own, heart = (
        sliding_window_view(changes, length)[:: length // 2] * np.hanning(length)
        for changes in (np.diff(x, prepend=x[0]) for x in (samples, lead))
    )
    weights = _robust_weights(own) * _robust_weights(heart)
    own, heart = fft.rfft(weights * own), fft.rfft(weights * heart)
    power = (np.abs(heart) ** 2).sum(axis=0)
    # The ridge keeps the filter off the frequencies that the lead lacks.
    response = (own * heart.conj()).sum(axis=0) / (power + 1e-6 * power.max() + 1e-300)
    kernel = np.roll(fft.irfft(response), length // 2) * np.hanning(length + 1)[:-1]
    # The filter must pass no offset, or it would leave a jump at each end of a block.
    kernel -= kernel.sum() * np.hanning(length) / np.hanning(length).sum()
    padded = np.pad(lead, (length // 2 - 1, length // 2), mode="edge")
    return signal.oaconvolve(padded, kernel, "valid")


def _robust_weights(rows: np.ndarray) -> np.ndarray:
    """Weigh down the rows that a movement has made much larger than the others."""
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    limit = 1.5 * np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return (limit / np.maximum(sizes, limit)) ** 2


def _bridge(samples: np.ndarray) -> np.ndarray:
    """Fill each gap with the sample before it, so that it has no changes."""
    if (known := np.isfinite(samples)).all():
        return samples
    last = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    return samples[last] if known.any() else np.zeros(len(samples))


def _whiten(
    samples: np.ndarray,
    sfreq: float,
    band: tuple[float, ...] = _QRS_BAND,
    background: np.ndarray | None = None,
) -> np.ndarray:
    """Return the analytic signal of the samples' changes, whitened within a band.

    `background` sets the spectrum in place of the signal itself.
    """
    changes = np.diff(samples, prepend=samples[0])
    rest = changes if background is None else np.diff(background, prepend=background[0])
    length = round(_WINDOW * sfreq)
    windows = rest[: len(rest) // length * length].reshape(-1, length)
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


def _find_beats(whitened: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the samples at which the signal's commonest sharp shape recurs."""
    power = np.abs(whitened) ** 2
    peaks = _peaks(power, power, sfreq)
    if not len(peaks):
        return peaks
    template = np.median(_complexes(whitened, peaks, sfreq), axis=0)
    matched = signal.correlate(whitened, template, "same")
    peaks = _peaks(matched.real.clip(min=0) ** 2, np.abs(matched) ** 2, sfreq)
    heights = matched.real[peaks]
    return peaks[heights > _WEAKEST_BEAT * np.median(heights)] if len(peaks) else peaks


def _complexes(whitened: np.ndarray, beats: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the whitened QRS complex of each beat, as a row."""
    reach = round(_QRS_REACH * sfreq)
    return np.pad(whitened.real, reach)[beats[:, None] + np.arange(2 * reach + 1)]


def _peaks(height: np.ndarray, power: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the peaks of `height` that stand out from the `power` around them."""
    second = round(sfreq)
    seconds = power[: len(power) // second * second].reshape(-1, second)
    floors = np.partition(seconds, second // 2)[:, second // 2]
    # Where the signal is missing, rounding errors must not pass for peaks.
    floors = np.maximum(median_filter(floors, 3, mode="nearest"), 1e-6 * floors.max())
    least = _CREST * np.repeat(np.r_[floors, floors[-1]], second)[: len(power)]
    return signal.find_peaks(height, height=least, distance=_SHORTEST_PAUSE * sfreq)[0]
