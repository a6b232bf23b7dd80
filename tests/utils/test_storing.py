import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_hetero import (
    HeteroAssociativeMemory,
    HeteroImputer,
    SimHashEncoder,
    SpectralFeatures,
)

X = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 32))).add_prefix("x")
Y = np.arange(12) % 2 == 0


def round_trip(estimator):
    data = skops.io.dumps(estimator)
    types = skops.io.get_untrusted_types(data=data)
    assert all(name.startswith("sklearn_hetero.") for name in types)
    return skops.io.loads(data, trusted=types)


@pytest.mark.parametrize(
    "Estimator",
    [SimHashEncoder, HeteroAssociativeMemory, HeteroImputer, SpectralFeatures],
)
def test_any_selectors_round_trip_through_skops(Estimator):
    views = [X.columns[:8], slice(*np.array([8, 16])), range(16, 24)]
    views += [pd.Series(np.arange(32) >= 24)]
    estimator = Estimator(views=views).fit(X, Y)
    loaded = round_trip(estimator)
    method = "transform" if hasattr(estimator, "transform") else "predict_proba"
    assert_array_equal(getattr(loaded, method)(X), getattr(estimator, method)(X))
    assert loaded.views[:3] == [list(X.columns[:8]), slice(8, 16), list(range(16, 24))]
    assert estimator.views is views
    clone(loaded).fit(X, Y)


def test_weights_of_boolean_classes_round_trip_through_skops():
    memory = HeteroAssociativeMemory(class_weight={False: 5, np.True_: 1})
    loaded = round_trip(memory)
    assert loaded.class_weight == {False: 5, True: 1}
    assert_array_equal(loaded.fit(X, Y).class_prior_, [5 / 6, 1 / 6])


@pytest.mark.parametrize("Estimator", [SimHashEncoder, HeteroImputer])
@pytest.mark.parametrize(
    "views",
    [
        [X.columns[:6].values, X.columns[6:].values],
        [pl.Series(list(X.columns[:6])), pd.array(range(6, 32))],
        pd.Series([6, 26], index=["a", "b"]),
    ],
    ids=["values", "arrays", "widths"],
)
def test_pandas_and_polars_parameters_round_trip_through_skops(Estimator, views):
    n_spins = pd.Series([16, 24], index=["a", "b"])
    estimator = Estimator(views=views, n_spins=n_spins).fit(X)
    loaded = round_trip(estimator)
    assert_array_equal(loaded.transform(X), estimator.transform(X))
    assert loaded.n_spins == [16, 24]
    clone(loaded).fit(X)
