import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from sklearn_hetero import HeteroAssociativeMemory as Memory
from sklearn_hetero import SimHashEncoder
from sklearn_hetero.preprocessing import drop_views

READOUTS = ["dynamics", "overlap", "ridge"]


def test_archetypes_and_rho_follow_their_definitions(noisy_codes):
    X, y, _ = noisy_codes([30, 50], n_rows=21, flips=[0.1, 0.35])
    memory = Memory(views=[30, 50]).fit(X, y)
    for view, codes in enumerate(np.hsplit(X, [30])):
        archetypes = np.sign([codes[y == k].sum(axis=0) for k in range(3)])
        r = (codes * archetypes[y]).mean()
        assert_array_equal(memory.archetypes_[view], archetypes)
        assert memory.rho_[view] == pytest.approx((1 - r**2) / (7 * r**2))


def test_patterns_are_stored_as_they_are(noisy_codes):
    patterns = noisy_codes([40], n_classes=30)[2]
    memory = Memory.from_patterns(patterns, views=[15, 25])
    assert_array_equal(np.hstack(memory.archetypes_), patterns)
    assert_array_equal(memory.rho_, [0, 0])
    assert_array_equal(memory.predict(patterns), np.arange(30))
    patterns[0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        Memory.from_patterns(patterns)


def test_a_tied_vote_gives_one_answer_in_any_order():
    X = np.array([[1, 1], [1, 1], [-1, 1], [1, -1]])
    y, weights = np.array([0, 0, 0, 1]), np.array([0.1, 0.2, 0.3, 1])
    for order in ([0, 1, 2, 3], [2, 1, 0, 3]):
        memory = Memory().fit(X[order], y[order], weights[order])
        assert_array_equal(memory.archetypes_[0], [[-1, 1], [1, -1]])


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, bool, np.float16, np.int64])
def test_any_binary_code_gives_exact_overlaps(dtype, noisy_codes):
    X, y, _ = noisy_codes([3001])
    codes = X.astype(dtype) if dtype is np.int8 else (X > 0).astype(dtype)
    memory = Memory().fit(codes, y)
    assert_array_equal(memory.overlaps(codes)[:, 0], X @ memory.archetypes_[0].T / 3001)


@pytest.mark.parametrize("readout", READOUTS)
@pytest.mark.parametrize("n_archetypes", [1, 3])
def test_weights_equal_repeated_rows(readout, n_archetypes, noisy_codes):
    X, y, _ = noisy_codes([30, 30], flips=0.4)
    X = drop_views(X, 0.3, views=2, random_state=0)
    counts = np.random.default_rng(0).integers(4, size=len(y))
    params = {"views": 2, "readout": readout, "n_archetypes": n_archetypes}
    weighted = Memory(**params, random_state=0).fit(X, y, counts)
    repeated = Memory(**params, random_state=0).fit(
        X.repeat(counts, 0), y.repeat(counts)
    )
    assert_allclose(weighted.rho_, repeated.rho_)
    assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X), atol=1e-7)


