"""Subtracting the heartbeat from an EEG or EOG in which a pulse stands out.

What an ECG lead predicts is taken out first, by a Wiener filter. Beats that remain are
fitted by an optimal basis set: a few principal components of their QRS complexes,
which allow for each beat's size, timing and shape.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from .pulse import complexes, find_beats, pulse_p_value, whiten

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
    """Return the beats of a block, or None unless they are a significant pulse."""
    beats = find_beats(whiten(_changes(samples), sfreq), sfreq)
    return beats if pulse_p_value(beats, sfreq) < significance else None


def _fit_heartbeat(samples: np.ndarray, beats: np.ndarray, sfreq: float) -> np.ndarray:
    """Fit the beats, then ectopic ones in what is left, then the first kind again."""
    whitened = whiten(_changes(samples), sfreq)
    rest = samples - _fit_beats(samples, whitened, beats, sfreq, _N_COMPONENTS)
    whitened = whiten(_changes(rest), sfreq, _ECTOPIC_BAND)
    wide = find_beats(whitened, sfreq)
    ectopic = _fit_beats(rest, whitened, wide, sfreq, _N_ECTOPIC_COMPONENTS)
    samples = samples - ectopic
    whitened = whiten(_changes(samples), sfreq, background=_changes(rest - ectopic))
    beats = find_beats(whitened, sfreq)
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
    qrs = complexes(whitened, beats, sfreq).astype(float)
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
        sliding_window_view(_changes(x), length)[:: length // 2] * np.hanning(length)
        for x in (samples, lead)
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


def _changes(samples: np.ndarray) -> np.ndarray:
    return np.diff(samples, prepend=samples[0])


def _bridge(samples: np.ndarray) -> np.ndarray:
    """Fill each gap with the sample before it, so that it has no changes."""
    if (known := np.isfinite(samples)).all():
        return samples
    last = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    return samples[last] if known.any() else np.zeros(len(samples))
