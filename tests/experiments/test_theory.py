import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from sklearn_hetero import HeteroAssociativeMemory
from sklearn_hetero.experiments import mean_field_overlap, retrieval_boundary


@pytest.mark.parametrize(("n_views", "n_sources"), [(1, 1), (2, 1), (3, 2), (6, 5)])
def test_equal_layers_follow_curie_weiss_right_up_to_the_transition(n_views, n_sources):
    cold = [1.0001, 1.01, 1.5, 4]
    expected = [brentq(lambda m, b=b: np.tanh(b * m) - m, 1e-6, 1) for b in cold]
    betas = np.array([0, 0.9999, 1, *cold, np.inf]) / (0.7 * n_sources)
    overlaps = mean_field_overlap(betas, 0.7, n_views=n_views)
    assert overlaps.shape == (8, n_views)
    assert_allclose(overlaps.T - [0, 0, 0, *expected, 1], 0, atol=1e-4)


def test_any_couplings_order_where_their_largest_eigenvalue_says():
    g = np.random.default_rng(0).normal(size=(5, 5))
    g = np.triu(g, 1) + np.triu(g, 1).T
    critical = 1 / np.linalg.eigvalsh(g)[-1]
    hot, warm, cold = mean_field_overlap(critical * np.array([0.99, 1.01, 3]), g)
    assert not hot.any()
    assert np.abs(warm).max() > 0.05
    assert_allclose(cold, np.tanh(3 * critical * g @ cold), atol=1e-9)


def test_negative_couplings_turn_a_layer_over_or_order_nothing():
    assert_allclose(mean_field_overlap(2, -1, n_views=2), [0.9575, -0.9575], atol=1e-4)
    assert mean_field_overlap(2, -1) == 0


@pytest.mark.parametrize("update", ["parallel", "sequential", "langevin"])
@pytest.mark.parametrize("beta", [0.25, 0.6])
def test_runs_agree_with_the_mean_field(update, beta, noisy_sizes):
    memory, start = noisy_sizes
    runs = memory.set_params(update=update, beta=beta).simulate(start, random_state=0)
    theory = mean_field_overlap(
        beta,
        memory.coupling,
        archetypes=memory.archetypes_,
        rho=memory.rho_,
        update=update,
    )
    assert theory.any() == (beta > 0.5)
    assert_allclose(runs[:, 15:, :, 0].mean(axis=(0, 1)), theory, atol=0.015)


@pytest.fixture(scope="module")
def noisy_sizes():
    """Layers that differ in size, coupling and ρ, with two correlated archetypes."""
    rng, sizes = np.random.default_rng(0), [1000, 2000, 4000]
    first = rng.choice([-1, 1], sum(sizes))
    patterns = np.array([first, first * rng.choice([-1, 1], len(first), p=[0.4, 0.6])])
    y = np.arange(10) % 2
    flipped = rng.random((10, len(first))) < np.repeat([0.3, 0.1, 0], sizes)
    coupling = [[0, 1, 0.5], [1, 0, 2], [0.5, 2, 0]]
    memory = HeteroAssociativeMemory(views=sizes, rule="hebbian", coupling=coupling)
    memory.fit(np.where(flipped, -patterns[y], patterns[y]), y)
    return memory, np.hstack(memory.archetypes_)[[0] * 12]


def test_the_boundary_has_its_known_limits():
    assert retrieval_boundary(np.inf) == pytest.approx(0.137906, abs=1e-6)
    assert retrieval_boundary([[0, 0.5, 1]]).tolist() == [[0, 0, 0]]
    # Near T = 1 it follows T = 1 - 1.95 √α.
    assert 0.001 / retrieval_boundary(1 / 0.999) ** 0.5 == pytest.approx(1.95, abs=0.01)


@pytest.mark.parametrize("beta", [1.3, 2, 5, 20])
def test_the_equations_retrieve_below_the_boundary_and_not_above(beta):
    z = np.linspace(-8, 8, 1601)
    density = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()

    def overlap(load):
        m, q = 1.0, 1.0
        for _ in range(1000):
            r = q / (1 - beta * (1 - q)) ** 2
            spin = np.tanh(beta * (m + np.sqrt(load * r) * z))
            m, q = density @ spin, density @ spin**2
            if m < 0.3:
                break
        return m

    boundary = retrieval_boundary(beta)
    assert overlap(0.99 * boundary) > 0.5
    assert overlap(1.01 * boundary) < 0.3


@pytest.mark.parametrize("function", [mean_field_overlap, retrieval_boundary])
@pytest.mark.parametrize("beta", [-1, np.nan, "hot", None, True, [1, None]])
def test_bad_temperatures_are_named(function, beta):
    with pytest.raises(ValueError, match="beta must hold numbers"):
        function(beta)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coupling": [[0, 1], [2, 0]]}, "symmetric"),
        ({"coupling": [[0, 1], [1]]}, "coupling must hold numbers"),
        ({"coupling": np.ones((2, 2)), "n_views": 3}, "3 x 3"),
        ({"n_views": 0}, "n_views must be"),
        ({"n_views": 10**10}, "GiB"),
        ({"archetypes": np.ones((2, 5))}, "archetypes must be a list"),
        ({"archetypes": [np.zeros((2, 5))]}, "archetypes must be a list"),
        ({"archetypes": [np.ones((2, 5))], "n_views": 2}, "Leave n_views out"),
        ({"rho": [0, 0]}, "rho must be"),
        ({"update": "glauber"}, "update must be"),
    ],
)
def test_bad_networks_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mean_field_overlap(1, **options)
