import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.datasets import make_circles
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import recall_score
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_hetero import HeteroAssociativeMemory as Memory
from sklearn_hetero import (
    HeteroClassifier,
    LDASimHashEncoder,
    LearnedHashEncoder,
    SimHashEncoder,
    complete,
)
from sklearn_hetero.preprocessing import ViewScreen, drop_views, stack_views

RIDGE = {
    "encoder": LDASimHashEncoder(offsets=True),
    "memory": Memory(n_archetypes=16, readout="ridge"),
}
NETWORK = {
    "encoder": LearnedHashEncoder(32, n_epochs=10, n_spins=128, offsets=True),
    "memory": Memory(n_archetypes=4, readout="logistic"),
}
any_parts = pytest.mark.parametrize(
    "parts", [{}, RIDGE, NETWORK], ids=["chosen", "ridge", "network"]
)


def fit(X, y, views=3, **params):
    return HeteroClassifier(views=views, random_state=0, **params).fit(X, y)


@pytest.fixture(scope="module")
def fitted(blobs):
    X, y = blobs(n_rows=400)
    return fit(X[:200], y[:200]), X[200:], y[200:]


def test_it_answers_through_its_encoder_and_memory(fitted):
    model, X, _ = fitted
    X = drop_views(X, 0.4, views=3, random_state=0)
    X = X[~(model.screen_.score_views(X) > 1).any(axis=1)]
    spins = model.encoder_.transform(X)
    assert_array_equal(model.predict_proba(X), model.memory_.predict_proba(spins))
    assert_array_equal(complete(model, X[:9]), model.memory_.complete(spins[:9]))


def test_a_stored_model_is_small_and_keeps_its_answers(fitted):
    model, X, _ = fitted
    stored = pickle.dumps(model)
    assert len(stored) < sum(a.nbytes for a in model.memory_.archetypes_) / 4
    assert_array_equal(pickle.loads(stored).predict_proba(X), model.predict_proba(X))


@any_parts
@settings(max_examples=3)
@given(seed=st.integers(0, 99), n_views=st.integers(1, 5), n_classes=st.integers(2, 4))
def test_a_row_gets_one_answer_in_any_batch(parts, seed, n_views, n_classes, blobs):
    X, y = blobs(seed, n_rows=60, n_classes=n_classes, n_features=2 * n_views)
    if n_views > 1:
        X = drop_views(X, 0.3, views=n_views, random_state=seed)
    X[5, 0] = X[-1] = np.nan
    X.flags.writeable = False
    model = fit(X, y, n_views, **parts)
    together = model.predict_proba(X)
    assert_allclose(together.sum(axis=1), 1)
    assert_allclose(together[-1], np.bincount(y) / len(y))
    for row in range(0, 60, 5):
        assert_array_equal(model.predict_proba(X[[row]])[0], together[row])


@any_parts
def test_a_scarce_view_cannot_outvote_the_others(parts, blobs):
    X, y = blobs()
    X[15:600, :10] = np.nan
    model = fit(X[:600], y[:600], **parts)
    accuracy = model.score(X[600:], y[600:])
    assert model.predict_proba(X[600:]).max(axis=1).mean() < accuracy + 0.06
    X[:, :10] = np.nan
    assert accuracy > model.score(X[600:], y[600:]) - 0.01


@any_parts
def test_noise_counts_for_nothing_behind_a_supervised_encoder(parts, blobs):
    X, y = blobs(n_features=10, spread=1.0)
    noise = np.random.default_rng(1).normal(size=(1200, 600))
    both = np.c_[X, noise[:, :200]]
    alone = fit(X[:100], y[:100], 1, **parts).score(X[600:], y[600:])
    model = fit(both[:100], y[:100], [10, 200], **parts)
    assert model.score(both[600:], y[600:]) > alone - 0.02
    proba = fit(noise[:100], y[:100], **parts).predict_proba(noise[600:])
    assert proba.max(axis=1).mean() < 0.45


