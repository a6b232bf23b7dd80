"""
A night of sleep
================

Three channels of one night drive the three layers, and the four sleep states are the
archetypes. This is experiment 8 of the paper, on its subject SC4001. The paper does not
name its features; these are log spectra from 0.5 to 30 Hz.

It runs on the bundled spectra, which keep 30 minutes of wake on either side of sleep.
Given EDF files, it draws from all the wake that was recorded::

    python plot_8_sleep.py SC4001E0-PSG.edf SC4001EC-Hypnogram.edf
"""

import argparse
import os
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import recall_score
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline

from sklearn_hetero import (
    HeteroAssociativeMemory,
    LDASimHashEncoder,
    SimHashEncoder,
    SpectralFeatures,
    complete,
    metrics,
)
from sklearn_hetero.datasets import load_sleep_spectra, read_sleep_edf
from sklearn_hetero.experiments import parameter_sweep, pattern_completion
from sklearn_hetero.plotting import (
    OverlapHistogramDisplay,
    OverlapTrajectoryDisplay,
    SuccessCurveDisplay,
)

QUICK = os.environ.get("SKLEARN_HETERO_QUICK") == "1"
N_PER_CLASS = 100
N_COMPONENTS = 16
N_SPINS = 512
BETA = (0.5, 6.0)
FLIPS = [0, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5]
N_RUNS = 30  # For each state.
N_DRAWS = 2 if QUICK else 10  # Samples of epochs and hyperplanes, for held-out scores.
RULES = ["hebbian", "pseudo_inverse", "projection", "dense"]
SEED = 0

PAPER_QUALITY = ["0.300, 0.195, 0.352", "0.298, 0.193, 0.380", "0.242, 0.180, 0.375"]
PAPER_RECALL = {0: "100%", 0.2: "100%", 0.25: "86.7%", 0.35: "51.7%"}

parser = argparse.ArgumentParser(description="Rerun the paper's sleep experiment.")
parser.add_argument("psg", nargs="?", help="default: the bundled spectra of SC4001")
parser.add_argument("hypnogram", nargs="?")
files = parser.parse_args()
if files.psg:
    night = read_sleep_edf(files.psg, files.hypnogram, wake_margin=None)
    if night.target is None:
        parser.error(f"{files.psg} holds no sleep stages; give its hypnogram too")
    spectral = SpectralFeatures(sfreq=night.sfreq, fmin=0.5, fmax=30)
    spectra, frequencies = spectral.fit_transform(night.data), spectral.frequencies_[0]
else:
    night = load_sleep_spectra()
    spectra, frequencies = night.data, night.frequencies
states, channels = night.target_names, night.channels
counts = np.bincount(night.target, minlength=len(states))
if counts.min() < 5:
    parser.error(f"five folds need five epochs of each of {states}; found {counts}")
n_per_class = min(N_PER_CLASS, counts.min())
print(f"{n_per_class} epochs of each state, drawn from {len(spectra)}")
if QUICK:
    print(f"Quick mode: held-out scores average only {N_DRAWS} draws.")


