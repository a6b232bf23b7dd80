"""The energy, and the zero diagonal, against the couplings written out in full."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import softmax

from sklearn_hetero import HeteroAssociativeMemory

LINEAR = ["hebbian", "pseudo_inverse", "projection"]
COUPLING = [[0, 1.0, -0.4], [1.0, 0, 1.7], [-0.4, 1.7, 0]]


def spins(*shape, seed=0):
    return np.random.default_rng(seed).choice([-1.0, 1.0], shape)


def unlike_spins(n_patterns, n_spins, seed=0):
    """Two equal or opposite patterns would make wells too deep to sample quickly."""
    patterns = spins(n_patterns, n_spins, seed=seed)
    patterns[:2, :2] = [[1, 1], [1, -1]]
    return patterns


def store(case, n_spins, **params):
    """Make one of the networks that have an energy, with about `n_spins` a layer."""
    rule, n_views = case
    patterns = unlike_spins(max(2, n_spins // 4), n_spins)
    params |= {"rule": rule, "gamma": 0.05, "sharpness": 6.0}
    if n_views == 1:
        params.setdefault("self_coupling", rule == "dense")
        return HeteroAssociativeMemory.from_patterns(patterns, **params)
    # Reordered or negated spins keep the Gram matrix. The Hebbian rule needs no such.
    last = -patterns
    if rule == "hebbian":
        last = unlike_spins(len(patterns), n_spins + 1, seed=1)
    return HeteroAssociativeMemory.from_patterns(
        np.hstack([patterns, patterns[:, ::-1], last]),
        views=[n_spins, n_spins, last.shape[1]],
        coupling=COUPLING,
        **params,
    )


@pytest.fixture
def full_couplings(literal_field):
    def build(memory):
        layers, alone = range(len(memory.views_)), np.eye(memory.n_features_in_)
        J = np.transpose(
            [np.hstack([literal_field(memory, s, a) for a in layers]) for s in alone]
        )
        return J if memory.self_coupling else J - np.diag(np.diag(J))

    return build


@pytest.mark.parametrize("case", list(product(LINEAR, [1, 3])))
@pytest.mark.parametrize("self_coupling", [True, False])
def test_energy_is_the_quadratic_form_of_symmetric_couplings(
    case, self_coupling, full_couplings
):
    memory = store(case, 20, self_coupling=self_coupling)
    J, X = full_couplings(memory), spins(30, memory.n_features_in_, seed=2)
    assert_allclose(J, J.T, atol=1e-12)
    X[::2, 3:9] = X[1] = np.nan
    states, energy = np.nan_to_num(X), memory.energy(X)
    assert_allclose(energy, -np.sum(states @ J * states, axis=1) / 2, atol=1e-5)
    assert_array_equal(energy, [memory.energy([row])[0] for row in X])


@pytest.mark.parametrize("coupling", [1.3, -0.5])
def test_the_dense_field_is_the_gradient_of_its_energy(coupling, literal_field):
    memory = HeteroAssociativeMemory.from_patterns(
        spins(12, 3000), rule="dense", coupling=coupling
    )
    state = spins(3000, seed=1)
    flipped = state * (1 - 2 * np.eye(20, 3000))
    slope = (memory.energy(flipped) - memory.energy([state])) / (2 * state[:20])
    assert_allclose(slope, literal_field(memory, state, 0)[:20], atol=0.03)
    assert np.abs(slope).max() > 0.15


@pytest.mark.parametrize("case", [*product(LINEAR, [1, 3]), ("dense", 1)])
def test_a_cold_sequential_sweep_never_raises_the_energy(case):
    assert_descends(store(case, 40))


@pytest.mark.parametrize("rule", LINEAR)
def test_nor_does_it_with_spins_that_feel_themselves(rule):
    assert_descends(store((rule, 1), 40, self_coupling=True))


def test_nor_with_layers_of_unequal_entropy(noisy_codes):
    sizes = [30, 40, 50]
    X, y, _ = noisy_codes(sizes, n_classes=9, n_rows=45, flips=[0, 0.3, 0.5])
    memory = HeteroAssociativeMemory(views=sizes, rule="hebbian").fit(X, y)
    assert np.ptp(memory.rho_) > 0.5
    assert_descends(memory)


def assert_descends(memory):
    memory.set_params(update="sequential", beta=1e12, n_steps=1)
    X = spins(300, memory.n_features_in_, seed=3)
    energies = [memory.energy(X)]
    for seed in range(6):
        _, X = memory.simulate(X, return_spins=True, random_state=seed)
        energies.append(memory.energy(X))
    assert np.diff(energies, axis=0).max() < 1e-5
    assert (energies[-1] - energies[0]).mean() < -1


@pytest.mark.parametrize("case", list(product(LINEAR, [1, 3])))
def test_a_small_network_samples_its_boltzmann_distribution(case):
    n_spins = 6 if case[1] == 1 else 2
    memory = store(case, n_spins, update="sequential", beta=0.7, n_steps=30)
    states = np.array(list(product([-1, 1], repeat=memory.n_features_in_)))
    expected = softmax(-0.7 * memory.energy(states))
    assert expected.max() > 3 * expected.min()
    _, X = memory.simulate(
        np.ones((30_000, states.shape[1])),
        return_spins=True,
        trajectory=False,
        random_state=0,
    )
    index = (X > 0) @ 2 ** np.arange(X.shape[1])[::-1]
    counts = np.bincount(index, minlength=len(states))
    assert stats.chisquare(counts, expected * len(X)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("rule", "cause"),
    [("pseudo_inverse", "Gram"), ("projection", "Gram"), ("dense", "softmax")],
)
def test_a_field_that_is_no_gradient_has_no_energy(rule, cause):
    X = spins(5, 60)
    memory = HeteroAssociativeMemory.from_patterns(X, views=2, rule=rule)
    with pytest.raises(ValueError, match=f"no energy.*{cause}.*not a gradient"):
        memory.energy(X)


@pytest.mark.parametrize("rule", LINEAR)
@pytest.mark.parametrize("update", ["parallel", "sequential"])
@pytest.mark.parametrize("n_stored", [2, 25])  # Two would be grouped into kinds.
def test_without_self_coupling_the_diagonal_is_zero(
    rule, update, n_stored, full_couplings
):
    params = {"rule": rule, "update": update, "self_coupling": False, "coupling": 0.8}
    memory = HeteroAssociativeMemory.from_patterns(
        spins(n_stored, 41), beta=1.5, n_steps=1, **params
    )
    J, start = full_couplings(memory), spins(41, seed=4)
    means = start.copy()
    for _ in range(2):
        seen = means if update == "sequential" else means.copy()
        for i in range(41):
            means[i] = np.tanh(1.5 * J[i] @ seen)
    completed = memory.set_params(n_steps=2).complete([start], clamp=False)[0]
    decided = np.abs(means) > 1e-4
    assert_array_equal(completed[decided], np.sign(means[decided]))

    _, runs = memory.set_params(n_steps=1).simulate(
        np.tile(start, (3000, 1)), return_spins=True, random_state=0
    )
    # Each spin answers the state in which its turn found the others.
    earlier = np.tril(J, -1) * (update == "sequential")
    fields = J @ start + (runs - start) @ earlier.T
    assert_allclose((runs - np.tanh(1.5 * fields)).mean(axis=0), 0, atol=0.08)


def test_the_hopfield_network_collapses_only_without_self_coupling():
    patterns = spins(400, 2000)
    memory = HeteroAssociativeMemory.from_patterns(
        patterns, rule="hebbian", beta=1e6, n_steps=100, random_state=0
    )

    def overlap():
        return np.diag(memory.simulate(patterns[:16], trajectory=False)[:, 0]).mean()

    assert overlap() > 0.95
    memory.set_params(self_coupling=False)
    assert overlap() == pytest.approx(0.33, abs=0.08)


def test_self_coupling_changes_nothing_with_several_views():
    X = spins(5, 60)
    memory = HeteroAssociativeMemory.from_patterns(X, views=2, rule="dense", beta=1)
    expected = memory.simulate(X, random_state=0)
    memory.set_params(self_coupling=False)
    assert_array_equal(memory.simulate(X, random_state=0), expected)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"self_coupling": "False"}, "self_coupling must be True or False"),
        ({"self_coupling": False, "rule": "dense"}, "needs a linear rule"),
        ({"step_size": 0}, "step_size must be"),
        ({"step_size": 2}, "step_size must be"),
    ],
)
def test_bad_parameters_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        HeteroAssociativeMemory.from_patterns(spins(2, 8), **params)
