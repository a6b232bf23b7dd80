"""
Stage a night with a channel missing
====================================

Train two models on part of a night, and stage the rest from every subset of the
channels: ``HeteroClassifier``, and the paper's encoder and memory in a search.
``make demo`` runs this on the bundled night, and
``make demo PSG=night.edf HYPNOGRAM=stages.edf`` on yours. A night without a scoring has
nothing to train on, and goes to the :ref:`pretrained stager <sleep>` instead.
"""

import argparse
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.metrics import ConfusionMatrixDisplay
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import Bunch

from sklearn_hetero import (
    HeteroAssociativeMemory,
    HeteroClassifier,
    SimHashEncoder,
    SpectralFeatures,
    complete,
)
from sklearn_hetero.datasets import load_sleep_spectra, read_sleep_edf
from sklearn_hetero.plotting import HypnogramDisplay
from sklearn_hetero.preprocessing import blank_dead_signals
from sklearn_hetero.sleep import stage_night

parser = argparse.ArgumentParser(description="Stage a night with a channel missing.")
parser.add_argument("psg", nargs="?", help="EDF file; by default, the bundled night")
parser.add_argument("hypnogram", nargs="?", help="its stages, unless the PSG has them")
parser.add_argument("--channels", nargs="+", help="by default, two EEGs and an EOG")
parser.add_argument("--figure", help="save the figure here instead of showing it")
options = parser.parse_args()


def stage_unscored() -> int:
    """Run ``sklearn-hetero stage``. Each run of the demo replaces its own two files."""
    figure = Path(options.figure or "demo.png")
    table = figure.with_name(f"{figure.stem}-stages.csv")
    command = [sys.executable, "-m", "sklearn_hetero", "stage", options.psg]
    command += ["--figure", figure, "--table", table, "--overwrite"]
    command += ["--channels", *options.channels] if options.channels else []
    return subprocess.call(command)


def read_night() -> tuple[Bunch, dict[str, np.ndarray]]:
    """Return a scored night, and the spectra of each channel that works."""
    spectra = {}
    for name in dict.fromkeys(options.channels or stage_night(options.psg).channels):
        if name in (None, "none"):
            continue
        night = read_sleep_edf(
            options.psg, options.hypnogram, channels=name, assume_unit="uV"
        )
        if night.target is None:
            sys.exit(stage_unscored())
        # A working EMG is close to white noise, and would be taken for dead.
        if "EMG" not in name.upper():
            night.data = blank_dead_signals(night.data, sfreq=night.sfreq)
        if np.isnan(night.data).all():
            print(f"{name} is dead all night, and is left out.")
            continue
        window, fmax = round(2.56 * night.sfreq), min(30, night.sfreq / 2)
        spectral = SpectralFeatures(
            sfreq=night.sfreq, window=window, fmin=0.5, fmax=fmax
        )
        spectra[name] = spectral.fit_transform(night.data)
    if not spectra:
        raise ValueError(f"No channel of {options.psg} works. Name another.")
    return night, spectra


if options.psg:
    try:
        night, spectra = read_night()
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
else:
    night = load_sleep_spectra()
    spectra = dict(
        zip(["Fpz-Cz", "Pz-Oz", "EOG"], np.hsplit(night.data, 3), strict=True)
    )
X, y, channels = np.hstack(list(spectra.values())), night.target, list(spectra)
widths = [view.shape[1] for view in spectra.values()]
views = len(widths) if len(set(widths)) == 1 else widths
channel_of = np.repeat(range(len(widths)), widths)

# %%
# Neighbouring epochs are alike, so a random split would flatter every model. The night
# is cut into stretches instead, of ten minutes unless it is short, which stay whole.

