"""
Stage a night with a channel missing
====================================

Tune the paper's model on part of a night, and stage the rest from every subset of the
channels. ``make demo`` runs this on the bundled night, and
``make demo PSG=night.edf HYPNOGRAM=stages.edf`` on yours.
"""

import argparse
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import ConfusionMatrixDisplay
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import Pipeline, make_pipeline

from sklearn_hetero import (
    HeteroAssociativeMemory,
    LDASimHashEncoder,
    SimHashEncoder,
    SpectralFeatures,
    complete,
)
from sklearn_hetero.datasets import load_sleep_spectra, read_sleep_edf
from sklearn_hetero.plotting import HypnogramDisplay

parser = argparse.ArgumentParser(description="Stage a night with a channel missing.")
parser.add_argument("psg", nargs="?", help="EDF file; by default, the bundled night")
parser.add_argument("hypnogram", nargs="?", help="its stages, unless the PSG has them")
parser.add_argument("--channels", nargs=3, default=["Fpz-Cz", "Pz-Oz", "EOG"])
parser.add_argument("--figure", help="save the figure here instead of showing it")
options = parser.parse_args()

if options.psg:
    try:
        night = read_sleep_edf(
            options.psg, options.hypnogram, channels=options.channels
        )
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if night.target is None:
        parser.error(f"{options.psg} holds no sleep stages. Name its hypnogram too.")
    window = round(2.56 * night.sfreq)
    spectral = SpectralFeatures(sfreq=night.sfreq, window=window, fmin=0.5, fmax=30)
    X = spectral.fit_transform(night.data)
else:
    night = load_sleep_spectra()
    X = night.data
y, channels = night.target, options.channels
channel_of = np.arange(X.shape[1]) * 3 // X.shape[1]

# %%
# Neighbouring epochs are alike, so a random split would flatter every model. The night
# is cut into stretches instead, of ten minutes unless it is short, which stay whole.

if len(y) < 30 or len(set(y)) < 2:
    parser.error("A night needs at least 30 scored epochs and two stages to be split.")
length = min(20, len(y) // 15)
stretch = np.arange(len(y)) // length
folds = StratifiedGroupKFold(3)
print(f"{len(y)} epochs, in stretches of {length / 2:g} minutes. Three folds of whole")
print("stretches are held out in turn, and the search splits the rest likewise.\n")

paper = GridSearchCV(
    Pipeline(
        [
            ("encoder", SimHashEncoder(views=3, random_state=0)),
            ("classifier", HeteroAssociativeMemory(views=3)),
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
accurate = make_pipeline(
    LDASimHashEncoder(views=3, offsets=True, random_state=0),
    HeteroAssociativeMemory(views=3, n_archetypes=16, readout="ridge", random_state=0),
)

subsets = [subset for size in (3, 2, 1) for subset in combinations(range(3), size)]
predicted = {subset: np.empty((3, len(y)), dtype=int) for subset in subsets}
recall = np.empty((len(y), 3, 2))
for train, test in folds.split(X, y, stretch):
    paper.fit(X[train], y[train], groups=stretch[train])
    accurate.fit(X[train], y[train])
    print("Chosen:", {k.split("__")[1]: v for k, v in paper.best_params_.items()})
    for subset in subsets:
        kept = np.isin(channel_of, subset)
        cues = np.where(kept, X[test], np.nan)
        centroid = NearestCentroid().fit(X[train][:, kept], y[train])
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

print("\nHeld-out accuracy          Paper  For accuracy  Nearest centroid")
for subset, predictions in predicted.items():
    name = " + ".join(channels[view] for view in subset)
    print("{:24}{:8.1%}{:14.1%}{:18.1%}".format(name, *(predictions == y).mean(axis=1)))
print("The centroids are refitted for each row of the table; the memories are not.\n")
for channel, (right, clean) in zip(channels[1:], recall.mean(axis=0)[1:], strict=True):
    print(
        f"{channel} recalled from {channels[0]}: nearest to the scored stage in "
        f"{right:.0%} of epochs, a clean archetype in {clean:.0%}"
    )

# %%
# The configuration for accuracy, after the frontal electrode has fallen off:

staged = predicted[1, 2][1]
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
left.set_title(f"Without {channels[0]}: {(staged == y).mean():.1%} of held-out epochs")
right.set(xlabel="Predicted", ylabel="Scored")
if options.figure:
    figure.savefig(options.figure, dpi=110)
    print(f"\nSaved {options.figure}")
else:
    plt.show()
