"""Every ordinary way of saving the signals gives the same array."""

import subprocess
import sys

import edfio
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_hetero.datasets import read_sleep_edf


def test_a_night_has_its_documented_attributes(psg, hypnogram, check_night):
    night = read_sleep_edf(psg, hypnogram)
    check_night(night)
    assert night.data.shape == (9, 3, 3000)
    assert night.sfreq == 100
    assert night.channels == ["EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"]
    assert night.target_names == ["Wake", "Light", "Deep", "REM"]


@pytest.mark.parametrize(
    "layout",
    [
        {"order": (2, 0, 1)},
        {"record": 1},
        {"record": 0.07, "seconds": 301},
        {"record": 20},
        {"record": 300},
        {"record": 1, "seconds": 329},
        {"rates": (256, 256, 256)},
        {"rates": (12.5, 12.5, 12.5), "record": 2},
        {"annotations": [(3, None, "Lights off")], "record": 2},
        {"name": "psg.bdf", "bdf": True},
        {"name": "psg.bdf", "bdf": True, "annotations": [(3, 1, "Arousal")]},
        {"name": "really a bdf.edf", "bdf": True},
        {"name": "PSG.EDF"},
        {"name": "nuit d'été [1].rec"},
        {"name": "psg"},
        {"labels": ("Fpz-Cz", "Pz-Oz", "EOG")},
        {"labels": ("eeg FPZ-CZ", "EEG_Pz_Oz", "EOG Horizontal")},
        {"labels": ("FpzCz", " EEG  Pz - Oz", "horizontal")},
        {"labels": ("Fpz-Cz EEG", "Pz-Oz (EEG)", "Horizontal EOG")},
        *[{"labels": ("Fpz-Cz", "Pz-Oz", eog)} for eog in ("HEOG", "EOG-H")],
    ],
    ids=str,
)
def test_layout_and_spelling_change_nothing(write_psg, hypnogram, check_night, layout):
    check_night(read_sleep_edf(str(write_psg(**layout)), str(hypnogram)))


@pytest.mark.parametrize("name", ["H.EDF", "night.hyp", "hypnogram"])
def test_the_hypnograms_name_changes_nothing(psg, write_hypnogram, check_night, name):
    check_night(read_sleep_edf(psg, write_hypnogram(name=name)))


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        *[(unit, 1) for unit in (b"uv", b"UV", b" uV", b"uV\0\0", b"uVolt", b"microV")],
        *[("µV".encode(code), 1) for code in ("latin-1", "utf-8", "cp437")],
        *[("μV".encode(code), 1) for code in ("utf-8", "shift_jis")],
        *[(unit, 1e3) for unit in (b"mV", b"mv", b"MV", b"millivol")],
        *[(unit, 1e6) for unit in (b"V", b"v", b"Volts")],
        (b"[uV]", 1),
        *[(unit, 1e-3) for unit in (b"nV", b"NV")],
    ],
)
def test_every_voltage_becomes_microvolts(
    write_psg, hypnogram, overwrite, check_night, unit, size
):
    psg = overwrite(write_psg(unit="the unit", unit_size=size), b"the unit", unit)
    check_night(read_sleep_edf(psg, hypnogram))


def test_each_channel_has_its_own_unit(psg, hypnogram, overwrite):
    expected = read_sleep_edf(psg, hypnogram).data * [[1], [1e3], [1e-3]]
    overwrite(psg, b"uV      uV      uV", b"uV      mV      nV")
    night = read_sleep_edf(psg, hypnogram, channels=["EOG", "Fpz-Cz", "Pz-Oz"])
    np.testing.assert_allclose(night.data, expected[:, [2, 0, 1]], atol=1e-9)


@pytest.mark.parametrize("unit", ["", "DegC", "?V", "uV^2"])
def test_an_unknown_unit_must_be_declared(write_psg, hypnogram, check_night, unit):
    psg = write_psg(unit=unit, unit_size=1e3)
    with pytest.raises(ValueError, match=r"Fpz-Cz.*psg\.edf has the unit.*assume_unit"):
        read_sleep_edf(psg, hypnogram)
    check_night(read_sleep_edf(psg, hypnogram, assume_unit="mV"))


def test_assume_unit_does_not_override_a_known_unit(psg, hypnogram, check_night):
    check_night(read_sleep_edf(psg, hypnogram, assume_unit="V"))


def test_a_channel_named_status_is_not_taken_for_triggers(
    write_psg, hypnogram, check_night
):
    psg = write_psg(labels=("A", "Status", "B"))
    check_night(read_sleep_edf(psg, hypnogram, channels="Status"), channels=[1])


@pytest.mark.parametrize("name", ["EEG C3-A2", "Cz-Fpz", "Fpz", "EMG Fpz-Cz"])
def test_an_absent_channel_lists_those_present(psg, hypnogram, name):
    with pytest.raises(ValueError, match=rf"psg\.edf lacks.*{name}.*EOG horizontal"):
        read_sleep_edf(psg, hypnogram, channels=["Pz-Oz", name])


