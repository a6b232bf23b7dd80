"""The imputer beside nearest neighbours, a ridge regression and a refit; its speed.

Name the parts to run, or none for all: accuracy, refit, counts, many_views, speed.
"""

import sys
import tracemalloc
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from _tasks import _data_file, band_powers
from _timing import best_times, print_machine
from sklearn.impute import KNNImputer
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold, train_test_split
from sklearn.neighbors import KNeighborsRegressor

from sklearn_hetero import HeteroImputer
from sklearn_hetero.datasets import load_sleep_spectra
from sklearn_hetero.preprocessing import drop_views

Splits = list[tuple[np.ndarray, np.ndarray]]

MANY_VIEWS = ["beijing_pm25", "gas_drift", "magic", "covertype", "bank", "support2"]
MANY_VIEWS += ["heart4", "hydraulic", "emg_gestures", "mfeat"]


def low_rank(n_rows: int, n_features: int) -> np.ndarray:
    """Three shared factors, and noise of 0.3."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 3)) @ rng.normal(size=(3, n_features))
    return X + 0.3 * rng.normal(size=X.shape)


def tables() -> Iterator[tuple[str, np.ndarray, list[int], Splits]]:
    def random_quarter(X: np.ndarray) -> Splits:
        return [tuple(train_test_split(np.arange(len(X)), random_state=0))]

    night = load_sleep_spectra()
    X, widths = night.data.astype(float), [len(night.frequencies)] * 3
    yield "night", X, widths, list(GroupKFold(5).split(X, groups=night.onset // 600))
    for name in ["mfeat", "multiview/scene15", "multiview/leaves100"]:
        table = np.load(_data_file(f"{name}.npz"))
        X = table["X"].astype(float)
        yield name.split("/")[-1], X, table["widths"].tolist(), random_quarter(X)
    X = low_rank(1200, 30)
    yield "low rank", X, [10] * 3, random_quarter(X)


def fill_all(
    train: np.ndarray, test: np.ndarray, seen: np.ndarray, imputer: HeteroImputer
) -> list[np.ndarray]:
    """Return our answer, KNN's on raw and on standard columns, and the ridge's."""
    mean, scale = train.mean(axis=0), train.std(axis=0)
    standard, cues = (train - mean) / scale, ((test - mean) / scale)[:, seen]
    ridge = RidgeCV(np.logspace(-3, 4, 15), alpha_per_target=True)
    # With whole training rows this gives KNNImputer's answer, and far sooner.
    knn = KNeighborsRegressor()
    return [
        imputer.transform(np.where(seen, test, np.nan)),
        knn.fit(train[:, seen], train).predict(test[:, seen]),
        knn.fit(standard[:, seen], train).predict(cues),
        mean + scale * ridge.fit(standard[:, seen], standard).predict(cues),
    ]


def accuracy() -> None:
    print("R² on held-out rows: the mean over columns, then over the choice of view")
    print(f"{'':26}{'ours':>7}{'KNN':>7}{'ridge':>7}  least lead over the better")
    for name, X, widths, splits in tables():
        view_of = np.repeat(np.arange(len(widths)), widths)
        alone = [view_of == view for view in range(len(widths))]
        imputers = [
            HeteroImputer(views=widths, random_state=0).fit(X[train])
            for train, _ in splits
        ]
        truth = np.vstack([X[test] for _, test in splits])
        for task, patterns in [("one seen", alone), ("one missing", ~np.array(alone))]:
            scores = []
            for seen in patterns:
                folds = [
                    fill_all(X[train], X[test], seen, imputer)
                    for (train, test), imputer in zip(splits, imputers, strict=True)
                ]
                ours, raw, standard, ridge = (
                    r2_score(truth[:, ~seen], filled[:, ~seen])
                    for filled in np.concatenate(folds, axis=1)
                )
                scores.append([ours, max(raw, standard), ridge])
            lead = min(ours - max(peers) for ours, *peers in scores)
            means = "".join(f"{score:7.3f}" for score in np.mean(scores, axis=0))
            print(f"  {name:11}{task:13}{means}{lead:+8.3f}", flush=True)


def refit() -> None:
    """Lose views, and fill one of them beside an imputer that never had the others.

    With one view lost, that imputer is the same one. So each view in turn is lost
    beside the one to be filled, and then random sets of views are.
    """
    print("\nPoints of R² ahead of a refit, on up to 1,500 + 1,000 random rows")
    print(f"{'':16}{'views':>6}{'sets':>6}{'our R²':>8}{'mean':>7}{'worst':>7}")
    for name in MANY_VIEWS:
        train, test, view_of = field_table(name)
        imputer = fit_views(train, view_of)
        scores, leads = [], []
        for target, seen in lost_views(view_of.max() + 1):
            kept = np.isin(view_of, [target, *seen])
            lost = test.columns[~np.isin(view_of, seen)]
            cues = test.assign(**dict.fromkeys(lost, np.nan))
            truth = test.iloc[:, view_of == target]
            if len(amounts(truth)):
                peer = fit_views(train.loc[:, kept], view_of[kept])
                theirs = known_r2(truth, peer.transform(cues.loc[:, kept]))
                scores.append(known_r2(truth, imputer.transform(cues)))
                leads.append(100 * (scores[-1] - theirs))
        print(
            f"  {name:14}{view_of.max() + 1:6}{len(leads):6}{np.mean(scores):8.3f}"
            f"{np.mean(leads):+7.1f}{min(leads):+7.1f}"
            f"  {'met' if min(leads) > -3 else 'MISSED'}",
            flush=True,
        )


def field_table(name: str) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Return training rows, test rows, and the view of each column."""
    table = np.load(_data_file(f"{'' if name == 'mfeat' else 'field/'}{name}.npz"))
    rows = np.random.default_rng(0).permutation(table["X"].astype(float))[:2500]
    X = pd.DataFrame(rows).add_prefix("x")
    if "categorical" in table:
        X = X.astype(dict.fromkeys(X.columns[table["categorical"]], "category"))
    n_train, widths = int(0.6 * len(X)), table["widths"]
    return X[:n_train], X[n_train:], np.repeat(np.arange(len(widths)), widths)


