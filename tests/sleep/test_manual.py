"""The examples of the manual's sleep pages run as they are written."""

import os
import re
import shlex
import textwrap
from datetime import timedelta
from functools import partial
from pathlib import Path

import edfio
import numpy as np
import pytest

from sklearn_hetero import HeteroAssociativeMemory, HeteroClassifier, SimHashEncoder
from sklearn_hetero.datasets import _fetch
from sklearn_hetero.datasets._download import Store, list_nights
from sklearn_hetero.sleep import SleepStager, _command, read_hypnogram

DOCS = Path(__file__).parents[2] / "docs"
NAMES = np.array(["W", "N1", "N2", "N3", "REM"])
# Two hours of SC4001 that have every stage, and the epoch where their scoring starts.
FIRST, LAST, LATE = 980, 1220, 20


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    found = re.findall(rf"code-block:: {language}\n((?:\n|   .*\n)+)", text)
    assert found
    return list(map(textwrap.dedent, found))


@pytest.fixture(scope="module")
def study(real_data, tmp_path_factory):
    """A folder with the files that the examples name, and the stages of the excerpt."""
    folder = tmp_path_factory.mktemp("manual")
    for name in ("nights", "scorings", "home"):
        (folder / name).mkdir()
    for path in (real_data / "physionet-sleep-data").iterdir():
        (folder / path.name).symlink_to(path)
    (folder / "events.tsv").symlink_to(real_data / "scoring-samples/bids_events.tsv")

    edf = edfio.read_edf(folder / "SC4001E0-PSG.edf")
    edf.slice_between_seconds(30 * FIRST, 30 * LAST)
    edf.write(folder / "night.edf")
    stages = read_hypnogram(folder / "SC4001EC-Hypnogram.edf").target[FIRST:LAST]
    times = [edf.startdatetime + timedelta(seconds=30 * i) for i in range(len(stages))]
    rows = [
        f"{time:%X},{name}" for time, name in zip(times, NAMES[stages], strict=True)
    ]
    (folder / "late.txt").write_text("\n".join(["time,stage", *rows[LATE:]]))
    codes = "".join(f"<SleepStage>{s + (s == 4)}</SleepStage>" for s in stages)
    (folder / "night.xml").write_text(
        f"<a><EpochLength>30</EpochLength><SleepStages>{codes}</SleepStages></a>"
    )
    marks = [edfio.EdfAnnotation(30 * i, 30, x) for i, x in enumerate(NAMES[stages])]
    edfio.Edf(
        [], recording=edf.recording, starttime=edf.starttime, annotations=marks
    ).write(folder / "hypnogram.edf")

    pairs = [(f"nights/s{i}.edf", f"scorings/s{i}_hyp.txt") for i in (1, 2)]
    for recording, scoring in pairs:
        os.link(folder / "night.edf", folder / recording)
        os.link(folder / "late.txt", folder / scoring)
    os.link(folder / "night.edf", folder / "sub-01_task-sleep_eeg.edf")
    for subject in range(3):
        recording, scoring = list_nights()[subject, 1]
        os.link(folder / "night.edf", folder / "home" / recording)
        os.link(folder / "hypnogram.edf", folder / "home" / scoring)
    return folder, stages


@pytest.fixture
def run(study, monkeypatch):
    """Run a page's Python examples in turn, and return their variables."""
    monkeypatch.chdir(study[0])
    # The cohort is on disk, and must never be downloaded.
    home = study[0] / "home"
    monkeypatch.setattr(_fetch, "Store", lambda *_: Store(home, False, None, 1))

    def run(page):
        variables = {}
        for block in blocks(page, "python"):
            exec(block, variables)
        return variables

    return run


@pytest.mark.usefixtures("run")
@pytest.mark.parametrize(
    "line", "".join(blocks("sleep_study.rst", "console")).split("$ ")[1:], ids=str.strip
)
def test_the_commands(line, monkeypatch, capsys):
    monkeypatch.setattr(_command.run, "draw", lambda *args: None)
    program, *arguments = shlex.split(line)
    assert (program, _command.main(arguments)) == ("sklearn-hetero", 0)
    assert not capsys.readouterr().err


def test_the_study_in_python_and_training_on_a_scoring_that_starts_late(
    run, study, monkeypatch
):
    quick = partial(SleepStager, augment=False, n_estimators=1, random_state=0)
    monkeypatch.setattr("sklearn_hetero.sleep.SleepStager", quick)
    found, scored = run("sleep_study.rst"), study[1]
    assert 75 < found["statistics"]["sleep_efficiency"] < 95
    assert found["stages"][0].tolist() == [-1] * LATE + scored[LATE:].tolist()
    assert np.mean(found["night"].stages == scored) > 0.85


def test_staging_a_night(run, study):
    assert len(run("sleep.rst")["X"]) == len(study[1])


def test_reading_and_fetching(run, study, monkeypatch):
    parts = {"encoder": SimHashEncoder(8), "memory": HeteroAssociativeMemory()}
    quick = partial(HeteroClassifier, screen=False, random_state=0, **parts)
    monkeypatch.setattr("sklearn_hetero.HeteroClassifier", quick)
    found = run("sleep_data.rst")
    assert found["hypnogram"].target.tolist() == study[1].tolist()
    assert set(found["cohort"].subject) == {0, 1, 2}


def test_the_papers_night_has_a_stage_for_each_row_of_its_band_powers(study, sc4001):
    psg, hypnogram = study[0] / "SC4001E0-PSG.edf", study[0] / "SC4001EC-Hypnogram.edf"
    stages = read_hypnogram(hypnogram, recording=psg).target
    assert len(stages) == len(sc4001[0]) == 2650
    assert stages.tolist() == sc4001[1].tolist()
