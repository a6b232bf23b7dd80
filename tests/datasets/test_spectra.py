from importlib.resources import files

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_hetero.datasets import _build_spectra, load_sleep_spectra


def test_the_bundled_night_is_as_described():
    night = load_sleep_spectra()
    assert night.data.shape == (841, 3 * len(night.frequencies))
    assert np.bincount(night.target).tolist() == [188, 308, 220, 125]
    assert_array_equal(night.onset, 30 * np.arange(961, 1802))
    assert len(set(night.feature_names)) == 225
    assert night.feature_names[75] == "EEG Pz-Oz 0.78 Hz"
    assert "10.13026/C2X676" in night.DESCR
    slowest = [night.data[night.target == state, 75].mean() for state in range(4)]
    assert night.target_names[np.argmax(slowest)] == "Deep"


def test_changing_the_arrays_does_not_change_the_next_load():
    X, y = load_sleep_spectra(return_X_y=True)
    X[:] = np.nan
    night = load_sleep_spectra()
    assert np.isfinite(night.data).all()
    assert_array_equal(y, night.target)


def test_the_bundle_is_under_one_megabyte():
    folder = files("sklearn_hetero.datasets") / "data"
    assert sum(len(file.read_bytes()) for file in folder.iterdir()) < 1e6


def test_the_real_files_rebuild_the_table(real_data, tmp_path):
    psg, hypnogram = sorted((real_data / "physionet-sleep-data").glob("SC4001*.edf"))
    output = tmp_path / "table.npz"
    _build_spectra.main([str(psg), str(hypnogram), "--output", str(output)])
    night = load_sleep_spectra()
    with np.load(output) as rebuilt:
        assert_allclose(night.data, rebuilt["data"], atol=1e-5)
        for key in ("target", "target_names", "onset", "channels", "frequencies"):
            assert_array_equal(night[key], rebuilt[key])
