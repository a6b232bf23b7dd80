"""A scoring of any format finds its place in a recording, or is refused."""

import json
from datetime import UTC, datetime, time, timedelta

import mne
import pytest

from sklearn_hetero.datasets import read_sleep_edf
from sklearn_hetero.sleep import read_hypnogram

START = datetime(2024, 2, 1, 23, 59)


@pytest.fixture
def psg(write_psg):
    return write_psg(start=START, seconds=210)


def scoring_for(recording, source, **options):
    return read_hypnogram(source, recording=recording, **options).target


def table(first, form="%H:%M:%S", name="time"):
    times = [(first + timedelta(seconds=30 * i)).strftime(form) for i in range(3)]
    return {name: times, "stage": ["W", "W", "R"]}


@pytest.mark.parametrize("form", ["%X", "%d/%m/%Y %X", "%m/%d/%Y %I:%M:%S %p"])
@pytest.mark.parametrize(
    ("offset", "expected"),
    [
        (30, [-1, 0, 0, 4, -1, -1, -1]),
        (60, [-1, -1, 0, 0, 4, -1, -1]),
        (100, [-1, -1, -1, 0, 0, 4, -1]),
        (-30, [0, 4, -1, -1, -1, -1, -1]),
    ],
)
def test_clock_times_meet_the_recordings_start(psg, form, offset, expected):
    scoring = table(START + timedelta(seconds=offset), form)
    assert scoring_for(psg, scoring).tolist() == expected


def test_epochs_are_cut_where_the_scoring_has_them(psg, check_night):
    night = read_sleep_edf(psg, table(START + timedelta(seconds=100)))
    check_night(night, [100, 130, 160], "Wake Wake REM")


def test_without_clock_times_a_scoring_starts_with_the_recording(psg, check_night):
    options = {"labels": {0: "W", 4: "R"}, "column": "b"}
    scoring = {"a": [0, 0, 0], "b": [0, -1, 4]}
    check_night(read_sleep_edf(psg, scoring, **options), [0, 60], "Wake REM")
    night = read_sleep_edf(psg, scoring, hypnogram_offset=45, **options)
    check_night(night, [45, 105], "Wake REM")


def test_mne_annotations_count_from_their_origin(psg):
    origin = (START + timedelta(seconds=60)).replace(tzinfo=UTC)
    annotations = mne.Annotations([0, 60], [60, 30], ["W", "R"], orig_time=origin)
    assert scoring_for(psg, annotations).tolist() == [-1, -1, 0, 0, 4, -1, -1]


def test_elapsed_times_are_told_from_times_of_day(write_psg):
    psg = write_psg(start=time(22), seconds=120)
    zero, later = datetime(2000, 1, 1), datetime(2000, 1, 1, 0, 0, 30)
    assert scoring_for(psg, table(zero)).tolist() == [0, 0, 4, -1]
    with pytest.raises(ValueError, match="call their column 'elapsed'"):
        scoring_for(psg, table(later))
    assert scoring_for(psg, table(later, name="elapsed")).tolist() == [-1, 0, 0, 4]


@pytest.mark.parametrize(
    "scoring",
    [table(START + timedelta(days=2), "%F %X"), table(START.replace(hour=21))],
)
def test_another_night_needs_an_explicit_offset(psg, scoring):
    with pytest.raises(ValueError, match=r"different nights.*hypnogram_offset"):
        scoring_for(psg, scoring)
    assert scoring_for(psg, scoring, hypnogram_offset=0)[:4].tolist() == [0, 0, 4, -1]


@pytest.mark.parametrize("n_entries", [40, 180])
def test_a_list_of_another_length_is_pointed_out(write_psg, n_entries):
    psg = write_psg(seconds=3600, rates=(1, 1, 1))
    with pytest.warns(UserWarning, match=f"until {30 * n_entries} s.*lasts 3600 s"):
        scoring_for(psg, ["N2"] * n_entries)


def test_a_scoring_that_misses_the_recording_is_refused(psg):
    with pytest.raises(ValueError, match=r"scores no epoch of .*psg\.edf"):
        scoring_for(psg, [(300, 30, "W"), (330, 30, "R")])


