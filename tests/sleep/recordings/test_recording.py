"""Files of any format, and Raws, reach staging alike, with NaN for what is missing."""

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from sklearn_hetero.sleep import band_powers, read_hypnogram, stage_night
from sklearn_hetero.sleep._recordings.recording import as_recording


def read_raw(path, **options):
    return mne.io.read_raw(path, verbose="error", **options)


def samples_of(source, index=0):
    """Read a whole signal as staging does, in pieces."""
    recording = as_recording(source)
    edges = np.linspace(0, round(recording.duration * recording.rates[index]), 8)
    edges = edges.astype(int)
    return np.concatenate([*map(recording.read, [index] * 7, edges, edges[1:])])


def missing_seconds(source, index=0):
    return np.flatnonzero(np.isnan(samples_of(source, index))[::100]).tolist()


def write_brainvision(raw, path):
    raw.get_data().T.astype("<f4").tofile(path.with_suffix(".eeg"))
    channels = [f"Ch{i}={name},,1,V" for i, name in enumerate(raw.ch_names, 1)]
    common = f"[Common Infos]\nDataFile={path.stem}.eeg"
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}\n"
        "[Marker Infos]\nMk1=Comment,Lights off,3001,1,0\n"
    )
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}\n"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(channels)}\nSamplingInterval=10000\n[Binary Infos]\n"
        "BinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n" + "\n".join(channels)
    )


def write_eeglab(raw, path):
    fields = {"data": 1e6 * raw.get_data(), "srate": 100.0, "trials": 1, "xmin": 0.0}
    fields |= {"nbchan": len(raw.ch_names), "pnts": raw.n_times}
    fields["chanlocs"] = np.array([(n,) for n in raw.ch_names], [("labels", object)])
    fields["event"] = np.array(
        [("Lights off", 3001.0)] * 2, [("type", object), ("latency", float)]
    )
    savemat(path, fields, appendmat=False)


def write_fif(raw, path):
    raw.save(path, verbose="error")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("night.vhdr", write_brainvision),
        ("night.set", write_eeglab),
        ("night.fif", write_fif),
        ("night.fif.gz", write_fif),
    ],
)
@pytest.mark.usefixtures("stage_as")
def test_other_formats_are_read_by_mne(write_psg, tmp_path, name, write):
    edf = write_psg(seconds=90, annotations=[(30, None, "Lights off")])
    write(read_raw(edf), path := tmp_path / name)
    assert as_recording(path).meanings == as_recording(edf).meanings
    assert_allclose(samples_of(path, 2), samples_of(edf, 2), atol=1e-3)
    assert stage_night(path).lights == (30, None)


@pytest.mark.parametrize("name", ["notes.docx", "night.vhdr", "night.fif", "night.set"])
def test_what_mne_cannot_open_is_named(tmp_path, name):
    (tmp_path / name).write_text("Not a recording at all")
    with pytest.raises(ValueError, match=rf"{name} is not an EDF.*MNE cannot open"):
        stage_night(tmp_path / name)


