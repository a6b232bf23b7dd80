import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GroupKFold

from sklearn_hetero import HeteroClassifier
from sklearn_hetero.preprocessing import ViewScreen

WIDTHS = [1, 2, 10, 80]

CLEAN = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "on an offset": lambda rng, shape: 1e9 + rng.normal(size=shape),
    "tiny": lambda rng, shape: 1e-60 * rng.normal(size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(0, 2, shape),
    "cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "rows of any scale": lambda rng, shape: (
        rng.normal(size=shape) * rng.lognormal(size=(shape[0], 1))
    ),
    "sparse counts": lambda rng, shape: rng.poisson(0.05, shape),
    "one-hot": lambda rng, shape: np.eye(shape[1])[rng.zipf(1.7, shape[0]) % shape[1]],
    "mostly all zero": lambda rng, shape: np.eye(3 * shape[1], shape[1])[
        np.arange(shape[0]) % (3 * shape[1])
    ],
    "ratings": lambda rng, shape: np.round(
        rng.normal(size=(shape[0], 1)) + rng.normal(0, 0.5, shape)
    ).clip(-2, 2),
    "often idle": lambda rng, shape: np.maximum(
        rng.normal(size=(shape[0], 1)) + rng.normal(0, 0.5, shape), 0
    ),
    "constant": lambda rng, shape: np.ones(shape),
    "with gaps": lambda rng, shape: np.where(
        rng.random(shape) < 0.02,
        np.nan,
        rng.normal(size=(shape[0], 1)) + rng.normal(0, 0.01, shape),
    ),
}


def blobs(n_rows=600, width=10, seed=0):
    y = np.arange(n_rows) % 3
    centres = np.random.default_rng(99).normal(0, 0.5, (3, 3 * width))
    return centres[y] + np.random.default_rng(seed).normal(size=centres[y].shape), y


