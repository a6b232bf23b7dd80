"""SC4001 as an array of microvolts, and the faults that are put into it."""

from functools import lru_cache

import mne
import numpy as np
import pytest

from sklearn_hetero.sleep import stage_night

LABELS = ("Fpz-Cz", "Pz-Oz", "EOG")


@pytest.fixture(scope="session")
def as_raw():
    def make(signals, sfreq=100):
        info = mne.create_info(list(signals), sfreq, "eeg")
        volts = 1e-6 * np.array(list(signals.values()))
        return mne.io.RawArray(volts, info, verbose=0)

    return make


@pytest.fixture(scope="session")
def microvolts(real_data, sc4001):
    """The two EEGs and the EOG of the cropped night."""
    path, near = real_data / "physionet-sleep-data/SC4001E0-PSG.edf", sc4001[2]
    raw = mne.io.read_raw_edf(path, verbose="error")
    signals = 1e6 * raw.get_data([0, 1, 2], 3000 * near.start, 3000 * near.stop)
    signals.flags.writeable = False
    return signals


@pytest.fixture(scope="session")
def stage(as_raw, sc4001):
    """Stage signals that begin with the cropped night, and add its `accuracy`."""
    scored = sc4001[1][sc4001[2]]

    def run(signals, labels=LABELS):
        night = stage_night(as_raw(dict(zip(labels, signals, strict=False))))
        night.accuracy = np.mean(night.stages[: len(scored)] == scored)
        night.found = {(c.kind, c.channel): c for c in night.corrections}
        return night

    return run


@pytest.fixture(scope="session")
def clean(stage, microvolts):
    return stage(microvolts)


@pytest.fixture(scope="session")
def clean_frontal(stage, microvolts):
    return stage(microvolts[:1])


@pytest.fixture(scope="session")
def coloured():
    """Make noise of unit variance whose power falls as 1 / f**exponent."""

    @lru_cache(maxsize=4)
    def make(shape, exponent, seed=0):
        white = np.random.default_rng(seed).normal(size=shape)
        hz = np.fft.rfftfreq(white.shape[-1], 1 / 100).clip(min=0.1)
        noise = np.fft.irfft(np.fft.rfft(white) * hz ** (-exponent / 2))
        noise /= noise.std()
        noise.flags.writeable = False
        return noise

    return make
