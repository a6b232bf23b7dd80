"""
A cohort of eight subjects
==========================

The paper pools the epochs of eight subjects, so the same person is on both sides of the
split. This script stages sleep without the frontal channel in that way, and again with
each subject held out in turn, which is what a new patient would meet.

It needs the ``sleep`` extra and eight nights of Sleep-EDF, about 400 MB, which it
downloads only if asked::

    python plot_9_cohort.py --download
    python plot_9_cohort.py --data-home FOLDER
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import recall_score
from sklearn.model_selection import LeaveOneGroupOut, StratifiedKFold
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder, SpectralFeatures
from sklearn_hetero.datasets import fetch_sleep_edf

SUBJECTS = range(8)  # The paper does not say which eight it took.
N_PER_CLASS = 50  # From each subject, or as many as the night has.
N_COMPONENTS = 16
N_SPINS = 512
SEED = 0


def draw_epochs(cohort: Bunch) -> np.ndarray:
    """Return the rows of up to N_PER_CLASS epochs of each subject and state."""
    rng = np.random.default_rng(SEED)
    cells = cohort.subject * len(cohort.target_names) + cohort.target
    pools = [np.flatnonzero(cells == cell) for cell in np.unique(cells)]
    return np.concatenate([rng.permutation(pool)[:N_PER_CLASS] for pool in pools])


def predict_held_out(
    X: np.ndarray, y: np.ndarray, folds: list
) -> dict[str, np.ndarray]:
    """Stage each row without its first channel, by models fitted on the other folds."""
    model = make_pipeline(
        SimHashEncoder(N_COMPONENTS, n_spins=N_SPINS, views=3, random_state=SEED),
        HeteroAssociativeMemory(views=3, readout="overlap"),
    )
    width = X.shape[1] // 3
    cues, others = X.copy(), X[:, width:]
    cues[:, :width] = np.nan
    memory, centroid = np.empty_like(y), np.empty_like(y)
    for train, test in folds:
        memory[test] = model.fit(X[train], y[train]).predict(cues[test])
        centroid[test] = (
            NearestCentroid().fit(others[train], y[train]).predict(others[test])
        )
    return {"memory": memory, "nearest centroid": centroid}


def report(cohort: Bunch) -> None:
    """Print and draw the accuracy under both splits."""
    rows = draw_epochs(cohort)
    X, y, subject = cohort.data[rows], cohort.target[rows], cohort.subject[rows]
    subjects, states = np.unique(subject), np.unique(y)
    splits = {
        "Pooled": StratifiedKFold(5, shuffle=True, random_state=SEED).split(X, y),
        "By subject": LeaveOneGroupOut().split(X, y, subject),
    }
    print(f"{len(y)} epochs. Accuracy in %, mean ± s.d. over {len(subjects)} subjects")
    print(f"{'':30}all         ", *(f"{cohort.target_names[k]:>5}" for k in states))
    _, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for ax, (split, folds) in zip(axes, splits.items(), strict=True):
        for name, answers in predict_held_out(X, y, list(folds)).items():
            each = np.array(
                [100 * (answers == y)[subject == s].mean() for s in subjects]
            )
            recalls = 100 * recall_score(y, answers, average=None)
            print(
                f"{split + ', ' + name:29}{each.mean():5.1f} ± {each.std():4.1f}",
                end="  ",
            )
            print(*(f"{recall:5.1f}" for recall in recalls))
            ax.plot(
                subjects.astype(str), each, "o" if name == "memory" else "x", label=name
            )
        ax.set(title=split, xlabel="Subject", ylim=(0, 103))
    print("Paper, pooled: memory 86.3 (96.0, 72.0, 93.5, 94.0); nearest centroid 88.9")
    axes[0].set_ylabel("Accuracy without the frontal channel (%)")
    axes[0].legend()
    plt.show()


parser = argparse.ArgumentParser(description="Rerun the paper's cohort experiment.")
parser.add_argument("--download", action="store_true", help="fetch missing nights")
parser.add_argument("--data-home", help="the folder of EDF files; default: MNE's")
options = parser.parse_args()
try:
    cohort = fetch_sleep_edf(
        SUBJECTS,
        nights=1,
        wake_margin=None,
        transform=SpectralFeatures(sfreq=100, fmin=0.5, fmax=30).fit_transform,
        data_home=options.data_home,
        download_if_missing=options.download,
        progress=options.download,
    )
except (FileNotFoundError, ImportError) as error:
    if options.download or options.data_home:
        raise SystemExit(error) from error
    print("This example needs the 'sleep' extra and eight nights of Sleep-EDF.")
    print(
        "Run it with --download to fetch them, or name their folder with --data-home."
    )
else:
    report(cohort)
