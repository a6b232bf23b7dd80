"""SC4001 with faults put into its signals, staged by the bundled stager and by YASA."""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
from _sleep_data import (
    CHANNELS,
    EOG,
    EPOCH_SAMPLES,
    FPZ,
    SFREQ,
    as_raw,
    coloured_noise,
    read_cropped,
    yasa_stages,
)
from scipy import signal

from sklearn_hetero.sleep import stage_night

# The Q, R, S and T waves: each one's time and width in seconds, and its height.
WAVES = [(-0.03, 0.01, -0.15), (0, 0.012, 1), (0.03, 0.01, -0.25), (0.25, 0.05, 0.3)]


def faults() -> None:
    """Accuracy on the night's epochs, minutes of sleep after it, and the reports."""
    microvolts, y = read_cropped()
    print(
        f"{'SC4001 cropped':42}All three  Fpz-Cz   YASA  Sleep after the night; reports"
    )
    for case, signals, labels, truth in _cases(microvolts, y):
        raw = as_raw(signals, labels)
        night = stage_night(raw)
        staged = [night.stages, None, None]
        if FPZ in labels:
            staged[1:] = (
                stage_night(raw, channels=FPZ).stages,
                None if np.isnan(signals).any() else yasa_stages(raw, [FPZ, EOG]),
            )
        else:  # YASA does not choose, so it gets the channel that the AASM prefers.
            staged[2] = yasa_stages(raw, labels[:1])
        scores = [
            "" if s is None else f"{np.mean(s[: len(truth)] == truth):.1%}"
            for s in staged
        ]
        after = [np.sum(s[len(truth) :] > 0) / 2 for s in staged if s is not None]
        kinds = sorted({correction.kind for correction in night.corrections})
        print(
            f"{case:42}{scores[0]:>9}{scores[1]:>8}{scores[2]:>7} ",
            *after,
            kinds,
            flush=True,
        )


def _cases(
    x: np.ndarray, y: np.ndarray
) -> Iterator[tuple[str, np.ndarray, list[str], np.ndarray]]:
    n_samples = x.shape[1]
    late = np.arange(n_samples) >= len(y) // 2 * EPOCH_SAMPLES
    yield "Clean", x, CHANNELS, y

    simulated = _simulated_ecg(n_samples)
    hearts = [("Simulated", simulated, 30), ("Simulated", simulated, 50)]
    if find_spec("sleepecg"):
        hearts += [("Real", _real_ecg(n_samples), height) for height in (30, 50)]
    else:
        print("Install sleepecg for the rows with a real ECG.")
    for name, ecg, height in hearts:
        case = f"{name} heartbeat of {height} µV"
        yield case, x + height * ecg, CHANNELS, y
        if height == 50:
            lead = 1000 * ecg + 20 * coloured_noise((n_samples,), 1)
            signals = np.vstack([x + height * ecg, lead])
            yield f"{case}, with a lead", signals, [*CHANNELS, "ECG"], y

    loose = np.stack([20 * coloured_noise((n_samples,), 1), x[0]])
    yield "C4-M1 is noise, and C3-M2 good", loose, ["C4-M1", "C3-M2"], y
    for exponent in (1, 2):
        noise = 20 * coloured_noise((len(x), 240 * EPOCH_SAMPLES), exponent)
        yield (
            f"Two hours of 1/f^{exponent} noise follow",
            np.hstack([x, noise]),
            CHANNELS,
            y,
        )
    yield "The gain doubles at mid-night", x * (1 + late), CHANNELS, y
    yield (
        "Two nights, the second at half the gain",
        np.hstack([x, x / 2]),
        CHANNELS,
        np.tile(y, 2),
    )
    hiss = 8 * coloured_noise(x.shape, 0)
    yield "8 µV of white noise from mid-night", x + late * hiss, CHANNELS, y
    epoch = np.arange(n_samples) // EPOCH_SAMPLES
    rng = np.random.default_rng(0)
    slow = signal.butter(4, [0.1, 0.6], "band", fs=SFREQ, output="sos")
    sweat = signal.sosfiltfilt(slow, rng.normal(size=x.shape))
    sweat *= 50 / sweat.std() * ((epoch >= 480) & (epoch < 720))
    yield "50 µV of sweat for two hours", x + sweat, CHANNELS, y
    is_lost = np.arange(n_samples) % (60 * SFREQ) == 0
    yield "One sample a minute is lost", np.where(is_lost, np.nan, x), CHANNELS, y
    is_lost = np.repeat(rng.random(n_samples // 5) < 0.02, 5)
    yield "2% of packets are lost", np.where(is_lost, np.nan, x), CHANNELS, y
    yield "Tripled, and clipped at 125 µV", np.clip(3 * x, -125, 125), CHANNELS, y
    early = np.arange(n_samples) < len(y) // 4 * EPOCH_SAMPLES
    pair = np.stack([x[0] * ~late, 0.7 * x[0] * ~early])
    yield "F4 flat late, and F3 early", pair, ["F4-M1", "F3-M2"], y


def _simulated_ecg(n_samples: int) -> np.ndarray:
    """Return beats of height 1, about a second apart, give or take 8%."""
    times = np.cumsum(np.random.default_rng(0).normal(1, 0.08, 2 * n_samples // SFREQ))
    times = times[times < n_samples / SFREQ - 1]
    places = (times * SFREQ).astype(int)[:, None] + np.arange(-SFREQ // 2, SFREQ // 2)
    lags = places / SFREQ - times[:, None]
    beats = sum(h * np.exp(-(((lags - t) / w) ** 2) / 2) for t, w, h in WAVES)
    return np.bincount(places.ravel(), beats.ravel(), n_samples)


def _real_ecg(n_samples: int) -> np.ndarray:
    """Repeat five minutes of an ECG with many ventricular beats, at a height of 1."""
    from sleepecg import get_toy_ecg

    millivolts, sfreq = get_toy_ecg()
    high_pass = signal.butter(2, 0.5, "high", fs=SFREQ, output="sos")
    ecg = signal.sosfiltfilt(high_pass, signal.resample_poly(millivolts, SFREQ, sfreq))
    peaks = signal.find_peaks(ecg, height=0.6, distance=0.3 * SFREQ)[0]
    return np.resize(ecg / np.median(ecg[peaks]), n_samples)
