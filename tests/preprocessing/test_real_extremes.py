"""A real extreme is not a failed sensor."""

import numpy as np
import pytest

from sklearn_hetero import HeteroClassifier, HeteroRegressor
from sklearn_hetero.preprocessing import ViewScreen

TAILS = {
    "log-normal": lambda rng, n: rng.lognormal(0, 1, n),
    "mirrored": lambda rng, n: 100 - rng.lognormal(0, 1, n),
    "gamma": lambda rng, n: rng.gamma(0.3, 3, n),
    "student": lambda rng, n: rng.standard_t(4, n),
    "seldom active": lambda rng, n: rng.exponential(5, n) * (rng.random(n) < 0.02),
    "rare flag": lambda rng, n: np.arange(n) % 300 == 0,
}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("width", [1, 4, 12])
@pytest.mark.parametrize("kind", TAILS)
def test_a_long_tail_passes_and_a_code_of_9999_does_not(kind, width, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(5400, width))
    X[:, 0] = TAILS[kind](rng, len(X))
    screen = ViewScreen().fit(X[:400])
    assert (screen.score_views(X) > 1).sum() <= 1
    X[:, 0] = 9999
    assert (screen.score_views(X) > 1).all()


def test_the_largest_values_of_a_skewed_column_are_predicted():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2400, 8))
    X[:, 0] = np.exp(X[:, 0])
    X[-1, 0] = 45
    y = 2 * X[:, 0] + X[:, 1] + X[:, 4] + rng.normal(0, 0.5, len(X))
    model = HeteroRegressor(views=2, random_state=0).fit(X[:400], y[:400])
    assert model.score(X[400:], y[400:]) > 0.95

    stuck, missing = X[400:420].copy(), X[400:420].copy()
    stuck[:3, 0], missing[:3, :4] = 9999, np.nan
    with pytest.warns(UserWarning, match=r"view 0 \(3 of 20 rows\)"):
        np.testing.assert_array_equal(model.predict(stuck), model.predict(missing))


def test_the_highest_risk_does_not_fall_back_to_the_prior():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 8))
    y = 3 * 1.2 * X[:, 0] - 7 + 0.5 * X[:, 4] > rng.logistic(size=600)
    X[:, 0] = np.exp(1.2 * X[:, 0])
    rows = np.random.default_rng(9).normal(size=(40, 8))
    rows[:, 0] = np.repeat([60, 120], 20)
    model = HeteroClassifier(views=2, random_state=0).fit(X, y)
    assert (model.screen_.score_views(rows) < 1).all()
    assert model.predict_proba(rows)[:, 1].mean() > 5 * y.mean()


def test_a_trend_is_followed_until_a_warning_says_otherwise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 8))
    X[:, 0] = np.arange(3000)
    y = 0.02 * X[:, 0] + X[:, 1] + X[:, 4] + rng.normal(0, 0.5, len(X))
    model = HeteroRegressor(views=2, random_state=0).fit(X[:400], y[:400])
    assert model.predict(X[800:900]).mean() > 0.02 * 350
    for rows in (X[-1:], X[[*range(100), -1]]):
        with pytest.warns(UserWarning, match="view 0 .* as when a trend goes on"):
            model.predict(rows)


@pytest.mark.parametrize(
    "name", ["covertype", "magic", "bank", "beijing_pm25", "support2", "air_quality"]
)
def test_real_skewed_tables_pass(real_data, name):
    table = np.load(real_data / "field" / f"{name}.npz")
    X, y = table["X"], table["y"]
    if "categorical" in table:
        X = np.where(table["categorical"], np.nan, X)
    for seed in range(5):
        train = np.random.default_rng(seed).permutation(len(X))[:1000]
        screen = ViewScreen(views=table["widths"].tolist()).fit(X[train], y[train])
        assert (screen.score_views(X) > 1).any(axis=1).mean() < 0.002


def test_a_new_season_passes(real_data):
    table = np.load(real_data / "field" / "air_quality.npz")
    screen = ViewScreen(views=table["widths"].tolist()).fit(table["X"][:800])
    assert (screen.score_views(table["X"][800:]) > 1).any(axis=1).mean() < 0.002
