"""The data sets of the accuracy benchmark, each with its splits."""

import os
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import (
    GroupKFold,
    GroupShuffleSplit,
    KFold,
    ShuffleSplit,
    StratifiedGroupKFold,
    StratifiedKFold,
    StratifiedShuffleSplit,
)

from sklearn_hetero import SpectralFeatures
from sklearn_hetero.datasets import fetch_sleep_edf, load_sleep_spectra
from sklearn_hetero.preprocessing import add_context

CHANNELS = ["Fpz", "Pz", "EOG"]
LARGE = ["covertype", "magic", "bank", "beijing_pm25", "bike"]


class Task(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    widths: list[int]
    names: list[str]
    splits: list[tuple[np.ndarray, np.ndarray]]
    subsets: list[tuple[int, ...]]  # the sets of views that are scored
    groups: np.ndarray | None = None  # given to a method that can use them
    categorical: Sequence[int] = ()  # the columns that are passed as categories

    def columns(self, views: Sequence[int]) -> np.ndarray:
        """Mark the columns of some views."""
        return np.isin(np.repeat(range(len(self.widths)), self.widths), views)

    def frame(self, rows: np.ndarray, views: Sequence[int]) -> pd.DataFrame:
        """Return some rows with their categories, and NaN outside some views."""
        frame = pd.DataFrame(np.where(self.columns(views), self.X[rows], np.nan))
        for column in self.categorical:
            codes = np.unique(self.X[:, column])
            frame[column] = pd.Categorical(frame[column], codes[~np.isnan(codes)])
        return frame.rename(columns="x{}".format)


def every_subset(n_views: int) -> list[tuple[int, ...]]:
    sizes = range(1, n_views + 1)
    return [views for size in sizes for views in combinations(range(n_views), size)]


def one_lost(n_views: int) -> list[tuple[int, ...]]:
    return list(combinations(range(n_views), n_views - 1))[::-1]


def draw_losses(
    task: Task, sizes: tuple[int, int], n_random: int, fewest: int
) -> tuple[np.ndarray, np.ndarray, list[tuple[int, ...]]]:
    """Thin the first split, and list each view's loss and then random sets of views."""
    rng, n_views = np.random.default_rng(0), len(task.widths)
    train, test = (
        rows[np.sort(rng.permutation(len(rows))[:size])]
        for rows, size in zip(task.splits[0], sizes, strict=True)
    )
    subsets = one_lost(n_views)
    for size in rng.integers(fewest, n_views - 1, size=n_random):
        subsets.append(tuple(sorted(rng.permutation(n_views)[:size].tolist())))
    return train, test, list(dict.fromkeys(subsets))


def band_powers(n_stages: int = 4, *, context: bool = True) -> Task:
    """Twenty sleepers, in five folds by subject."""
    table = np.load(_data_file("sleep-cassette-20-bandpower.npz"))
    X, stage = table["X"].reshape(-1, 30).astype(float), table["stage"]
    if context:
        # Before unscored epochs are dropped, so that neighbours are true neighbours.
        X = add_context(X, table["record"], views=3)
    scored = stage >= 0
    y = np.array([0, 1, 1, 2, 3])[stage] if n_stages == 4 else stage
    return _by_subject(X[scored], y[scored], table["subject"][scored])


def cohort(subjects: Sequence[int], data_home: str | None) -> Task:
    """Spectra with context, of nights that are fetched unless they are on disk."""
    spectral = SpectralFeatures(sfreq=100, window=64, fmin=0.5, fmax=30)
    nights = fetch_sleep_edf(
        subjects, transform=spectral.fit_transform, data_home=data_home
    )
    X = add_context(nights.data, nights.record, views=3)
    return _by_subject(X, nights.target, nights.subject)


def night() -> Task:
    """The bundled night, in five folds of ten-minute stretches."""
    spectra = load_sleep_spectra()
    X, y = spectra.data, spectra.target
    splits = StratifiedGroupKFold(5).split(X, y, spectra.onset // 600)
    return Task(X, y, [X.shape[1] // 3] * 3, CHANNELS, list(splits), every_subset(3))


def table(name: str, *, held_out: float = 0.4) -> Task:
    """A table of independent rows, in three random splits."""
    data = np.load(
        _data_file("mfeat.npz" if name == "mfeat" else f"multiview/{name}.npz")
    )
    X, y, widths = (
        data["X"].astype(float),
        data["y"].astype(int),
        data["widths"].tolist(),
    )
    splits = StratifiedShuffleSplit(3, test_size=held_out, random_state=0).split(X, y)
    names = [f"view {view}" for view in range(len(widths))]
    subsets = [*combinations(range(len(widths)), 1), tuple(range(len(widths)))]
    return Task(X, y, widths, names, list(splits), subsets)


def field(name: str) -> Task:
    """A sensor, clinical or omics table in three folds, by group where it has any."""
    data = np.load(_data_file(f"field/{name}.npz"))
    X, y, groups = data["X"].astype(float), data["y"], data.get("group")
    if y.dtype.kind == "f":
        shuffled, grouped = KFold, GroupKFold
    else:
        shuffled, grouped = StratifiedKFold, StratifiedGroupKFold
    folds = shuffled(3, shuffle=True, random_state=0) if groups is None else grouped(3)
    views = range(len(data["widths"]))
    singles = [(view,) for view in views[:: -(-len(views) // 5)]]
    subsets = list(dict.fromkeys([*singles, tuple(views[::2]), tuple(views)]))
    widths, names = data["widths"].tolist(), data["view_names"].tolist()
    return Task(X, y, widths, names, list(folds.split(X, y, groups)), subsets, groups)


def large(name: str) -> Task:
    """A table of many thousand rows, with a quarter of its groups or rows held out."""
    task, data = field(name), np.load(_data_file(f"field/{name}.npz"))
    kind = ShuffleSplit if task.groups is None else GroupShuffleSplit
    splitter = kind(1, test_size=0.25, random_state=0)
    return task._replace(
        splits=list(splitter.split(task.X, groups=task.groups)),
        categorical=np.flatnonzero(data["categorical"]).tolist(),
    )


def _by_subject(X: np.ndarray, y: np.ndarray, subject: np.ndarray) -> Task:
    splits = GroupKFold(min(5, len(set(subject)))).split(X, y, subject)
    return Task(X, y, [X.shape[1] // 3] * 3, CHANNELS, list(splits), every_subset(3))


def _data_file(name: str) -> Path:
    path = Path(os.environ.get("SKLEARN_HETERO_TEST_DATA", "."), name)
    if not path.is_file():
        raise SystemExit(
            f"{name} was not found. Set SKLEARN_HETERO_TEST_DATA to its folder; "
            "docs/contributing.rst describes the file."
        )
    return path
