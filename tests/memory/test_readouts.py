from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, recall_score
from sklearn.pipeline import make_pipeline

from sklearn_hetero import HeteroAssociativeMemory as Memory
from sklearn_hetero import LDASimHashEncoder, SimHashEncoder
from sklearn_hetero.experiments import flip_spins
from sklearn_hetero.preprocessing import drop_views

READOUTS = ["dynamics", "overlap", "ridge", "logistic", "kernel"]


def assert_proportional(scores, expected):
    """Scores are the expected ones times a positive gain, plus a constant per row."""
    scores, expected = (x - x.mean(axis=1, keepdims=True) for x in (scores, expected))
    gain = (scores * expected).sum() / (expected**2).sum()
    assert gain > 0
    assert_allclose(scores / gain, expected, atol=1e-4)


@pytest.fixture(scope="module")
def codes():
    """Training and test codes of three overlapping classes, one of them rare."""
    X, y = make_classification(
        4000, 12, n_informative=8, n_classes=3, weights=[0.55, 0.35], random_state=0
    )
    spins = SimHashEncoder(n_spins=128, views=3, random_state=0).fit_transform(X)
    return spins[:2000], y[:2000], spins[2000:], y[2000:]


def test_overlap_readout_is_the_nearest_archetype_over_observed_views(noisy_codes):
    X, y, _ = noisy_codes([20, 40, 30], flips=0.35)
    memory = Memory(views=[20, 40, 30], readout="overlap", n_archetypes=2).fit(X, y)
    X[:, 20:60] = np.nan
    first, _, last = memory.archetypes_
    overlaps = X[:, :20] @ first.T / 20 + X[:, 60:] @ last.T / 30
    assert_proportional(memory.decision_function(X), overlaps.reshape(-1, 3, 2).max(2))


def test_dynamics_readout_adds_the_first_response(noisy_codes, literal_field):
    X, y, _ = noisy_codes([20, 40, 30], flips=0.35)
    memory = Memory(views=[20, 40, 30], beta=(0.1, 2.0), gamma=0.1).fit(X, y)
    X[:, :20] = np.nan
    expected = memory.overlaps(X).sum(axis=1) / 2
    for (row, cue), a in product(enumerate(np.nan_to_num(X)), range(3)):
        response = np.tanh(2.0 * literal_field(memory, cue, a))
        expected[row] += (memory.archetypes_[a] * response).mean(axis=1) / 3
    scores = memory.decision_function(X) - np.log(memory.class_prior_)
    assert_proportional(scores, expected)


def test_ridge_readout_equals_a_refit_on_the_observed_overlaps(codes):
    X, y, cues, _ = codes
    memory = Memory(views=3, readout="ridge", n_archetypes=4, gamma=0.01).fit(X, y)
    train, test = (memory.overlaps(x)[:, [0, 2]].reshape(len(x), -1) for x in (X, cues))
    means = np.array([train[y == k].mean(axis=0) for k in range(3)])
    covariance = np.cov((train - means[y]).T, bias=True)
    weights = np.linalg.solve(covariance + 0.01 * np.eye(24), means.T)
    expected = test @ weights - np.diag(means @ weights) / 2 + np.log(np.bincount(y))
    cues = cues.copy()
    cues[:, 128:256] = np.nan
    assert_proportional(memory.decision_function(cues), expected)


@pytest.mark.parametrize("readout", READOUTS)
@pytest.mark.parametrize("dropout", [0, 0.4])
def test_probabilities_are_calibrated_for_every_subset(readout, dropout, codes):
    X, y, cues, truth = codes
    X = drop_views(X, dropout, views=3, random_state=0)
    memory = Memory(views=3, readout=readout, n_archetypes=4, random_state=0).fit(X, y)
    for kept in list(product([False, True], repeat=3))[1:]:
        proba = memory.predict_proba(np.where(np.repeat(kept, 128), cues, np.nan))
        accuracy = (proba.argmax(axis=1) == truth).mean()
        assert proba.max(axis=1).mean() == pytest.approx(accuracy, abs=0.08)
        assert log_loss(truth, proba) < np.log(3)


@pytest.mark.parametrize("readout", ["dynamics", "ridge", "logistic", "kernel"])
def test_codes_that_say_nothing_give_the_prior(readout):
    rng = np.random.default_rng(0)
    X, y = rng.choice([-1, 1], size=(3000, 60)), rng.random(2000) < 0.05
    memory = Memory(views=3, readout=readout).fit(X[:2000], y)
    assert memory.predict_proba(X[2000:])[:, 1].mean() == pytest.approx(0.05, abs=0.03)


@pytest.mark.parametrize("counts", [(20, 1), (1000, 2), (20_000, 10), (900, 900, 3)])
def test_clear_evidence_outweighs_the_prior_in_the_default_readout(counts):
    rng = np.random.default_rng(0)
    patterns = rng.choice([-1, 1], size=(len(counts), 384))
    y, truth = (np.repeat(range(len(counts)), n) for n in (counts, 50))
    X, cues = (flip_spins(patterns[k], 0.15, random_state=rng) for k in (y, truth))
    memory = Memory(views=3).fit(X, y)
    assert memory.score(cues, truth) > 0.98
    cues[:, 128:] = np.nan
    assert memory.score(cues, truth) > 0.9


def test_a_row_does_not_vouch_for_the_archetype_that_it_made():
    X = np.random.default_rng(0).choice([-1, 1], size=(240, 2000))
    memory = Memory(readout="overlap").fit(X[:40], np.arange(40) % 2)
    assert memory.predict_proba(X[40:]).max(axis=1).mean() < 0.75


