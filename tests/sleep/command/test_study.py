"""From a folder of nights and their scorings to one table."""

import re
from itertools import cycle

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score
from sklearn.utils import Bunch

from sklearn_hetero.sleep import sleep_statistics

pytestmark = pytest.mark.usefixtures("quickly")
NAMES = np.array(["W", "N1", "N2", "N3", "REM", "?"])
STAGES = [0, 0, 0, 1, 2, 2, -1, 4, 0, 2]
SCORED = [-1, 0, 1, 1, 2, 3, 2, 4, 0, 0]


@pytest.fixture
def write_scoring(tmp_path):
    def write(name, stages=SCORED):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("\n".join(NAMES[stages]))
        return name

    return write


def test_the_summary_has_a_row_for_each_night_in_order(
    stage, stage_as, write_psg, write_scoring, rows_of, tmp_path
):
    stage_as(STAGES)
    (tmp_path / "empty.edf").touch()
    files = [write_psg("b.edf"), "absent.edf", "empty.edf", write_psg("a.edf")]
    scorings = [*map(write_scoring, "wxy"), write_scoring("z", STAGES)]
    options = ["--lights", "22:00:30", "270", "--summary", "to/all.csv", "-o", "out"]
    code, out, err = stage(*files, "--scoring", *scorings, *options)
    assert code == 1
    assert len(list((tmp_path / "out").iterdir())) == 4
    first, absent, empty, last = rows = rows_of("to/all.csv")
    assert [row["file"] for row in rows] == list(map(str, files))
    assert "No such file" in absent["error"]
    assert "it is empty" in empty["error"]
    assert err == [f"sklearn-hetero: error: {row['error']}" for row in (absent, empty)]
    assert first["error"] == empty["waso"] == ""
    assert (first["start"], first["lights_off"]) == ("1989-04-24T22:00:00", "30")
    for prefix, stages in [("", STAGES), ("scored_", SCORED)]:
        for name, value in sleep_statistics(stages, lights=(30, 270)).items():
            assert float(first[prefix + name]) == pytest.approx(value, abs=1e-4)

    pairs = np.array([SCORED + STAGES, STAGES * 2])
    pairs = pairs[:, pairs.min(axis=0) >= 0]
    assert (first["accuracy"], last["accuracy"]) == ("0.625", "1")
    kappa = cohen_kappa_score(*pairs[:, :8])
    assert float(first["kappa"]) == pytest.approx(kappa, abs=1e-4)
    pooled = out.partition("Pooled over 2 scored nights\n")[2].splitlines()
    assert "82.4% of 17" in pooled[0]
    assert pooled[1].endswith(f"{cohen_kappa_score(*pairs):.3f}")
    assert pooled[5].split() == ["N1", "1", "2", "0", "0", "0"]
    assert "Staged 2 of 4" in out


def test_statistics_are_printed(stage, stage_as, psg):
    stage_as(STAGES)
    assert stage(psg, "--lights", 30, 270)[1].splitlines()[4:-1] == [
        "  Lights            off at 22:00:30, on at 22:04:30",
        "  Time in bed       4.0 min",
        "  Total sleep time  2.0 min",
        "  Sleep efficiency  50.0%",
        "  Sleep latency     1.0 min",
        "  REM latency       2.0 min",
        "  Wake after onset  0.0 min",
        "  Minutes by stage  W 1.5, N1 0.5, N2 1.0, N3 0.0, REM 0.5, unstaged 0.5",
        "  Not counted       0.5 min of sleep with the lights on",
    ]


def test_one_stage_throughout_has_no_kappa(stage, stage_as, psg, write_scoring):
    stage_as([0])
    out = stage(psg, "--scoring", write_scoring("s.txt", [0] * 10))[1]
    assert "Cohen's kappa     undefined" in out


@pytest.mark.parametrize(
    ("marks", "options", "latency", "efficiency"),
    [
        ([], [], "", ""),
        ([(0, None, "Lights off")], [], "0.5", ""),
        ([(120, None, "Lights on")], [], "", ""),
        ([(0, None, "Lights off"), (90, None, "Lights on")], [], "0.5", "33.3333"),
        ([], ["--lights", "0", "end"], "0.5", "50"),
    ],
)
def test_no_efficiency_is_given_without_lights(
    stage, write_psg, rows_of, marks, options, latency, efficiency
):
    out = stage(write_psg(annotations=marks), "--summary", "all.csv", *options)[1]
    (row,) = rows_of("all.csv")
    assert (row["sleep_latency"], row["sleep_efficiency"]) == (latency, efficiency)
    assert ("Sleep efficiency" in out) == bool(efficiency) != ("pass --lights" in out)