@pytest.mark.parametrize(
    "params",
    [{}, {"readout": "overlap", "class_weight": "balanced"}, {"rule": "dense"}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:View . is missing")
def test_batches_equal_one_fit(params, noisy_codes):
    # More rows than the calibration keeps; the first batches lack a view and classes.
    X, y, _ = noisy_codes([20, 30], n_rows=2500, flips=0.4)
    X, y = drop_views(X, 0.3, views=[20, 30], random_state=0), np.sort(y)
    X[:400, 20:] = X[400:410] = np.nan
    X[:, :10] += y[:, None] - 1
    weights = np.random.default_rng(0).integers(1, 4, size=len(y))
    whole = Memory(views=[20, 30], **params).fit(X, y, weights)
    batched = Memory(views=[20, 30], **params)
    for rows in np.split(np.arange(2500), [400, 410, 411, 1500]):
        batched.partial_fit(X[rows], y[rows], [0, 1, 2], weights[rows])
        assert batched.predict(X).max() <= y[rows].max()
    assert_array_equal(np.hstack(batched.archetypes_), np.hstack(whole.archetypes_))
    assert_allclose(batched.rho_, whole.rho_)
    assert_allclose(batched.predict_proba(X), whole.predict_proba(X), atol=1e-9)


@pytest.mark.parametrize("params", [{"n_archetypes": 2}, {"readout": "ridge"}], ids=str)
def test_batches_are_not_offered_where_they_cannot_equal_fit(params, noisy_codes):
    X, y, _ = noisy_codes([20])
    memory = Memory(**params).fit(X, y)
    assert not hasattr(memory, "partial_fit")
    with pytest.raises(ValueError, match="cannot be added"):
        memory.set_params(n_archetypes=1, readout="overlap").partial_fit(X, y)


def test_a_bad_batch_leaves_the_memory_as_it_was(noisy_codes):
    X, y, _ = noisy_codes([20], flips=0.35)
    with pytest.raises(ValueError, match="classes must be passed"):
        Memory().partial_fit(X, y)
    memory = Memory().partial_fit(X[:30], y[:30], classes=[0, 1, 2])
    for batch, message in [
        ((X, y + 1), r"labels \[3\]"),
        ((X, y, [0, 1]), "differs"),
        ((X * np.inf, y), "infinity"),
        ((X[:, 1:], y), "19 features"),
    ]:
        with pytest.raises(ValueError, match=message):
            memory.partial_fit(*batch)
    memory.partial_fit(X[30:], y[30:])
    assert_array_equal(memory.predict_proba(X), Memory().fit(X, y).predict_proba(X))


def test_clusters_find_the_modes_of_a_class_despite_missing_views(noisy_codes):
    X, modes, patterns = noisy_codes([60] * 3, n_classes=6, n_rows=600, flips=0.15)
    X = drop_views(X, 0.3, views=3, random_state=0)
    memory = Memory(views=3, n_archetypes=3, random_state=0).fit(X, modes // 3)
    assert_array_equal(memory.archetype_classes_, [0, 0, 0, 1, 1, 1])
    assert_array_equal(
        np.unique(np.hstack(memory.archetypes_), axis=0), np.unique(patterns, axis=0)
    )


@pytest.mark.parametrize("readout", READOUTS)
def test_small_classes_get_fewer_archetypes(readout, noisy_codes):
    X, _, _ = noisy_codes([64], n_rows=44)
    y = np.repeat([0, 1, 2], [40, 3, 1])
    memory = Memory(n_archetypes=8, readout=readout, random_state=0).fit(X, y)
    assert np.bincount(memory.archetype_classes_).tolist() == [8, 3, 1]
    assert np.isfinite(memory.decision_function(X)).all()


def test_degenerate_input_warns_of_its_cause(noisy_codes):
    X, y, _ = noisy_codes([20, 20], flips=0)
    with pytest.warns(UserWarning, match="view 0: its features are all positive"):
        Memory(views=2).fit(X + 5, y)
    with pytest.warns(UserWarning, match="view 1: its features are constant"):
        Memory(views=2).fit(np.hstack([X[:, :20], X[[0] * 60, 20:]]), y)
    with pytest.warns(UserWarning, match="classes 0 and 2 coincide"):
        Memory(views=2).fit(X[y % 2], y)
    X[y == 1, 20:] = np.nan
    with pytest.warns(UserWarning, match=r"View 1 is missing .* classes \[1\]"):
        Memory(views=2, readout="ridge").fit(X, y)
    X[:, 20:] = np.nan
    with pytest.raises(ValueError, match="View 1 is missing in every training row"):
        Memory(views=2).fit(X, y)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rule", "hebb"),
        ("readout", None),
        ("update", "random"),
        ("beta", -1),
        ("beta", np.nan),
        ("beta", "5"),
        ("beta", (1, 2, 3)),
        ("beta", (5, 1)),
        ("gamma", -1e-3),
        ("sharpness", 0),
        ("n_steps", 2.5),
        ("n_archetypes", 0),
        ("coupling", "strong"),
        ("coupling", np.ones((3, 3))),
        ("coupling", [[0, 1], [2, 0]]),
        ("class_weight", "auto"),
        ("class_weight", {0: -1}),
        ("class_weight", {"0": 2}),
        ("n_jobs", 0),
        ("random_state", "seed"),
        ("views", [slice(0, 15), slice(10, 20)]),
    ],
)
def test_bad_parameters_are_named(name, value, noisy_codes):
    X, y, _ = noisy_codes([20])
    with pytest.raises(ValueError, match=name):
        Memory(**{"views": 2, name: value}).fit(X, y)


@pytest.mark.parametrize("weight", [0, -1, np.nan])
def test_useless_weights_are_refused(weight, noisy_codes):
    X, y, _ = noisy_codes([20])
    with pytest.raises(ValueError, match="sample_weight"):
        Memory().fit(X, y, np.full(len(y), weight))


def test_requests_that_cannot_fit_are_refused_with_size_and_remedy(noisy_codes):
    patterns = noisy_codes([64], n_classes=100_000)[2]
    with pytest.raises(ValueError, match=r"100,000 archetypes .* GiB.* rule='dense'"):
        Memory.from_patterns(patterns)
    with pytest.raises(ValueError, match=r"covariance .* GiB.* n_archetypes"):
        Memory.from_patterns(patterns, rule="dense", readout="ridge")
    memory = Memory.from_patterns(patterns, rule="dense")
    assert_array_equal(memory.predict(patterns[-3:]), [99_997, 99_998, 99_999])
    with pytest.raises(ValueError, match=r"30\.5 GiB.* trajectory=False"):
        memory.simulate(patterns[:1000])
    for method in (memory.overlaps, memory.predict_proba):
        with pytest.raises(ValueError, match="fewer rows"):
            method(patterns)


def test_the_first_batch_may_hold_only_a_class_of_no_weight(noisy_codes):
    X, y, _ = noisy_codes([20, 20])
    memory = Memory(views=2, class_weight={0: 0})
    memory.partial_fit(X[y == 0], y[y == 0], classes=np.unique(y))
    memory.partial_fit(X[y != 0], y[y != 0])
    whole = Memory(views=2, class_weight={0: 0}).fit(X, y)
    assert_allclose(memory.predict_proba(X), whole.predict_proba(X))


@pytest.mark.parametrize("views", [[["a"], ["b"]], [1, 1]])
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_the_encoders_views_are_not_the_memorys(views, output):
    X = pd.DataFrame({"a": [0.0, 1, 2, 4], "b": [3.0, 1, 2, 0]})
    encoder = SimHashEncoder(views=views).set_output(transform=output)
    with pytest.raises(ValueError, match="memory's views are spins") as caught:
        make_pipeline(encoder, Memory(views=views)).fit(X, [0, 0, 1, 1])
    assert "Pass a DataFrame" not in str(caught.value)


def test_none_stores_every_distinct_row(noisy_codes):
    X, y, _ = noisy_codes([40, 40])
    memory = Memory(views=2, n_archetypes=None).fit(np.vstack([X, X]), np.tile(y, 2))
    stored = np.c_[memory.archetype_classes_, *memory.archetypes_]
    assert sorted(stored.tolist()) == np.unique(np.c_[y, X], axis=0).tolist()