@pytest.mark.parametrize("hidden", [0, 0.5])
def test_copies_of_rows_do_not_vouch_for_each_other(hidden, blobs):
    X, y = blobs(n_rows=260, n_features=12, spread=0)
    copies = drop_views(X[:60], hidden, views=3, random_state=0)
    model = fit(np.vstack([X[:60], copies]), np.tile(y[:60], 2))
    assert model.predict_proba(X[60:]).max(axis=1).mean() < 0.5


def test_discrete_rows_that_repeat_by_chance_are_learnt():
    X = np.random.default_rng(0).integers(2, size=(200, 5))
    y = X.sum(axis=1) % 2
    assert fit(X[:150], y[:150], 1).score(X[150:], y[150:]) > 0.9


@any_parts
@pytest.mark.filterwarnings("ignore:View 0 is constant")
def test_a_view_of_one_row_is_ignored(parts, blobs):
    X, y = blobs(n_rows=200, spread=1)
    X[1:100, :10] = np.nan
    assert fit(X[:100], y[:100], **parts).score(X[100:], y[100:]) > 0.9


def test_a_search_over_a_part_that_was_not_passed_says_so():
    with pytest.raises(ValueError, match=r"memory=HeteroAssociativeMemory\(\)"):
        HeteroClassifier().set_params(memory__beta=1)


@any_parts
def test_threads_change_no_answer(parts, blobs):
    X, y = blobs(n_rows=90)
    one, three = (fit(X, y, n_jobs=n, **parts).predict_proba(X) for n in (1, 3))
    assert_array_equal(one, three)


def test_a_rare_class_is_named(blobs):
    X, y = blobs(y=np.arange(3600) % 30 == 0, spread=0.6)
    model = fit(X[:600], y[:600])
    common, rare = recall_score(y[600:], model.predict(X[600:]), average=None)
    peer = LogisticRegression().fit(X[:600], y[:600])
    assert common > 0.99
    # On Gaussian classes the peer is the true model, and twenty rows teach it more.
    assert rare > 0.75 * recall_score(y[600:], peer.predict(X[600:]))


def test_class_weight_multiplies_the_odds(blobs):
    X, y = blobs(n_rows=60, n_classes=2)
    plain, weighted = (fit(X, y, class_weight=w) for w in (None, {1: 5}))
    difference = weighted.decision_function(X) - plain.decision_function(X)
    assert_allclose(difference, np.log(5))


def test_views_that_mean_nothing_apart_are_read_together():
    X = np.random.default_rng(0).normal(size=(600, 2))
    y = X[:, 0] * X[:, 1] > 0
    assert fit(X[:300], y[:300], 2).score(X[300:], y[300:]) > 0.9


def test_the_scaling_of_each_view_is_chosen(blobs):
    X, y = blobs(n_rows=300, n_features=4, spread=1.5)
    rng = np.random.default_rng(1)
    in_odd_units = np.c_[X / 1000, rng.normal(size=(300, 2))]
    beside_faint_noise = np.c_[X, rng.normal(size=(300, 100)) / 1000]
    model = fit(np.c_[in_odd_units, beside_faint_noise], y, [6, 104])
    assert model.encoder_.standardize == [True, False]


