"""A table with a row for each stretch of one stage is never read as something else."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_hetero.sleep import read_hypnogram

NAMES = ["W", "N1", "N2", "N3", "N2", "REM", "W"]
EPOCHS = np.array([20, 4, 40, 30, 16, 30, 1])
TARGET = np.repeat([0, 1, 2, 3, 2, 4, 0], EPOCHS).tolist()
SECONDS = 30 * EPOCHS
ENDS = np.cumsum(SECONDS)
ONSETS = ENDS - SECONDS
CLOCKS = pd.Timestamp("2024-02-01 23:30") + pd.to_timedelta(ONSETS, "s")
TIMES = CLOCKS.strftime("%X")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if isinstance(content, dict):
            content = pd.DataFrame(content).to_csv(index=False)
        (tmp_path / "scoring.txt").write_text(content)
        return read_hypnogram(tmp_path / "scoring.txt", **options).target.tolist()

    return read


@pytest.mark.parametrize("times", [{}, {"start": TIMES}, {"onset": ONSETS}])
@pytest.mark.parametrize(
    ("name", "lengths"),
    [("seconds", SECONDS), ("Minutes", SECONDS / 60), ("epochs", EPOCHS)],
)
def test_a_unit_alone_may_name_the_lengths(read, times, name, lengths):
    assert read(times | {"stage": NAMES, name: lengths}) == TARGET


def test_a_unit_alone_may_name_the_onsets(read):
    stages = ["W", "W", "N1", "R"]
    table = {"seconds": [60, 90, 120, 150], "stage": stages}
    times = ["23:59:00", "23:59:30", "00:00:00", "00:00:30"]
    assert read(table) == read(table | {"time": times}) == [-1, -1, 0, 0, 1, 4]
    assert read({"epochs": [1, 2, 3, 5], "stage": stages}) == [0, 0, 1, -1, 4]


def test_lengths_that_happen_to_rise_are_told_by_the_clock(read):
    table = {"start": ["22:00:00", "22:00:30", "22:01:30"], "stage": ["W", "N1", "R"]}
    assert read(table | {"seconds": [30, 60, 90]}) == [0, 1, 1, 4, 4, 4]


def test_json_rows_of_a_wearable(read):
    rows = [
        {"dateTime": clock.isoformat(), "level": name, "seconds": int(seconds)}
        for clock, name, seconds in zip(CLOCKS, NAMES, SECONDS, strict=True)
    ]
    assert read(json.dumps(rows)) == TARGET


def test_stages_with_their_ends(read):
    assert read({"stage": NAMES, "end": ENDS}) == TARGET
    assert read({"stage": NAMES, "End (min)": ENDS / 60}) == TARGET
    assert read({"stage": NAMES[:3], "end": [90, 120, 150]}) == [-1, -1, 0, 1, 2]


@pytest.mark.parametrize(
    "name", ["last_epoch", "FinalEpoch", "last epoch no.", "end_epoch", "to_epoch"]
)
def test_stages_with_their_last_epochs(read, name):
    assert read({"stage": NAMES, name: ENDS // 30}) == TARGET
    assert read({"stage": ["W", "W", "R"], name: [0, 1, 2]}) == [0, 0, 4]


@pytest.mark.parametrize("first", ["first_epoch", "from_epoch", "start_epoch"])
@pytest.mark.parametrize(
    "ends", [{"last_epoch": ENDS // 30}, {"to_epoch": ENDS // 30}, {"end": ENDS}]
)
def test_stretches_from_a_first_epoch(read, first, ends):
    assert read({first: ONSETS // 30 + 1, "stage": NAMES} | ends) == TARGET


@pytest.mark.parametrize(
    ("name", "numbers", "better"),
    [
        ("Duration", ENDS, "end"),
        ("offset", ENDS, "end"),
        ("x", ENDS, "end"),
        ("time", SECONDS, "duration"),
        ("x", SECONDS, "duration"),
        ("epoch", EPOCHS, "duration (epochs)"),
        ("count", EPOCHS, "duration (epochs)"),
    ],
)
def test_a_doubtful_column_is_refused_with_advice_that_works(
    read, name, numbers, better
):
    with pytest.raises(ValueError, match=f"column '{name}'") as error:
        read({"stage": NAMES, name: numbers})
    assert repr(better) in str(error.value)
    assert read({"stage": NAMES, better: numbers}) == TARGET


@pytest.mark.parametrize("name", ["end", "last_epoch"])
def test_clock_times_of_the_ends_alone_are_refused(read, name):
    with pytest.raises(ValueError, match=r"when each stage ends.*'start'"):
        read({"stage": NAMES, name: TIMES})


def test_stretches_that_lost_their_lengths_are_refused(read):
    with pytest.raises(ValueError, match="'minutes' is empty"):
        read({"stage": NAMES, "minutes": None})


def test_a_subjects_number_is_no_length(read):
    assert read({"stage": NAMES, "subject": 12}) == [0, 1, 2, 3, 2, 4, 0]


def test_changes_of_stage_may_be_given_by_their_epochs(read):
    with pytest.warns(UserWarning, match="until the next"):
        assert read({"epoch": ONSETS // 30 + 1, "stage": NAMES}) == TARGET


def test_further_times_do_no_harm(read):
    assert read({"onset": ONSETS, "stage": NAMES, "seconds": ENDS}) == TARGET
    for offset in (0, [0, 30, 60]):
        assert read({"offset": offset, "stage": ["W", "W", "R"]}) == [0, 0, 4]


def test_shuffled_epochs_are_still_read(read):
    assert read({"epoch": [3, 1, 4, 2], "stage": ["N1", "W", "R", "W"]}) == [0, 0, 1, 4]


def test_a_title_may_say_that_there_is_one_stage_a_second(read):
    title = "time_base 1.000000\nsampling_period 0.001\nepoch_nb 4230\nepoch_list\n"
    seconds = "\n".join(map(str, np.repeat(TARGET, 30)))
    assert read(title + seconds, labels={0: "W", 4: "R"}) == TARGET


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_timedeltas_ignore_the_unit_in_their_name(frame):
    table = {"onset_min": ONSETS, "duration_min": SECONDS}
    table = {name: (1000 * x).astype("timedelta64[ms]") for name, x in table.items()}
    assert read_hypnogram(frame(table | {"stage": NAMES})).target.tolist() == TARGET


@pytest.mark.filterwarnings("ignore:.*has no durations")
def test_an_unnamed_index_may_hold_the_onsets(read):
    frame = pd.DataFrame({"stage": NAMES, "scorer": "JD"}, index=ONSETS)
    for table in (frame, frame[["stage"]], frame["stage"]):
        assert read_hypnogram(table).target.tolist() == TARGET
        assert read(table.to_json(orient="split")) == TARGET
        assert read(table.to_json()) == TARGET
    assert read_hypnogram(frame, column=0).target.tolist() == TARGET
    dated = frame.set_axis(CLOCKS).to_json(orient="split", date_format="iso")
    assert read(dated) == TARGET


@pytest.mark.parametrize("index", [[4, 6, 7, 9], [0, 3000, 6000, 9000]])
def test_an_index_of_rows_or_samples_is_passed_over(index):
    stages = pd.Series(["W", "W", "N1", "R"], index)
    assert read_hypnogram(stages).target.tolist() == [0, 0, 1, 4]


def test_lunas_lights_and_yasas_artefacts_are_unscored(read):
    names = ["L", "L", "W", "N2", "ART", "UNS", "R", "L"]
    target = [-1, -1, 0, 2, -1, -1, 4, -1]
    assert read("\n".join(names)) == target
    assert read({"onset": range(0, 240, 30), "duration": 30, "stage": names}) == target
    assert read("\n".join(names), labels={"L": "W"})[:3] == [0, 0, 0]
    # Beside wake, deep and REM it is light sleep, which only the user can confirm.
    with pytest.raises(ValueError, match="unknown sleep stage 'L'"):
        read("W\nL\nDeep\nR")


@pytest.mark.parametrize(
    "text",
    [
        "30,W\n60,W\n90,N1\n120,R",
        "W 30\nW 60\nN1 90\nR 120",
        "30,30,W\n60,30,W\n90,30,N1\n120,30,R",
        "time,stage\n30,W\n60,W\n90,N1\n120,R",
        "stage,seconds\nW,20\nW,40\nN1,60\nR,80",
        "stage,minutes\nW,0.5\nW,1\nN1,1.5\nR,2",
        "stage,x\nW,30\nW,60\nN1,90\nR,120",
        "time,duration,stage\n30,30,W\n60,30,W\n90,30,N1\n120,30,R",
        '{"30": "W", "60": "W", "90": "N1", "120": "R"}',
    ],
)
def test_times_that_may_be_the_ends_of_epochs_are_refused(read, text):
    with pytest.raises(ValueError, match=r"may be onsets or ends.*'onset', 'end'"):
        read(text)


def test_a_clear_header_tells_onsets_from_ends(read):
    table = {"stage": ["W", "W", "N1", "R"]}
    assert read(table | {"onset": [30, 60, 90, 120]}) == [-1, 0, 0, 1, 4]
    for name in ("end", "finish"):
        assert read(table | {name: [30, 60, 90, 120]}) == [0, 0, 1, 4]


@pytest.mark.parametrize("column", [None, "Sleep Stage", "Event"])
def test_an_event_that_repeats_its_epochs_stage_is_no_conflict(read, column):
    text = """Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation
