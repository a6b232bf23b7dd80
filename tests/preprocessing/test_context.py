import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_hetero.preprocessing import (
    SpectralFeatures,
    add_context,
    blank_dead_signals,
)


@pytest.fixture
def nights():
    X = np.random.default_rng(0).normal(size=(70, 5))
    X[10:14, :2] = X[45:, 2:] = X[20, 3] = np.nan
    return X, np.repeat(["b", "a"], [45, 25])


@pytest.mark.parametrize("causal", [False, True])
def test_blocks_follow_their_definitions(causal):
    x = np.random.default_rng(0).normal(size=30)
    z = np.zeros(30)
    for t in range(int(causal), 30):
        low, median, high = np.percentile(x[: t + 1] if causal else x, [25, 50, 75])
        z[t] = np.tanh((x[t] - median) / (high - low))
    features = add_context(x[:, None], [0] * 30, lags=[2], windows=[5], causal=causal)
    for t in range(4, 28):
        around = (
            [z[t - 4 : t + 1].mean()] if causal else [z[t + 2], z[t - 2 : t + 3].mean()]
        )
        assert_allclose(features[t], [x[t], z[t], z[t - 2], *around])


@pytest.mark.parametrize("causal", [False, True])
def test_recordings_and_views_do_not_mix(causal, nights):
    X, records = nights
    features = add_context(X, records, views=[2, 3], causal=causal)
    factor = 6 if causal else 8
    assert features.shape == (70, 5 * factor)
    alone = add_context(X[:45, 2:], records[:45], causal=causal)
    assert_array_equal(features[:45, 2 * factor :], alone)
    interleaved = np.argsort(np.r_[np.arange(45), np.arange(25)], kind="stable")
    assert_array_equal(
        add_context(X[interleaved], records[interleaved], views=[2, 3], causal=causal),
        features[interleaved],
    )
    missing = [np.tile(np.isnan(view), factor) for view in np.hsplit(X, [2])]
    assert_array_equal(np.isnan(features), np.hstack(missing))


@given(st.integers(1, 39))
def test_causal_features_ignore_the_future(stop):
    X = np.random.default_rng(0).normal(size=(40, 2))
    assert_array_equal(
        add_context(X[:stop], np.zeros(stop), causal=True),
        add_context(X, np.zeros(40), causal=True)[:stop],
    )


def test_without_raw_features_gain_and_offset_do_not_matter(nights):
    X, records = nights
    X[:, 0], X[:, 1] = 3.0, np.arange(70) % 20 == 0
    changed = np.where(records[:, None] == "a", 1e-9 * (X + 4), X)
    features = add_context(X, records, keep_raw=False)
    assert np.isfinite(features[:, :2]).all()
    assert_allclose(add_context(changed, records, keep_raw=False), features, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("records", [0, 0]),
        ("records", [0, np.nan, 1]),
        ("records", ["a", None, "b"]),
        ("lags", 2),
        ("lags", [-1]),
        ("windows", [0]),
        ("causal", "yes"),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        add_context(np.eye(3), **{"records": [0, 0, 0], name: value})


def test_rows_that_are_not_chosen_do_not_move_the_scores(nights):
    X = nights[0][:45]
    padded = np.vstack([np.full((200, 5), 9.0), X])
    chosen = np.arange(245) >= 200
    for causal in (False, True):
        options = {"lags": [], "windows": [], "causal": causal}
        features = add_context(padded, np.zeros(245), scale_rows=chosen, **options)
        assert_array_equal(features[200:], add_context(X, np.zeros(45), **options))
    assert_array_equal(features[:200, 5:], 0)


def test_a_feature_missing_from_the_chosen_rows_has_no_scores():
    X = [[1, np.nan], [2, np.nan], [3, 5]]
    features = add_context(X, [0] * 3, views=2, scale_rows=[True, True, False])
    assert np.isfinite(features[:, :8]).all()
    assert features[2, 8] == 5
    assert np.isnan(features[:, 9:]).all()


@pytest.mark.parametrize("scale_rows", [[0, 1, 2], [True], [True, True, False]])
def test_scale_rows_must_be_a_mask_that_reaches_every_recording(scale_rows):
    with pytest.raises(ValueError, match="scale_rows"):
        add_context(np.eye(3), [0, 0, 1], scale_rows=scale_rows)


def test_an_absurd_result_is_refused_before_the_lags_are_read():
    with pytest.raises(ValueError, match=r"GiB.*fewer lags"):
        add_context(np.ones((1000, 100)), np.zeros(1000), lags=range(1, 10**10))


def test_a_channel_that_dies_does_not_spoil_its_first_half():
    signals = np.random.default_rng(0).normal(size=(20, 2, 3000)).cumsum(axis=2)
    signals[10:, 0] = 0

    def features(signals):
        X = SpectralFeatures(sfreq=100, window=16).fit_transform(signals)
        return add_context(X, np.zeros(len(X)), views=2)

    alive = np.hsplit(features(signals[:10]), 2)[0]
    blanked = np.hsplit(features(blank_dead_signals(signals, sfreq=100)), 2)[0]
    assert_allclose(blanked[:10], alive, atol=1e-9)
    assert np.isnan(blanked[10:]).all()
