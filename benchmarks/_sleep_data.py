"""The recordings that the sleep benchmarks share, and the two stagers that they run."""

import warnings

import mne
import numpy as np
from _tasks import _data_file

from sklearn_hetero.sleep import read_hypnogram, stage_night

FPZ, PZ, EOG = CHANNELS = ["EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"]
SUBSETS = {"Fpz-Cz": [FPZ], "Pz-Oz": [PZ], "EOG": [EOG], "Fpz-Cz + EOG": [FPZ, EOG]}
SUBSETS["All three"] = CHANNELS
TABLE = "sleep-cassette-63-bandpower.npz"
PSG = "physionet-sleep-data/SC4001E0-PSG.edf"
HYPNOGRAM = "physionet-sleep-data/SC4001EC-Hypnogram.edf"
CROP = slice(961, 1802)  # 30 minutes of wake either side of SC4001's sleep
SFREQ, EPOCH_SAMPLES = 100, 3000


def read_night() -> mne.io.BaseRaw:
    """Return all 22 hours of SC4001."""
    return mne.io.read_raw_edf(_data_file(PSG), include=CHANNELS, preload=True)


def read_cropped() -> tuple[np.ndarray, np.ndarray]:
    """Return the µV of SC4001's three channels near sleep, and the scored stages."""
    start, stop = EPOCH_SAMPLES * CROP.start, EPOCH_SAMPLES * CROP.stop
    stages = read_hypnogram(_data_file(HYPNOGRAM)).target[CROP]
    return 1e6 * read_night().get_data(CHANNELS, start, stop), stages


def as_raw(microvolts: np.ndarray, labels: list[str] = CHANNELS) -> mne.io.BaseRaw:
    return mne.io.RawArray(1e-6 * microvolts, mne.create_info(labels, SFREQ, "eeg"))


def coloured_noise(shape: tuple[int, ...], exponent: float) -> np.ndarray:
    """Return steady noise of unit variance, whose power falls as 1 / f**exponent."""
    white = np.random.default_rng(0).normal(size=shape)
    hz = np.fft.rfftfreq(shape[-1], 1 / SFREQ).clip(min=0.1)
    noise = np.fft.irfft(np.fft.rfft(white) * hz ** (-exponent / 2))
    return noise / noise.std()


def our_stages(raw: mne.io.BaseRaw, channels: list[str]) -> np.ndarray:
    return stage_night(raw, channels=channels).stages


def yasa_stages(raw: mne.io.BaseRaw, channels: list[str]) -> np.ndarray | None:
    """Return YASA's stages. It takes exactly one EEG, with or without an EOG."""
    import yasa

    eeg = [name for name in channels if name != EOG]
    if len(eeg) != 1:
        return None
    with warnings.catch_warnings(action="ignore"):
        staging = yasa.SleepStaging(
            raw, eeg[0], eog_name=EOG if EOG in channels else None
        )
        return staging.predict().as_int().to_numpy()