def test_lights_may_come_from_the_scoring(
    stage, psg, write_hypnogram, scoring, rows_of, tmp_path
):
    edf = write_hypnogram([*scoring, (40, 0, "Lights off"), (280, 0, "Lights on")])
    (tmp_path / "table.csv").write_text(
        "time,duration,event\n22:00:40,0,Lights off\n22:01:00,60,W\n22:02:00,60,N2\n"
        "22:04:40,0,Lights on"
    )
    for source in (edf, "table.csv"):
        stage(psg, "--scoring", source, "--summary", "all.csv", "--overwrite")
        (row,) = rows_of("all.csv")
        assert (row["lights_off"], row["lights_on"]) == ("40", "280")


def test_corrections_and_warnings_reach_the_user(stage, stage_as, psg, rows_of):
    corrections = [Bunch(message="The gain doubles."), Bunch(message="A lead fell.")]
    stage_as(corrections=corrections, warning="So short a night\nis staged less well.")
    code, out, err = stage(psg.name, "--summary", "all.csv")
    warning = "So short a night is staged less well."
    assert (code, err) == (0, [f"sklearn-hetero: warning: psg.edf: {warning}"])
    assert "  Correction        A lead fell.\n" in out
    (row,) = rows_of("all.csv")
    assert row["corrections"] == "The gain doubles. A lead fell."
    assert row["warnings"] == warning


def test_a_flood_of_corrections_is_cut_short_in_print(stage, stage_as, psg, rows_of):
    stage_as(corrections=[Bunch(message="A lead fell.")] * 50)
    out = stage(psg, "--summary", "all.csv")[1]
    assert (out.count("A lead fell."), "and 38 more" in out) == (12, True)
    assert rows_of("all.csv")[0]["corrections"].count("A lead fell.") == 50


@pytest.mark.parametrize(("late", "words"), [(40, "20 minutes later"), (0, None)])
def test_a_shifted_scoring_is_pointed_out(
    stage, stage_as, write_psg, write_scoring, late, words
):
    rng = np.random.default_rng(0)
    stages = np.repeat(rng.integers(5, size=60), 10)
    stage_as(np.where(rng.random(600) < 0.2, 2, stages))
    psg = write_psg(seconds=18000, rates=(0.1,) * 3)
    command = [psg, "--overwrite", "--scoring", write_scoring("s.txt", stages[late:])]

    def advice(*options):
        return [line for line in stage(*command, *options)[2] if "far better" in line]

    assert [words in line for line in advice()] == [True] * bool(words)
    # The advice holds whatever offset was tried before.
    (line,) = advice("--hypnogram-offset", 1500)
    assert line.endswith(f"--hypnogram-offset {30 * late}.")
    assert advice("--hypnogram-offset", 30 * late) == []


@pytest.fixture
def pair(stage, write_psg, write_scoring):
    """Run on files of these names. Return the status and the printed pairs."""

    def run(recordings, scorings, *, folder=False):
        recordings, scorings = recordings.split(), scorings.split()
        for name in recordings:
            write_psg(name, rates=(0.1,) * 3)
        for name in scorings:
            write_scoring(name)
        code, out, _ = stage(*recordings, "--scoring", *(["."] if folder else scorings))
        found = re.findall(r"^\[.*\] \S+(?: with (\S+))?$", out, re.MULTILINE)
        return code, [scorings.index(name) if name else None for name in found]

    return run


@pytest.mark.parametrize("folder", [False, True])
@pytest.mark.parametrize(
    ("recordings", "scorings", "expected"),
    [
        ("s1.edf s10.edf s2.edf", "s10_hyp.txt s1_hyp.txt s2_hyp.txt", [1, 0, 2]),
        ("S01-PSG.edf S02-PSG.edf", "hyp_s2.txt hyp_s1.txt", [1, 0]),
        ("s1.edf s2.edf", "s2_scorer2.txt s1_scorer2.txt", [1, 0]),
        ("p1_n2.edf p2_n1.edf", "p2_n1_JD.txt p1_n2_AB.txt", [1, 0]),
        ("ann.edf anna.edf", "anna_hyp.txt ann_hyp.txt", [1, 0]),
        ("a/psg.edf b/psg.edf", "b/hyp.txt a/hyp.txt", [1, 0]),
        ("s1/psg.edf s2/psg.edf", "s2.txt s1.txt", [1, 0]),
        ("SC4001E0.edf SC4261F0.edf", "SC4261FM.txt SC4001EC.txt", [1, 0]),
    ],
)
def test_scorings_are_paired_by_name(pair, recordings, scorings, expected, folder):
    assert pair(recordings, scorings, folder=folder) == (0, expected)