def fit_views(X: pd.DataFrame, view_of: np.ndarray) -> HeteroImputer:
    widths = np.unique(view_of, return_counts=True)[1]
    imputer = HeteroImputer(views=widths, random_state=0)
    return imputer.set_output(transform="pandas").fit(X)


def lost_views(n_views: int) -> Iterator[tuple[int, list[int]]]:
    """Yield a view to fill, and the views that are seen."""
    for lost in range(n_views):
        target = (lost + 1) % n_views
        yield target, [view for view in range(n_views) if view not in (lost, target)]
    rng = np.random.default_rng(0)
    for _ in range(6):
        target, *others = rng.permutation(n_views).tolist()
        yield target, others[: rng.integers(1, n_views - 1)]


def amounts(truth: pd.DataFrame) -> pd.Index:
    """Return the columns that R² suits. Flags and categories get a likeliest value."""
    numbers = truth.select_dtypes("number")
    return numbers.columns[numbers.nunique() > 2]


def known_r2(truth: pd.DataFrame, filled: pd.DataFrame) -> float:
    """Return the mean R² of the amounts, over the cells that are known."""
    truth = truth[amounts(truth)]
    return (
        1 - (((truth - filled[truth.columns]) ** 2).mean() / truth.var(ddof=0)).mean()
    )


def counts() -> None:
    """Fill a view of Poisson counts, whose log mean is linear in three factors."""
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(900, 3))
    linear = factors @ rng.normal(size=(3, 10)) + 0.3 * rng.normal(size=(900, 10))
    means = np.exp(3 + 0.9 * factors @ rng.normal(size=(3, 10)))
    train, test = np.split(np.c_[linear, rng.poisson(means)], [600])
    cues = np.where(np.arange(20) < 10, test, np.nan)
    print("\nR² of log(1 + x) on skewed counts")
    for imputer in [HeteroImputer(views=2, random_state=0), KNNImputer()]:
        filled = imputer.fit(train).transform(cues)
        score = r2_score(np.log1p(test[:, 10:]), np.log1p(filled[:, 10:]))
        print(f"  {type(imputer).__name__:15}{score:9.3f}")


def many_views() -> None:
    print("\nSeconds and peak MB to fit views of 4 features, 30% of them missing")
    for n_rows, n_views in [(1000, 128), (16_000, 30)]:
        X = drop_views(
            low_rank(n_rows, 4 * n_views), 0.3, views=n_views, random_state=0
        )
        imputer = HeteroImputer(views=n_views, random_state=0)
        (time,) = best_times(lambda imputer=imputer, X=X: imputer.fit(X), repeats=1)
        tracemalloc.start()
        imputer.fit(X)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"  {n_rows:6,} rows of {n_views:3} views{time:7.1f}{peak:7.0f}")


def speed() -> None:
    train, test = np.split(band_powers(context=False).X[:32_000], [30_000])
    cues = np.where(np.arange(30) < 10, test, np.nan)
    print("\nSeconds to fit 30,000 rows of 3 × 10 features, fill 2,000, and fill one")
    for imputer in [HeteroImputer(views=3, random_state=0), KNNImputer()]:
        times = best_times(
            lambda imputer=imputer: imputer.fit(train),
            lambda imputer=imputer: imputer.transform(cues),
            lambda imputer=imputer: imputer.transform(cues[:1]),
            repeats=2,
        )
        print(f"  {type(imputer).__name__:15}" + "".join(f"{t:9.4f}" for t in times))

    print("\nSeconds to fit 100 rows")
    for n_views, width in [(32, 10), (128, 10), (4, 1250), (4, 5000)]:
        imputer, X = HeteroImputer(views=n_views), low_rank(100, n_views * width)
        (time,) = best_times(lambda imputer=imputer, X=X: imputer.fit(X), repeats=1)
        print(f"  {n_views:3} views of {width:4} features{time:7.1f}")


PARTS = {part.__name__: part for part in (accuracy, refit, counts, many_views, speed)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"There is no part {unknown.pop()!r}. Choose from {[*PARTS]}.")
    warnings.filterwarnings("ignore", "X has .* far beyond the rest")
    print_machine()
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
