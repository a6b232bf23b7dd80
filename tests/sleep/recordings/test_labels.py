"""A channel is found under its other names, or derived from its electrodes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_hetero.datasets import read_sleep_edf
from sklearn_hetero.sleep._recordings.labels import (
    describe,
    find_derivation,
    parse_electrodes,
)


@pytest.mark.parametrize(
    ("labels", "electrodes"),
    [
        ("C4-M1,EEG C4-A1,c4:m1,C4M1,C4_A1 (EEG),EEG C4-EEG M1", ("c4", "m1")),
        ("C4,EEG C4-Ref,EEG C4-REF,C4..,POL C4", ("c4", "")),
        ("LOC,E1,EOG(L),LEOG,EOG left,Left EOG,EOG LOC", ("e1", "")),
        ("ROC-A1,EOG E2-M1,REOG-M1,EOG(R):A1", ("e2", "m1")),
        ("LOC-ROC,EOG L-R,EOG E1-E2", ("e1", "e2")),
        ("EEG T3-LE,T7-A1A2,T7-(M1+M2)/2", ("t7", "linked")),
        ("C4 Impedance,C4-M1 Imp,EMG C4,ECG,EEG,EOG,L,SpO2,Flow,CO2,", None),
    ],
)
def test_labels_give_their_electrodes(labels, electrodes):
    assert {parse_electrodes(label) for label in labels.split(",")} == {electrodes}


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("C4,M1,C4-A1", "C4-A1"),
        ("C4-A1,C4-M1", "C4-M1"),
        ("M1,C3,C4", "C4 - M1"),
        ("C4,A1,M1", "C4 - M1"),
        ("EEG C4-Ref,EEG A1-Ref,C4 Impedance", "EEG C4-Ref - EEG A1-Ref"),
        ("C4-Cz,M1-Cz", "C4-Cz - M1-Cz"),
        ("C4-M2,M1-M2", "C4-M2 - M1-M2"),
        ("C4-Cz,Cz-A1", "C4-Cz + Cz-A1"),
        ("C4-Cz,M1-Fz", None),
        ("C4-LE,A1-Ref", None),
        ("C4-M2,C3-M1", None),
        ("C4", None),
    ],
)
def test_the_most_direct_derivation_is_taken(labels, expected):
    labels = labels.split(",")
    found = find_derivation("C4-M1", labels, "the night")
    assert (found and describe(found, labels)) == expected


def test_two_signals_of_one_electrode_are_ambiguous():
    with pytest.raises(ValueError, match="ambiguous in the night"):
        find_derivation("C4-M1", ["C4", "C4", "M1"], "the night")


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize(
    ("labels", "weights"),
    [
        (("C4", "F4", "M1"), (1, 0, -1)),
        (("EEG A1-Ref", "EEG C4-Ref", "ECG"), (-1, 1, 0)),
        (("C4-Cz", "Cz-M1", "ECG"), (1, 1, 0)),
        (("C3-A2", "C4-A1", "ECG"), (0, 1, 0)),
    ],
)
def test_a_derivation_has_the_samples_of_its_electrodes(
    write_psg, labels, weights, bdf
):
    psg = write_psg(labels=labels, bdf=bdf)
    recorded = read_sleep_edf(psg, channels=labels).data
    derived = read_sleep_edf(psg, channels="C4-M1").data
    assert_allclose(derived[:, 0], np.dot(weights, recorded), atol=1e-9)


def test_electrodes_of_different_rates_are_not_subtracted(write_psg):
    psg = write_psg(labels=("C4", "M1", "ECG"), rates=(100, 200, 100))
    with pytest.raises(ValueError, match="'C4' at 100 Hz, 'M1' at 200 Hz"):
        read_sleep_edf(psg, channels="C4-M1")
