"""A scoring of any format finds its place in a recording, or is refused."""

from datetime import UTC, datetime, time, timedelta

import mne
import pytest

from sklearn_hetero.datasets import read_sleep_edf
from sklearn_hetero.sleep._read import scoring_for

START = datetime(2024, 2, 1, 23, 59)


@pytest.fixture
def psg(write_psg):
    return write_psg(start=START, seconds=210)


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
