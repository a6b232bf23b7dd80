"""Every form of a scoring gives the same stages, or an error that says what to do."""

import json

import mne
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_hetero.sleep import read_hypnogram

NAMES = ["W", "W", "N1", "N2", "N2", "?", "N3", "R"]
TARGET = [0, 0, 1, 2, 2, -1, 3, 4]
ONSETS = list(range(0, 240, 30))
CODES = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "REM"}
TABLE = {"onset": ONSETS, "duration": [30] * 8, "stage": NAMES}


def lines(row, header="", *, gap=False, start="2024-02-01 23:58:30"):
    """Format `row` for each epoch; with `gap`, for all but the unscored one."""
    t = pd.date_range(start, periods=9, freq="30s")
    rows = [
        row.format(
            name=name, code=TARGET[i], i=i, n=i + 1, s=30 * i, t=t[i], end=t[i + 1]
        )
        for i, name in enumerate(NAMES)
        if not (gap and name == "?")
    ]
    return "\n".join([header] * bool(header) + rows) + "\n"


def profusion(codes, epoch=30):
    stages = "".join(f"<SleepStage>{code}</SleepStage>" for code in codes)
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><CMPStudyConfig><EpochLength>{epoch}'
        f"</EpochLength><SleepStages>{stages}</SleepStages></CMPStudyConfig>"
    )


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "scoring.txt"
        path.write_bytes(text.encode(encoding))
        return read_hypnogram(path, **options)

    return read


TEXTS = {
    "lines": lines("{name}"),
    "titles": lines("{name}", "Night 3, scored by JD\n\nSubject SC4001\n-----"),
    "header": lines('"{name}"', "Sleep Stage"),
    "comments": lines("{name}", "# W = wake\n# 30") + "# end",
    "spelled out": lines("Sleep stage {name}"),
    "double spaced": lines("{name}\n"),
    "trailing commas": lines("{name},,"),
    "missing value": lines("{name}").replace("?", '""'),
    "one line": ", ".join(NAMES),
    "one line of words": " ".join(NAMES),
    "onsets": lines("{s},{name}", "onset,stage", gap=True),
    "durations": lines("{name};30,0;{s},0", "Stage;Duration (s);Onset (s)", gap=True),
    "no header": lines("{s}\t{name}", gap=True),
    "no header, durations": "0,60,W\n60,30,N1\n90,60,N2\n180,30,N3\n210,30,R",
    "no header, ends": "0,60,W\n60,90,N1\n90,150,N2\n180,210,N3\n210,240,R",
    "blanks": lines("{s:<8}30  Sleep stage {name}"),
    "epochs from 1": lines("{n},{name}", "Epoch,Stage", gap=True),
    "epochs from 0": lines("{i},{name}", gap=True),
    "index": lines("{i},{name}", ",stage"),
    "index and onsets": lines("{i},{s},{name}", ",onset,description"),
    "runs": "stage,duration\nW,60\nN1,30\nN2,60\n?,30\nN3,30\nR,30",
    "epoch runs": "start_epoch,end_epoch,stage\n1,2,W\n3,3,N1\n4,5,N2\n7,7,N3\n8,8,R",
    "milliseconds": lines("{s}000,30000,{name}", "onset_ms,duration_ms,stage"),
    "clock": lines("{t:%H:%M:%S},{name}", "Time,Stage", gap=True),
    "clock, no header": lines("{t:%H:%M:%S} {name}", gap=True),
    "12 hours": lines("{n}\t{t:%I:%M:%S %p}\t{name}", "Epoch\tStart Time\tStage"),
    "ISO": lines("{t:%Y-%m-%dT%H:%M:%S.%f}+01:00,{name}", "timestamp,stage"),
    "day first": lines("{t:%d/%m/%Y %X},{end:%d/%m/%Y %X},{name}", "Start,End,Event"),
    "month first": lines("{t:%m/%d/%y %X},{name}", "Start,Event", gap=True),
    "date apart": lines("{t:%d.%m.%y};{t:%H.%M.%S};{name}"),
    "key and value titles": lines(
        "{t:%X},000; {name}", "Signal ID: Profil\nStart Time: 23:58:30\nRate: 30 s\n"
    ),
    "padded titles": lines(
        "{s},{name},", "Export,,\nEpoch length,30,\nLights off,22:00:00,\nOnset,Stage,"
    ),
    "stages among the titles": lines(
        "Right\t{t:%X}\tSLEEP-{name}\t30",
        "Events Included:\nSLEEP-REM\n\nPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]",
    ),
    "units, events, footer": lines(
        "{t:%X},{name},30\n{t:%X}.5,Arousal,3.5",
        "Start,Event,Duration\n[],[],[s]\n23:50:07,Lights off,",
        gap=True,
    )
    + "00:00:02,Awake,4\nTotal,7 epochs,",
    "events without durations": lines("{s},{name}", "onset,event", gap=True)
    + "0,Lights off\n41,awake\n60,Snore\n163,Cough",
    "probabilities": lines("{s},{name},0.5,0.5,Fpz-Cz", "onset,stage,W,N1,channels"),
    "backwards": "\n".join(["time,stage", *lines("{t:%X},{name}").split()[::-1]]),
    "MNE": lines("{s}.0,30.0,{name}", "# MNE-Annotations\n# onset, duration, text"),
    "JSON list": json.dumps(NAMES),
    "JSON columns": json.dumps(TABLE),
    "JSON among facts": json.dumps({"id": 3, "channels": ["C3"], "stages": NAMES}),
    "JSON nested": json.dumps({"night": {"hypnogram": NAMES}}),
    "JSON by onset": json.dumps(dict(zip(ONSETS, NAMES, strict=True))),
    **{
        f"JSON {orient}": pd.DataFrame(TABLE).to_json(orient=orient)
        for orient in ("records", "columns", "split", "values")
    },
    "JSON lines": pd.DataFrame(TABLE).to_json(orient="records", lines=True),
    "Profusion": profusion([0, 0, 1, 2, 2, 9, 4, 5]),
    "NSRR": lines(
        "<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>{name}|0"
        "</EventConcept><Start>{s}</Start><Duration>30</Duration></ScoredEvent>",
        "<PSGAnnotation>",
    )
    + "</PSGAnnotation>",
}


