"""Files that other people wrote, against edfio's reading of them."""

import shutil

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_hetero.datasets import fetch_sleep_edf, read_sleep_edf
from sklearn_hetero.sleep import read_hypnogram


@pytest.fixture
def real_night(real_data):
    folder = real_data / "physionet-sleep-data"
    return folder / "SC4001E0-PSG.edf", folder / "SC4001EC-Hypnogram.edf"


def test_the_papers_night(real_data, real_night):
    night = fetch_sleep_edf(
        [0],
        nights=[1],
        stages="aasm",
        wake_margin=None,
        data_home=real_data,
        download_if_missing=False,
    )
    assert np.bincount(night.target).tolist() == [1997, 58, 250, 220, 125]
    for channel, signal in enumerate(edfio.read_edf(real_night[0]).signals[:3]):
        assert_allclose(night.data[::50, channel], signal.data.reshape(-1, 3000)[::50])


@pytest.mark.parametrize(
    "name",
    [
        "SC4002EC",
        "SC4041EC",
        "SC4122EV",
        "SC4202EC",
        "SC4261FM",
        "ST7011JP",
        "ST7041JO",
        "ST7061JR",
    ],
)
def test_real_hypnograms(real_data, real_night, write_psg, tmp_path, name):
    hypnogram = real_data / "hypnograms" / f"{name}-Hypnogram.edf"
    file = edfio.read_edf(hypnogram)
    codes = {"W": 0, "1": 1, "2": 2, "3": 3, "4": 3, "R": 4}
    expected = [
        (start, codes[text[-1]])
        for onset, duration, text in file.annotations
        for start in np.arange(onset, onset + duration, 30)
        if text[-1] in codes
    ]
    psg = write_psg(seconds=86400, rates=(0.1,) * 3, start=file.startdatetime)
    night = read_sleep_edf(psg, hypnogram, stages="aasm", wake_margin=None)
    assert list(zip(night.onset, night.target, strict=True)) == expected

    # Even under another name, as SC4041 starts on the same afternoon as SC4001.
    renamed = shutil.copy(hypnogram, tmp_path / "SC4001EC-Hypnogram.edf")
    with pytest.raises(ValueError, match="different nights"):
        read_sleep_edf(real_night[0], renamed)


CODES = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "REM", 8: "?"}


@pytest.mark.parametrize(
    ("name", "options", "counts"),
    [
        ("noxturnal.csv", {}, [139, 213, 66, 466, 364, 249]),
        ("dreem.json", {"labels": CODES}, [0, 184, 79, 384, 146, 175]),
        (
            "bids_events.tsv",
            {"labels": CODES, "column": "stage_hum"},
            [1, 200, 57, 398, 172, 87],
        ),
    ],
)
def test_scorings_of_other_programs(real_data, name, options, counts):
    hypnogram = read_hypnogram(real_data / "scoring-samples" / name, **options)
    assert np.bincount(hypnogram.target + 1).tolist() == counts


def test_the_same_minutes_as_edf_and_as_bdf(real_data, real_night):
    edf, bdf = (
        read_sleep_edf(real_data / "edf-samples" / name, real_night[1])
        for name in ("short_psg.edf", "short_psg.bdf")
    )
    assert edf.data.shape == (10, 3, 3000)
    assert_allclose(bdf.data, edf.data, atol=0.25)
    assert_array_equal(bdf.target, edf.target)


@pytest.mark.parametrize(
    "name", ["test_subsecond.edf", "test_utf8.edf", "test_uneven_samp.edf"]
)
def test_samples_of_other_programs(real_data, name):
    path = real_data / "edf-samples" / name
    for signal in edfio.read_edf(path).signals:
        night = read_sleep_edf(path, channels=signal.label)
        size = {"uV": 1, "V": 1e6}[signal.physical_dimension]
        assert night.sfreq == signal.sampling_frequency
        expected = signal.data[: night.data.size] * size
        assert_allclose(night.data.ravel(), expected, atol=1e-6)


def test_real_duplicate_labels_are_ambiguous(real_data):
    path = real_data / "edf-samples" / "duplicate_channel_labels.edf"
    labels = edfio.read_edf(path).labels
    with pytest.raises(ValueError, match="ambiguous"):
        read_sleep_edf(path, channels=max(labels, key=labels.count))
