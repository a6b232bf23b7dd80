"""What the screen gains when a sensor fails, and what it costs when none does.

Name the parts to run, or none for all: night, blobs, tables, clean, field, training,
signals, speed. All but field, training and signals fit classifiers.
"""

import sys
import warnings
from collections.abc import Iterator
from copy import copy
from functools import partial

import numpy as np
from _tasks import CHANNELS, _data_file, band_powers
from _tasks import field as field_task
from _timing import best_times, print_machine
from scipy.signal import butter, sosfiltfilt
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.model_selection import train_test_split

from sklearn_hetero import HeteroClassifier, SpectralFeatures
from sklearn_hetero.datasets import load_sleep_spectra, read_sleep_edf
from sklearn_hetero.preprocessing import ViewScreen, add_context, blank_dead_signals

NIGHT = "physionet-sleep-data/SC4001E0-PSG.edf"
STAGES = "physionet-sleep-data/SC4001EC-Hypnogram.edf"
TABLES = ["mfeat", "multiview/scene15", "multiview/leaves100", "multiview/bbcsport"]
FIELD = ["hydraulic", "emg_gestures", "gas_drift", "support2", "heart4", "breast_tcga"]
FIELD += ["corn", "air_quality"]


def dead_electrodes(signals: np.ndarray) -> dict[str, np.ndarray]:
    """What each kind of failure makes of signals in µV at 100 Hz."""
    rng = np.random.default_rng(0)
    noise = 0.5 * rng.normal(size=signals.shape)
    t = np.arange(signals.shape[-1]) / 100
    return {
        "flat": np.zeros_like(signals),
        "at a rail": np.full_like(signals, 200),
        "noise": noise,
        "hum": 50 * np.sin(2 * np.pi * 60 * t) + noise,
        "swinging": 200 * np.sign(signals),
    }


def dead_sensors(X: np.ndarray) -> dict[str, np.ndarray]:
    """What each kind of failure makes of a table."""
    noise = np.random.default_rng(0).normal(size=X.shape)
    return {
        "flat": np.zeros_like(X),
        "-999": np.full_like(X, -999),
        "at a rail": np.broadcast_to(X.max(axis=0), X.shape),
        "faint noise": 0.01 * X.std(axis=0) * noise,
        "loud noise": X.mean(axis=0) + 3 * X.std(axis=0) * noise,
        "swinging": np.where(noise > 0, X.max(axis=0), X.min(axis=0)),
        "lifelike noise": X.mean(axis=0) + X.std(axis=0) * noise,
    }


def fit_pair(X: np.ndarray, y: np.ndarray, views: list[int]) -> list[HeteroClassifier]:
    """Return the classifier fitted without the screen, and with it."""
    model = HeteroClassifier(views=views, random_state=0)
    return [clone(model).set_params(screen=on).fit(X, y) for on in (False, True)]


def report_failures(
    X: np.ndarray,
    y: np.ndarray,
    widths: list[int],
    names: list[str],
    splits: list[tuple[np.ndarray, np.ndarray]],
    failures: dict[str, np.ndarray],
) -> None:
    """Print the accuracy with each view failed in each way, beside that with NaN."""
    failures = {"NaN": np.full_like(X, np.nan), **failures}
    view_of_column = np.repeat(np.arange(len(widths)), widths)
    correct = np.zeros((len(failures), len(widths), 2))
    for train, test in splits:
        models = fit_pair(X[train], y[train], widths)
        for kind, view, screened in np.ndindex(correct.shape):
            failed = list(failures.values())[kind][test]
            cues = np.where(view_of_column == view, failed, X[test])
            answers = models[screened].predict(cues)
            correct[kind, view, screened] += (answers == y[test]).sum()
    accuracy = 100 * correct / sum(len(test) for _, test in splits)
    print(f"{'% without, with screen':24}", *(f"{name:>11}" for name in names))
    for kind, row in zip(failures, accuracy, strict=True):
        loss = (accuracy[0, :, 1] - row[:, 1]).max()
        note = "" if kind == "NaN" else f" {loss:4.1f} behind NaN: {outcome(loss, 1)}"
        print(f"  {kind:22}", *(f"{a:6.1f} {b:4.1f}" for a, b in row), note)


