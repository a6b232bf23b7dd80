import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_hetero.sleep._recordings.recording import as_recording
from sklearn_hetero.sleep._staging import bands


def read_powers(source, channels):
    return bands.read_powers(as_recording(source), channels)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("EOG horizontal,EEG Pz-Oz,EEG Fpz-Cz", "EEG Fpz-Cz,EEG Pz-Oz,EOG horizontal"),
        ("F3-M2,F4-M1,C4-M1,O1-M2,E1-M2,E2-M2,ECG", "F4-M1,O1-M2,E1-E2"),
        ("F4,C4,O2,A1,A2,LOC,ROC,Chin", "F4-M1,O2-M1,E1-E2"),
        ("EEG Fpz-Ref,EEG Cz-Ref,EEG Pz-Ref,EEG Oz-Ref", "Fpz-Cz,Pz-Oz,"),
        ("EEG(sec),ECG,EMG,EOG(L),EOG(R),EEG,SaO2", "EEG,EEG,E1-E2"),
        ("C3-A2,O2-A1,ROC-A1", "C3-A2,O2-A1,ROC-A1"),
        ("Fp1-F3,C4-P4,P4-O2,ROC-LOC", "Fp1-F3,P4-O2,ROC-LOC"),
        ("Cz-Fpz,A1-A2", "Cz-Fpz,,"),
        ("M1-C4", "M1-C4,M1-C4,"),
        ("T3-Cz,EMG C4", "T3-Cz,T3-Cz,"),
        ("F4 Impedance,EEG Quality,EOG Imp,EOG gauche", ",,EOG gauche"),
        ("Lefteye,RightEye,Left eye pos", ",,E1-E2"),
        ("C4-M1,Eye R-M1,Eyes closed", "C4-M1,C4-M1,Eye R-M1"),
        ("cs_EEG,cs_LOC,cs_ROC,cs_ECG", "cs_EEG,cs_EEG,E1-E2"),
        ("C4-M1,C4-M1", "C4-M1,C4-M1,"),
    ],
)
def test_real_montages(labels, expected, write_night):
    path = write_night(labels.split(","), seconds=30)
    assert read_powers(path, None)[1] == [n or None for n in expected.split(",")]


def test_the_choice_among_90_signals_can_be_asked_for_again(write_night):
    electrodes = ["F4", "O2", "M1", "E1", "E2"]
    signals = [(label, None, 100, "kOhm") for label in electrodes]
    signals += [(f"Aux {i}", None, 2) for i in range(80)] + electrodes
    path = write_night(signals)
    powers, names, _ = read_powers(path, None)
    assert names == ["F4-M1", "O2-M1", "E1-E2"]
    assert_array_equal(read_powers(path, names)[0], powers)


def test_a_dead_favourite_gives_way(write_night, brain):
    fading = brain(60) * (np.arange(6000) < 3000)
    path = write_night([("F4-M1", fading), "F3-M2", ("O2-M1", 0 * fading), "C4-M1"])
    assert read_powers(path, None)[1] == ["F3-M2", "C4-M1", None]
    assert read_powers(path, "F4-M1")[1] == ["F4-M1", None, None]


def test_a_raw_s_types_and_bad_channels_count(brain):
    info = mne.create_info(["F4", "O2", "1", "eye"], 100, ["eeg", "misc", "eeg", "eog"])
    info["bads"] = ["F4"]
    raw = mne.io.RawArray(1e-6 * np.tile(brain(30), (4, 1)), info, verbose=0)
    assert read_powers(raw, None)[1] == ["1", "1", "eye"]


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        ("pz-oz", [None, "Pz-Oz", None]),
        (["EOG", "Fpz-Cz"], ["Fpz-Cz", None, "EOG"]),
        (["Left", "Pz-Oz"], ["Left", "Pz-Oz", None]),
        (["Left"], ["Left", "Left", None]),
        (("Pz-Oz", None, "Left"), ["Pz-Oz", None, "Left"]),
    ],
)
def test_the_user_chooses(channels, expected, write_night):
    path = write_night(["Fpz-Cz", "Pz-Oz", "EOG", "Left"], seconds=30)
    assert read_powers(path, channels)[1] == expected


@pytest.mark.parametrize(
    ("signals", "channels", "message"),
    [
        (["ECG", "Resp"], None, r"No EEG or EOG.*'Resp'"),
        ([("Fpz-Cz", None, 50), ("EOG", None, 50)], None, "50 Hz.*needs 64 Hz"),
        ([("EOG", None, 32)], None, "32 Hz"),
        ([("Fpz-Cz", None, 50)], "Fpz-Cz", "50 Hz"),
        (["C4", ("M1", None, 200)], "C4-M1", "100 and 200 Hz"),
        (["Fpz-Cz"], "C4-M1", "lacks the channel 'C4-M1'"),
        (["Fpz-Cz", "EOG"], ["EOG", "Fpz-Cz", None], "EOG in the place of an EEG"),
        (["F3", "F4"], ["F3", "F4"], "both the frontal"),
        *(
            (["F3"], bad, "channels must")
            for bad in ([], [None], {"F3"}, [0], ["F3"] * 4)
        ),
    ],
)
def test_refusals_name_the_cause(signals, channels, message, write_night):
    with pytest.raises(ValueError, match=message):
        read_powers(write_night(signals, seconds=30), channels)


