"""When a staged night began, when its lights were off, and its annotations."""

from datetime import UTC, datetime, time, timedelta

import mne
import pytest

from sklearn_hetero.sleep import (
    read_hypnogram,
    sleep_statistics,
    stage_night,
    to_annotations,
)

pytestmark = pytest.mark.usefixtures("stage_as")
START = datetime(2024, 2, 1, 23, 58)


@pytest.mark.parametrize(
    ("written", "start"),
    [
        (START, START),
        (time(22, 30), datetime(1985, 1, 1, 22, 30)),
        (time(0), None),
        (datetime(2024, 2, 1), datetime(2024, 2, 1)),
    ],
)
def test_the_start_is_that_of_the_file_or_its_raw(write_psg, written, start):
    path = write_psg(start=written)
    assert stage_night(path).start == start
    assert stage_night(mne.io.read_raw(path, verbose="error")).start == start


def test_the_start_is_that_of_the_first_sample(write_psg):
    exact = START.replace(microsecond=250_000)
    path = write_psg(start=exact, annotations=[(60, None, "Lights off")])
    night = stage_night(path)
    assert (night.start, night.lights) == (exact, (60, None))
    path = write_psg(start=START, annotations=[(90, None, "Lights off")])
    raw = mne.io.read_raw(path, verbose="error").crop(60)
    night = stage_night(raw)
    assert (night.start, night.lights) == (START.replace(minute=59), (30, None))
    assert stage_night(raw.set_meas_date(None)).start is None


@pytest.mark.parametrize(
    ("marks", "lights"),
    [
        ({}, None),
        ({9: "Highlights on paper", 20: "Light", 40: "Lights only dimmed"}, None),
        ({45: "Lights off", 250: "Lights on"}, (45, 250)),
        ({45: "LIGHTS_OUT@@EEG", 250: "Comment/LightOn"}, (45, 250)),
        (
            dict(
                enumerate(f"Lights {x}" for x in ["on", "on", "off", "on", "off", "on"])
            ),
            (2, 5),
        ),
        ({1: "Lights off", 2: "Lights on", 3: "Lights off"}, (1, None)),
        ({250: "Lights on"}, (None, 250)),
        ({-20: "Lights off", 900: "Lights on", 950: "Lights off"}, (0, 300)),
    ],
)
def test_lights_come_from_the_marks(write_psg, marks, lights):
    path = write_psg(annotations=[(at, None, text) for at, text in marks.items()])
    assert stage_night(path).lights == lights
    assert stage_night(path, lights=(10, 20)).lights == (10, 20)


def test_marks_give_latency_and_efficiency(write_psg, stage_as):
    stage_as([0] * 242 + [2] * 780 + [0] * 318)
    marks = [(111 * 60, None, "Lights off"), (561 * 60, None, "Lights on")]
    night = stage_night(write_psg(seconds=40200, rates=(0.1,) * 3, annotations=marks))
    found = sleep_statistics(night.stages, lights=night.lights)
    assert (found["sleep_latency"], round(found["sleep_efficiency"])) == (10, 87)


@pytest.mark.parametrize(
    "lights",
    [
        [60, 210.0],
        ("23:59", "0:01:30"),
        (time(23, 59), 210),
        (START.replace(minute=59), datetime(2024, 2, 2, 0, 1, 30, tzinfo=UTC)),
    ],
)
def test_lights_may_be_clock_times(write_psg, lights):
    assert stage_night(write_psg(start=START), lights=lights).lights == (60, 210)


def test_a_time_of_day_is_sought_in_the_whole_recording(write_psg):
    path = write_psg(start=time(9), seconds=23 * 3600, rates=(0.1,) * 3)
    assert stage_night(path, lights=("01:00", "07:00")).lights == (57600, 79200)


@pytest.mark.parametrize("lights", [("23:50", 300), (0, "07:00")])
def test_lights_beyond_the_recording_are_cut_with_a_warning(write_psg, lights):
    with pytest.warns(UserWarning, match="only the recorded part"):
        assert stage_night(write_psg(start=START), lights=lights).lights == (0, 300)


@pytest.mark.parametrize("lights", [(90, 60), ("03:00", "04:00"), ("25:00", 9), 60])
def test_impossible_lights_are_refused(write_psg, lights):
    with pytest.raises(ValueError, match=r"^lights "):
        stage_night(write_psg(start=START), lights=lights)


def test_clock_times_need_a_start(write_psg):
    with pytest.raises(ValueError, match=r"does not say when it starts.*seconds"):
        stage_night(write_psg(start=time(0)), lights=("00:01", "00:04"))