def night() -> None:
    """Electrodes fail in SC4001, in three folds of ten-minute stretches."""
    recording = read_sleep_edf(_data_file(NIGHT), _data_file(STAGES))
    signals, y = recording.data, recording.target
    spectra = SpectralFeatures(sfreq=100, fmin=0.5, fmax=30).fit(signals).transform
    X, widths = spectra(signals), [75] * 3
    failures = {kind: spectra(dead) for kind, dead in dead_electrodes(signals).items()}
    report_failures(X, y, widths, CHANNELS, night_splits(y), failures)

    print("Fpz-Cz flat in the second half, with add_context; % on the first half")
    half = len(y) // 2
    flat, marked = signals.copy(), signals.copy()
    flat[half:, 0], marked[half:, 0] = 0, np.nan
    blanked = blank_dead_signals(flat, sfreq=100)
    clean, *damaged = (
        add_context(spectra(each), np.zeros(len(y)), views=3)
        for each in (signals, flat, blanked, marked)
    )
    answers = np.empty((3, len(y)))
    for train, test in night_splits(y):
        model = HeteroClassifier(views=3, random_state=0).fit(clean[train], y[train])
        answers[:, test] = [model.predict(each[test]) for each in damaged]
    names = ["as recorded", "blank_dead_signals", "NaN"]
    for name, row in zip(names, answers, strict=True):
        print(f"  {name:22}{100 * (row == y)[:half].mean():7.1f}")

    model = HeteroClassifier(views=3, random_state=0).fit(X, y)
    low_passed = sosfiltfilt(butter(4, 20, fs=100, output="sos"), signals)
    changes = {"volts": 1e-6 * signals, "low-passed": low_passed, "gain 2": 2 * signals}
    for name, changed in changes.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.predict(spectra(changed))
        share = (model.screen_.score_views(spectra(changed)) > 1).mean()
        print(f"{name}: {share:.0%} of views fail, with {len(caught)} warning(s)")


def night_splits(y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    fold = np.arange(len(y)) // 20 % 3
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(3)]


def blobs() -> None:
    """Three views of ten columns about three centres; % without and with the screen."""
    rng = np.random.default_rng(0)
    y = np.arange(1200) % 3
    X = rng.normal(0, 0.5, (3, 30))[y] + rng.normal(size=(1200, 30))
    absurd, logged, stuck, marked = np.tile(X, (4, 1, 1))
    absurd[[0, 1, 2], [0, 10, 20]] = 1e9
    logged[:180, :10] = stuck[600:, :10] = -999
    marked[600:, :10] = np.nan
    for name, table in {
        "intact": X,
        "a training cell of 1e9 in each view": absurd,
        "view 0 at -999 in 30% of training rows": logged,
        "view 0 at -999 in prediction": stuck,
        "view 0 NaN in prediction": marked,
    }.items():
        models = fit_pair(table[:600], y[:600], [10] * 3)
        scores = [100 * model.score(table[600:], y[600:]) for model in models]
        print(f"  {name:40}", *(f"{score:5.1f}" for score in scores))


def load_table(name: str) -> tuple[np.ndarray, np.ndarray, list[int], list]:
    """Return X, y, the widths of the views, and a split that holds out 40% of rows."""
    table = np.load(_data_file(f"{name}.npz"))
    X, y = table["X"].astype(float), table["y"]
    split = train_test_split(
        np.arange(len(y)), test_size=0.4, stratify=y, random_state=0
    )
    return X, y, table["widths"].tolist(), [split]


def tables() -> None:
    """Each view of mfeat and of Scene-15 fails."""
    for name in TABLES[:2]:
        print(name)
        X, y, widths, splits = load_table(name)
        names = [f"view {view}" for view in range(len(widths))]
        report_failures(X, y, widths, names, splits, dead_sensors(X))


def clean_tasks() -> Iterator[tuple[str, np.ndarray, np.ndarray, list[int], list]]:
    X, y = load_sleep_spectra(return_X_y=True)
    yield "the night", X, y, [75] * 3, night_splits(y)
    for name in TABLES:
        yield name, *load_table(name)
    task = band_powers(5)
    yield "unseen sleepers", task.X, task.y, task.widths, task.splits
    task = field_task("gas_drift")  # of the field tables, it has the most views blanked
    yield "gas_drift", task.X, task.y, task.widths, task.splits


