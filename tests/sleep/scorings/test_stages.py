"""Each epoch gets the stage that was scored for it, or is left out."""

import pytest

from sklearn_hetero.datasets import read_sleep_edf


def each_epoch(names, duration=30):
    return [(30 * i, duration, name) for i, name in enumerate(names.split(",")) if name]


def test_aasm_stages_keep_n1_and_n2_apart(psg, hypnogram, check_night):
    night = read_sleep_edf(psg, hypnogram, stages="aasm")
    check_night(night, stages="W W N1 N2 N2 N3 REM REM REM")
    assert night.target_names == ["W", "N1", "N2", "N3", "REM"]


@pytest.mark.parametrize(
    "names",
    [
        "Sleep stage W,Sleep stage N1,Sleep stage N2,Sleep stage N3,Sleep stage R",
        "SLEEP STAGE W,sleep stage 1, Sleep  stage 2 ,Sleep_stage_3,Sleep stage REM",
        "W,N1,N2,N3,R",
        "W,1,2,4,R",
        "Wake,S1,NREM 2,SWS,REM",
        "Stage - W,Stage - N1,Stage-2,Stage IV,Stage - R",
        "Wake|0,Stage 1 sleep|1,Stage 2 sleep|2,Stage 3 sleep|3,REM sleep|5",
        "W@@EEG Fpz-Cz,N1,Sleep stage 2,N4,rem",
        "SLEEP-S0,SLEEP-S1,SLEEP-S2,SLEEP-S4,SLEEP-REM",
        "W,N1,N2,N3/N4,R",
        "W,1,2,Sleep stage 3+4,R",
        "Wake,NREM1,NREM2,Slow-wave sleep,REM",
    ],
)
@pytest.mark.parametrize("duration", [30, None, 1])
def test_spellings_of_the_stages(psg, write_hypnogram, check_night, names, duration):
    hypnogram = write_hypnogram(each_epoch(names, duration))
    night = read_sleep_edf(psg, hypnogram, stages="aasm")
    check_night(night, [0, 30, 60, 90, 120], "W N1 N2 N3 REM")


@pytest.mark.parametrize(
    "name", ["Sleep stage X", "Sleep stage 5", "Stage 0", "Stage -1", "0"]
)
@pytest.mark.parametrize("duration", [30, None])
def test_an_unknown_stage_is_refused(psg, write_hypnogram, name, duration):
    hypnogram = write_hypnogram(each_epoch(f"W,{name}", duration))
    with pytest.raises(ValueError, match=rf"hypnogram\.edf.*unknown.*'{name}' at 30"):
        read_sleep_edf(psg, hypnogram)


def test_an_epoch_with_only_a_strange_label_is_pointed_out(
    psg, write_hypnogram, check_night
):
    hypnogram = write_hypnogram([(0, 30, "W"), (30, 60, "Tief"), (90, 30, "REM")])
    with pytest.warns(UserWarning, match=r"hypnogram\.edf.*'Tief'"):
        check_night(read_sleep_edf(psg, hypnogram), [0, 90], "Wake REM")


def test_events_and_repeats_change_nothing(psg, write_hypnogram, scoring, check_night):
    events = [(0, None, "Lights off"), (5, None, "awake"), (65, 2, "REM"), (9, 0, "2")]
    events += [(120, 30, "Apnée"), (120, 30, "Movement"), (70, 0, "Sleep stage ?")]
    events += [(125, 20, "Awake"), (13, 40, "7"), (0, None, "Staged by JD")]
    repeats = [*scoring, (130, 30, "N2"), (180, 30, "Sleep stage 3")]
    check_night(read_sleep_edf(psg, write_hypnogram(scoring + events + repeats)))


def test_annotations_need_not_be_in_order_or_utf8(
    psg, write_hypnogram, overwrite, check_night
):
    hypnogram = write_hypnogram([(0, 30, "W"), (30, 30, "R"), (40, 1, "Apnee")])
    first, second = b"+0\x1530\x14W\x14\0", b"+30\x1530\x14R\x14\0"
    overwrite(hypnogram, first + second, second + first)
    overwrite(hypnogram, b"Apnee", b"Apn\xe9e")
    check_night(read_sleep_edf(psg, hypnogram), [0, 30], "Wake REM")


@pytest.mark.parametrize("name", ["Sleep stage R", "Movement time"])
def test_conflicting_stages_are_refused(psg, write_hypnogram, name):
    hypnogram = write_hypnogram([(0, 120, "Sleep stage W"), (30, 30, name)])
    with pytest.raises(ValueError, match=r"hypnogram\.edf has conflicting.*30 to 60"):
        read_sleep_edf(psg, hypnogram)