@pytest.mark.parametrize("unit", ["%", "mmHg", "kPa", "l/min"])
def test_a_signal_that_is_no_voltage_is_no_electrode(unit, write_night):
    path = write_night(["C3-A2", ("O2", None, 100, unit)], seconds=30)
    assert read_powers(path, None)[1] == ["C3-A2", "C3-A2", None]


@pytest.mark.parametrize(
    "labels", [["PSG_F3", "PSG_O1"], ["Fpz-Cz [uV]", "Pz-Oz (uV)"]]
)
def test_a_device_or_a_unit_in_the_label_is_passed_over(labels, write_night):
    assert read_powers(write_night(labels, seconds=30), None)[1] == [*labels, None]


def test_an_eeg_that_is_not_recognised_is_named(write_night):
    path = write_night(["Amp2_F3", "EOG", "SpO2"], seconds=30)
    with pytest.warns(UserWarning, match=r"only its EOG .* \['Amp2_F3'\]"):
        assert read_powers(path, None)[1] == [None, None, "EOG"]


def test_two_central_channels_cover_each_others_gaps(write_night, brain):
    early = np.arange(6000) < 3000
    path = write_night([("C4-M1", brain(60) * early), ("C3-M2", brain(60) * ~early)])
    assert read_powers(path, None)[1] == ["C4-M1", "C3-M2", None]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["EOG Upper Vertic", "EOG Left Horiz", "EOG Right Horiz"], "E1-E2"),
        (["EOG Lower Vertic", "EOG Right Horiz"], "EOG Right Horiz"),
        (["VEOG", "HEOGL"], "HEOGL"),
        (["VEOGU", "VEOGL", "HEOGL", "HEOGR"], "E1-E2"),
        (["vEOG", "LHEOG", "RHEOG"], "E1-E2"),
        (["EOG vertical", "EOG 2", "hEOG"], "hEOG"),
        (["EOG-V", "EOG 2"], "EOG 2"),
        (["EOG Z", "VEOG"], "VEOG"),
    ],
)
def test_a_horizontal_eog_comes_first(labels, expected, write_night):
    path = write_night([*labels, "EEG C4-LER"], seconds=30)
    assert read_powers(path, None)[1] == ["EEG C4-LER", "EEG C4-LER", expected]
    for label in labels[1:]:
        assert read_powers(path, label)[1] == [None, None, label]


BANKS = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]
NET = [f"EEG E{number}" for number in range(1, 129)]


@pytest.mark.parametrize(
    ("labels", "name", "pair"),
    [
        (BANKS, "C21-A1", ("C21", "A1")),
        ([*BANKS[:64], "HEOG"], "B2-A1", ("B2", "A1")),
        (NET, "E36-E57", ("EEG E36", "EEG E57")),
        ([*NET, "Cz"], "E2-E57", ("EEG E2", "EEG E57")),
        ([f"E{n}-Ref" for n in range(1, 33)], "E3-E17", ("E3-Ref", "E17-Ref")),
    ],
)
def test_a_numbered_cap_is_refused_until_channels_are_named(
    labels, name, pair, write_night, brain
):
    path = write_night(labels, seconds=30)
    with pytest.raises(ValueError, match=r"numbered.*name them in channels"):
        read_powers(path, None)
    active, reference = (brain(30, seed=labels.index(label)) for label in pair)
    derived = write_night([("EEG", active - reference)], "derived.edf")
    powers, names, _ = read_powers(path, name)
    assert names == [name, name, None]
    assert_allclose(powers, read_powers(derived, None)[0], atol=0.01)


def test_numbered_extras_do_not_hide_named_electrodes(write_night):
    path = write_night(["F4", "F11", "O2", "A1", "X13", "X14", "D3"], seconds=30)
    assert read_powers(path, None)[1] == ["F4-M1", "O2-M1", None]


@pytest.mark.parametrize(
    "label", ["EMG Chin", "Chin1-Chin2", "EKG", "Leg L", "Airflow"]
)
def test_another_sensor_is_refused_by_name(label, write_night):
    path = write_night(["C4-M1", label], seconds=30)
    for channels in (["C4-M1", label], ["C4-M1", None, label]):
        with pytest.raises(ValueError, match=f"'{label}' .* is no EEG or EOG"):
            read_powers(path, channels)