def clean() -> None:
    """Nothing fails. At most 1% of views may be blanked, and 0.2 points lost."""
    for name, X, y, widths, splits in clean_tasks():
        correct, blanked = [], []
        for train, test in splits:
            models = fit_pair(X[train], y[train], widths)
            correct.append([model.predict(X[test]) == y[test] for model in models])
            blanked.append(models[1].screen_.score_views(X[test]) > 1)
        without, screened = 100 * np.hstack(correct).mean(axis=1)
        share = 100 * np.vstack(blanked).mean()
        print(
            f"  {name:22}{share:5.2f}% blanked: {outcome(share, 1)}; {without:.2f}% "
            f"without, {screened:.2f}% with: {outcome(without - screened, 0.2)}"
        )


def field() -> None:
    """Nothing is made to fail in the field tables, which are split by group."""
    for name in FIELD:
        task = field_task(name)
        screen, X, y = ViewScreen(views=task.widths), task.X, task.y
        scores = np.vstack(
            [
                screen.fit(X[train], y[train]).score_views(X[test])
                for train, test in task.splits
            ]
        )
        share = 100 * (scores[~np.isnan(scores)] > 1).mean()
        print(f"  {name:22}{share:5.2f}% blanked: {outcome(share, 1)}")


def training() -> None:
    """The first view fails in a fifth of the training rows; % of those blanked."""
    print(f"{'':16}", *(f"{kind:>14}" for kind in dead_sensors(np.eye(2))))
    for name, X, y, widths, _ in clean_tasks():
        view, y = X[:2000, : widths[0]], y[:2000]
        struck = np.random.default_rng(0).random(len(y)) < 0.2
        shares = []
        for dead in dead_sensors(view).values():
            rows = np.where(struck[:, None], dead, view)
            shares.append(
                (ViewScreen().fit(rows, y).score_views(rows[struck]) > 1).mean()
            )
        print(
            f"  {name.split('/')[-1]:15}", *(f"{100 * share:14.0f}" for share in shares)
        )


def signals() -> None:
    """The share of 30 s epochs that blank_dead_signals takes, by channel."""
    whole = read_sleep_edf(_data_file(NIGHT), _data_file(STAGES), wake_margin=None).data
    other = np.load(_data_file("other-lab-excerpt.npz"))["eeg_uV"].reshape(-1, 1, 3000)
    cases = {"SC4001, 22 hours": whole, "another laboratory": other}
    for name, X in (cases | dead_electrodes(whole)).items():
        shares = np.isnan(blank_dead_signals(X, sfreq=100)[..., 0]).mean(axis=0)
        print(f"  {name:22}", *(f"{share:8.2%}" for share in shares))


def speed() -> None:
    """The time of predict on 40,000 rows of 3 x 80 features may grow by 30%."""
    print_machine()
    X, y = make_classification(
        40_000, 240, n_informative=40, n_redundant=160, n_classes=5, random_state=0
    )
    task = band_powers(5)
    for name, rows, labels in [("generated", X, y), ("sleepers", task.X, task.y)]:
        model = HeteroClassifier(views=3, random_state=0)
        bare = copy(model.fit(rows[:40_000], labels[:40_000]))
        bare.screen_ = None
        calls = [partial(each.predict, rows[:40_000]) for each in (bare, model)]
        without, screened = best_times(*calls, repeats=9)
        added = 100 * (screened / without - 1)
        print(
            f"  {name:22}{without:.3f} s without, {screened:.3f} s with, "
            f"{added:+.0f}%: {outcome(added, 30)}"
        )


def outcome(value: float, most: float) -> str:
    return "met" if value <= most else "MISSED"


PARTS = {
    part.__name__: part
    for part in (night, blobs, tables, clean, field, training, signals, speed)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"There is no part {unknown.pop()!r}. Choose from {[*PARTS]}.")
    warnings.filterwarnings("ignore", "Most of X is far")
    for chosen in sys.argv[1:] or PARTS:
        print(f"\n{PARTS[chosen].__doc__}")
        PARTS[chosen]()
