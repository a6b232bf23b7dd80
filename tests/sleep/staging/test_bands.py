from itertools import pairwise

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid
from scipy.signal import welch

from sklearn_hetero.sleep import band_powers


def recipe(microvolts, sfreq, cutoff):
    filtered = mne.filter.filter_data(microvolts, sfreq, 0.5, cutoff, verbose=0)
    epochs = filtered[: len(filtered) // (30 * sfreq) * 30 * sfreq].reshape(
        -1, 30 * sfreq
    )
    hz, density = welch(epochs, sfreq, "hamming", 4 * sfreq, average="median")
    edges = pairwise([0.5, 4, 8, 12, 16, 30])
    bands = [(hz > low - 1e-9) & (hz < high + 1e-9) for low, high in edges]
    return np.log([trapezoid(density[:, band], hz[band]) for band in bands]).T


# The longest is read in two stretches, and each of those is measured in parts.
@pytest.mark.parametrize(
    ("sfreq", "seconds"), [(64, 152), (100, 152), (125, 152), (256, 9002)]
)
def test_powers_follow_the_recipe(sfreq, seconds, brain, as_raw):
    x = 300 + brain(seconds, sfreq)
    raw = as_raw({"Fpz-Cz": x, "EOG": x}, sfreq)
    powers = band_powers(raw)
    assert_allclose(powers[:, 0], recipe(x, sfreq, 30), atol=1e-6)
    assert_allclose(powers[:, 2], recipe(x, sfreq, 15), atol=1e-6)
    assert np.isnan(powers[:, 1]).all()
    assert_array_equal(raw.get_data()[0], 1e-6 * x)


def test_powers_match_the_published_table_but_for_a_constant(sc4001, real_data):
    powers, _, near_sleep = sc4001
    with np.load(real_data / "sleep-cassette-63-bandpower.npz") as table:
        difference = powers[near_sleep] - table["X"][table["record"] == "SC4001"]
    assert np.ptp(difference, axis=(0, 2)).max() < 1e-4


def test_channels_keep_their_own_rates(write_night, brain):
    eeg, eog = brain(60, 200), brain(60, 50)
    powers = band_powers(write_night([("Pz-Oz", eeg, 200), ("EOG", eog, 50)]))
    assert_allclose(powers[:, 1], recipe(eeg, 200, 30), atol=0.01)
    assert_allclose(powers[:, 2], recipe(eog, 50, 15), atol=0.01)


def test_epochs_do_not_drift_at_a_fractional_rate(brain, as_raw):
    sfreq, x = 99.99, brain(3001, 99.99)
    x[round(2970 * sfreq) :] = np.nan
    usable = np.isfinite(band_powers(as_raw({"Pz-Oz": x}, sfreq))[:, 1, 0])
    assert usable.tolist() == [True] * 99 + [False]


@pytest.mark.parametrize("failure", [0, 500, np.nan, np.inf, "noise"])
def test_a_dead_stretch_is_missing_and_spares_the_rest(failure, brain, as_raw):
    x = brain(180)
    broken = x.copy()
    noise = np.random.default_rng(0).normal(size=6000)
    broken[6000:12000] = noise if failure == "noise" else failure
    powers, intact = (band_powers(as_raw({"Fpz-Cz": s}))[:, 0] for s in (broken, x))
    assert np.isnan(powers[2:4]).all()
    assert_allclose(powers[[0, 5]], intact[[0, 5]])
    assert_allclose(powers[[1, 4]], intact[[1, 4]], atol=0.3)


def test_a_derived_channel_is_the_difference_and_dies_with_its_electrode(brain, as_raw):
    f4, m1 = brain(90), brain(90, seed=1)
    f4[6000:] = 0
    powers = band_powers(as_raw({"F4": f4, "M1": m1}), channels="F4-M1")[:, 0]
    assert_allclose(powers[:2], recipe(f4 - m1, 100, 30)[:2], atol=1e-6)
    assert np.isnan(powers[2]).all()


def test_what_is_no_night_is_refused(brain, as_raw):
    with pytest.raises(ValueError, match="lasts 20 s"):
        band_powers(as_raw({"Fpz-Cz": brain(20)}))
    with pytest.raises(ValueError, match="RawArray"):
        band_powers(np.zeros((3, 3000)))