@pytest.mark.parametrize(
    ("scoring", "onsets", "stages"),
    [
        ([(90, 30, "N2"), (180, 60, "R")], [90, 180, 210], "Light REM REM"),
        ([(7.5, 30, "W"), (50, 70, "R")], [7.5, 50, 80], "Wake REM REM"),
        ([(-70, 120, "W"), (50, 30, "R")], [20, 50], "Wake REM"),
        ([(0, 29.9999, "W"), (30, 30.0001, "R"), (60, 30, "W")], [0, 30, 60], None),
        (each_epoch("W,R,W", 29.99), [0, 30, 60], None),
        ([(0, 30.004, "W"), (30, 30.004, "R"), (60, 30, "W")], [0, 30, 60], None),
        ([(0, 30, "Stage 2"), (30, 40, "Wake")], [0, 30], "Light Wake"),
        (each_epoch("W,Stage - Mvt,Stage artefact,R"), [0, 90], "Wake REM"),
        ([(0, 15, "N3"), (15, 45, "N3")], [0, 30], "Deep Deep"),
        ([(240, 1e15, "R")], [240, 270], "REM REM"),
        ([(0, None, "W"), (30, None, "R"), (60, 0, "Stage W")], [0, 30, 60], None),
    ],
)
def test_epochs_follow_the_scoring(
    psg, write_hypnogram, check_night, scoring, onsets, stages
):
    night = read_sleep_edf(psg, write_hypnogram(scoring))
    check_night(night, onsets, stages or "Wake REM Wake")


def test_the_librarys_own_names_are_read(psg, write_hypnogram, check_night):
    hypnogram = write_hypnogram(each_epoch("Wake,Light,Deep,REM"))
    onsets = [0, 30, 60, 90]
    check_night(read_sleep_edf(psg, hypnogram), onsets, "Wake Light Deep REM")
    with pytest.warns(UserWarning, match="'Light' sleep, which may be N1 or N2"):
        check_night(
            read_sleep_edf(psg, hypnogram, stages="aasm"), onsets, "W N2 N3 REM"
        )
    night = read_sleep_edf(psg, hypnogram, stages="aasm", labels={"Light": "N1"})
    check_night(night, onsets, "W N1 N3 REM")


def test_light_beside_numbered_stages_is_an_event(psg, write_hypnogram, check_night):
    hypnogram = write_hypnogram([*each_epoch("W,W,N1"), (0, 60, "Light")])
    check_night(read_sleep_edf(psg, hypnogram), [0, 30, 60], "Wake Wake Light")


@pytest.mark.parametrize("duration", [20, None])
def test_epochs_of_20_s_go_by_the_majority(psg, write_hypnogram, check_night, duration):
    names = ["W", "W", "N1", "N2", "N3", "N3", "R", "?", "?"]
    hypnogram = write_hypnogram([(20 * i, duration, x) for i, x in enumerate(names)])
    expected = [0, 30, 60, 90, 120], "W N1 N2 N3 REM"
    check_night(read_sleep_edf(psg, hypnogram, stages="aasm"), *expected)
    check_night(read_sleep_edf(psg, names, stages="aasm", epoch_duration=20), *expected)


def test_numbered_annotations_are_read_with_labels(write_psg, check_night):
    psg = write_psg(annotations=each_epoch("0,Stage 4,2"))
    night = read_sleep_edf(psg, labels={0: "W", 4: "REM"})
    check_night(night, [0, 30, 60], "Wake REM Light")


def test_no_epoch_straddles_two_stages(psg, write_hypnogram, check_night):
    hypnogram = write_hypnogram([(0, 43, "W"), (43, 17, "N1"), (60, 60, "R")])
    with pytest.warns(UserWarning, match="not scored in epochs of 30 s"):
        check_night(read_sleep_edf(psg, hypnogram), [0, 60, 90], "Wake REM REM")


@pytest.mark.parametrize("prefix", ["", "Sleep stage "])
def test_stages_of_unknown_length_are_refused(psg, write_hypnogram, prefix):
    hypnogram = write_hypnogram([(0, None, prefix + "W"), (90, None, prefix + "R")])
    with pytest.raises(ValueError, match=r"hypnogram\.edf.*duration"):
        read_sleep_edf(psg, hypnogram)


def test_a_night_without_some_stage_keeps_the_codes(psg, write_hypnogram):
    hypnogram = write_hypnogram([(0, 30, "R"), (30, 30, "N2")])
    assert read_sleep_edf(psg, hypnogram).target.tolist() == [3, 1]
    assert read_sleep_edf(psg, hypnogram, stages="aasm").target.tolist() == [4, 2]


