"""One night's files, and what becomes of them when something goes wrong."""

import io
import json
import os
import signal
import subprocess
import sys
from datetime import datetime, time

import edfio
import mne
import numpy as np
import pytest
import sklearn

from sklearn_hetero.sleep import _command, read_hypnogram, stage_night

NAMES = ["W", "N1", "N2", "N3", "REM"]
STAGES = [0, 0, 1, 2, -1, 2, 3, 4, 4, 0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_night_gives_a_table_a_figure_and_a_summary(
    stage, write_night, brain, tmp_path, rows_of
):
    time = np.arange(12000) / 100
    signals = [("C4-M1", brain(120) * (time < 60)), ("EOG", brain(120) * (time < 90))]
    path = write_night(signals, "a $_$ night.edf")
    (tmp_path / "scored.txt").write_text("0\n2\n9\n2\n")
    labels = ["0=W", "2=N2", "9=?"]
    code, out, _ = stage(
        path, "-o", "out", "--scoring", "scored.txt", "--labels", *labels
    )
    assert code == 0
    assert "C4-M1, usable in 50.0%" in out
    assert "of 2 scored epochs" in out

    table, figure = sorted((tmp_path / "out").iterdir())
    assert figure.read_bytes().startswith(b"\x89PNG")
    rows, night = rows_of(table), stage_night(path)
    assert list(rows[0]) == ["onset", "stage", *(f"p_{n}" for n in NAMES), "channels"]
    assert [row["onset"] for row in rows] == ["0", "30", "60", "90"]
    assert [row["stage"] for row in rows] == [[*NAMES, "?"][s] for s in night.stages]
    assert [row["channels"] for row in rows] == ["C4-M1 + EOG"] * 2 + ["EOG", ""]
    assert float(rows[0]["p_N2"]) == pytest.approx(night.probabilities[0, 2], abs=1e-4)


def test_a_real_correction_is_reported(stage, real_data, write_night, rows_of):
    edf = edfio.read_edf(real_data / "physionet-sleep-data" / "SC4001E0-PSG.edf")
    eeg = edf.signals[0].data[3000 * 961 : 3000 * 1802] * 1.0
    eeg[3000 * 420 :] *= 2.5
    code, out, err = stage(write_night([("Fpz-Cz", eeg)]), "--summary", "all.csv")
    assert (code, err) == (0, [])
    (row,) = rows_of("all.csv")
    assert row["corrections"].startswith("Fpz-Cz had a step in gain")
    assert row["corrections"] in out


def test_a_flat_recording_is_an_error(stage, write_night, tmp_path):
    path = write_night([("EEG", np.zeros(6000))])
    code, _, err = stage(path)
    assert (code, list(tmp_path.iterdir())) == (1, [path])
    assert "flat, clipped or mere noise" in err[-1]


def test_pandas_output_changes_nothing(stage, write_night, monkeypatch):
    monkeypatch.setattr(_command.run, "draw", lambda *args: None)
    path = write_night(["EEG"])
    expected = stage(path)
    with sklearn.config_context(transform_output="pandas"):
        assert stage(path, "--overwrite") == expected


@pytest.mark.usefixtures("quickly")
def test_a_tsv_has_tabs(stage, psg, rows_of):
    assert stage(psg, "--table", "x.tsv", "--summary", "y.TSV")[0] == 0
    assert rows_of("x.tsv", "\t")[1]["stage"] == "N2"
    assert rows_of("y.TSV", "\t")[0]["minutes_N2"] == "2.5"


@pytest.mark.usefixtures("quickly")
def test_bids_events(stage, write_psg, stage_as, rows_of, tmp_path):
    stage_as(STAGES)
    assert stage(write_psg("sub-01_task-sleep_eeg.edf"), "--format", "bids")[0] == 0
    rows = rows_of(events := tmp_path / "sub-01_task-sleep_events.tsv", "\t")
    onset, duration, *others = rows[0]
    assert (onset, duration) == ("onset", "duration")
    assert list(rows[4].values()) == ["120", "30"] + ["n/a"] * 6
    sidecar = json.loads(events.with_suffix(".json").read_text())
    assert list(sidecar) == others
    assert list(sidecar["trial_type"]["Levels"]) == NAMES
    assert read_hypnogram(events).target.tolist() == STAGES


@pytest.mark.usefixtures("quickly")
@pytest.mark.parametrize(
    "start", [datetime(2024, 2, 1, 23, 58, 7, 250_000), time(22), time(0)]
)
def test_edf_annotations_start_with_the_recording(stage, write_psg, stage_as, start):
    stage_as(STAGES)
    psg = write_psg(start=start, annotations=[])
    assert stage(psg, "--format", "edf")[0] == 0
    exported = edfio.read_edf("psg-stages.edf")
    assert not exported.signals
    assert exported.starttime == edfio.read_edf(psg).starttime
    assert read_hypnogram("psg-stages.edf", recording=psg).target.tolist() == STAGES
    annotations = mne.read_annotations("psg-stages.edf")
    assert read_hypnogram(annotations).target.tolist() == STAGES


@pytest.mark.usefixtures("quickly")
def test_nothing_is_overwritten_unasked(stage, psg, tmp_path):
    figure = tmp_path / "psg-stages.png"
    figure.write_text("mine")
    for more in ([], ["--figure", "new.png", "--summary", figure]):
        code, _, (line,) = stage(psg, *more)
        assert (code, figure.read_text()) == (1, "mine")
        assert "--overwrite" in line
        assert not figure.with_suffix(".csv").exists()
    assert stage(psg, "--overwrite")[0] == 0
    assert figure.read_text() == "figure"

    for more in (
        [psg],
        ["--table", psg],
        ["--summary", psg],
        ["--summary", "psg-stages.csv"],
        ["--scoring", "psg-stages.csv"],
        ["--table", "x.png", "--figure", tmp_path / "out" / ".." / "x.png"],
    ):
        code, _, (line,) = stage(psg, *more, "--overwrite")
        assert code == 1
        assert "is an input" in line


@pytest.mark.usefixtures("stage_as")
def test_a_failure_while_writing_leaves_nothing(stage, psg, tmp_path):
    assert stage(psg, "--figure", "night.nonsense")[0] == 1
    assert list(tmp_path.iterdir()) == [psg]


@pytest.mark.usefixtures("stage_as")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_drawing_leaves_nothing(stage, psg, monkeypatch, number):
    monkeypatch.setattr(_command.run, "draw", lambda *_: signal.raise_signal(number))
    before = signal.getsignal(signal.SIGTERM)
    # A test runner in the background inherits a SIGINT that is ignored.
    interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    assert stage(psg, "--summary", "all.csv")[0] == 128 + number
    signal.signal(signal.SIGINT, interrupt)
    assert list(psg.parent.iterdir()) == [psg]
    assert signal.getsignal(signal.SIGTERM) is before


@pytest.mark.usefixtures("stage_as")
def test_without_matplotlib_the_table_is_written(stage, psg, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    code, out, (line,) = stage(psg)
    assert code == 0
    assert out.endswith("Wrote psg-stages.csv\n")
    assert "[plot]" in line


@pytest.mark.usefixtures("quickly")
def test_labels_stay_text(stage, write_psg, overwrite, rows_of):
    psg = overwrite(write_psg("=1.edf"), b"EEG Fpz-Cz", b"=C4\x1b[2J\nM")
    code, out, _ = stage(psg.name, "--summary", "all.csv")
    assert code == 0
    assert r"=C4\x1b[2J\nM, usable" in out
    (row,) = rows_of("all.csv")
    assert row["file"] == "'=1.edf"
    assert row["channels"] == rows_of("=1-stages.csv")[0]["channels"]
    assert row["channels"] == r"'=C4\x1b[2J\nM"


@pytest.mark.skipif(sys.platform != "linux", reason="needs file names of any bytes")
@pytest.mark.usefixtures("stage_as")
def test_any_file_name_is_staged(stage, psg, monkeypatch, rows_of):
    names = [os.fsdecode(b"nuit-\xe9.edf"), "夜.edf", "./~n.edf"]
    for name in names:
        os.link(psg, name)
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", terminal)
    assert stage(*names, "--summary", "all.csv") == (0, "", [])
    assert b"\\u591c.edf" in terminal.buffer.getvalue()
    assert [row["file"] for row in rows_of("all.csv")][1:] == ["夜.edf", "~n.edf"]
    assert all(os.path.exists(name[:-4] + "-stages.png") for name in names)


def test_nights_are_staged_though_nobody_reads_the_output(write_night, tmp_path):
    nights = [write_night(["EEG"], name) for name in ("a.edf", "b.edf")]
    command = [sys.executable, "-m", "sklearn_hetero", "stage", *nights, "-o", tmp_path]
    reader, writer = os.pipe()
    os.close(reader)
    code = subprocess.call(command, stdout=writer, stderr=writer)
    os.close(writer)
    assert code == 0
    assert len(list(tmp_path.glob("*-stages.csv"))) == 2


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        ".",
        "a b --scoring c",
        "a b --figure c",
        "a --column x",
        "a --scoring b --labels W",
        "a --lights dusk dawn",
        "a --format xml",
    ],
)
def test_misuse_gets_one_line(arguments, stage):
    code, _, err = stage(*arguments.split())
    assert (code, len(err)) == (2, 1)
