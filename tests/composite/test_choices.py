"""Each question that `fit` settles by cross-validation, on a table that needs it."""

import numpy as np
import pytest

from sklearn_hetero import HeteroAssociativeMemory as Memory
from sklearn_hetero import HeteroClassifier, RelevanceHashEncoder, SimHashEncoder

QUICK = {"encoder": SimHashEncoder(n_spins=128, offsets=True), "screen": False}


def fit(X, y, views=None, groups=None, **params):
    model = HeteroClassifier(views=views, random_state=0, **params)
    return model.fit(X, y, groups=groups)


def noise(n_rows, n_columns, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n_rows, n_columns)), rng.permutation(n_rows) % 2


def test_skewed_columns_get_a_root():
    X, y = noise(900, 30)
    X = np.exp(1.5 * (X + 0.5 * y[:, None]))
    model = fit(X[:300], y[:300], screen=False)
    assert model.encoder_.power == [0.5]
    assert model.score(X[300:], y[300:]) > 0.82


def test_a_strong_shared_nuisance_is_whitened_away(blobs):
    X, y = blobs(n_rows=900, n_classes=12, n_features=20, spread=1)
    rng = np.random.default_rng(1)
    X += 6 * rng.normal(size=(900, 6)) @ rng.normal(size=(6, 20))
    model = fit(X[:240], y[:240])
    assert model.encoder_.shrinkage[0] < 0.3
    plain = fit(X[:240], y[:240], encoder=RelevanceHashEncoder(n_column_steps=0))
    assert model.score(X[240:], y[240:]) > plain.score(X[240:], y[240:]) + 0.2


def test_most_views_of_noise_keep_their_defaults():
    X, y = noise(100, 40)
    encoder = fit(X, y, 10).encoder_
    assert encoder.power.count(1.0) + encoder.standardize.count(True) > 12  # of 20


def test_many_classes_are_not_pulled_together_at_the_cost_of_errors(real_data):
    data = np.load(real_data / "multiview" / "leaves100.npz")
    X, y = data["X"][:, :64], data["y"]
    order = np.argsort(y, kind="stable")
    train, test = order[np.arange(1600) % 16 < 9], order[np.arange(1600) % 16 >= 9]
    model = fit(X[train], y[train])
    assert model.encoder_.n_axis_steps == [0]
    assert model.score(X[test], y[test]) > 0.8


def test_groups_call_for_a_smoother_fit():
    """A subject's class never changes, so a single row is easy to predict."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(400), 6)
    y = subject % 2
    X = rng.normal(size=(400, 2))[subject] + y[:, None]
    X += 0.01 * rng.normal(size=X.shape)
    model = fit(
        X[:360], y[:360], groups=subject[:360], encoder=SimHashEncoder(offsets=True)
    )
    assert model.score(X[360:], y[360:]) > 0.69


def test_views_of_noise_do_not_pass_repeated_views_off_as_independent():
    X, y = noise(800, 20)
    X = np.c_[np.tile(X[:, :2] + y[:, None], 4) + 0.01 * X[:, 12:], X[:, 2:18]]
    model = fit(X[:400], y[:400], 12, memory=Memory(readout="logistic"), **QUICK)
    once, repeated = (
        model.predict_proba(np.where(np.arange(24) < n, X[400:], np.nan)).max(axis=1)
        for n in (2, 8)
    )
    assert repeated.mean() == pytest.approx(once.mean(), abs=0.025)


def test_what_chance_explains_leaves_the_prior():
    confidences = []
    for seed in range(6):
        X, y = noise(260, 4, seed)
        proba = fit(X[:60], y[:60], **QUICK).predict_proba(X[60:])
        confidences.append(np.abs(proba[:, 1] - y[:60].mean()).mean())
    assert np.median(confidences) < 0.035


@pytest.mark.parametrize("readout", ["overlap", "dynamics"])
def test_a_rare_class_keeps_its_frequency(readout):
    X, _ = noise(12_000, 4)
    y = np.arange(12_000) % 100 == 0
    X[:, 0] += 2.5 * y
    model = fit(X[:8000], y[:8000], memory=Memory(readout=readout), **QUICK)
    assert model.predict_proba(X[8000:])[:, 1].mean() == pytest.approx(0.01, abs=0.007)


def test_a_reading_that_many_rows_share_does_not_tie_them_to_one_fold():
    X, y = noise(400, 6)
    X[:, 0] += 2 * y
    X[:200, :3] = X[180:, 3:] = 0
    assert fit(X, y, 2, **QUICK).view_importances_[0] > 0.9


def test_steps_in_skewed_columns_get_splits():
    X, _ = noise(2500, 6)
    y = (X[:, 0] > 0.3) ^ (X[:, 1] > -0.5) ^ (X[:, 2] > 1)
    X = np.exp(3 * X)
    model = fit(X[:700], y[:700], screen=False)
    assert model.encoder_.splits[0] > 0
    assert model.score(X[700:], y[700:]) > 0.85


def test_a_smooth_table_keeps_its_hyperplanes():
    X, _ = noise(500, 12)
    assert fit(X, np.sin(X.sum(axis=1) / 2) > 0).encoder_.splits == [0]


def test_a_view_of_more_columns_than_rows_gets_no_splits():
    X, y = noise(100, 150)
    X[:, 0] += 4 * y
    assert fit(np.exp(X), y, screen=False).encoder_.splits == [0]