@pytest.mark.parametrize("form", TEXTS)
def test_every_text_gives_the_same_epochs(read, form):
    hypnogram = read(TEXTS[form])
    assert hypnogram.target.tolist() == TARGET
    assert hypnogram.onset.tolist() == ONSETS
    assert hypnogram.target_names == ["W", "N1", "N2", "N3", "REM"]


@pytest.mark.parametrize(
    "source",
    [
        NAMES,
        iter(NAMES),
        np.array(NAMES, dtype="S"),
        ["wake", "Éveil", 1, 2.0, "S2", None, "Deep", "REM"],
        pd.Series(NAMES, dtype="string").replace("?", pd.NA),
        TABLE,
        pd.DataFrame(TABLE).drop(5).set_index("onset"),
        pd.Series(NAMES, pd.date_range("2024", periods=8, freq="30s"))[
            lambda s: s != "?"
        ],
        pd.Series(NAMES, pd.to_timedelta(ONSETS, "s"))[lambda s: s != "?"],
        pl.DataFrame(TABLE),
        read_hypnogram(NAMES),
        list(zip(*TABLE.values(), strict=True)),
        mne.Annotations(ONSETS, 30, NAMES),
        mne.Annotations(ONSETS, 0, NAMES),
    ],
    ids=lambda source: type(source).__name__,
)
def test_every_object_gives_the_same_epochs(source):
    assert read_hypnogram(source).target.tolist() == TARGET


def test_an_edf_file_counts_from_its_start(write_hypnogram):
    path = write_hypnogram([(67.5, 60, "W"), (127.5, 30, "Sleep stage ?")], "night.hyp")
    hypnogram = read_hypnogram(path)
    assert hypnogram.target.tolist() == [-1, -1, 0, 0, -1]
    assert hypnogram.onset.tolist() == [7.5, 37.5, 67.5, 97.5, 127.5]


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_change_nothing(read, encoding, newline):
    text = lines("{s};{name}", "Début;Stade").replace("W", "Éveil")
    assert read(text.replace("\n", newline), encoding).target.tolist() == TARGET