@pytest.mark.parametrize(
    ("scoring", "margin", "epochs"),
    [
        ("W" * 100 + "2" * 10 + "W" * 100, 30, range(40, 170)),
        ("W" * 100 + "2" * 10 + "W" * 100, None, range(210)),
        ("WWW2WWWWRWWW", 0, range(3, 9)),
        ("WWW2WWWWRWWW", 0.5, range(2, 10)),
        ("WWW?2?WWW", 1, [2, 4, 6]),
        ("W" * 210, 30, range(210)),
    ],
    ids=["30", "none", "0", "half", "minutes not epochs", "sleepless"],
)
def test_wake_margin(write_psg, write_hypnogram, scoring, margin, epochs):
    psg = write_psg(seconds=6300, rates=(1, 1, 1))
    hypnogram = write_hypnogram(each_epoch(",".join(scoring)))
    night = read_sleep_edf(psg, hypnogram, wake_margin=margin)
    assert (night.onset / 30).tolist() == list(epochs)


@pytest.mark.parametrize("bdf", [False, True])
def test_stages_inside_the_psg(write_psg, scoring, check_night, bdf):
    psg = write_psg(annotations=scoring, bdf=bdf, record=10)
    check_night(read_sleep_edf(psg))
    check_night(read_sleep_edf(psg, psg))


def test_a_hypnogram_replaces_the_psgs_stages(write_psg, hypnogram, check_night):
    psg = write_psg(annotations=[(0, 300, "Sleep stage X")])
    check_night(read_sleep_edf(psg, hypnogram))


@pytest.mark.parametrize("annotations", [None, [(5, None, "awake"), (9, 0, "1")]])
def test_an_unscored_night_gives_every_whole_epoch(write_psg, check_night, annotations):
    psg = write_psg(seconds=100, record=1, annotations=annotations)
    check_night(read_sleep_edf(psg, wake_margin=0), [0, 30, 60], None)


def test_a_night_with_no_scored_epoch_is_refused(psg, write_psg, write_hypnogram):
    with pytest.raises(ValueError, match=r"no whole epoch.*hypnogram\.edf"):
        read_sleep_edf(psg, write_hypnogram([(290, 60, "W")]))
    with pytest.raises(ValueError, match=r"hypnogram\.edf holds no sleep stages"):
        read_sleep_edf(psg, write_hypnogram([(0, 300, "Sleep stage ?")]))
    with pytest.raises(ValueError, match=r"psg\.edf lasts 20 s"):
        read_sleep_edf(write_psg(seconds=20, record=1))


@pytest.mark.parametrize(
    ("marks", "onsets", "stages"),
    [
        (each_epoch("W,W,1,3", None), [0, 30, 60, 90], "Wake Wake Light Deep"),
        (each_epoch("W,W,,,R,R", None), [0, 30, 120, 150], "Wake Wake REM REM"),
        (each_epoch("W@@A,R@@A", 0) + each_epoch("W@@B,R@@B", 0), [0, 30], "Wake REM"),
        (
            [
                *each_epoch("W,N2,N2,Lights on", 0),
                (0, 0, "Stage change"),
                (41, 0, "awake"),
            ],
            [0, 30, 60],
            "Wake Light Light",
        ),
    ],
    ids=["numbers", "hole", "per channel", "notes"],
)
def test_a_mark_for_each_epoch(write_psg, check_night, marks, onsets, stages):
    check_night(read_sleep_edf(write_psg(annotations=marks)), onsets, stages)


def test_a_strange_mark_is_pointed_out(write_psg, check_night):
    psg = write_psg(annotations=each_epoch("W,W,Tief,Tief", None))
    with pytest.warns(UserWarning, match=r"psg\.edf.*'Tief'"):
        check_night(read_sleep_edf(psg), [0, 30], "Wake Wake")


@pytest.mark.parametrize(
    "annotations",
    [
        each_epoch("1,2,4,?"),
        each_epoch("W,N1,,R", None),
        [(10 * i, 10, name) for i, name in enumerate("WWWWRRRRR")],
    ],
    ids=["only numbers", "only changes", "short epochs"],
)
def test_doubtful_scoring_is_not_guessed(
    write_psg, write_hypnogram, check_night, annotations
):
    psg = write_psg(seconds=90, annotations=annotations)
    with pytest.warns(UserWarning, match=r"psg\.edf is read as unscored"):
        check_night(read_sleep_edf(psg), [0, 30, 60], None)
    with pytest.raises(ValueError, match=r"hypnogram\.edf holds no sleep stages"):
        read_sleep_edf(psg, write_hypnogram(annotations))


@pytest.mark.parametrize("code", ["1", "7"])
def test_a_long_trigger_does_not_score_a_night(write_psg, check_night, code):
    psg = write_psg(seconds=90, annotations=[(13, 60, code)])
    check_night(read_sleep_edf(psg), [0, 30, 60], None)
