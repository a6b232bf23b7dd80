import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline

from sklearn_hetero import (
    HeteroAssociativeMemory,
    HeteroImputer,
    LDASimHashEncoder,
    SpectralFeatures,
    complete,
)

VERSIONS = ["v1", "v2", "v3", "v4", "v5", "v6"]


def load_skops(path):
    types = skops.io.get_untrusted_types(file=path)
    assert all(name.startswith("sklearn_hetero.") for name in types)
    return skops.io.load(path, trusted=types)


FORMATS = {
    "pickle": (
        lambda model, path: path.write_bytes(pickle.dumps(model)),
        lambda path: pickle.loads(path.read_bytes()),
    ),
    "joblib": (joblib.dump, joblib.load),
    "skops": (skops.io.dump, load_skops),
}


@pytest.fixture(params=[(v, f) for v in VERSIONS for f in FORMATS], ids="-".join)
def stored(request):
    version, suffix = request.param
    folder = Path(__file__).parent / version
    with np.load(folder / "outputs.npz") as outputs:
        estimators = FORMATS[suffix][1](folder / f"estimators.{suffix}")
        return estimators, {"version": version, **outputs}


def fitted_sets(estimator, name, rows):
    """Of four views, the third version answered two or three by a wrong stand-in."""
    if name in ("frame_classifier", "frame_regressor"):
        estimator, rows = estimator.memory_, estimator.encoder_.transform(rows)
    elif name != "kernel":
        return np.ones(len(rows), dtype=bool)
    n_views = sum(~np.isnan(rows[:, view]).all(axis=1) for view in estimator.views_)
    return ~np.isin(n_views, [2, 3])


def test_released_models_give_their_stored_outputs(stored):
    estimators, outputs = stored
    calls = [key.split(".") for key in outputs if "." in key]
    assert {name for name, _ in calls} == set(estimators)
    for name, method in calls:
        rows = outputs["night"] if name == "stager" else outputs["X"][24:]
        if name.startswith("frame"):
            rows = pd.DataFrame(outputs["cells"], columns=list("abcd"))
            rows["site"] = outputs["site"]
        result = getattr(estimators[name], method)(rows)
        if name.startswith("frame"):
            result = np.asarray(result)[:, :4].astype(float)
        kept = fitted_sets(estimators[name], name, rows)
        kept |= outputs["version"] != "v3"
        assert kept.sum() > 2
        assert_allclose(result[kept], outputs[f"{name}.{method}"][kept], atol=1e-5)
        assert np.isfinite(result[~kept]).all()


def test_released_models_can_go_on_learning_and_decoding(stored):
    estimators, outputs = stored
    X, y, memory = outputs["X"], outputs["y"], estimators["memory"]
    assert_allclose(
        memory.partial_fit(X[24:], y[24:]).predict_proba(X),
        clone(memory).fit(X, y).predict_proba(X),
    )
    signal = estimators["lda"].inverse_transform(outputs["lda.transform"])
    assert_array_equal(np.isnan(signal), np.isnan(X[24:]))


def is_plain(value):
    if isinstance(value, BaseEstimator):
        state = vars(value).keys() - value.get_params(deep=False)
        return all(is_plain(getattr(value, name)) for name in state)
    if type(value) is list:
        return all(map(is_plain, value))
    return isinstance(value, np.ndarray | np.generic | int | float | str | None)


def test_released_models_hold_plain_state_and_todays_parameters(stored):
    for estimator in stored[0].values():
        assert is_plain(estimator)
        stored_state = estimator.__getstate__().get("_answer", [])
        assert type(stored_state) is list
        assert is_plain(stored_state)
        assert repr(clone(estimator)) == repr(estimator)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("readout", ["dynamics", "ridge", "logistic", "kernel"])
def test_pipelines_round_trip_and_hold_only_plain_state(suffix, readout, tmp_path):
    X, y = np.random.default_rng(0).normal(size=(30, 2, 32)), list("abc") * 10
    X[:4, 0] = np.nan
    model = make_pipeline(
        SpectralFeatures(window=8),
        HeteroImputer(views=2, n_spins=32),
        LDASimHashEncoder(views=2, n_spins=32),
        HeteroAssociativeMemory(views=2, readout=readout),
    ).fit(X, y)
    dump, load = FORMATS[suffix]
    dump(model, tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert all(map(is_plain, loaded))
    assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    assert_array_equal(complete(loaded, X), complete(model, X))
