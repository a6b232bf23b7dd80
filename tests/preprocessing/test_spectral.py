import pickle
import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import periodogram, spectrogram, welch
from sklearn.utils.estimator_checks import (
    estimator_checks_generator,
    parametrize_with_checks,
)

from sklearn_hetero.preprocessing import SpectralFeatures


@pytest.fixture
def X():
    return np.random.default_rng(0).normal(3, 20, (7, 2, 640))


@parametrize_with_checks(
    [SpectralFeatures(), SpectralFeatures(window=2, average=False)]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_the_tags_do_not_switch_the_checks_off():
    assert len(list(estimator_checks_generator(SpectralFeatures()))) >= 40


@pytest.mark.parametrize(("window", "overlap"), [(256, 0.5), (101, 0.5), (64, 0)])
def test_average_is_welchs_spectrum(X, window, overlap):
    hz, power = welch(X, fs=100, nperseg=window, noverlap=int(overlap * window))
    band = (hz >= 0.5) & (hz <= 30)
    options = {"sfreq": 100, "window": window, "overlap": overlap}
    spectral = SpectralFeatures(fmin=0.5, fmax=30, **options)
    assert_allclose(spectral.fit_transform(X), np.log(power[..., band]).reshape(7, -1))
    assert_allclose(spectral.frequencies_[1], hz[band])
    linear = SpectralFeatures(log=False, **options).fit_transform(X)
    assert_allclose(linear, power.reshape(7, -1))


def test_frames_follow_each_other_within_a_channel(X):
    spectral = SpectralFeatures(average=False, log=False)
    frames = spectral.fit_transform(X).reshape(7, 2, 4, 129)
    assert_allclose(frames[:, :, 2], periodogram(X[..., 256:512], window="hann")[1])
    assert spectral.get_feature_names_out()[6 * 129 + 64] == "view1_frame2_0.25Hz"


@pytest.mark.parametrize("window", [640, 1000])
def test_a_signal_no_longer_than_the_window_is_one_frame(X, window):
    spectra = SpectralFeatures(window=window, log=False).fit_transform(X)
    assert_allclose(spectra, periodogram(X, window="hann")[1].reshape(7, -1))


def test_full_length_boxcar_spectrum_ignores_a_shift(X):
    spectral = SpectralFeatures(window=640, taper="boxcar").fit(X)
    assert_allclose(spectral.transform(np.roll(X, 99, axis=2)), spectral.transform(X))


def test_bounds_that_fall_on_a_bin_are_kept(X):
    spectral = SpectralFeatures(sfreq=10, window=100, fmin=0.3, fmax=0.7).fit(X)
    assert_allclose(spectral.frequencies_[0], [0.3, 0.4, 0.5, 0.6, 0.7])


@pytest.mark.parametrize("views", [2, [640, 640], [slice(640), np.arange(640, 1280)]])
def test_views_of_a_table_are_channels(X, views):
    from_table = SpectralFeatures(views=views).fit_transform(X.reshape(7, -1))
    assert_array_equal(from_table, SpectralFeatures().fit_transform(X.tolist()))


def test_views_of_unequal_length_report_their_widths(X):
    spectral = SpectralFeatures(views=[600, 40])
    spectra = spectral.fit_transform(X[:, 0])
    assert spectral.widths_ == [129, 21]
    assert_array_equal(
        spectra[:, 129:], SpectralFeatures().fit_transform(X[:, 0, 600:])
    )


def test_pandas_output_keeps_the_index_and_names_the_frequencies(X):
    table = pd.DataFrame(X[:, 0, :8], index=list("tuvwxyz"), columns=list("abcdefgh"))
    spectral = SpectralFeatures(sfreq=4, fmin=1, views=[list("abcd"), slice("e", "h")])
    spectra = spectral.set_output(transform="pandas").fit_transform(table)
    assert list(spectra.index) == list("tuvwxyz")
    assert list(spectra) == ["view0_1Hz", "view0_2Hz", "view1_1Hz", "view1_2Hz"]
    spectral = SpectralFeatures().set_output(transform="pandas")
    assert spectral.fit_transform(X).columns[-1] == "view1_0.5Hz"


@pytest.mark.parametrize("average", [True, False])
def test_a_missing_channel_stays_missing(X, average):
    spectral = SpectralFeatures(average=average)
    expected = spectral.fit_transform(X)
    X[:, 1] = X[0] = np.nan
    expected[:, spectral.widths_[0] :] = expected[0] = np.nan
    assert_array_equal(spectral.fit_transform(X), expected)
    masked = np.ma.array(np.nan_to_num(X), mask=np.isnan(X))
    assert_array_equal(spectral.transform(masked), expected)


def test_frames_with_a_missing_sample_are_left_out(X):
    expected = SpectralFeatures().fit_transform(X[..., 128:])
    X[..., 5] = np.nan
    assert_allclose(SpectralFeatures().fit_transform(X), expected)
    frames = SpectralFeatures(average=False).fit_transform(X).reshape(7, 2, 4, 129)
    assert np.isnan(frames[:, :, 0]).all()
    assert np.isfinite(frames[:, :, 1:]).all()


@pytest.mark.parametrize("average", [True, False])
@pytest.mark.parametrize("factor", [1e-15, 1e6])
def test_other_units_only_shift_log_power_even_of_flat_signals(X, factor, average):
    X[0], X[1], X[2, :, :300] = 0, 0.1, 7.3
    X[3] = np.sin(np.pi * np.arange(640) / 8)
    spectral = SpectralFeatures(average=average)
    spectra = spectral.fit_transform(X)
    assert np.isfinite(spectra).all()
    assert_allclose(spectral.fit_transform(X * factor), spectra + 2 * np.log(factor))


def test_training_on_flat_signals_alone_gives_finite_power():
    assert np.isfinite(SpectralFeatures().fit_transform(np.zeros((2, 300)))).all()


def test_integer_samples_do_not_overflow(X):
    counts = (np.sign(X) * 30000).astype(np.int16)
    spectral = SpectralFeatures().fit(counts)
    assert_array_equal(spectral.transform(counts), spectral.transform(counts * 1.0))


@pytest.mark.parametrize("window", [32, 101])
def test_a_row_does_not_depend_on_its_batch(X, window):
    X[3] = 0
    spectral = SpectralFeatures(window=window).fit(X)
    alone = np.vstack([spectral.transform(row[None]) for row in X])
    assert_array_equal(spectral.transform(np.asfortranarray(X)), alone)


def test_working_memory_does_not_grow_with_the_rows(X):
    many = np.broadcast_to(X[0], (5000, 2, 640))
    tracemalloc.start()
    spectra = SpectralFeatures(fmax=0.01).fit_transform(many)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < many.nbytes / 5
    assert (spectra == spectra[0]).all()


def test_a_failed_fit_leaves_the_model_as_it_was(X):
    spectral = SpectralFeatures().fit(X)
    expected = spectral.transform(X)
    with pytest.raises(ValueError, match="infinity"):
        spectral.set_params(sfreq=50).fit(np.full((2, 30), np.inf))
    assert_array_equal(spectral.transform(X), expected)


def test_skops_needs_to_trust_only_the_class(X):
    spectral = SpectralFeatures().fit(X)
    trusted = [SpectralFeatures]
    stored = skops.io.loads(skops.io.dumps(spectral), trusted=trusted)
    assert_array_equal(stored.transform(X), spectral.transform(X))


def test_transform_refuses_other_shapes_and_infinity(X):
    spectral = SpectralFeatures().fit(X)
    with pytest.raises(ValueError, match=r"\(2, 600\).*\(2, 640\)"):
        spectral.transform(X[..., :600])
    X[0, 0, 0] = np.inf
    with pytest.raises(ValueError, match="infinity"):
        spectral.transform(X)


def test_time_on_the_wrong_axis_is_pointed_out(X):
    with pytest.warns(UserWarning, match="transpose"):
        SpectralFeatures().fit(X.transpose(0, 2, 1)[:, :10])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sfreq": 0}, "sfreq"),
        ({"window": 2.56}, "window"),
        ({"overlap": 1}, "overlap"),
        ({"fmin": -1}, "fmin"),
        ({"fmin": 0.5, "fmax": 30}, "sfreq=1.0"),
        ({"fmin": 0.3, "fmax": 0.2}, "fmin <= fmax"),
        ({"fmin": 0.3, "fmax": 0.31, "window": 4}, "Widen the band"),
        ({"average": "False"}, "average"),
        ({"log": None}, "log"),
        ({"taper": "triangle"}, "taper"),
        ({"views": 3}, "2 channels; got views=3"),
    ],
)
def test_bad_parameters_are_named(X, options, message):
    with pytest.raises(ValueError, match=message):
        SpectralFeatures(**options).fit(X)


