import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_hetero import (
    LDASimHashEncoder,
    LearnedHashEncoder,
    RelevanceHashEncoder,
    SimHashEncoder,
)


def metric(encoder):
    (whitening,) = encoder.whitenings_
    return whitening @ whitening.T / (whitening**2).sum()


@pytest.mark.parametrize("step", ["n_column_steps", "n_axis_steps"])
def test_a_step_gives_the_average_gradient_outer_product(step):
    X = np.random.default_rng(0).normal(size=(80, 4))
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    y = np.sin(X[:, 0] + X[:, 1]) + X[:, 2] ** 2 / 3

    def kernel(points):
        a, b = (np.c_[rows, np.full(len(rows), 2)] for rows in (points, X))
        cosines = a @ b.T / np.outer(*(np.linalg.norm(rows, axis=1) for rows in (a, b)))
        return np.exp(-4 * np.arccos(cosines.clip(max=1)) / np.pi)

    weights = np.linalg.solve(kernel(X) + np.eye(80), y - y.mean())
    first, second = np.random.default_rng(1).integers(80, size=(2, 5000))
    between = X[first] + np.linspace(0.01, 0.99, 5000)[:, None] * (X[second] - X[first])
    between = between[first != second]
    slopes = [
        (kernel(between + h) - kernel(between - h)) @ weights for h in np.eye(4) / 1e4
    ]
    expected = np.inner(slopes, slopes)
    if step == "n_column_steps":
        expected = np.diag(np.diag(expected))
    encoder = RelevanceHashEncoder(**{"n_column_steps": 0, step: 1}).fit(X, y)
    assert_allclose(metric(encoder), expected / np.trace(expected), atol=0.04)


def test_a_gap_is_marked_but_a_missing_view_is_not():
    X, y = np.random.default_rng(0).normal(size=(60, 4)), np.arange(60) % 2
    X[:20:2, 0] = X[30:40, 2:] = np.nan
    encoder = RelevanceHashEncoder(views=2, mark_gaps=True, n_spins=8).fit(X, y)
    assert list(map(len, encoder.means_)) == [3, 2]
    spins = encoder.transform([[np.nan, np.nan, 0, 0], [np.nan, 0, 0, 0]])
    assert_array_equal(np.isnan(spins).sum(axis=1), [8, 0])


@pytest.mark.parametrize(
    "Encoder",
    [SimHashEncoder, LDASimHashEncoder, LearnedHashEncoder, RelevanceHashEncoder],
)
def test_categories_get_codes_of_their_own_and_are_not_decoded(Encoder):
    diet = np.array(["fish", "meat", "plants"])[np.arange(90) % 3]
    frame = pd.DataFrame(
        {"diet": diet, "age": np.random.default_rng(0).normal(size=90)}
    )
    encoder = Encoder(random_state=0).fit(frame, diet)
    spins = encoder.transform(frame[:3].assign(age=0.0))
    assert (spins @ spins.T / 512)[np.triu_indices(3, 1)].max() < 0.6
    assert_array_equal(np.isnan(encoder.inverse_transform(spins)), [[True, False]] * 3)


def test_splits_are_thresholds_that_a_monotone_map_does_not_disturb():
    X = np.random.default_rng(0).normal(size=(400, 2))
    encoder = RelevanceHashEncoder(splits=1, views=2, n_spins=64, random_state=0)
    codes = encoder.fit_transform(X, X[:, 0] > 0.5)
    in_order = codes[np.argsort(X[:, 0]), :64]
    assert (np.count_nonzero(np.diff(in_order, axis=0), axis=0) == 1).all()
    skewed = encoder.fit_transform(np.exp(X), X[:, 0] > 0.5)
    assert (skewed == codes)[:, :64].mean() > 0.99


def test_offsets_reach_less_far_with_many_rows_and_dimensions():
    reaches = []
    for n_rows, width in (2000, 1), (400, 30), (2000, 30):
        X = np.random.default_rng(0).normal(size=(n_rows, width))
        encoder = RelevanceHashEncoder(n_column_steps=0, n_spins=2048, random_state=0)
        (points,) = encoder.fit(X, np.arange(n_rows) % 2).whiten(X)
        reaches.append(
            encoder.offsets_[0].std() / (points @ encoder.hyperplanes_[0]).std()
        )
    np.testing.assert_allclose(reaches, [1, 1, 0.5], rtol=0.15)