@pytest.mark.parametrize("later", ["1,020", "1.020", "1 020", "1,020.0", "1.020,0"])
def test_thousands_marks(read, later):
    hypnogram = read(f"onset;duration;stage\n0;990;W\n990;30;N1\n{later};30;R")
    assert hypnogram.target.tolist() == [0] * 33 + [1, 4]


@pytest.mark.parametrize(
    "text",
    [
        lines("{code}"),
        lines("{code:.18e}"),
        lines("{code}", "Hypnogram of night 3"),
        lines("{s} {code}"),
        lines("{n},{code}.0", "epoch,stage"),
        lines("{t:%X},30,{code}"),
        json.dumps(TARGET),
    ],
)
def test_bare_numbers_need_labels(read, text):
    with pytest.raises(ValueError, match=r"scoring\.txt.*bare numbers.*labels"):
        read(text)
    assert read(text, labels=CODES).target.tolist() == TARGET


@pytest.mark.parametrize(
    ("labels", "target"),
    [
        ({0: "W", 4: "REM"}, [0, 1, 2, 3, 4]),
        ({"0": "Wake", "5": "R"}, [0, 1, 2, 3, 3]),
        ({4: "W", 3: "R", 2: "N1", 1: "N2", 0: None}, [-1, 2, 1, 4, 0]),
    ],
)
def test_labels_decide_what_numbers_mean(labels, target):
    assert read_hypnogram(np.arange(5.0), labels=labels).target.tolist() == target


@pytest.mark.parametrize("labels", [{0: "W"}, {1: "W", 4: "R"}, {0: "R", 4: "W"}])
def test_other_numberings_are_not_completed(labels):
    with pytest.raises(ValueError, match=r"labels lacks the value\(s\) .*'2', '3'"):
        read_hypnogram(range(5), labels=labels)


def test_a_number_beyond_all_five_stages_is_unscored():
    with pytest.warns(UserWarning, match=r"\['8'\].*unscored"):
        assert read_hypnogram([4, 8, 0], labels=CODES).target.tolist() == [4, -1, 0]


@pytest.mark.parametrize("row", ["{s},W,{name}", "{s},0,{code}"])
def test_two_columns_of_stages_need_column(read, row):
    text = lines(row, "onset,scorer_a,Scorer B")
    with pytest.raises(ValueError, match=r"\['scorer_a', 'Scorer B'\].*column"):
        read(text, labels=CODES)
    for column in ("Scorer B", "scorer b", 2):
        assert read(text, labels=CODES, column=column).target.tolist() == TARGET
    with pytest.raises(ValueError, match=r"no columns called 'c'.*scorer_a"):
        read(text, column="c")


def test_epochs_of_another_length(read):
    names = ["W", "W", "N1", "N2", "R", "R"]
    for text in [
        profusion([0, 0, 1, 2, 5, 5], epoch=20),
        "\n".join(["Epoch length: 20 s", *names]),
        "\n".join(f"{20 * i},{name}" for i, name in enumerate(names)),
        "epoch,length,stage\n" + "".join(f"{i},20,{x}\n" for i, x in enumerate(names)),
        json.dumps({"epoch_duration": 20, "stages": names}),
    ]:
        assert read(text).target.tolist() == [0, 1, 2, 4]
        assert read(text, epoch_duration=20).target.tolist() == [0, 0, 1, 2, 4, 4]
    assert read_hypnogram(names, epoch_duration=20).onset[-1] == 100


@given(
    st.lists(st.integers(-1, 4), min_size=2, max_size=30).map(lambda s: [0] * 4 + s),
    st.sampled_from([4, 10, 20, 30, 60]),
)
def test_each_epoch_has_the_stage_of_most_of_its_seconds(stages, step):
    table = {"onset": step * np.arange(len(stages)), "stage": stages}
    table["duration"] = [step] * len(stages)
    hypnogram = read_hypnogram(table, labels=CODES)
    seconds = np.append(np.repeat(stages, step), [-1] * 30)
    for onset, stage in zip(hypnogram.onset.astype(int), hypnogram.target, strict=True):
        counts = np.bincount(seconds[onset : onset + 30] + 1, minlength=6)
        assert counts[stage + 1] == counts.max()


