import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

from sklearn_hetero.datasets import read_sleep_edf
from sklearn_hetero.preprocessing import blank_dead_signals


def ingredients(sfreq, n_epochs=4):
    """Return 30 s epochs of something like EEG in µV, of unit noise, and of time."""
    rng = np.random.default_rng(0)
    drive, noise = rng.normal(size=(2, n_epochs, 1, 30 * sfreq))
    eeg = lfilter([1], [1, -np.exp(-10 / sfreq)], drive)
    return 20 * eeg / eeg.std(), noise, np.arange(30 * sfreq) / sfreq


def hum(hz, t):
    return np.sin(2 * np.pi * hz * t + 0.3)


def blanked(X, sfreq=100):
    return np.isnan(blank_dead_signals(X, sfreq=sfreq)).all(axis=2)


@pytest.mark.parametrize("sfreq", [64, 100, 128, 250, 1024])
def test_each_kind_of_failure_is_blanked(sfreq):
    eeg, noise, t = ingredients(sfreq)
    failures = {
        "flat": 0 * eeg - 999,
        "flat for half": np.where(t < 15, eeg, 0),
        "clipped": np.clip(20 * eeg, -200, 200),
        "blurred rails": 200 * np.sign(eeg) + noise,
        "noise on an offset": 0.5 * noise + 1e4,
        "low-passed noise": sosfilt(butter(4, 20, fs=sfreq, output="sos"), noise),
        "pure hum": 0 * eeg + hum(49.9, t),
        "rounded hum": 0 * eeg + np.round(200 * hum(60, t)),
        "noisy hum": 100 * hum(60.05, t) + 20 * hum(180.15, t) + noise,
    }
    assert [name for name, X in failures.items() if not blanked(X, sfreq).all()] == []


@pytest.mark.parametrize("sfreq", [64, 100, 128, 250, 1024])
def test_a_troubled_signal_is_kept(sfreq):
    eeg, noise, t = ingredients(sfreq)
    movement = (t > 10) & (t < 14)
    signals = {
        "volts on an offset": (eeg + 1e5) * 1e-6,
        "under 50 Hz": eeg + 1000 * hum(50, t),
        "under 60 Hz": eeg + 1000 * hum(60, t),
        "coarse": np.round(eeg / 15),
        "briefly clipped": np.clip(eeg + 1000 * movement, -200, 200),
        "muscle": eeg + 1000 * noise * movement,
        "two seconds": eeg[..., : 2 * sfreq],
    }
    assert [name for name, X in signals.items() if blanked(X, sfreq).any()] == []


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_only_dead_channels_change_and_only_in_the_copy(unit, dtype):
    eeg, noise, _ = ingredients(100)
    X = np.asfortranarray(np.hstack([eeg, noise, eeg]) * unit, dtype)
    X[0, :, :100] = X[1, 2] = np.nan
    before, expected = X.copy(), X.copy()
    expected[:, 1] = np.nan
    np.testing.assert_array_equal(
        blank_dead_signals(X, sfreq=100), expected, strict=True
    )
    np.testing.assert_array_equal(X, before)


def test_more_clipping_may_be_allowed():
    clipped = np.clip(ingredients(100)[0], -15, 15)
    assert blanked(clipped).all()
    assert np.isfinite(blank_dead_signals(clipped, sfreq=100, max_clipped=0.7)).all()


def test_digital_values_and_no_epochs_are_read():
    eeg, _, _ = ingredients(100)
    X = np.hstack([eeg, 32767 * np.sign(eeg)]).astype(np.int16)
    assert (blanked(X) == [False, True]).all()
    assert blanked(X[:0]).shape == (0, 2)


@pytest.mark.parametrize(
    ("X", "sfreq", "message"),
    [
        (np.ones((2, 3000)), 100, "n_epochs, n_channels, n_times"),
        (np.ones((2, 3000, 3)), 100, "transpose"),
        (np.ones((2, 1, 3000)), 1, "sfreq must be"),
        (np.full((2, 1, 3000), np.inf), 100, "infinity"),
    ],
)
def test_bad_input_is_refused(X, sfreq, message):
    with pytest.raises(ValueError, match=message):
        blank_dead_signals(X, sfreq=sfreq)


def test_real_recordings_are_kept(real_data):
    psg = real_data / "physionet-sleep-data" / "SC4001E0-PSG.edf"
    assert blanked(read_sleep_edf(psg).data).mean() < 0.001
    with np.load(real_data / "other-lab-excerpt.npz") as excerpt:
        assert not blanked(excerpt["eeg_uV"].reshape(-1, 1, 3000)).any()
