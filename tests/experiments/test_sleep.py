"""The results on sleep recordings, and the examples that read EDF files."""

import re
import runpy
import sys
from pathlib import Path

import edfio
import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline

from sklearn_hetero import (
    HeteroAssociativeMemory,
    SimHashEncoder,
    SpectralFeatures,
    complete,
)
from sklearn_hetero.datasets import load_sleep_spectra, read_sleep_edf

EXAMPLES = Path(__file__).parents[2] / "examples" / "paper"
FRONTAL = np.arange(225) < 75


def held_out_folds(X, y, *, n_draws):
    """Yield a model, its training codes and its test rows, from 100 epochs a class."""
    for seed in range(n_draws):
        rng = np.random.default_rng(seed)
        rows = np.ravel(
            [rng.permutation(np.flatnonzero(y == k))[:100] for k in range(4)]
        )
        for train, test in StratifiedKFold(5).split(rows, y[rows]):
            train, test = rows[train], rows[test]
            encoder = SimHashEncoder(16, views=3, random_state=seed)
            codes = encoder.fit_transform(X[train]), y[train]
            memory = HeteroAssociativeMemory(views=3).fit(*codes)
            yield make_pipeline(encoder, memory), codes, (X[test], y[test])


def test_staging_without_the_frontal_channel_reaches_the_papers_accuracy(real_data):
    folder = real_data / "physionet-sleep-data"
    night = read_sleep_edf(
        folder / "SC4001E0-PSG.edf", folder / "SC4001EC-Hypnogram.edf", wake_margin=None
    )
    spectra = SpectralFeatures(sfreq=100, fmin=0.5, fmax=30).fit_transform(night.data)

    scores = {"overlap": [], "default": []}
    for model, train, (X, y) in held_out_folds(spectra, night.target, n_draws=5):
        X = np.where(FRONTAL, np.nan, X)
        scores["default"].append(model.score(X, y))
        model[-1].set_params(readout="overlap").fit(*train)
        scores["overlap"].append(model.score(X, y))
    assert np.mean(scores["overlap"]) >= 0.853
    assert np.mean(scores["default"]) >= np.mean(scores["overlap"]) - 0.01


def test_only_the_dense_rule_completes_real_cues_to_clean_archetypes():
    clean = {"pseudo_inverse": [], "projection": [], "dense": []}
    folds = held_out_folds(*load_sleep_spectra(return_X_y=True), n_draws=2)
    for model, _, (X, _) in folds:
        for rule, outcomes in clean.items():
            memory = model[-1].set_params(rule=rule)
            overlaps = memory.overlaps(complete(model, np.where(FRONTAL, X, np.nan)))
            outcomes.extend((overlaps[:, 1:] > 0.9).all(axis=1).any(axis=1))
    assert np.mean(clean.pop("dense")) >= 0.95
    assert all(0.65 < np.mean(outcomes) < 0.85 for outcomes in clean.values())


def write_night(folder, subject, rhythms=(10, 14, 2, 6)):
    """Write five epochs of each state, every state a rhythm of its own in noise."""
    rng = np.random.default_rng(subject)
    hertz = np.repeat(rhythms, 5 * 3000)
    wave = 40 * np.sin(2 * np.pi * hertz * np.arange(len(hertz)) / 100)
    signals = [
        edfio.EdfSignal(rng.normal(wave, 10), 100, label=label, physical_dimension="uV")
        for label in ("EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal")
    ]
    stages = [
        edfio.EdfAnnotation(150 * i, 150, f"Sleep stage {stage}")
        for i, stage in enumerate("W23R")
    ]
    psg = folder / f"SC4{subject:02}1E0-PSG.edf"
    hypnogram = folder / f"SC4{subject:02}1EC-Hypnogram.edf"
    edfio.Edf(signals).write(psg)
    edfio.Edf([], annotations=stages).write(hypnogram)
    return psg, hypnogram


@pytest.fixture
def run_example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.setenv("SKLEARN_HETERO_QUICK", "1")
    monkeypatch.setattr(plt, "show", lambda: None)
    yield run
    plt.close("all")


def printed(label, output):
    return float(re.search(rf"^{label} +([\d.]+)", output, re.MULTILINE)[1])


def test_the_sleep_example_reads_the_files_it_is_given(run_example, tmp_path):
    output = run_example("plot_8_sleep.py", *write_night(tmp_path, 0))
    assert "5 epochs of each state, drawn from 20" in output
    assert printed("Nearest centroid", output) == 100


def test_the_cohort_example_holds_out_whole_subjects(run_example, tmp_path):
    for subject in range(7):
        write_night(tmp_path, subject)
    # Only this subject's own epochs can tell what these rhythms mean.
    write_night(tmp_path, 7, rhythms=(18, 21, 24, 27))
    output = run_example("plot_9_cohort.py", "--data-home", tmp_path)
    assert "160 epochs" in output
    assert printed("Pooled, memory", output) > 97
    assert 85 < printed("By subject, memory", output) < 95


def test_the_cohort_example_downloads_nothing_unasked(
    run_example, monkeypatch, tmp_path
):
    monkeypatch.setenv("PHYSIONET_SLEEP_PATH", str(tmp_path))
    monkeypatch.setattr("pooch.retrieve", lambda *a, **k: pytest.fail("It downloaded."))
    assert "--download" in run_example("plot_9_cohort.py")
    with pytest.raises(SystemExit, match=r"SC4001E0-PSG\.edf is not in"):
        run_example("plot_9_cohort.py", "--data-home", tmp_path)