@pytest.mark.parametrize(
    ("text", "warning", "target"),
    [
        ("W\nW\n\nN1\nR", "empty line.*line 3", [0, 0, 1, 4]),
        ("onset,stage\n0,W\n90,N1\n120,R", "until the next", [0, 0, 0, 1, 4]),
        ("0,30,W\n5,2,Cough\n30,30,Toilet\n60,30,R\n90,30,R", "Toilet", [0, -1, 4, 4]),
    ],
)
def test_what_may_be_meant_otherwise_is_pointed_out(read, text, warning, target):
    with pytest.warns(UserWarning, match=warning):
        assert read(text).target.tolist() == target


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no sleep stages"),
        ("onset,stage\n", "no sleep stages"),
        ("?\n?\n", "no sleep stages"),
        ("W\nN1\nTief\nR", "unknown sleep stage 'Tief' on line 3.*labels"),
        ("Tief\nTief\nW\nW\nR", "unknown sleep stage 'Tief' on line 1"),
        ("N5\nW\nR", "unknown sleep stage 'N5' on line 1"),
        ("W\n0\nR", "unknown sleep stage '0'"),
        (lines("{s},{name}").replace("N1", "N7"), "unknown sleep stage 'N7' at 60 s"),
        (lines("{s},30,{name}").replace("N2", "L"), "unknown sleep stage 'L' at 90 s"),
        ("onset,stage\n#VALUE!,W\n30,W\n60,R", "unreadable time '#VALUE!' in row 2"),
        (lines("{t:%H:%M},{name}", "time,stage"), "unreadable time '23:58'"),
        (lines("{t:%H:%M},{name}"), "unreadable time '23:58'"),
        (lines("{t:%I:%M:%S},{name}", start="12:59"), "twelve hours"),
        (lines("{s}000,{name}", "onset,stage"), "do not look like seconds"),
        (lines("{i},{name}", "onset,stage"), "do not look like seconds"),
        ("W,120\nN1,150\nN2,600\nR,900", "does not say what the numbers"),
        ("onset,duration,stage\n0,90,W\n30,30,R", "conflicting"),
        ("onset,duration,stage\n0,30,W\n30,,R", "no duration"),
        ("onset,end,stage\n0,30,W\n60,30,R", "ends before it starts"),
        ("onset,duration,stage\n0,1e15,W", "limit of 31"),
        ('W\n"N1\nN2\nR', "line 2.*quotation"),
        ('["W", "R"', "not valid JSON"),
        ("[" * 10**5, "not valid JSON"),
        (profusion([0, 1])[:-9], "cannot be read as XML"),
        (profusion([0, 1], epoch="long"), "EpochLength"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        ("<html><body>Not found</body></html>", "no SleepStages"),
        ("PK\x03\x04\x14\0", "Save the scoring as CSV"),
        ("W\n" * 200_002, "200,000 entries"),
        (" " * 10_000_001, "10 MB"),
    ],
    ids=lambda value: value[:25],
)
def test_what_cannot_be_read_is_refused(read, text, cause):
    with pytest.raises(ValueError, match=rf"scoring\.txt.*{cause}"):
        read(text)


@pytest.mark.parametrize(
    "options",
    [
        {"source": None},
        {"source": [[]]},
        {"source": {"W"}},
        {"source": range(10**12)},
        {"labels": ["W"]},
        {"labels": {"W": 0}},
        {"labels": {0: "Tief"}},
        {"column": 1.5},
        {"epoch_duration": 1e-9},
    ],
    ids=str,
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=rf"^{next(iter(options))} "):
        read_hypnogram(**{"source": NAMES} | options)


def test_small_numbers_beside_the_stages_are_no_durations(tmp_path):
    path = tmp_path / "night-stages.csv"
    path.write_text("onset,stage,p_W\n0,N2,0.01\n30,N3,0.02\n60,W,0.99\n90,REM,0.003\n")
    assert read_hypnogram(path).target.tolist() == [2, 3, 0, 4]