def failed(screen, X):
    """Return what fails, once the transform and the scores are seen to agree."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Most of X is far")
        lost = np.isnan(screen.transform(X)) & ~np.isnan(X)
    verdicts = np.column_stack([lost[:, view].any(axis=1) for view in screen.views_])
    np.testing.assert_array_equal(verdicts, screen.score_views(X) > screen.threshold)
    return verdicts


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize("labelled", [False, True])
def test_clean_views_of_any_kind_pass(kind, labelled):
    rng = np.random.default_rng(0)
    X = np.hstack([CLEAN[kind](rng, (2000, width)) for width in WIDTHS])
    y = np.arange(1000) % 3 if labelled else None
    shares = failed(ViewScreen(views=WIDTHS).fit(X[:1000], y), X[1000:]).mean(axis=0)
    assert shares.mean() <= 0.01
    assert shares.max() <= 0.02


@pytest.mark.parametrize("n_rows", [2, 3, 15, 40])
def test_few_rows_make_a_lenient_screen(n_rows):
    screen = ViewScreen(views=3).fit(*blobs(n_rows))
    X, _ = blobs(seed=1)
    # Two rows may nearly agree in a column by chance, which makes its range tiny.
    assert failed(screen, X).mean() <= (0.01 if n_rows > 2 else 0.3)
    assert failed(screen, X * 0 - 999).all()


def test_wide_sparse_views():
    rng = np.random.default_rng(0)
    lengths = rng.lognormal(0, 0.5, (600, 1))
    X = rng.poisson(lengths * 20 / np.arange(10, 3010))
    X[:30] = -999
    verdicts = failed(ViewScreen().fit(X[:300]), X)
    assert verdicts[:30].all()
    assert verdicts[30:].mean() <= 0.01


def test_a_view_that_training_lacks_passes_and_a_missing_one_has_no_score():
    X, y = blobs()
    X[:, :10] = X[:5, 10:20] = np.nan
    screen = ViewScreen(views=3).fit(X, y)
    assert not failed(screen, X).any()
    assert not failed(screen, blobs(seed=1)[0])[:, 0].any()
    np.testing.assert_array_equal(np.isnan(screen.score_views(X)), np.isnan(X[:, ::10]))


@pytest.mark.parametrize("value", [-999, 0, 1e9, 1e300])
def test_a_stuck_view_is_blanked_even_with_gaps(value):
    X, y = blobs()
    screen = ViewScreen(views=3).fit(X, y)
    X[:50, 10:20] = value
    X[:20, 10:12] = np.nan
    before, expected = X.copy(), X.copy()
    expected[:50, 10:20] = np.nan
    np.testing.assert_array_equal(screen.transform(X), expected)
    np.testing.assert_array_equal(X, before)


def test_the_few_cells_left_of_a_view_may_be_alike():
    screen = ViewScreen(views=3).fit(*blobs())
    X, _ = blobs(seed=1)
    X[:, 2:10] = np.nan
    assert not failed(screen, X)[:, 0].any()


def test_scores_follow_the_mahalanobis_distance():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 1)) + rng.normal(0, 0.3, (1000, 5)) + 10 * np.arange(5)
    unrelated = rng.permuted(X, axis=0) - X.mean(axis=0)
    distances = np.sqrt((unrelated @ np.linalg.inv(np.cov(X.T)) * unrelated).sum(1))
    scores = ViewScreen().fit(X).score_views(unrelated + X.mean(axis=0))[:, 0]
    ratios = (scores / distances)[distances > 3]
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=0.02)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("share", [0.005, 0.1, 0.3])
@pytest.mark.parametrize("fault", ["-999", "flat", "one cell", "absurd cells"])
def test_faulty_training_rows_fail(fault, share, labelled):
    X, y = blobs()
    rows = np.arange(int(share * len(X)))
    if fault == "absurd cells":
        X[rows, rows % 10] = 1e9 * (1 + rows)
    else:
        X[rows, : 1 if fault == "one cell" else 10] = 0 if fault == "flat" else -999
    verdicts = failed(ViewScreen(views=3).fit(X, y if labelled else None), X)
    assert verdicts[rows, 0].all()
    assert verdicts.sum() == len(rows)


def test_labels_expose_noise_in_training_rows():
    X, y = blobs()
    X[:120, :10] *= 30
    assert failed(ViewScreen(views=3).fit(X, y), X)[:, 0].tolist() == [
        row < 120 for row in range(600)
    ]


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("n_odd", [6, 20, 200, 500])
@pytest.mark.parametrize(("shift", "scale"), [(4, 1), (100, 1), (20, 0.01), (0, 10)])
def test_an_unusual_class_is_no_failure(shift, scale, n_odd, labelled):
    train, test = (blobs(seed=seed)[0] for seed in (0, 1))
    y = np.arange(600) < n_odd
    for X in (train, test):
        X[y, :10] = shift + scale * X[y, :10]
    verdicts = failed(ViewScreen(views=3).fit(train, y if labelled else None), test)
    assert verdicts[y].sum() <= (n_odd // 200 if labelled else 1)
    assert verdicts[~y].mean() <= 0.01


def test_a_fault_may_strike_most_of_a_class_or_if_flat_most_rows():
    X, y = blobs()
    noisy, stuck = np.arange(600) < np.where(y == 0, 360, 90), np.arange(600) < 400
    X[noisy, :10] = X[noisy, :10] / 10 - 20
    X[stuck, 10:20] = -999
    verdicts = failed(ViewScreen(views=3).fit(X, y), X)
    np.testing.assert_array_equal(verdicts.T[:2], [noisy, stuck])


def test_real_rows_are_kept_where_most_are_noise():
    X, y = blobs()
    X[:400] = np.random.default_rng(1).normal(-20, 0.1, (400, 30))
    assert not failed(ViewScreen(views=3).fit(X, y), X[400:]).any()


def test_a_second_site_is_no_failure():
    X, y = blobs()
    X[:150] += 20
    assert not failed(ViewScreen(views=3).fit(X, y), X).any()


def test_an_operating_state_that_has_nothing_to_do_with_the_class_is_no_failure():
    X, y = blobs()
    X[:150, :10] = 20 + X[:150, 10:11] / 20 + X[:150, :10] / 100
    assert not failed(ViewScreen(views=3).fit(X, y), X).any()


def test_a_column_that_rests_at_zero_may_come_to_life():
    X, y = blobs()
    X[:, 0] = np.where(np.arange(600) % 50 == 0, 1e-6, 0)
    X[:150, :10] = 20 + X[:150, 10:11] + X[:150, :10] / 5
    assert not failed(ViewScreen(views=3).fit(X, y), X).any()


def test_a_view_frozen_a_little_out_of_range_fails_without_labels():
    X, _ = blobs()
    X[:60, :10] = 6 + np.arange(10) / 2
    assert failed(ViewScreen(views=3).fit(X), X)[:60, 0].all()


def test_a_few_distant_training_rows_do_not_widen_the_limits():
    X, y = blobs(150)
    X[:3, 0] = [50, -70, 90]
    assert failed(ViewScreen(views=3).fit(X, y), X)[:3, 0].all()


def test_a_sensor_may_be_idle_in_most_rows():
    X, y = blobs()
    X[:, :10] = np.where(np.arange(600)[:, None] < 400, 0, np.abs(X[:, :10]))
    assert not failed(ViewScreen(views=3).fit(X, y), X).any()


def test_flat_rows_of_every_class_fail_even_if_they_are_most_of_one():
    X, y = blobs()
    flat = np.arange(600) < np.where(y == 0, 500, 150)
    X[flat, :10] = 0
    verdicts = failed(ViewScreen(views=3).fit(X, y), X)
    np.testing.assert_array_equal(verdicts[:, 0], flat)


def test_a_target_of_whole_numbers_does_not_vouch_for_scattered_faults():
    X, y = blobs()[0], np.random.default_rng(0).integers(250, size=600)
    X[:90, 0] = -999
    assert failed(ViewScreen(views=3).fit(X, y), X)[:90, 0].all()


def test_many_small_classes_do_not_each_widen_the_limits():
    X, y = np.random.default_rng(0).standard_t(3, (1000, 30)), np.arange(1000) % 200
    scores = [ViewScreen().fit(X, labels).score_views(3 * X) for labels in (y, None)]
    np.testing.assert_allclose(np.median(scores[0]), np.median(scores[1]), rtol=0.1)


def test_one_odd_class_among_hundreds_is_learnt_from_the_only_view():
    rng, y = np.random.default_rng(0), np.arange(1000) % 250
    X = rng.normal(size=(250, 6))[y] + rng.normal(0, 0.1, (1000, 6))
    X[y == 7] += 8
    assert (HeteroClassifier(random_state=0).fit(X, y).predict(X[y == 7]) == 7).all()


@pytest.mark.parametrize(
    ("name", "most"), [("hydraulic", 0.01), ("heart4", 0.01), ("gas_drift", 0.025)]
)
def test_new_batches_and_sites_of_real_tables_pass(real_data, name, most):
    table = np.load(real_data / "field" / f"{name}.npz")
    X, y, screen = table["X"], table["y"], ViewScreen(views=table["widths"].tolist())
    verdicts = [
        failed(screen.fit(X[train], y[train]), X[test])
        for train, test in GroupKFold(3).split(X, y, table["group"])
    ]
    assert np.vstack(verdicts).mean() < most


def test_labels_vouch_for_a_class_of_zeros_and_for_one_too_rare_to_be_drawn():
    X, y = blobs(30_000)
    X[y == 0] = 0
    X[:8], y[:8] = 30 + blobs(8)[0], 3
    assert not failed(ViewScreen(views=3).fit(X, y), X[:1000]).any()


@given(st.integers(0, 1000), st.sampled_from([50, 2500]))
def test_neither_the_order_of_rows_nor_the_batch_matters(seed, n_rows):
    X, y = blobs(n_rows, width=3, seed=seed)
    X[::7, :3], X[::5, 4] = -999, np.nan
    order = np.random.default_rng(seed).permutation(n_rows)
    screen = ViewScreen(views=3).fit(X, y)
    other = pickle.loads(pickle.dumps(ViewScreen(views=3).fit(X[order], y[order])))
    scores = screen.score_views(X)
    np.testing.assert_array_equal(other.score_views(X), scores)
    np.testing.assert_allclose(screen.score_views(X[1:2]), scores[1:2], rtol=1e-9)


def test_the_threshold_sets_strictness_without_a_refit():
    X, _ = blobs()
    screen = ViewScreen(views=3).fit(X)
    counts = [failed(screen.set_params(threshold=t), X).sum() for t in (0.3, 0.5, 1)]
    assert counts[0] > counts[1] > counts[2] == 0
    with pytest.raises(ValueError, match="threshold must be"):
        screen.set_params(threshold=0).transform(X)


def test_a_batch_that_is_mostly_far_is_named():
    X, _ = blobs()
    screen = ViewScreen(views=3).fit(X)
    X[:400, 20:] *= 1000
    with pytest.warns(UserWarning, match=r"in view 2 \(400 of 600 rows\)\.") as caught:
        screen.transform(X)
    assert caught[0].filename == __file__


def test_named_views_may_overlap_and_leave_columns_out():
    X = pd.DataFrame(blobs()[0][:, :4], columns=list("abcd"))
    screen = ViewScreen(views=[["b", "a"], ["b", "c"]]).set_output(transform="pandas")
    screened = screen.fit(X).transform(X[5:6].assign(a=-999, d=-999))
    assert screened.isna().loc[5].tolist() == [True, True, False, False]


def test_bad_input_is_refused_and_the_fit_survives():
    X, y = blobs()
    screen = ViewScreen(views=3).fit(X, y)
    scores = screen.score_views(X)
    for call in (screen.fit, screen.transform, screen.score_views):
        with pytest.raises(ValueError, match="infinity"):
            call(np.where(X > 3, np.inf, X))
    with pytest.raises(ValueError, match="y has 5"):
        screen.fit(X[:, :6], y[:5])
    np.testing.assert_array_equal(screen.score_views(X), scores)


@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
def test_categories_never_fail_and_text_stays_text(Frame):
    x, sites = np.random.default_rng(0).normal(size=200), ["a", "b"] * 100
    X = Frame({"x": x, "site": sites, "sex": sites, "id": list(map(hex, range(200)))})
    screen = ViewScreen(views=[["x", "site"], ["sex"]]).fit(X)
    new = {"x": [0.5, 99], "site": ["c", "b"], "sex": ["b", None], "id": ["p", "q"]}
    screened = screen.transform(Frame(new))
    assert screened.equals(Frame(new | {"x": [0.5, np.nan], "site": ["c", None]}))
    scores = screen.score_views(Frame(new))
    np.testing.assert_array_equal(scores[:, 1], [0, np.nan])
