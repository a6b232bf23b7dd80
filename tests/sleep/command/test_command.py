import csv
import sys

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score
from sklearn.utils import Bunch

from sklearn_hetero.sleep import _command, stage_night
from sklearn_hetero.sleep._command.report import compare, summarise

NAMES = ["W", "N1", "N2", "N3", "REM"]


@pytest.fixture
def stage(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = _command.main(["stage", *map(str, arguments)])
        out, err = capsys.readouterr()
        return code, out, err.splitlines()

    return run


@pytest.fixture
def quickly(monkeypatch):
    monkeypatch.setattr(
        _command.run, "draw", lambda *args: args[-1].write_text("figure")
    )


def test_a_night_gives_a_table_a_figure_and_a_summary(
    stage, write_night, brain, tmp_path
):
    time = np.arange(12000) / 100
    signals = [("C4-M1", brain(120) * (time < 60)), ("EOG", brain(120) * (time < 90))]
    path = write_night(signals, "a $_$ night.edf")
    (tmp_path / "scored.txt").write_text("0\n2\n9\n2\n")
    labels = ["0=W", "2=N2", "9=?"]
    code, out, err = stage(
        path, "-o", "out", "--scoring", "scored.txt", "--labels", *labels
    )
    assert (code, err) == (0, [])
    assert "C4-M1, usable in 50.0%" in out
    assert "of 2 scored epochs" in out

    table, figure = sorted((tmp_path / "out").iterdir())
    assert figure.read_bytes().startswith(b"\x89PNG")
    rows, night = (
        list(csv.DictReader(table.read_text().splitlines())),
        stage_night(path),
    )
    assert [row["onset"] for row in rows] == ["0", "30", "60", "90"]
    assert [row["stage"] for row in rows] == [[*NAMES, "?"][s] for s in night.stages]
    assert [row["channels"] for row in rows] == ["C4-M1 + EOG"] * 2 + ["EOG", ""]
    assert float(rows[0]["p_N2"]) == pytest.approx(night.probabilities[0, 2], abs=1e-4)


def test_statistics_follow_their_definitions():
    stages = np.array([0, 0, 0, 1, 2, 2, -1, 4, 0])
    usable = np.ones((9, 3), bool)
    night = Bunch(stages=stages, stage_names=NAMES, channels=[None] * 3, usable=usable)
    assert summarise(night)[3:] == [
        "Total sleep time  2.0 min",
        "Sleep efficiency  50.0% of the 4.0 min staged",
        "Sleep latency     1.5 min",
        "Minutes by stage  W 2.0, N1 0.5, N2 1.0, N3 0.0, REM 0.5, unstaged 0.5",
    ]
    lines = compare(night, np.array([-1, 0, 1, 1, 2, 3, 2, 4, 0]))
    kappa = cohen_kappa_score([0, 1, 1, 2, 3, 4, 0], [0, 0, 1, 2, 2, 4, 0])
    assert "71.4% of 7" in lines[0]
    assert lines[1].endswith(f"{kappa:.3f}")
    assert lines[5].split() == ["N1", "1", "1", "0", "0", "0"]
    night.stages = np.zeros(9, int)
    assert "no sleep" in summarise(night)[5]
    assert "undefined" in compare(night, night.stages)[1]


@pytest.mark.usefixtures("quickly")
def test_bad_files_get_a_line_each_and_the_rest_are_staged(
    stage, write_night, tmp_path
):
    (tmp_path / "empty.edf").touch()
    bad = [
        "absent.edf",
        "empty.edf",
        write_night([("EEG", np.zeros(6000))], "flat.edf"),
    ]
    code, out, err = stage(*bad, write_night(["EEG"]), "-o", "out")
    assert code == 1
    assert all(str(path) in line for path, line in zip(bad, err, strict=True))
    assert "[4/4]" in out
    assert "Staged 1 of 4" in out
    assert len(list((tmp_path / "out").iterdir())) == 2


@pytest.mark.usefixtures("quickly")
def test_nothing_is_overwritten_unasked(stage, write_night, tmp_path):
    path, figure = write_night(["EEG"]), tmp_path / "night-stages.png"
    figure.write_text("mine")
    code, _, (line,) = stage(path)
    assert (code, figure.read_text()) == (1, "mine")
    assert "--overwrite" in line
    assert not figure.with_suffix(".csv").exists()
    assert stage(path, "--overwrite")[0] == 0
    assert figure.read_text() == "figure"

    for more in (
        [write_night(["EEG"], "other/night.edf")],
        ["--table", path],
        ["--scoring", "night-stages.csv"],
    ):
        code, _, (line,) = stage(path, *more, "--overwrite")
        assert code == 1
        assert "is an input" in line


def test_a_failure_while_writing_leaves_nothing(stage, write_night, tmp_path):
    path = write_night(["EEG"])
    assert stage(path, "--figure", "night.nonsense")[0] == 1
    assert list(tmp_path.iterdir()) == [path]


def test_without_matplotlib_the_table_is_written(stage, write_night, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    code, out, (line,) = stage(write_night(["EEG"]))
    assert code == 0
    assert out.endswith("Wrote night-stages.csv\n")
    assert "[plot]" in line


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "a b --scoring c",
        "a b --figure c",
        "a --column x",
        "a --scoring b --labels W",
    ],
)
def test_misuse_gets_one_line(arguments, stage, capsys):
    with pytest.raises(SystemExit, match="2"):
        stage(*arguments.split())
    assert len(capsys.readouterr().err.splitlines()) == 1