@pytest.mark.parametrize(
    ("recordings", "scorings", "expected"),
    [
        ("a.edf b.edf", "y.txt x.txt", (0, [0, 1])),
        ("s1.edf s2.edf", "s1.txt other.txt", (0, [0, 1])),
        ("s1.edf s2.edf s3.edf", "s2.txt s3.txt s4.txt", (2, [])),
        ("n_ann.edf n_bo.edf", "n_bo.txt n_cy.txt", (2, [])),
        ("s1_2023.edf s2_2024.edf", "s2_AB.txt s1_JD.txt", (0, [1, 0])),
        ("site1_s1.edf site1_s2.edf", "s2_v2.txt s1_v2.txt", (0, [1, 0])),
    ],
)
def test_order_counts_unless_names_contradict_it(pair, recordings, scorings, expected):
    assert pair(recordings, scorings) == expected


@pytest.mark.parametrize(
    ("recordings", "scorings", "expected"),
    [
        ("s1.edf s2.edf s3.edf", "s3.txt s1.txt s4.txt", (0, [1, None, 0])),
        ("n_ann.edf n_bo.edf", "n_ann.txt n_cy.txt", (0, [0, None])),
        ("s1.edf s2.edf", "s1_a.txt s1_b.txt s2_a.txt", (0, [None, 2])),
        ("s1.edf", "s2.txt", (2, [])),
        ("s1_n1.edf s2_n1.edf", "s1_n2.txt s2_n2.txt", (2, [])),
    ],
)
def test_a_folder_may_lack_a_nights_scoring(pair, recordings, scorings, expected):
    assert pair(recordings, scorings, folder=True) == expected


def test_a_folder_is_searched_for_recordings(
    stage, write_psg, write_hypnogram, rows_of, tmp_path
):
    names = ["a/night.edf", "b/night.bdf", "b/night.edf", "s2.EDF", "s10.edf"]
    for name in [*names, "._s2.edf"]:
        write_psg(f"study/{name}", bdf=name.endswith("bdf"), rates=(0.1,) * 3)
    write_hypnogram(name="study/s2-hypnogram.edf")
    for name in ("notes.txt", "s2-annot.fif"):
        (tmp_path / "study" / name).touch()
    assert stage("study", "--summary", "all.csv", "-o", "out")[0] == 0
    assert [row["file"] for row in rows_of("all.csv")] == [f"study/{n}" for n in names]
    assert {path.name[:-11] for path in (tmp_path / "out").glob("*.csv")} == {
        *("a_night", "b_night_bdf", "b_night_edf", "s2", "s10")
    }
    code, _, (line,) = stage("study", "--scoring", *"vwxyz")
    assert code == 2
    assert "do not pair" in line


NIGHT = np.r_[[0] * 60, np.tile(np.repeat([2, 3, 2, 4], 45), 4), [0] * 60]


def lights(*seconds):
    texts = cycle(["Lights off", "Lights on"])
    return [(time, None, text) for time, text in zip(seconds, texts, strict=False)]


@pytest.fixture
def summarise(stage, stage_as, write_psg, rows_of):
    """Run on a recording of these stages. Return the rows and the lines of error."""

    def run(stages, marks, *options):
        stage_as(stages)
        psg = write_psg(seconds=30 * len(stages), rates=(0.1,) * 3, annotations=marks)
        code, _, err = stage(psg, "--summary", "all.csv", *options)
        assert code == 0
        return rows_of("all.csv"), err

    return run


def test_a_battery_that_dies_leaves_cells_empty_and_says_why(summarise):
    stages = np.where(np.arange(840) < 420, NIGHT, -1)
    (row,), (line,) = summarise(stages, lights(1200, 24000))
    assert (row["sleep_efficiency"], row["waso"], row["n_awakenings"]) == ("", "", "")
    assert (row["time_in_bed"], row["sleep_latency"]) == ("380", "10")
    assert "no stage for 190 of" in row["warnings"]
    assert line.endswith(row["warnings"])


def test_a_scoring_that_stops_empties_only_its_own_cells(summarise, tmp_path):
    (tmp_path / "s.csv").write_text("onset,duration,stage\n0,1800,W\n1800,1350,N2")
    (row,), _ = summarise(NIGHT, lights(1200, 24000), "--scoring", "s.csv")
    assert (row["sleep_efficiency"], row["scored_sleep_efficiency"]) == ("94.7368", "")
    assert row["warnings"].startswith("In the scoring: There is no stage for")