@pytest.mark.parametrize("began", [None, START.replace(tzinfo=UTC)])
@pytest.mark.parametrize("cropped", [0, 45])
def test_annotations_fall_on_their_epochs(write_psg, stage_as, began, cropped):
    stages = [0, 0, 1, -1, 3, 4, 4, 2]
    stage_as(stages)
    raw = mne.io.read_raw(write_psg(seconds=300), verbose="error")
    raw = raw.set_meas_date(began).crop(cropped, cropped + 250)
    annotations = to_annotations(stage_night(raw))
    assert read_hypnogram(annotations, recording=raw).target.tolist() == stages
    marks = raw.set_annotations(annotations).annotations
    assert (marks.onset - raw.first_time).tolist() == [0, 60, 90, 120, 150, 210]
    assert marks.duration.tolist() == [60, 30, 30, 30, 60, 30]
    assert [text[12:] for text in marks.description] == [
        "W",
        "N1",
        "?",
        "N3",
        "R",
        "N2",
    ]


def test_annotations_begin_with_a_file_that_starts_within_a_second(write_psg):
    path = write_psg(start=START.replace(microsecond=250_000), annotations=[])
    raw = mne.io.read_raw(path, verbose="error")
    raw.set_annotations(to_annotations(stage_night(path)))
    assert raw.annotations.onset[:2].tolist() == [0, 30]


def test_annotations_join_those_of_the_raw(write_psg):
    path = write_psg(annotations=[(5, 1, "Cough")])
    raw = mne.io.read_raw(path, verbose="error")
    assert len(raw.annotations + to_annotations(stage_night(path))) == 11
    with pytest.raises(ValueError, match="what stage_night returns"):
        to_annotations([0, 1])


def test_the_marks_of_two_nights_are_kept_apart(write_psg):
    texts = ["Lights off", "Lights on"] * 3
    marks = list(zip([60, 900, 1000, 3000, 6000, 8000], [None] * 6, texts, strict=True))
    night = stage_night(write_psg(seconds=9000, rates=(0.1,) * 3, annotations=marks))
    assert night.lights_by_night == [(60, 3000), (6000, 8000)]
    assert night.lights == (60, 8000)


def test_lights_off_after_the_last_whole_epoch_begin_no_night(write_psg):
    marks = [(0, None, "Lights off"), (60, None, "Lights on"), (3010, 0, "Lights off")]
    psg = write_psg(seconds=3020, rates=(1,) * 3, record=10, annotations=marks)
    assert stage_night(psg).lights_by_night == [(0, 60)]


def test_a_mark_long_after_the_recording_is_pointed_out(write_psg):
    psg = write_psg(annotations=[(30, None, "Lights off"), (9000, None, "Lights on")])
    with pytest.warns(UserWarning, match="only the recorded part"):
        assert stage_night(psg).lights == (30, 300)


@pytest.mark.parametrize(("offset", "hours"), [("-0500", -5), ("+05:30", 5.5)])
def test_a_raw_that_knows_its_time_zone_keeps_its_own_clock(
    write_psg, tmp_path, offset, hours
):
    local = datetime(2024, 2, 1, 22, 30)
    in_utc = (local - timedelta(hours=hours)).replace(tzinfo=UTC)
    raw = mne.io.read_raw(write_psg(), verbose="error").set_meas_date(in_utc)
    with raw.info._unlock():  # as MNE's reader of EGI's files does
        raw.info["utc_offset"] = offset
    night = stage_night(raw, lights=("22:31", in_utc + timedelta(seconds=240)))
    assert (night.start, night.lights) == (local, (60, 240))

    annotations = to_annotations(night)
    assert raw.copy().set_annotations(annotations).annotations.onset[0] == 0
    annotations.save(tmp_path / "saved.txt")
    table = {"time": ["22:30:00", "22:30:30"], "stage": ["W", "N2"]}
    for scoring in (annotations, tmp_path / "saved.txt", table):
        assert read_hypnogram(scoring, recording=raw).target[:2].tolist() == [0, 2]


@pytest.mark.parametrize("field", [b"01.01.85", b"01.03.yy", b"01.03.91"])
def test_the_full_startdate_wins(write_psg, overwrite, field):
    path = overwrite(write_psg(start=START, annotations=[]), b"01.02.24", field)
    overwrite(path, b"01-FEB-2024", b"01-MAR-2091")
    night = stage_night(path)
    assert night.start == datetime(2091, 3, 1, 23, 58)
    raw = mne.io.read_raw(path, verbose="error")
    assert len(raw.set_annotations(to_annotations(night)).annotations) == 10


def test_a_hidden_date_gives_no_origin(write_psg):
    assert to_annotations(stage_night(write_psg(start=time(22)))).orig_time is None
