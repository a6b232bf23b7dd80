"""A damaged file gives an error that names it and the cause."""

import gzip

import pytest

from sklearn_hetero.datasets import read_sleep_edf


@pytest.mark.parametrize("which", ["psg", "hypnogram"])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: b"", "it is empty"),
        (lambda content: b"<!DOCTYPE html>" + b" " * 999, "not an EDF.*DOCTYPE"),
        (gzip.compress, "not an EDF"),
        (lambda content: content[:100], "truncated"),
        (lambda content: content[:300], "truncated"),
        (lambda content: content[:-1], "truncated"),
        (lambda content: content * 2, "announces"),
    ],
    ids=["empty", "html", "gzip", "cut header", "cut fields", "cut data", "doubled"],
)
def test_files_that_are_not_whole(psg, hypnogram, which, damage, cause):
    path = psg if which == "psg" else hypnogram
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=rf"{which}\.edf.*{cause}"):
        read_sleep_edf(psg, hypnogram)


def test_a_cut_between_two_records_is_noticed(psg):
    psg.write_bytes(psg.read_bytes()[: -3 * 3000 * 2])
    with pytest.raises(ValueError, match=r"psg\.edf is truncated"):
        read_sleep_edf(psg)


@pytest.mark.parametrize(
    ("offset", "value", "cause"),
    [
        (184, b"99999999", "valid size"),
        (236, b"99999999", "needs 1,799,999,983,024 bytes"),
        (236, b"-5", "number of records"),
        (236, b"3 ", "announces 3"),
        (244, b"0 ", "last 0 s"),
        (244, b"-30", "record duration"),
        (244, b"nan", "record duration"),
        (244, b"99999999", "less than once an epoch"),
        (244, b"1e-9", "no whole epoch"),
        (252, b"9999", "9999 signals"),
        (252, b"0", "number of signals"),
        (256 + 3 * 104, b"100 ", "empty or unreadable physical or digital range"),
        (256 + 3 * 104, b"low ", "unreadable physical"),
        (256 + 3 * 120, b"32767 ", "empty or unreadable physical or digital range"),
        (256 + 3 * 216, b"99999999", "header is wrong"),
        (256 + 3 * 216, b"2.5 ", "number of samples"),
    ],
)
def test_absurd_headers(psg, overwrite, offset, value, cause):
    with pytest.raises(ValueError, match=rf"psg\.edf.*{cause}"):
        read_sleep_edf(overwrite(psg, offset, value))


def test_odd_filter_settings_raise_no_warning(psg, hypnogram, overwrite, check_night):
    overwrite(psg, 256 + 3 * 136, b"HP:10s LP:")
    check_night(read_sleep_edf(psg, hypnogram))


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize(
    ("offset", "value"),
    [
        (8, b"X X X X id=YWI=="),
        (176, b"24.00.00"),
        (236, b"10.0"),
        (244, b"30,0"),
        (256 + 3 * 104 + 8, b"     "),
        (256 + 3 * 216, b"3000.0"),
        (256 + 3 * 224, b"\xb5V"),
    ],
    ids=["patient", "time", "count", "comma", "unused range", "samples", "reserved"],
)
def test_oddities_that_leave_the_samples_clear(
    write_psg, overwrite, check_night, bdf, offset, value
):
    name = "psg.bdf" if bdf else "psg.edf"
    psg = overwrite(write_psg(name, bdf=bdf, unit="mV", unit_size=1e3), offset, value)
    content = psg.read_bytes()
    night = read_sleep_edf(psg, channels=["EOG", "Fpz-Cz"])
    check_night(night, range(0, 300, 30), None, channels=[2, 0])
    assert psg.read_bytes() == content


@pytest.mark.parametrize("note", [(0, 1e15, "Snoring"), (3, 1, "a@@EEG Pz-Oz@@b")])
def test_odd_notes_in_the_psg(write_psg, scoring, check_night, note):
    check_night(read_sleep_edf(write_psg(annotations=[*scoring, note])))


def test_annotations_need_no_range(psg, hypnogram, overwrite, check_night):
    check_night(read_sleep_edf(psg, overwrite(hypnogram, 256 + 104, b" " * 32)))


def test_an_unknown_number_of_records_is_counted(
    psg, hypnogram, overwrite, check_night
):
    check_night(read_sleep_edf(overwrite(psg, 236, b"-1"), hypnogram))


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize(("count", "cut"), [(b"-1 ", 300), (b"0  ", 300), (b"0  ", 0)])
@pytest.mark.parametrize("annotations", [None, []])
def test_a_recorder_that_was_not_stopped(
    write_psg, overwrite, check_night, bdf, count, cut, annotations
):
    psg = write_psg(seconds=121, record=1, bdf=bdf, annotations=annotations)
    content = overwrite(psg, 236, count).read_bytes()
    psg.write_bytes(content[: len(content) - cut])
    with pytest.warns(UserWarning, match=r"psg\.edf was not closed.*last 12[01] s"):
        check_night(read_sleep_edf(psg), [0, 30, 60, 90], None)


def test_padding_and_decimal_commas_are_harmless(
    psg, hypnogram, overwrite, check_night
):
    psg.write_bytes(psg.read_bytes() + bytes(101))
    check_night(read_sleep_edf(overwrite(psg, b"-200  ", b"-200,0"), hypnogram))


@pytest.mark.parametrize(
    ("old", "new"), [(b"+120\x15", b"+1x0\x15"), (b"stage 2\x14", b"stag\0\0\0\0")]
)
def test_a_damaged_annotation_is_not_skipped(psg, hypnogram, overwrite, old, new):
    with pytest.raises(ValueError, match=r"hypnogram\.edf has a damaged annotation"):
        read_sleep_edf(psg, overwrite(hypnogram, old, new))


def test_an_unterminated_time_stamp_does_not_swallow_the_next_stage(
    psg, hypnogram, overwrite, check_night
):
    overwrite(hypnogram, b"\x14\x14\0+0\x15", b"\x14\x14+00\x15")
    check_night(read_sleep_edf(psg, hypnogram))


@pytest.mark.parametrize(
    "entry",
    [
        b"+0\x14\x14+5 cmH2O\x14",
        b"+0\x14\x14-5\x14",
        b"+0\x14\x14\0+5\x15.5\x14beep\x14",
    ],
)
def test_odd_but_valid_annotations(write_psg, overwrite, check_night, entry):
    psg = write_psg(annotations=[(0, None, "x" * 20)])
    old = b"+0\x14\x14\0+0\x14" + b"x" * 20 + b"\x14"
    overwrite(psg, old, entry.ljust(len(old), b"\0"))
    check_night(read_sleep_edf(psg), range(0, 300, 30), None)


def test_annotations_may_be_padded_with_spaces(psg, hypnogram, overwrite, check_night):
    overwrite(hypnogram, b"+360\x15600\x14Sleep stage ?\x14\0", b" ")
    check_night(read_sleep_edf(psg, hypnogram))


def test_files_in_the_wrong_place(psg, hypnogram, tmp_path):
    with pytest.raises(ValueError, match=r"psg\.edf holds no sleep stages"):
        read_sleep_edf(psg, psg)
    with pytest.raises(ValueError, match=r"hypnogram\.edf.*Pass the PSG first"):
        read_sleep_edf(hypnogram, psg)
    with pytest.raises(FileNotFoundError, match=r"absent\.edf"):
        read_sleep_edf(psg, tmp_path / "absent.edf")
