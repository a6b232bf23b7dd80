"""Invariants, over every rule, readout and encoder."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info

from sklearn_hetero import (
    HeteroAssociativeMemory,
    HeteroClassifier,
    HeteroImputer,
    HeteroRegressor,
    LDASimHashEncoder,
    LearnedHashEncoder,
    RelevanceHashEncoder,
    SimHashEncoder,
    complete,
)
from sklearn_hetero.preprocessing import drop_views

pytestmark = pytest.mark.filterwarnings("ignore:.*archetypes.* coincide:UserWarning")


def every_configuration(test):
    for name, values in [
        ("Encoder", [SimHashEncoder, LDASimHashEncoder]),
        ("rule", ["hebbian", "pseudo_inverse", "projection", "dense", "kernel"]),
        ("readout", ["dynamics", "overlap", "ridge"]),
    ]:
        test = pytest.mark.parametrize(name, values)(test)
    return test


def make_table(seed, widths, n_classes=3, n_rows=60):
    """Rows with missing views and cells. The first are whole, and the last is empty."""
    rng = np.random.default_rng(seed)
    y = np.arange(n_rows) % n_classes
    X = rng.normal(size=(n_rows, sum(widths)))
    X += rng.normal(size=(n_classes, sum(widths)))[y]
    if len(widths) > 1:
        X[12:] = drop_views(X[12:], 0.4, views=widths, random_state=seed)
    X[12:][rng.random(X[12:].shape) < 0.05] = X[-1] = np.nan
    return X, y


@st.composite
def problems(draw):
    """A table, and settings for an encoder and a memory."""
    widths = draw(st.lists(st.integers(2, 6), min_size=1, max_size=4))
    sizes = [draw(st.sampled_from([17, 64, 200])) for _ in widths]
    seed = draw(st.integers(0, 1000))
    X, y = make_table(seed, widths, draw(st.integers(2, 4)))
    encoder = {"views": widths, "n_spins": sizes, "offsets": draw(st.booleans())}
    memory = {
        "views": sizes,
        "n_archetypes": draw(st.sampled_from([1, 3])),
        "update": draw(st.sampled_from(["parallel", "sequential"])),
        "beta": draw(st.sampled_from([0.5, 5.0, 1e3, (0.5, 5.0)])),
        "n_steps": 2 if len(widths) == 1 else 15,
    }
    return X, y, {**encoder, "random_state": seed}, {**memory, "random_state": seed}


def build(problem, Encoder, **params):
    X, y, encoder, memory = problem
    model = make_pipeline(
        Encoder(**encoder), HeteroAssociativeMemory(**memory, **params)
    )
    return X, y, model


@every_configuration
@settings(max_examples=5)
@given(problem=problems())
def test_outputs_are_spins_and_inputs_survive(problem, Encoder, rule, readout):
    X, y, model = build(problem, Encoder, rule=rule, readout=readout)
    # Any write to an input would now raise.
    X.flags.writeable = y.flags.writeable = False
    encoder, memory = model.fit(X, y)
    spins = encoder.transform(X)
    assert np.isin(spins[~np.isnan(spins)], [-1, 1]).all()
    spins[::2, ::3] = np.nan
    spins.flags.writeable = False
    known = ~np.isnan(spins)
    held = [
        memory.complete(spins),
        memory.simulate(spins, clamp=True, return_spins=True)[1],
    ]
    for output in [*held, memory.complete(spins, clamp=False), *memory.archetypes_]:
        assert np.isin(output, [-1, 1]).all()
    for output in held:
        assert_array_equal(output[known], spins[known])
    proba = memory.predict_proba(spins)
    assert_allclose(proba.sum(axis=1), 1)
    assert_array_equal(proba.argmax(axis=1), memory.predict(spins))


@every_configuration
@settings(max_examples=4)
@given(problem=problems())
def test_a_rows_answer_does_not_depend_on_its_batch(problem, Encoder, rule, readout):
    X, y, model = build(problem, Encoder, rule=rule, readout=readout)
    model.fit(X, y)
    order = np.random.default_rng(0).permutation(len(X))[:37]
    for method in (
        lambda model, X: model.predict_proba(X),
        complete,
        lambda model, X: complete(model, X, clamp=False),
    ):
        together = method(model, X)
        assert_array_equal(
            method(pickle.loads(pickle.dumps(model)), X[order]), together[order]
        )
        for row in order[:3]:
            assert_array_equal(method(model, X[[row]])[0], together[row])


@every_configuration
@settings(max_examples=4)
@given(problem=problems())
def test_class_names_and_row_order_do_not_matter(problem, Encoder, rule, readout):
    X, y, model = build(problem, Encoder, rule=rule, readout=readout)
    order = np.random.default_rng(0).permutation(len(X))
    other = clone(model).fit(X[order], np.array(list("zyxw"))[y[order]])
    model.fit(X, y)
    assert_array_equal(model[0].transform(X), other[0].transform(X))
    assert_allclose(model.predict_proba(X), other.predict_proba(X)[:, ::-1], atol=1e-4)


@given(
    problem=problems(), labelled=st.booleans(), n_archetypes=st.sampled_from([8, 512])
)
def test_imputation_keeps_observed_values_in_any_batch(problem, labelled, n_archetypes):
    X, y, encoder, _ = problem
    X.flags.writeable = False
    imputer = HeteroImputer(views=encoder["views"], n_archetypes=n_archetypes)
    filled = imputer.set_params(random_state=0).fit_transform(
        X, y if labelled else None
    )
    assert np.isfinite(filled).all()
    assert_array_equal(filled[~np.isnan(X)], X[~np.isnan(X)])
    for row in range(50, 60):
        assert_array_equal(imputer.transform(X[[row]])[0], filled[row])


ESTIMATORS = [
    SimHashEncoder(views=2, random_state=0),
    LDASimHashEncoder(views=2, offsets=True, random_state=0),
    HeteroAssociativeMemory(views=2),
    HeteroAssociativeMemory(views=2, n_archetypes=2, readout="ridge", random_state=0),
    HeteroAssociativeMemory(views=2, n_archetypes=None, readout="kernel"),
    HeteroAssociativeMemory(views=2, readout="logistic"),
    LearnedHashEncoder(8, n_epochs=2, views=2, random_state=0),
    HeteroClassifier(views=2, random_state=0),
    HeteroImputer(views=2, random_state=0),
    RelevanceHashEncoder(views=2, random_state=0),
    HeteroRegressor(views=2, random_state=0),
]
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)


def output(estimator, X):
    names = "transform", "predict_proba", "predict"
    return next(getattr(estimator, n) for n in names if hasattr(estimator, n))(X)


@every_estimator
def test_a_failed_fit_leaves_the_model_as_it_was(estimator):
    X, y = make_table(0, [6, 6])
    estimator = clone(estimator)
    with pytest.raises(ValueError, match="equal blocks"):
        estimator.fit(X[:, 1:], y)
    assert not hasattr(estimator, "n_features_in_")
    before = output(estimator.fit(X, y), X)
    infinite, lacking = X[:, 2:].copy(), X[:, 2:].copy()
    infinite[-2, -1], lacking[:, 5:] = np.inf, np.nan
    for bad in (infinite, lacking, pd.DataFrame(X[:, 1:]).add_prefix("x")):
        with pytest.raises(ValueError, match=r"infinity|View 1|equal blocks"):
            estimator.fit(bad, y)
        assert_array_equal(output(estimator, X), before)


@every_estimator
def test_infinities_are_refused_by_every_method(estimator):
    X, y = make_table(0, [6, 6])
    estimator = clone(estimator).fit(X, y)
    X[3, 7] = -np.inf
    for name in ("transform", "predict", "complete", "simulate", "overlaps"):
        if hasattr(estimator, name):
            with pytest.raises(ValueError, match="infinity"):
                getattr(estimator, name)(X)


CONTAINERS = {
    "list": lambda X: X.tolist(),
    "fortran": np.asfortranarray,
    "strided": lambda X: X.repeat(2, axis=1)[:, ::2],
    "float32": lambda X: X.astype(np.float32),
    "big-endian": lambda X: X.astype(">f8"),
    "None": lambda X: np.where(np.isnan(X), None, X),
    "masked": lambda X: np.ma.array(np.nan_to_num(X, nan=99), mask=np.isnan(X)),
    "pandas": pd.DataFrame,
    "nullable": lambda X: pd.DataFrame(X).astype("Int16"),
    "object": lambda X: pd.DataFrame(X).astype("Int16").astype(object),
    "polars": lambda X: pl.DataFrame(X).fill_nan(None).cast(pl.Int32),
}


@pytest.fixture(scope="module", params=ESTIMATORS, ids=repr)
def on_an_array(request):
    """An estimator, a table of whole numbers, its classes and the answer to it."""
    X, y = make_table(0, [6, 6], n_rows=36)
    X = np.rint(100 * X)
    return request.param, X, y, output(clone(request.param).fit(X, y), X)


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_give_the_same_answer(on_an_array, container):
    estimator, X, y, expected = on_an_array
    table = CONTAINERS[container](X.copy())
    fitted = clone(estimator).fit(table, pd.Series(y, dtype="category"))
    assert_allclose(output(fitted, table), expected, rtol=1e-5, atol=1e-5)


@every_estimator
def test_input_that_is_not_a_dense_table_is_refused(estimator):
    X, y = make_table(0, [6, 6])
    with pytest.raises(TypeError, match="dense data is required"):
        clone(estimator).fit(sparse.csr_array(X), y)
    with pytest.raises(ValueError, match="dim 3"):
        clone(estimator).fit(X.reshape(-1, 2, 6), y)
    with pytest.raises(ValueError, match="2-dimensional"):
        clone(estimator).fit(pd.Series(X[:, 0]), y)


@pytest.mark.parametrize("readout", ["dynamics", "overlap", "ridge"])
def test_one_model_serves_several_threads(readout):
    X, y = make_table(0, [6, 6], n_rows=900)
    model = make_pipeline(
        SimHashEncoder(views=2, n_jobs=2),
        HeteroAssociativeMemory(views=2, readout=readout, n_archetypes=3, n_jobs=2),
    ).fit(X, y)
    pools = [pool["num_threads"] for pool in threadpool_info()]

    def serve(start):
        with config_context(working_memory=2):
            return np.c_[model.predict_proba(X[start::4]), complete(model, X[start::4])]

    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(serve, range(4)))
    expected = np.c_[model.predict_proba(X), complete(model, X)]
    for start, answer in enumerate(answers):
        assert_array_equal(answer, expected[start::4])
    assert [pool["num_threads"] for pool in threadpool_info()] == pools


@every_estimator
@pytest.mark.parametrize("value", [pd.Timestamp("2020"), pd.Timestamp(0, tz="UTC")])
def test_a_column_of_dates_is_refused_by_name(estimator, value):
    X, y = make_table(0, [6, 6])
    with pytest.raises(ValueError, match="column 'k' of X"):
        clone(estimator).fit(
            pd.DataFrame(X, columns=list("abcdefghijkl")).assign(k=value), y
        )