@pytest.mark.parametrize(
    "prepare",
    [
        lambda path: read_raw(path),
        lambda path: read_raw(path, exclude=["Chin"], preload=True).resample(128),
        lambda path: read_raw(path).reorder_channels(["C3-M2", "F4-M1", "O2", "M1"]),
        lambda path: read_raw(path).rename_channels({"F4-M1": "F3-M2"}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_raw_gives_the_same_choice_as_its_file(write_night, prepare):
    signals = ["Chin", ("O2", None, 100, "%"), ("O1", None, 100, "kOhm"), "M1"]
    path = write_night([*signals, ("F4-M1", None, 32), "C3-M2"])
    assert stage_night(path).channels == ["C3-M2", "C3-M2", None]
    with mne.use_log_level("error"):
        assert stage_night(prepare(path)).channels == ["C3-M2", "C3-M2", None]


def test_a_raws_slow_channel_keeps_its_own_rate(write_night):
    path = write_night([("EEG", None, 32), ("EOG", None, 50), ("Chin", None, 256)])
    raw = read_raw(path, preload=True)
    assert_allclose(samples_of(raw, 1), samples_of(path, 1), atol=0.5)
    with pytest.raises(ValueError, match=r"'EEG' of the Raw is sampled at 32 Hz"):
        stage_night(raw)
    path.unlink()
    assert as_recording(raw).rates == [256] * 3


def test_bad_annotations_are_missing_as_in_mne(write_psg, tmp_path):
    raw = read_raw(write_psg(), preload=True).crop(30)
    texts, channels = ["BAD_all", "bad one", "Snore"], [[], ["EEG Pz-Oz"], []]
    raw.set_annotations(mne.Annotations([10, 100, 200], 2, texts, ch_names=channels))
    write_fif(raw, tmp_path / "night.fif")
    for source in (raw, tmp_path / "night.fif"):
        assert missing_seconds(source, 0) == [10, 11]
        assert missing_seconds(source, 1) == [10, 11, 100, 101]
    assert np.isfinite(raw.get_data()).all()


def test_mnes_bad_marks_in_an_edf_file_are_missing_too(write_psg):
    marks = [(10, 2, "BAD_all"), (100, 2, "BAD_one@@EEG Pz-Oz"), (200, 9, "Bad SpO2")]
    path = write_psg(annotations=marks)
    assert missing_seconds(path, 0) == [10, 11]
    assert missing_seconds(path, 1) == [10, 11, 100, 101]


def test_brainvision_keeps_a_bad_mark_as_a_comment(write_psg):
    marks = [(10, 2, "Comment/BAD_cable"), (200, 9, "Comment/Bad SpO2")]
    path = write_psg(annotations=marks)
    assert missing_seconds(path) == missing_seconds(read_raw(path)) == [10, 11]


@pytest.fixture
def with_pause(overwrite):
    """Delay the records of an EDF+ file, of 30 s each, from some second on."""

    def pause(path, at, seconds):
        last = int(edfio.read_edf(path).duration) - 30
        for onset in range(last, at - 1, -30):
            old, new = (b"+%d\x14\x14\0" % time for time in (onset, onset + seconds))
            overwrite(path, old.ljust(len(new), b"\0"), new)
        return overwrite(path, b"EDF+C", b"EDF+D")

    return pause


def test_a_pause_is_missing_and_later_samples_keep_their_time(write_psg, with_pause):
    path = write_psg(annotations=[(0, 60, "Sleep stage W")])
    whole = samples_of(path)
    with_pause(path, 120, 600)
    assert_array_equal(samples_of(path), np.insert(whole, 12000, [np.nan] * 60000))
    scoring = [(0, 720, "W"), (720, 180, "N2")]
    assert read_hypnogram(scoring, recording=path).target.tolist() == [0] * 24 + [2] * 6


def test_a_raw_whose_pause_mne_has_closed_is_pointed_out(write_psg, with_pause):
    path = with_pause(write_psg(annotations=[(0, None, "x" * 20)]), 120, 600)
    with pytest.warns(UserWarning, match=r"pauses for 600 s.*Pass the file's path"):
        band_powers(read_raw(path))


def test_a_real_night_is_unstaged_where_it_is_paused_or_bad(
    real_data, tmp_path, with_pause
):
    edf = edfio.read_edf(real_data / "physionet-sleep-data" / "SC4001E0-PSG.edf")
    edf.slice_between_seconds(30_000, 39_000)
    path = tmp_path / "night.edf"
    mark = edfio.EdfAnnotation(0, None, "A note that leaves room for later times")
    edfio.Edf(edf.signals[:3], data_record_duration=30, annotations=[mark]).write(path)
    whole, raw = stage_night(path).stages, read_raw(path)
    raw.set_annotations(mne.Annotations(3000, 600, "BAD_cable"))
    assert np.flatnonzero(stage_night(raw).stages < 0).tolist() == [*range(100, 120)]
    paused = stage_night(with_pause(path, 3000, 600)).stages
    assert np.flatnonzero(paused < 0).tolist() == [*range(100, 120)]
    assert np.mean(paused[paused >= 0] == whole) > 0.95


def test_records_that_overlap_or_lie_weeks_apart_are_refused(write_psg, with_pause):
    for seconds, cause in [(-10, "discontinuous"), (10**6, "11.6 days.*limit of 7")]:
        path = write_psg(annotations=[(0, None, "x" * 20)])
        with pytest.raises(ValueError, match=cause):
            band_powers(with_pause(path, 270, seconds))


def write_zeros(path, signals, n_records):
    """Write an EDF file of one-second records from pairs (label, samples a record)."""
    n = len(signals)
    text = f"{0:<168}01.01.8500.00.00{256 * (n + 1):<52}{n_records:<8}{1:<8}{n:<4}"
    text += "".join(f"{label:16}" for label, _ in signals) + " " * 80 * n
    text += "".join(f"{field:<8}" * n for field in ("uV", -99, 99, -999, 999))
    text += " " * 80 * n + "".join(f"{count:<8}" for _, count in signals) + " " * 32 * n
    with path.open("wb") as file:
        file.write(text.encode())
        file.truncate(len(text) + 2 * n_records * sum(count for _, count in signals))
    return path


@pytest.mark.parametrize(
    ("signals", "n_records", "limit"),
    [
        ([("EEG", 1)] * 9999, 30, "9,999 signals.*limit of 2,000"),
        ([("EEG", 10**6)], 30, "1,000,000 Hz.*limit of 100,000"),
        ([("EEG", 1)] + [("EDF Annotations", 1)] * 2000, 2000, "limit of 2,000,000"),
    ],
)
def test_absurd_sizes_are_refused(tmp_path, signals, n_records, limit):
    with pytest.raises(ValueError, match=limit):
        stage_night(write_zeros(tmp_path / "big.edf", signals, n_records))


def test_empty_annotation_signals_cost_nothing(tmp_path):
    signals = [("EEG", 1)] + [("EDF Annotations", 0)] * 2000
    path = write_zeros(tmp_path / "long.edf", signals, 200_000)
    assert read_hypnogram(["W"] * 6666, recording=path).target.shape == (6666,)
