import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklearn_hetero._tables import holds_classes
from sklearn_hetero._utils.linalg import principal_axes
from sklearn_hetero._utils.sampling import sample_rows
from sklearn_hetero._utils.warn import quiet, warn_user
from sklearn_hetero.preprocessing import ViewScreen


def test_quiet_silences_only_its_own_thread():
    other = threading.Thread(target=warn_user, args=["loud"])
    with pytest.warns(UserWarning, match="loud") as caught, quiet():  # noqa: PT031
        with quiet():
            pass
        warn_user("silent")
        other.start()
        other.join()
    assert len(caught) == 1


def test_labels_in_another_order_are_reported_at_the_users_line():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)))
    y, model = pd.Series(np.arange(20) % 2), make_pipeline(ViewScreen())
    with pytest.warns(UserWarning, match=r"y\.loc\[X\.index\]") as caught:
        model.fit(X[::-1], y)
    assert caught[0].filename == __file__
    model.fit(X[::-1], y[::-1]).fit(X[:10], y[10:]).fit(X[::-1], y.to_numpy())


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (np.arange(1600) % 100, True),
        (["a", "b", "a", "b"], True),
        ([[1.0], [1.0], [2.0], [2.0]], True),
        (np.arange(1600), False),
        ([0.5, 0.5, 1.0, 1.0], False),
        (np.ones((4, 2)), False),
        (None, False),
    ],
)
def test_what_counts_as_classes(y, expected):
    assert holds_classes(y) is expected


def test_a_sample_keeps_a_rare_class_and_a_rare_view():
    labels, observed = np.zeros(10_000, int), np.zeros((10_000, 1), bool)
    labels[1:6], observed[7:9] = 1, True
    rows = sample_rows(labels, 500, observed)
    assert set(rows) >= {1, 2, 3, 4, 5, 7, 8}
    assert 500 <= len(rows) < 510


@pytest.mark.parametrize("shape", [(40, 8), (8, 40), (600, 600)])
def test_principal_axes_are_those_of_the_covariance(shape):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(shape[0], 4)) @ rng.normal(size=(4, shape[1]))
    rows -= rows.mean(axis=0)
    variances, axes = principal_axes(rows, 6)
    assert axes.shape[1] == 4
    assert_allclose(axes * variances @ axes.T, np.cov(rows.T), atol=1e-9)