W\tLeft\t22:09:33\tSLEEP-S0\t30\tROC-LOC
S2\tLeft\t22:10:03\tSLEEP-S2\t30\tROC-LOC
S2\tLeft\t22:10:21\tMCAP-A3\t25\tEEG-F4-C4
R\tLeft\t22:10:33\tSLEEP-REM\t30\tROC-LOC
MT\tLeft\t22:11:03\tSLEEP-MT\t30\tROC-LOC"""
    assert read(text, column=column) == [0, 2, 4, -1]


def test_two_columns_that_agree_need_no_choice(read):
    table = {"a": ["W", "N2", "R"], "b": ["Wake", "S2", "REM"]}
    assert read(table) == [0, 2, 4]
    with pytest.raises(ValueError, match="several columns"):
        read(table | {"b": ["Wake", "?", "REM"]})


@pytest.mark.parametrize("times", [{"time": TIMES}, {"onset": ONSETS}, {"": TIMES}])
@pytest.mark.parametrize(
    "date",
    [
        {"Start date": "2024-02-01 00:00:00"},
        {"Start": "2024-02-01 23:30:00"},
        {"Date": "01.02.24"},
        {"start_date": 20240201},
    ],
)
def test_a_constant_date_beside_the_times_is_passed_over(read, date, times):
    assert read(date | times | {"duration": SECONDS, "stage": NAMES}) == TARGET


@pytest.mark.parametrize("mark", ",.")
def test_the_thousands_marks_of_the_onsets_hold_for_the_durations(read, mark):
    text = "onset;duration;stage\n0;900;W\n900;60;N1\n960;1_230;N2\n2_190;30;R"
    assert read(text.replace("_", mark)) == [0] * 30 + [1] * 2 + [2] * 41 + [4]
