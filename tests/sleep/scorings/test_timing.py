"""The two files are lined up by their clocks, or refused."""

from datetime import datetime, time

import numpy as np
import pytest
from edfio import Edf, EdfAnnotation, EdfSignal, Patient

from sklearn_hetero.datasets import read_sleep_edf

SCORING = [(0, 60, "W"), (60, 30, "R")]


def at(clock):
    return datetime.fromisoformat(f"1989-04-{clock}")


@pytest.mark.parametrize(
    ("psg_start", "hypnogram_start", "first"),
    [
        (at("24 22:00:00"), at("24 22:01:00"), 60),
        (at("24 22:00:00"), at("24 22:00:07"), 7),
        (at("24 23:59:30"), at("25 00:00:30"), 60),
        (datetime(1999, 12, 31, 23, 59, 50), datetime(2000, 1, 1), 10),
        (at("24 22:00:00.25"), at("24 22:00:00.25"), 0),
        (at("24 22:00:00.25"), at("24 22:00:02"), 1.75),
        (at("24 22:00:00"), at("24 22:00:00.5"), 0.5),
        (time(0), time(0), 0),
        (time(23, 59, 30), time(0), 30),
        (at("24 22:00:00"), time(22, 1), 60),
        (datetime(1985, 1, 1, 23, 59, 30), datetime(1985, 1, 1, 0, 0, 30), 60),
    ],
    ids=str,
)
def test_a_later_hypnogram_is_shifted(
    write_psg, write_hypnogram, check_night, psg_start, hypnogram_start, first
):
    psg = write_psg(start=psg_start, annotations=[])
    night = read_sleep_edf(psg, write_hypnogram(SCORING, start=hypnogram_start))
    check_night(night, [first, first + 30, first + 60], "Wake Wake REM")


def test_an_earlier_hypnogram_loses_what_was_not_recorded(
    psg, write_hypnogram, check_night
):
    hypnogram = write_hypnogram(SCORING, start=at("24 21:59:50"))
    check_night(read_sleep_edf(psg, hypnogram), [20, 50], "Wake REM")


def test_own_stages_count_from_a_subsecond_start(write_psg, scoring, check_night):
    psg = write_psg(start=at("24 22:00:00.39"), annotations=scoring)
    check_night(read_sleep_edf(psg))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"start": at("25 22:00:00")}, "different nights.*1989-04-25 at 22:00:00"),
        ({"start": at("23 22:00:00.5")}, "different nights"),
        ({"start": at("24 22:30:00")}, "different nights"),
        ({"start": time(0)}, "anonymised"),
        ({"patient": Patient(code="P2")}, "different patients"),
    ],
    ids=["next day", "day before", "after the end", "blank start", "other patient"],
)
def test_doubtful_pairs_need_an_explicit_offset(
    write_psg, write_hypnogram, check_night, header, message
):
    psg = write_psg(patient=Patient(code="P1"))
    hypnogram = write_hypnogram(SCORING, **header)
    with pytest.raises(ValueError, match=rf"psg\.edf and .*hypnogram\.edf.*{message}"):
        read_sleep_edf(psg, hypnogram)
    night = read_sleep_edf(psg, hypnogram, hypnogram_offset=30)
    check_night(night, [30, 60, 90], "Wake Wake REM")


def test_files_that_start_hours_apart_must_mostly_overlap(psg, write_hypnogram):
    earlier = at("24 14:00:00")
    whole = write_hypnogram([(0, 9 * 3600, "N2")], start=earlier)
    assert len(read_sleep_edf(psg, whole).data) == 10
    touching = write_hypnogram([(0, 8 * 3600 + 60, "N2")], start=earlier)
    with pytest.raises(ValueError, match="different nights"):
        read_sleep_edf(psg, touching)


def test_an_unreadable_start_time_is_not_taken_for_midnight(psg, hypnogram, overwrite):
    with pytest.raises(ValueError, match="unknown time"):
        read_sleep_edf(psg, overwrite(hypnogram, b"22.00.00", b""))


def test_a_patient_hidden_in_one_file_is_no_conflict(write_psg, hypnogram, check_night):
    psg = write_psg(patient=Patient(code="P1", sex="F", name="Female_33yr"))
    check_night(read_sleep_edf(psg, hypnogram))


