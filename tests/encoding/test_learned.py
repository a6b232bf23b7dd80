import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_circles

from sklearn_hetero import LDASimHashEncoder, LearnedHashEncoder
from sklearn_hetero.metrics import separation_gap


def test_codes_separate_classes_that_no_axis_does():
    X, y = make_circles(600, noise=0.05, factor=0.5, random_state=0)
    linear, learned = (
        separation_gap(encoder.fit(X[:300], y[:300]).transform(X[300:]), y[300:])
        for encoder in (LDASimHashEncoder(), LearnedHashEncoder(random_state=0))
    )
    assert learned > 0.5 > 0.05 > linear


def test_spins_are_signs_of_the_stored_layer(blobs):
    X, y = blobs(n_rows=90)
    encoder = LearnedHashEncoder(16, n_epochs=5, offsets=True, random_state=0).fit(X, y)
    inputs = (X - encoder.means_[0]) @ encoder.coefs_[0] + encoder.intercepts_[0]
    units = np.maximum(inputs, 0)
    points = (units - units.mean(axis=0)) @ encoder.whitenings_[0]
    assert_allclose(encoder.whiten(X)[0], points, atol=1e-9)
    sides = points @ encoder.hyperplanes_[0] > encoder.offsets_[0] + 1e-7
    assert_array_equal(encoder.transform(X) > 0, sides)


def test_missing_and_constant_views(blobs):
    X, y = blobs(n_rows=90)
    X[:30, :10], X[:, 20:] = np.nan, 3.0
    encoder = LearnedHashEncoder(16, n_epochs=5, n_spins=8, views=3, random_state=0)
    with pytest.warns(UserWarning, match="View 2 is constant"):
        signal = encoder.inverse_transform(encoder.fit_transform(X, y))
    assert_array_equal(np.isnan(signal), np.isnan(X))
    assert_allclose(signal[:, 20:], 3)


@pytest.mark.parametrize("name", ["n_hidden", "n_epochs", "n_spins"])
def test_absurd_sizes_are_refused(name, blobs):
    with pytest.raises(ValueError, match="GiB"):
        LearnedHashEncoder(**{name: 10**9}).fit(*blobs(n_rows=30))


def test_an_interrupt_that_the_network_swallows_still_stops_the_fit(blobs):
    def press_control_c(frame, event, argument):
        is_product = frame.f_code.co_name == "safe_sparse_dot"
        if is_product and "neural_network" in frame.f_back.f_code.co_filename:
            raise KeyboardInterrupt

    encoder = LearnedHashEncoder()
    sys.setprofile(press_control_c)
    try:
        with (
            pytest.warns(UserWarning, match="interrupted"),
            pytest.raises(KeyboardInterrupt),
        ):
            encoder.fit(*blobs(n_rows=30))
    finally:
        sys.setprofile(None)
    assert not hasattr(encoder, "views_")