def test_a_few_rows_without_an_error_do_not_make_it_certain(noisy_codes):
    X, y, _ = noisy_codes([200], n_classes=2, n_rows=40)
    proba = Memory(readout="overlap").fit(X[:10], y[:10]).predict_proba(X[10:])
    assert 0.8 < proba.max(axis=1).mean() < 0.99


def test_the_overlaps_of_a_scarce_view_count_for_less(noisy_codes):
    X, y, patterns = noisy_codes([100, 100], n_rows=600, flips=[0.35, 0.05])
    X[6:, 100:] = np.nan
    memory = Memory(views=2, readout="overlap").fit(X, y)
    X[:, 100:] = patterns[(y + 1) % 3, 100:]
    assert memory.score(X, y) > 0.9


def test_ridge_degrades_gently_when_part_of_each_view_is_unknown(codes):
    X, y, cues, truth = codes
    memory = Memory(views=3, readout="ridge", n_archetypes=8, random_state=0).fit(X, y)
    holed = np.where(np.random.default_rng(0).random(cues.shape) < 0.5, np.nan, cues)
    assert memory.score(holed, truth) > memory.score(cues, truth) - 0.06


@pytest.mark.parametrize("readout", READOUTS)
def test_a_row_with_no_view_gets_the_prior(readout, codes):
    X, y, _, _ = codes
    memory = Memory(views=3, readout=readout).fit(X, 2 - y)
    nothing = np.full((1, X.shape[1]), np.nan)
    assert_allclose(memory.predict_proba(nothing)[0], np.bincount(2 - y) / len(y))
    assert memory.predict(nothing) == 2
    assert_array_equal(memory.complete(nothing)[0], np.hstack(memory.archetypes_)[2])


@pytest.mark.parametrize(
    ("readout", "class_weight"),
    [*product(["dynamics", "ridge"], ["balanced"]), *product(READOUTS, [{2: 5}])],
)
def test_class_weight_raises_the_recall_of_a_rare_class(readout, class_weight, codes):
    X, y, cues, truth = codes
    plain, weighted = (
        Memory(views=3, readout=readout, class_weight=weights).fit(X, y).predict(cues)
        for weights in (None, class_weight)
    )
    before, after = (recall_score(truth, p, average=None)[2] for p in (plain, weighted))
    assert after > before + 0.1


def test_logistic_readout_agrees_with_a_regression_on_the_overlaps(codes):
    X, y, cues, _ = codes
    memory = Memory(views=3, n_archetypes=2, readout="logistic", random_state=0).fit(
        X, y
    )
    train, test = (memory.overlaps(x)[:, 1] for x in (X, cues))
    expected = LogisticRegression(C=100).fit(train, y).predict_proba(test)
    cues = np.where(np.repeat([False, True, False], 128), cues, np.nan)
    assert np.abs(memory.predict_proba(cues) - expected).mean() < 0.02


@pytest.mark.parametrize("readout", ["logistic", "kernel"])
def test_a_view_given_twice_is_not_believed_twice(readout, codes):
    X, y, cues, _ = (part[:600] for part in codes)
    memory = Memory(n_archetypes=8, readout=readout, random_state=0)
    memory.set_params(views=4).fit(np.tile(X, 4), y)
    once, thrice = (
        memory.predict_proba(np.where(np.arange(1536) < n, np.tile(cues, 4), np.nan))
        for n in (384, 1152)
    )
    assert thrice.max(axis=1).mean() == pytest.approx(once.max(axis=1).mean(), abs=0.02)


@pytest.mark.parametrize("readout", READOUTS)
def test_a_scarce_view_cannot_outvote_the_others(readout, blobs):
    X, y = blobs()
    X[15:600, :10] = np.nan
    model = make_pipeline(
        LDASimHashEncoder(views=3, offsets=True, random_state=0),
        Memory(views=3, n_archetypes=16, readout=readout, random_state=0),
    ).fit(X[:600], y[:600])
    accuracy = model.score(X[600:], y[600:])
    assert model.predict_proba(X[600:]).max(axis=1).mean() < accuracy + 0.12
    X[:, :10] = np.nan
    assert accuracy > model.score(X[600:], y[600:]) - 0.01


@pytest.mark.parametrize(("class_weight", "least"), [(None, 0.99), ("balanced", 0.9)])
@pytest.mark.parametrize("seed", range(2))
def test_the_defaults_name_a_rare_class(class_weight, least, seed, blobs):
    X, y = blobs(seed, y=np.arange(6600) % 30 == 0, spread=0.9)
    model = make_pipeline(
        SimHashEncoder(views=3, random_state=0),
        Memory(views=3, class_weight=class_weight),
    ).fit(X[:600], y[:600])
    common, rare = recall_score(y[600:], model.predict(X[600:]), average=None)
    peer = LogisticRegression().fit(X[:600], y[:600])
    assert common > least
    # On Gaussian classes the peer is the true model, and twenty rows teach it more.
    assert rare > recall_score(y[600:], peer.predict(X[600:])) - 0.15


def test_the_ridge_solves_few_systems_in_fit_and_none_twice(blobs, monkeypatch):
    X, y = blobs(n_rows=200, n_features=480)
    X = drop_views(X, 0.3, views=40, random_state=0)
    solved, factorise = [], linalg.cho_factor

    def count(system, **options):
        solved.append(hash(system.tobytes()))
        return factorise(system, **options)

    monkeypatch.setattr(linalg, "cho_factor", count)
    memory = Memory(views=40, readout="ridge").fit(X, y)
    assert len(solved) <= 40 + 16
    before = memory.predict_proba(X[:3])
    memory.predict(X[:3])
    assert len(solved) == len(set(solved))
    assert not np.allclose(memory.set_params(gamma=10).predict_proba(X[:3]), before)