@pytest.mark.parametrize(
    ("window", "overlap", "shared"),
    [(100, 0.29, 29), (100, 0.57, 57), (3, 1 / 3, 1), (5, 0.5, 2), (8, 1 - 1e-12, 7)],
)
def test_overlap_is_rounded_down_to_whole_samples(window, overlap, shared):
    signal = np.random.default_rng(0).normal(size=(1, 2000))
    spectral = SpectralFeatures(window=window, overlap=overlap, log=False)
    expected = welch(signal, nperseg=window, noverlap=shared)[1]
    assert_allclose(spectral.fit_transform(signal), expected)


def test_a_stored_transformer_keeps_its_own_hop():
    signal = np.random.default_rng(0).normal(size=(1, 2000))
    stored = SpectralFeatures(window=100, overlap=0.28, log=False).fit(signal)
    expected = stored.transform(signal)
    stored.overlap = 0.29  # the state that the first release gave for 0.29
    assert_allclose(pickle.loads(pickle.dumps(stored)).transform(signal), expected)


def test_absurdly_many_frames_are_refused():
    with pytest.raises(ValueError, match=r"frames of one signal.* GiB.*Lower overlap"):
        SpectralFeatures(window=2**15, overlap=0.99999).fit(np.zeros((1, 2**17)))


@pytest.mark.parametrize("average", [True, False])
def test_one_long_signal_is_read_in_stretches(average):
    signal = np.random.default_rng(0).normal(size=(1, 1, 1_000_003))
    spectral = SpectralFeatures(window=64, overlap=0.75, fmax=0.05, average=average)
    tracemalloc.start()
    spectra = spectral.fit_transform(signal)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - spectra.nbytes < signal.nbytes
    power = spectrogram(signal.ravel(), window="hann", nperseg=64, noverlap=48)[2][:4]
    expected = power.mean(axis=1) if average else power.T.ravel()
    assert_allclose(np.exp(spectra[0]), expected, atol=1e-12)


def test_mne_objects_are_told_what_to_pass():
    info = mne.create_info(2, 100, "eeg")
    raw = mne.io.RawArray(np.ones((2, 600)), info, verbose=False)
    epochs = mne.make_fixed_length_epochs(raw, duration=3, verbose=False)
    for X in (raw, epochs, [raw]):
        with pytest.raises(ValueError, match=r"MNE .* epochs\.get_data\(\)"):
            SpectralFeatures().fit(X)
