"""Failures of sensors, from the raw signal or table to the classifier's answer."""

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from sklearn_hetero import HeteroClassifier, LDASimHashEncoder, SpectralFeatures
from sklearn_hetero.datasets import load_sleep_spectra, read_sleep_edf
from sklearn_hetero.preprocessing import add_context, blank_dead_signals

HELD_OUT = np.arange(841) // 20 % 3 == 1
T = np.arange(3000) / 100
NOISE = np.random.default_rng(0).normal(size=(HELD_OUT.sum(), 1, 3000))
FAILURES = {
    "flat": lambda: 0 * NOISE,
    "at its rail": lambda: 0 * NOISE + 200,
    "noise": lambda: 0.5 * NOISE,
    "hum": lambda: 50 * np.sin(2 * np.pi * 60 * T) + 0.5 * NOISE,
    "swinging": lambda: 200 * np.sign(NOISE.cumsum(axis=2) % 20 - 10),
}


def spectra(signals):
    return SpectralFeatures(sfreq=100, fmin=0.5, fmax=30).fit_transform(signals)


@pytest.fixture(scope="module")
def night():
    """A classifier of the bundled night, and the rows that it has not seen."""
    X, y = load_sleep_spectra(return_X_y=True)
    model = HeteroClassifier(views=3, encoder=LDASimHashEncoder(), random_state=0)
    return model.fit(X[~HELD_OUT], y[~HELD_OUT]), X[HELD_OUT]


@pytest.fixture(scope="module")
def signals(real_data):
    folder = real_data / "physionet-sleep-data"
    files = folder / "SC4001E0-PSG.edf", folder / "SC4001EC-Hypnogram.edf"
    return read_sleep_edf(*files).data


@pytest.fixture
def blobs():
    rng = np.random.default_rng(0)
    y = np.arange(1200) % 3
    return rng.normal(0, 0.5, (3, 30))[y] + rng.normal(size=(1200, 30)), y


@pytest.mark.parametrize("channel", range(3))
@pytest.mark.parametrize("kind", FAILURES)
def test_a_dead_electrode_counts_as_missing(night, kind, channel):
    model, X = night
    recorded, marked = X.copy(), X.copy()
    columns = model.screen_.views_[channel]
    recorded[:, columns], marked[:, columns] = spectra(FAILURES[kind]()), np.nan
    with pytest.warns(UserWarning, match=f"training rows in view {channel} "):
        np.testing.assert_array_equal(model.predict(recorded), model.predict(marked))


def test_volts_for_microvolts_are_noticed(night):
    model, X = night
    with pytest.warns(UserWarning, match="far from the training rows.*view 2"):
        model.predict(X + np.log(1e-12))


def test_a_low_pass_filter_is_noticed(night, signals):
    filtered = sosfiltfilt(butter(4, 20, fs=100, output="sos"), signals[HELD_OUT])
    with pytest.warns(UserWarning, match="far from the training rows.*view 2"):
        night[0].predict(spectra(filtered))


def test_a_dead_half_does_not_spoil_the_context_of_the_other(signals):
    flat, marked = signals.copy(), signals.copy()
    flat[420:, 0], marked[420:, 0] = 0, np.nan
    spoilt, mended, expected = (
        add_context(spectra(each), np.zeros(841), views=3)[:420]
        for each in (flat, blank_dead_signals(flat, sfreq=100), marked)
    )
    assert np.abs(spoilt - expected).max() > 1
    np.testing.assert_array_equal(mended[:, :600], expected[:, :600])


def test_absurd_training_cells_and_a_stuck_view_cost_nothing_more(blobs):
    X, y = blobs
    train, stuck, marked = X[:600].copy(), X[600:].copy(), X[600:].copy()
    train[[0, 1, 2], [0, 10, 20]] = 1e9
    stuck[:, :10], marked[:, :10] = -999, np.nan
    model = HeteroClassifier(views=3, random_state=0).fit(train, y[:600])
    assert model.score(X[600:], y[600:]) > 0.88
    with pytest.warns(UserWarning, match="training rows in view 0 "):
        np.testing.assert_array_equal(model.predict(stuck), model.predict(marked))