def test_an_absent_channel_can_be_a_missing_view(psg, write_psg, hypnogram):
    expected = read_sleep_edf(psg, hypnogram).data
    expected[:, 0] = np.nan
    partial = write_psg("partial.edf", order=(2, 1))
    with pytest.warns(UserWarning, match=r"lacks.*\['EEG Fpz-Cz'\].*left empty"):
        night = read_sleep_edf(partial, hypnogram, missing_channels="nan")
    assert_array_equal(night.data, expected)
    with pytest.raises(ValueError, match="lacks"):
        read_sleep_edf(psg, hypnogram, channels=["C3", "C4"], missing_channels="nan")


@pytest.mark.parametrize(
    ("labels", "channels", "message"),
    [
        (("A", "A", "B"), ["A"], "ambiguous"),
        (("EOG left", "EOG right", "B"), ["EOG"], "ambiguous.*EOG left.*EOG right"),
        (("EEG A", "B", "C"), ["A", "EEG A"], "twice"),
        (("EOG vertical", "B", "C"), ["EOG horizontal"], "lacks"),
        (("VEOG", "B", "C"), ["EOG horizontal"], "lacks"),
        (("EEG", "B", "C"), ["EEG Fpz-Cz"], "lacks"),
    ],
)
def test_channels_are_never_guessed(write_psg, labels, channels, message):
    with pytest.raises(ValueError, match=message):
        read_sleep_edf(write_psg(labels=labels), channels=channels)


@pytest.mark.parametrize("labels", [("A", "A", "B"), ("b", "EEG B", "B")])
def test_an_exact_unique_name_always_works(write_psg, hypnogram, check_night, labels):
    night = read_sleep_edf(write_psg(labels=labels), hypnogram, channels=["B"])
    check_night(night, channels=[2])


def test_nothing_is_resampled(write_psg, hypnogram, check_night):
    psg = write_psg(rates=(100, 1, 200))
    with pytest.raises(ValueError, match=r"psg\.edf.*100 Hz.*Pz-Oz' at 1 Hz"):
        read_sleep_edf(psg, hypnogram)
    for channel, (name, rate) in enumerate([("Fpz-Cz", 100), ("Pz-Oz", 1)]):
        night = read_sleep_edf(psg, hypnogram, channels=[name])
        assert night.sfreq == rate
        check_night(night, channels=[channel])


@pytest.mark.parametrize(
    "options",
    [
        {"psg": None},
        {"hypnogram": 3},
        {"channels": []},
        {"channels": [0]},
        {"channels": {"EOG"}},
        {"stages": "rk"},
        {"wake_margin": -1},
        {"missing_channels": True},
        {"assume_unit": "K"},
        {"hypnogram_offset": "30"},
        {"hypnogram_offset": 30},
    ],
    ids=str,
)
def test_bad_parameters_are_named(psg, options):
    with pytest.raises(ValueError, match=rf"^{next(iter(options))} "):
        read_sleep_edf(**{"psg": psg} | options)


def test_a_path_through_a_symbolic_link_is_one_file(write_psg, tmp_path, check_night):
    write_psg("night.edf", order=(2, 1, 0), unit="mV")
    write_psg("archive/night.edf")
    (tmp_path / "archive" / "raw").mkdir()
    (tmp_path / "raw").symlink_to(tmp_path / "archive" / "raw")
    night = read_sleep_edf(f"{tmp_path}/raw/../night.edf")
    check_night(night, range(0, 300, 30), None)


@pytest.mark.parametrize(("unit", "size"), [("uV", 1), ("mV", 1e3)])
def test_a_coarse_digital_step_is_pointed_out(tmp_path, unit, size):
    eeg = np.random.default_rng(0).normal(0, 20, 6000)
    eeg[:200] = np.repeat([-983_025, 983_025], 100)
    signal = edfio.EdfSignal(eeg / size, 100, label="C4-M1", physical_dimension=unit)
    edfio.Edf([signal]).write(tmp_path / "psg.edf")
    with pytest.warns(UserWarning, match=r"'C4-M1' of .*psg\.edf.*step of 30 µV"):
        read_sleep_edf(tmp_path / "psg.edf", channels="C4-M1")


@pytest.mark.parametrize("bdf", [False, True])
def test_a_file_of_several_megabytes_is_read_in_pieces(write_psg, check_night, bdf):
    psg = write_psg(seconds=7707, record=7, bdf=bdf, annotations=[(45, 7650, "N2")])
    check_night(read_sleep_edf(psg), range(45, 7695, 30), "Light " * 255)


def test_only_fetching_needs_mne(psg):
    script = """
import sys
from sklearn_hetero import datasets
datasets.load_sleep_spectra()
assert "mne" not in sys.modules
sys.modules["mne"] = None
print(datasets.read_sleep_edf(sys.argv[1]).data.shape)
try:
    datasets.fetch_sleep_edf("all", download_if_missing=False)
except ImportError as error:
    print(error)
"""
    output = subprocess.check_output([sys.executable, "-c", script, psg], text=True)
    assert "(10, 3, 3000)" in output
    assert "'sleep' extra" in output