length = np.clip(len(y) // 15, 1, 20)
stretch = np.arange(len(y)) // length
if len(y) < 30 or sum(len(set(stretch[y == stage])) >= 3 for stage in set(y)) < 2:
    sys.exit(
        "error: This night is too short to train on: that takes 30 scored epochs, and "
        "two stages that each reach three stretches. The pretrained stager needs no "
        "training: run sklearn-hetero stage."
    )
folds = StratifiedGroupKFold(3)
print(f"{len(y)} epochs, in stretches of {length / 2:g} minutes. Three folds of whole")
print("stretches are held out in turn, and the search splits the rest likewise.\n")

paper = GridSearchCV(
    Pipeline(
        [
            ("encoder", SimHashEncoder(views=views, random_state=0)),
            ("classifier", HeteroAssociativeMemory(views=len(widths))),
        ]
    ),
    {
        "classifier__beta": [1, 5],
        "classifier__gamma": [1e-3, 1],
        "encoder__n_spins": [256, 512],
        "encoder__n_components": [8, 16],
    },
    cv=folds,
)
accurate = HeteroClassifier(views=views, random_state=0)
centroid = make_pipeline(SimpleImputer(keep_empty_features=True), NearestCentroid())

every = tuple(range(len(channels)))
subsets = [subset for n in every[::-1] for subset in combinations(every, n + 1)]
predicted = {subset: np.empty((3, len(y)), dtype=int) for subset in subsets}
recall = np.empty((len(y), len(channels), 2))
for train, test in folds.split(X, y, stretch):
    paper.fit(X[train], y[train], groups=stretch[train])
    accurate.fit(X[train], y[train])
    print("Chosen:", {k.split("__")[1]: v for k, v in paper.best_params_.items()})
    for subset in subsets:
        kept = np.isin(channel_of, subset)
        cues = np.where(kept, X[test], np.nan)
        centroid.fit(X[train][:, kept], y[train])
        predicted[subset][:, test] = [
            paper.predict(cues),
            accurate.predict(cues),
            centroid.predict(X[test][:, kept]),
        ]

    memory = paper.best_estimator_[-1]
    spins = complete(paper, np.where(channel_of == 0, X[test], np.nan))
    overlaps = memory.overlaps(spins)
    recall[test, :, 0] = memory.archetype_classes_[overlaps.argmax(2)] == y[test, None]
    recall[test, :, 1] = overlaps.max(axis=2) > 0.9

width = max(len(" + ".join(channels)), 20)
print(f"\n{'Held-out accuracy':{width}}   Paper  HeteroClassifier  Nearest centroid")
for subset, predictions in predicted.items():
    name = " + ".join(channels[view] for view in subset).ljust(width)
    print("{}{:8.1%}{:18.1%}{:18.1%}".format(name, *(predictions == y).mean(axis=1)))
print("The centroids are refitted for each row of the table; the memories are not.\n")
for channel, (right, clean) in zip(channels[1:], recall.mean(axis=0)[1:], strict=True):
    print(
        f"{channel} recalled from {channels[0]}: nearest to the scored stage in "
        f"{right:.0%} of epochs, a clean archetype in {clean:.0%}"
    )

# %%
# ``HeteroClassifier``, after the frontal electrode has fallen off:

staged = predicted[every[1:] or every][1]
case = f"Without {channels[0]}" if every[1:] else f"From {channels[0]}"
figure, (left, right) = plt.subplots(
    1, 2, figsize=(12, 3.6), width_ratios=[3, 1], layout="constrained"
)
HypnogramDisplay.from_predictions(
    y,
    staged,
    onset=night.onset - night.onset[0],
    display_labels=night.target_names,
    ax=left,
)
ConfusionMatrixDisplay.from_predictions(
    y,
    staged,
    labels=range(len(night.target_names)),
    display_labels=night.target_names,
    cmap="Blues",
    colorbar=False,
    ax=right,
)
left.set_title(f"{case}: {(staged == y).mean():.1%} of held-out epochs")
right.set(xlabel="Predicted", ylabel="Scored")
if options.figure:
    figure.savefig(options.figure, dpi=110)
    print(f"\nSaved {options.figure}")
else:
    plt.show()