def draw_epochs(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return equally many epochs of each state."""
    rng = np.random.default_rng(seed)
    pools = [np.flatnonzero(night.target == k) for k in range(len(states))]
    rows = np.ravel([rng.choice(pool, n_per_class, replace=False) for pool in pools])
    return spectra[rows], night.target[rows]


# %%
# Class profiles, overlaps of codes, and the quality of the archetypes. "Index" is the
# basin collapse index and "max" the largest off-diagonal overlap: of the raw
# archetypes, of the sharpened ones, and of the sharpened against the raw ones.

X, y = draw_epochs(SEED)
encoder = SimHashEncoder(N_COMPONENTS, n_spins=N_SPINS, views=3, random_state=SEED)
codes = encoder.fit_transform(X)
memory = HeteroAssociativeMemory(views=3, beta=BETA).fit(codes, y)

off_diagonal = ~np.eye(len(states), dtype=bool)
fig, axes = plt.subplots(2, 3, figsize=(12, 6.5), layout="constrained")
print(f"\n{'':30}raw           sharpened     against raw     paper")
print(f"{'':16}gap    r      index  max    index  max    index   max     r, index, max")
for view, channel in enumerate(channels):
    for k, state in enumerate(states):
        profile = X[y == k][:, encoder.views_[view]]
        mean, half = profile.mean(axis=0), profile.std(axis=0) / 2
        axes[0, view].plot(frequencies, mean, label=state)
        axes[0, view].fill_between(frequencies, mean - half, mean + half, alpha=0.25)
    axes[0, view].set(title=channel, xlabel="Frequency (Hz)", ylabel="Log power")
    spins, raw = codes[:, memory.views_[view]], memory.archetypes_[view]
    OverlapHistogramDisplay.from_codes(spins, y, ax=axes[1, view])

    sharp = metrics.spectral_sharpening(raw)
    gap, r = metrics.separation_gap(spins, y), metrics.self_overlap(spins, y)
    print(f"{channel:16}{gap:.3f}  {r:.3f}", end="  ")
    for patterns, digits in [([raw], 3), ([sharp], 3), ([sharp, raw], 4)]:
        index = metrics.basin_collapse_index(*patterns)
        largest = np.abs(metrics.gram_matrix(*patterns)[off_diagonal]).max()
        print(f"{index:.{digits}f}  {largest:.{digits}f}", end="  ")
    print(PAPER_QUALITY[view])
print("Paper, after sharpening: index 0.0001, max 0.0003")
axes[0, 0].legend()

# %%
# Each state's archetype as a cue on the frontal channel, under parallel updates.

fig, axes = plt.subplots(
    len(states), 3, figsize=(10, 9), sharey=True, layout="constrained"
)
for k, row in enumerate(axes):
    result = pattern_completion(
        memory, targets=k, n_runs=N_RUNS, trajectory=True, random_state=SEED + k
    )
    OverlapTrajectoryDisplay(
        result.trajectories, highlight=k, view_names=channels, pattern_names=states
    ).plot(row)

# %%
# Recall against flips. Sequential updates erase a free cue before it is read.

conditions = {
    "Parallel": {"update": "parallel"},
    "Sequential": {"update": "sequential"},
    "Sequential, clamped": {"update": "sequential", "clamp": True},
}
fig, ax = plt.subplots(layout="constrained")
columns = []
for label, options in conditions.items():
    options |= {"n_runs": N_RUNS * len(states), "random_state": SEED}
    sweep = parameter_sweep(pattern_completion, memory, "flip", FLIPS, **options)
    SuccessCurveDisplay.from_result(sweep, ax=ax, label=label)
    columns.append(sweep.successes)
ax.set_xlabel("Share of the cue's spins flipped")
print("\nflips", *(f"{label:21}" for label in conditions), "paper", sep="  ")
for flip, *rates in zip(FLIPS, *columns, strict=True):
    print(
        f"{flip:5.0%}",
        *(f"{r!s:21}" for r in rates),
        PAPER_RECALL.get(flip, ""),
        sep="  ",
    )

# %%
# Held-out epochs, in five shuffled folds. Neighbouring epochs are alike and fall on
# both sides of the split, so these scores do not carry over to another night. Staging
# lacks the frontal channel; completion has only that one.


def answer_fold(
    X_train: np.ndarray, y_train: np.ndarray, X_test: np.ndarray, seed: int
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each method's state for the test rows, or -1 for a spurious completion."""
    frontal = np.arange(X_test.shape[1]) < len(frequencies)
    centroids = NearestCentroid().fit(X_train[:, ~frontal], y_train)
    yield "Nearest centroid", centroids.predict(X_test[:, ~frontal])

    shared = {"n_spins": N_SPINS, "views": 3, "random_state": seed}
    models = {
        name: make_pipeline(encoder, HeteroAssociativeMemory(views=3))
        for name, encoder in [
            ("PCA", SimHashEncoder(N_COMPONENTS, **shared)),
            ("LDA", LDASimHashEncoder(n_residual=0, **shared)),
        ]
    }
    for (name, model), readout in product(models.items(), ["overlap", "dynamics"]):
        model[-1].set_params(readout=readout)
        model.fit(X_train, y_train)
        yield f"{name}, {readout}", model.predict(np.where(frontal, np.nan, X_test))

    for rule in RULES:
        memory = models["PCA"][-1].set_params(rule=rule)
        spins = complete(models["PCA"], np.where(frontal, X_test, np.nan))
        overlaps = memory.overlaps(spins)[:, 1:].min(axis=1)
        yield rule, np.where(overlaps.max(axis=1) > 0.9, overlaps.argmax(axis=1), -1)


scores = defaultdict(list)
for seed in range(SEED, SEED + N_DRAWS):
    X, y = draw_epochs(seed)
    held_out = defaultdict(partial(np.empty_like, y))
    for train, test in StratifiedKFold(5, shuffle=True, random_state=seed).split(X, y):
        for name, answers in answer_fold(X[train], y[train], X[test], seed):
            held_out[name][test] = answers
    for name, answers in held_out.items():
        recalls = recall_score(y, answers, labels=range(len(states)), average=None)
        scores[name].append([(answers >= 0).mean(), (answers == y).mean(), *recalls])

means = {name: 100 * np.mean(draws, axis=0) for name, draws in scores.items()}
spreads = {name: 100 * np.std(draws, axis=0) for name, draws in scores.items()}
classifiers = [name for name in scores if name not in RULES]
print(f"\nAccuracy in % without {channels[0]}, mean ± s.d. over {N_DRAWS} draws")
print(f"{'':24}all       ", *(f"{state:>5}" for state in states))
for name in classifiers:
    print(f"{name:24}{means[name][1]:.1f} ± {spreads[name][1]:.1f}", end=" ")
    print(*(f"{recall:5.1f}" for recall in means[name][2:]))
print(f"{'Paper, PCA':24}85.3        99.0  73.0  87.0  94.0")
print(f"{'Paper, nearest centroid':24}88.3")
print(f"\nCompletions from {channels[0]} in %: a clean archetype; the scored one")
for rule in RULES:
    print(
        f"{rule:16}",
        *(f"{means[rule][i]:5.1f} ± {spreads[rule][i]:.1f}" for i in (0, 1)),
    )

fig, ax = plt.subplots(figsize=(8, 4), layout="constrained")
for i, name in enumerate(["Nearest centroid", "PCA, overlap", "LDA, overlap"]):
    x = np.arange(len(states)) + 0.27 * (i - 1)
    ax.bar(x, means[name][2:], 0.27, yerr=spreads[name][2:], label=name)
ax.set_xticks(range(len(states)), states)
ax.set(ylabel=f"Accuracy without {channels[0]} (%)", ylim=(0, 100))
fig.legend(loc="outside upper center", ncols=3)
plt.show()