def test_sleep_edf_names_pair_by_seven_characters(
    write_psg, write_hypnogram, check_night
):
    psg = write_psg("SC4261F0-PSG.edf")
    check_night(read_sleep_edf(psg, write_hypnogram(name="SC4261FM-Hypnogram.edf")))
    with pytest.raises(ValueError, match=r"SC4261F0.*sc4262fc.*different nights"):
        read_sleep_edf(psg, write_hypnogram(name="sc4262fc-hypnogram.edf"))


def test_a_discontinuous_file_without_gaps_is_read(
    write_psg, hypnogram, overwrite, check_night
):
    psg = overwrite(write_psg(annotations=[]), b"EDF+C", b"EDF+D")
    check_night(read_sleep_edf(psg, hypnogram))


@pytest.mark.parametrize("kind", [b"EDF+D", b"EDF+C"])
@pytest.mark.parametrize("stamp", [b"+271", b"+240"])
def test_gaps_are_refused(write_psg, hypnogram, overwrite, kind, stamp):
    psg = overwrite(write_psg(annotations=[]), b"EDF+C", kind)
    overwrite(psg, b"+270\x14\x14", stamp + b"\x14\x14")
    with pytest.raises(ValueError, match=r"psg\.edf is discontinuous.*due at 270 s"):
        read_sleep_edf(psg, hypnogram)


def write_short_records(path, written, starts):
    """Write an EDF+ file of four samples a record, with a duration as `written`."""
    signal = EdfSignal(np.arange(4.0), 4, label="EEG", physical_dimension="uV")
    Edf([signal], annotations=[EdfAnnotation(0, None, "x" * 20)]).write(path)
    content = path.read_bytes()
    counts = b"%-8d%-8s" % (len(starts), written)
    samples, width = content[768:776], len(content) - 776
    records = [samples + (b"+%.6f\x14\x14" % t).ljust(width, b"\0") for t in starts]
    path.write_bytes(content[:236] + counts + content[252:768] + b"".join(records))
    return path


@pytest.mark.parametrize(
    ("written", "step", "n_records", "sfreq"),
    [
        (b"0.033333", 1 / 30, 27_000, 120),
        (b"0.033333", 0.033333, 27_000, 120),
        (b"0.666666", 2 / 3, 1350, 6),
        (b"0.3333", 1 / 3, 2700, 12),
        (b"1.000100", 1.0001, 900, 4 / 1.0001),
    ],
)
def test_a_rounded_record_duration_costs_no_epoch(
    tmp_path, written, step, n_records, sfreq
):
    psg = write_short_records(
        tmp_path / "psg.edf", written, step * np.arange(n_records)
    )
    night = read_sleep_edf(psg, channels="EEG")
    assert len(night.data) == 30
    assert night.sfreq == pytest.approx(sfreq, rel=1e-9)


def test_rounding_does_not_hide_a_gap(tmp_path):
    starts = np.arange(2700) / 3 + 0.1 * (np.arange(2700) >= 2400)
    psg = write_short_records(tmp_path / "psg.edf", b"0.3333", starts)
    with pytest.raises(ValueError, match=r"discontinuous.*due at 800 s"):
        read_sleep_edf(psg, channels="EEG")


def test_a_discontinuous_file_without_times_is_refused(psg, overwrite):
    with pytest.raises(ValueError, match=r"psg\.edf is marked as discontinuous"):
        read_sleep_edf(overwrite(psg, 192, b"EDF+D"))


@pytest.mark.parametrize(
    ("psg_start", "hypnogram_start"),
    [
        (datetime(2000, 1, 1), time(23, 10)),
        (datetime(1985, 1, 1, 0, 40), datetime(1985, 1, 1)),
        (at("24 00:40:00"), at("24 00:00:00")),
    ],
    ids=str,
)
def test_a_blanked_time_does_not_shift_the_stages(
    write_psg, write_hypnogram, psg_start, hypnogram_start
):
    hypnogram = write_hypnogram([(0, 7200, "N2")], start=hypnogram_start)
    with pytest.raises(ValueError, match=r"anonymised.*hypnogram_offset"):
        read_sleep_edf(write_psg(start=psg_start), hypnogram)


@pytest.mark.parametrize("name", ["X,X", "JO_DOE", "Doe,Jo"])
def test_one_patient_spelled_in_two_ways(write_psg, write_hypnogram, check_night, name):
    psg = write_psg(patient=Patient(name="Doe_Jo"))
    check_night(read_sleep_edf(psg, write_hypnogram(patient=Patient(name=name))))