def test_a_noisy_table_gets_few_archetypes_and_never_holds_its_spins():
    """The rings overlap, so that the best model names only about 84% of the rows."""
    X, y = make_circles(64_000, noise=0.25, factor=0.5, random_state=0)
    model = fit(X[:4000], y[:4000], 1)
    assert len(model.memory_.archetype_classes_) <= 1000
    tracemalloc.start()
    with config_context(working_memory=16):
        accuracy = model.score(X[4000:], y[4000:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert accuracy > 0.81
    assert peak < 2 * 60_000 * model.memory_.n_features_in_


@pytest.mark.parametrize("counts", [(1, 1), (2, 1), (10, 10, 1), (3, 3, 3)])
def test_a_handful_of_rows_is_enough(counts, blobs):
    X, y = blobs(y=np.repeat(range(len(counts)), counts), spread=5)
    assert_array_equal(fit(X, y).predict(X), y)


def test_frames_and_strings_go_through_a_search(blobs):
    X, y = blobs(n_rows=90, spread=1.5)
    tables = {"a": pd.DataFrame(X[:, :10]), "b": pd.DataFrame(X[:, 10:]).iloc[20:]}
    X, views = stack_views(tables)
    y, encoder = np.array(["x", "y", "z"])[y], SimHashEncoder(n_spins=64)
    model = HeteroClassifier(views=views, encoder=encoder, memory=Memory())
    grid = {"encoder__n_spins": [128], "memory__beta": [1, 5]}
    best = GridSearchCV(model, grid, cv=2).fit(X, y).best_estimator_
    assert best.encoder_.n_spins_ == best.memory_.views == [128, 128]
    assert (best.memory_.predict(best.encoder_.transform(X)) == y).mean() > 0.9
    assert encoder.views is None
    with pytest.raises(ValueError, match="same order"):
        best.predict(X[X.columns[::-1]])


def test_a_failed_view_counts_as_missing(fitted):
    model, X, _ = fitted
    stuck, missing = X.copy(), X.copy()
    stuck[:20, :10], missing[:20, :10] = -999, np.nan
    assert_array_equal(model.predict_proba(stuck), model.predict_proba(missing))
    assert_array_equal(model.complete(stuck[:5]), model.complete(missing[:5]))


def test_a_row_keeps_its_views_if_all_fail_and_a_far_batch_is_named(fitted):
    model, X, _ = fitted
    with pytest.warns(UserWarning, match="far from .* view 0 .* view 2") as caught:
        proba = model.predict_proba(1e6 * X)
    assert caught[0].filename == __file__
    spins = model.encoder_.transform(1e6 * X)
    assert_array_equal(proba, model.memory_.predict_proba(spins))


def test_failed_training_rows_are_left_out(blobs):
    X, y = blobs(n_rows=400)
    stuck, missing = X.copy(), X.copy()
    stuck[:200:10, :10], missing[:200:10, :10] = -999, np.nan
    first, second = (fit(table[:200], y[:200]) for table in (stuck, missing))
    assert_allclose(first.encoder_.means_[0], second.encoder_.means_[0])


def test_the_screen_can_be_set_or_switched_off(blobs):
    X, y = blobs(n_rows=60)
    assert fit(X, y, screen=ViewScreen(threshold=3)).screen_.threshold == 3
    model = fit(X, y, screen=False)
    X[:, :10] = -999
    spins = model.encoder_.transform(X)
    assert_array_equal(model.predict(X), model.memory_.predict(spins))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"encoder": PCA()}, "encoder must be"),
        ({"memory": "cache"}, "memory must be"),
        ({"screen": "no"}, "screen must be"),
        ({"class_weight": {"a": 1}}, "class_weight names"),
        ({"memory": Memory(readout="best")}, "readout must be"),
        ({"views": 4}, "equal blocks"),
    ],
)
def test_a_failed_fit_names_its_cause_and_changes_nothing(params, message, blobs):
    X, y = blobs(n_rows=24)
    model = fit(X, y)
    before = model.predict_proba(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**params).fit(X[::-1], y)
    assert_array_equal(model.predict_proba(X), before)


def test_separate_tables_and_absent_views_are_refused(blobs):
    X, y = blobs(n_rows=24)
    with pytest.raises(ValueError, match="stack_views"):
        fit([X[:, :10], X[:, 10:]], y)
    X[:, 10:20] = np.nan
    with pytest.raises(ValueError, match="View 1 is missing"):
        fit(X, y)


def test_a_hundred_classes_beat_logistic_regression(real_data):
    data = np.load(real_data / "multiview" / "leaves100.npz")
    X, y = data["X"][:, -64:], data["y"]
    X, cues, y, truth = train_test_split(
        X, y, test_size=0.4, stratify=y, random_state=0
    )
    peer = make_pipeline(StandardScaler(), LogisticRegression(max_iter=500)).fit(X, y)
    assert fit(X, y, 1).score(cues, truth) > peer.score(cues, truth)
