import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_hetero import SimHashEncoder
from sklearn_hetero.metrics import make_view_scorer


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_regressor_is_scored_on_a_frame_with_categories(library):
    x, sites = np.random.default_rng(0).normal(size=300), ["a", "b"] * 150
    if library == "pandas":
        X = pd.DataFrame({"x": x, "site": pd.Categorical(sites)})
        hidden = X.assign(site=X["site"].mask(x < np.inf))
    else:
        X = pl.DataFrame({"x": x, "site": pl.Series(sites, dtype=pl.Categorical)})
        hidden = X.with_columns(site=pl.lit(None, dtype=pl.Categorical))
    y = x + np.arange(300) % 2
    encoder = SimHashEncoder(views=2, offsets=True, random_state=0)
    model = make_pipeline(encoder, FunctionTransformer(np.nan_to_num), Ridge()).fit(
        X, y
    )
    both, first = (make_view_scorer(k, views=2, scoring="r2") for k in ([0, 1], [0]))
    assert both(model, X, y) == model.score(X, y) > 0.9
    assert first(model, X, y) == model.score(hidden, y) < 0.85