def test_there_is_one_stage_for_each_epoch_of_the_recording(psg, hypnogram):
    found = read_hypnogram(hypnogram, recording=psg, hypnogram_offset=0)
    assert found.target.tolist() == [0, 0, 1, -1, 2, 2, 3]
    assert found.onset.tolist() == list(range(0, 210, 30))
    of_20_s = ["W", "W", "N1", "N2", "R", "R"]
    assert scoring_for(psg, of_20_s, epoch_duration=20)[:5].tolist() == [0, 1, 2, 4, -1]
    with pytest.raises(ValueError, match="hypnogram_offset needs a recording"):
        read_hypnogram(hypnogram, hypnogram_offset=0)


def test_a_cropped_raw_meets_the_scoring_of_the_whole(write_psg, write_hypnogram):
    raw = mne.io.read_raw(write_psg(start=START), verbose="error").crop(120)
    assert scoring_for(raw, write_hypnogram(start=START)).tolist() == [2, 2, 3, 4, 4, 4]
    timed = table(START + timedelta(seconds=90))
    assert scoring_for(raw, timed)[:3].tolist() == [0, 4, -1]
    assert scoring_for(raw, ["W", "R"])[:3].tolist() == [0, 4, -1]


@pytest.mark.parametrize("began", [None, START.replace(tzinfo=UTC)])
def test_a_recording_may_hold_its_own_stages(write_psg, scoring, tmp_path, began):
    path = write_psg(annotations=scoring)
    assert scoring_for(path, path).tolist() == [0, 0, 1, -1, 2, 2, 3, 4, 4, 4]
    raw = mne.io.read_raw(path, verbose="error").set_meas_date(began).crop(120)
    raw.save(fif := tmp_path / "night_raw.fif", verbose="error")
    for recording, source in [(raw, raw), (raw, raw.annotations), (fif, fif)]:
        assert scoring_for(recording, source).tolist() == [2, 2, 3, 4, 4, 4]
    with pytest.raises(ValueError, match="no sleep stages of its own"):
        scoring_for(raw.set_annotations(None), raw)


def test_the_start_that_mne_saves_is_honoured(psg, tmp_path):
    origin = (START + timedelta(seconds=60)).replace(tzinfo=UTC)
    mne.Annotations([0, 60], [60, 30], ["W", "R"], origin).save(tmp_path / "a.txt")
    assert scoring_for(psg, tmp_path / "a.txt").tolist() == [-1, -1, 0, 0, 4, -1, -1]
    (tmp_path / "b.txt").write_text("sep=,\n" + (tmp_path / "a.txt").read_text())
    assert scoring_for(psg, tmp_path / "b.txt").tolist() == [-1, -1, 0, 0, 4, -1, -1]


YASA = {"values": ["WAKE", "WAKE", "ART", "UNS", "REM", "REM"], "freq": "20s"}
YASA |= {"n_stages": 5, "start": "2024-02-02T00:00:00", "scorer": None, "proba": None}


def test_the_start_and_epochs_of_yasas_json_are_honoured(psg, tmp_path):
    (path := tmp_path / "yasa.json").write_text(json.dumps(YASA))
    assert scoring_for(psg, path).tolist() == [-1, -1, 0, -1, -1, 4, -1]
    path.write_text(json.dumps(YASA | {"start": "2 Feb 2024 00:00:00"}))
    assert scoring_for(psg, path).tolist() == [-1, -1, 0, -1, -1, 4, -1]
    path.write_text(json.dumps(YASA | {"freq": "1min", "start": None}))
    assert scoring_for(psg, path).tolist() == [0, 0, 0, 0, -1, -1, -1]


def test_yasas_hypnogram_is_read(psg, tmp_path):
    yasa = pytest.importorskip("yasa")
    hypnogram = yasa.Hypnogram(YASA["values"], freq="20s", start=YASA["start"])
    hypnogram.to_json(tmp_path / "yasa.json")
    for source in (hypnogram, tmp_path / "yasa.json"):
        assert scoring_for(psg, source).tolist() == [-1, -1, 0, -1, -1, 4, -1]
    untimed = yasa.Hypnogram(YASA["values"], freq="20s")
    assert read_hypnogram(untimed).target.tolist() == [0, -1, -1, 4]