@pytest.mark.parametrize("day", [0, 2040])
def test_each_pair_of_lights_has_its_row(summarise, write_scoring, day):
    stages, later = np.r_[NIGHT, np.full(day, -1), NIGHT], 30 * (840 + day)
    scored = np.r_[stages[:-120], [2] * 60, [0] * 60]
    marks = lights(1200, 9000, 9300, 24000, later + 1200, later + 24000)
    rows, err = summarise(stages, marks, "--scoring", write_scoring("s.txt", scored))
    assert [row["lights_off"] for row in rows] == ["1200", str(later + 1200)]
    assert [row["time_in_bed"] for row in rows] == ["380", "380"]
    assert [row["sleep_efficiency"] for row in rows] == ["94.7368"] * 2
    assert [row["accuracy"] for row in rows] == ["1", "0.9464"]
    assert not err


def test_two_nights_without_marks_give_no_statistics(summarise):
    (row,), _ = summarise(np.r_[NIGHT, [0] * 2040, NIGHT], [])
    assert row["total_sleep_time"] == ""
    assert "2 main sleeps" in row["warnings"]


def test_a_night_whose_lights_off_was_forgotten_is_pointed_out(summarise):
    marks = lights(1200, 24000, 87600, 110400)[1:]
    (row,), _ = summarise(np.r_[NIGHT, [0] * 2040, NIGHT], marks)
    assert row["total_sleep_time"] == "360"
    assert "main sleep lies outside the lights" in row["warnings"]


def test_the_scoring_of_another_visit_is_pointed_out(summarise, write_scoring):
    other = np.repeat(np.random.default_rng(0).integers(5, size=84), 10)
    (row,), _ = summarise(NIGHT, [], "--scoring", write_scoring("s.txt", other))
    assert (row["total_sleep_time"], row["scored_total_sleep_time"]) == ("360", "")
    assert "too little for one night" in row["warnings"]


@pytest.mark.parametrize("content", [None, "", "0\n4\n"])
def test_a_night_is_staged_though_its_scoring_is_unreadable(
    summarise, tmp_path, content
):
    if content is not None:
        (tmp_path / "s.txt").write_text(content)
    (row,), (line,) = summarise(NIGHT, [], "--scoring", "s.txt")
    assert (row["total_sleep_time"], row["kappa"], row["error"]) == ("360", "", "")
    assert re.search(r"staged alone.*s\.txt", line)
    assert (tmp_path / "psg-stages.csv").exists()


@pytest.mark.parametrize("option", ["--epoch-duration", "--hypnogram-offset"])
def test_the_timing_of_no_scoring_is_ignored_with_a_warning(summarise, option):
    _, (line,) = summarise(NIGHT, [], option, 30)
    assert f"warning: {option} describes a scoring" in line


def test_new_columns_follow_those_of_earlier_releases(summarise, write_scoring):
    (row,), _ = summarise(NIGHT, [], "--scoring", write_scoring("s.txt", NIGHT))
    assert list(row)[-3:] == ["warnings", "n_awakenings", "scored_n_awakenings"]


@pytest.mark.parametrize("subjects", [["01"], ["01", "02", "03"]])
def test_bids_recordings_pair_with_their_events(
    stage, write_psg, write_scoring, rows_of, tmp_path, subjects
):
    stems = [f"bids/sub-{s}/eeg/sub-{s}_task-sleep" for s in subjects]
    for stem in stems:
        write_psg(f"{stem}_eeg.edf", rates=(0.1,) * 3)
        for suffix in ("eeg.json", "events.json", "channels.tsv"):
            (tmp_path / f"{stem}_{suffix}").write_text("{}")
    for name in ("participants.tsv", "dataset_description.json"):
        (tmp_path / "bids" / name).write_text("{}")
    events = [write_scoring(f"{stem}_events.tsv") for stem in stems[:2]]
    assert stage("bids", "--scoring", "bids", "--summary", "all.csv")[0] == 0
    assert [row["scoring"] for row in rows_of("all.csv")] == [*events, ""][: len(stems)]


@pytest.mark.parametrize("subjects", ["1", "3", "123"])
def test_two_scorers_files_are_not_chosen_between(
    stage, write_psg, write_scoring, subjects
):
    for n in subjects:
        write_psg(f"isruc/{n}/{n}.rec", rates=(0.1,) * 3)
        write_scoring(f"isruc/{n}/{n}_2.txt")
    first = [write_scoring(f"isruc/{n}/{n}_1.txt") for n in subjects]
    code, _, (line,) = stage("isruc", "--scoring", "isruc")
    assert code == 2
    assert re.search(r"_1\.txt and .*_2\.txt; choose by listing", line)
    code, out, _ = stage("isruc", "--scoring", *first)
    assert (code, re.findall(r" with (\S+\.txt)", out)) == (0, first)
