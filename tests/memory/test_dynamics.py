import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.base import clone

from sklearn_hetero import HeteroAssociativeMemory
from sklearn_hetero._utils.exact import spin_sums
from sklearn_hetero.memory._field.dynamics import draw_totals
from sklearn_hetero.memory._field.network import Layer

RULES = ["hebbian", "pseudo_inverse", "projection", "dense", "kernel"]
SIZES = [40, 64, 90]
EDGES = np.cumsum([0, *SIZES])
COUPLING = [[0, 1.0, 0.4], [1.0, 0, 1.7], [0.4, 1.7, 0]]


def assert_signs(spins, field):
    clear = np.abs(field) > 1e-5
    assert clear.mean() > 0.9
    assert_array_equal(spins[clear], np.sign(field[clear]))


@pytest.fixture(params=[3, 9], ids=["by kind", "by spin"])
def n_classes(request):
    """The spins of three archetypes are updated in groups, and those of nine singly."""
    return request.param


@pytest.fixture
def uneven(noisy_codes):
    """A memory whose layers differ in size, coupling and ρ, and a row for it."""

    def make(n_classes=3, **params):
        X, y, _ = noisy_codes(SIZES, n_classes, 5 * n_classes, flips=[0.1, 0.3, 0.42])
        params = {"coupling": COUPLING, "gamma": 0.05, "sharpness": 3.0, **params}
        return HeteroAssociativeMemory(views=SIZES, **params).fit(X, y), X[0].copy()

    return make


@pytest.mark.parametrize("rule", RULES)
def test_a_missing_layer_takes_the_sign_of_its_field(
    rule, n_classes, uneven, literal_field
):
    memory, row = uneven(n_classes, rule=rule)
    assert np.ptp(memory.rho_) > 0.5
    for a, columns in enumerate(memory.views_):
        cue = row.copy()
        cue[columns] = np.nan
        assert_signs(memory.complete([cue])[0, columns], literal_field(memory, row, a))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("clamp", [False, True])
def test_each_spin_is_up_with_the_probability_of_the_update_rule(
    rule, clamp, n_classes, uneven, literal_field
):
    memory, row = uneven(n_classes, rule=rule, beta=0.6, n_steps=1)
    field = np.concatenate([literal_field(memory, row, a) for a in range(3)])
    expected = (1 + np.tanh(0.6 * field)) / 2
    free = np.ones(len(row), dtype=bool)
    if clamp:
        # Part of the first layer, whose field comes from the other two.
        free[25:] = False
        row[free] = np.nan
    _, spins = memory.simulate(
        np.tile(row, (4000, 1)), clamp=clamp, return_spins=True, random_state=0
    )
    assert (spins[:, ~free] == row[~free]).all()
    ups = (spins[:, free] == 1).sum(axis=0)
    low, high = stats.binom.interval(1 - 1e-6, 4000, expected[free])
    assert ((low <= ups) & (ups <= high)).all()


@pytest.mark.parametrize("n", [1, 5, 300])
@pytest.mark.parametrize("drive", [-3.5, -0.4, 0.0, 1.0, 3.0])
def test_totals_are_binomial_also_in_the_tails(n, drive):
    drives = np.full((1, 100_000), drive, dtype=np.float32)
    totals = draw_totals(drives, np.array([[n]]), np.random.default_rng(0))
    counts = np.bincount((totals[0].astype(int) + n) // 2, minlength=n + 1)
    pmf = stats.binom.pmf(np.arange(n + 1), n, (1 + np.tanh(drive)) / 2)
    low, high = stats.binom.interval(1 - 1e-6, 100_000, pmf)
    assert ((low <= counts) & (counts <= high)).all()


@pytest.mark.parametrize("update", ["parallel", "sequential"])
@pytest.mark.parametrize("clamp", [False, True])
def test_grouped_runs_are_distributed_as_those_of_single_spins(
    update, clamp, uneven, literal_field
):
    memory, row = uneven(beta=(0.3, 0.9), n_steps=6, update=update)
    row[30:150] = np.nan
    runs = memory.simulate(np.tile(row, (3000, 1)), clamp=clamp, random_state=0)

    rng, units = np.random.default_rng(0), np.eye(len(row))
    J = [np.array([literal_field(memory, unit, a) for unit in units]) for a in range(3)]
    state = np.where(np.isnan(row), rng.choice([-1.0, 1.0], (3000, len(row))), row)
    plain = [memory.overlaps(state)]
    for beta in np.linspace(0.3, 0.9, 6):
        seen = state if update == "sequential" else state.copy()
        for couplings, layer in zip(J, memory.views_, strict=True):
            mean = np.tanh(beta * seen @ couplings)
            drawn = np.sign(mean + rng.uniform(-1, 1, mean.shape))
            state[:, layer] = np.where(clamp & ~np.isnan(row[layer]), row[layer], drawn)
        plain.append(memory.overlaps(state))
    finals = [r[:, [0, 1, -1]].reshape(3000, -1).T for r in (runs, np.stack(plain, 1))]
    tests = [stats.ks_2samp(a, b, method="asymp") for a, b in zip(*finals, strict=True)]
    assert min(test.pvalue for test in tests) > 1e-4


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("update", ["parallel", "sequential"])
@pytest.mark.parametrize("beta", [1.5, (0.2, 3.0)])
def test_completion_follows_the_mean_field_equations(
    rule, update, beta, n_classes, uneven, literal_field
):
    memory, _ = uneven(n_classes, rule=rule, update=update, beta=beta, n_steps=12)
    rng = np.random.default_rng(1)
    cues = rng.choice([-1.0, 1.0], (6, sum(SIZES)))
    cues[:3, 40:] = cues[3:, 20:110] = np.nan
    for cue, completed in zip(cues, memory.complete(cues), strict=True):
        state = np.nan_to_num(cue)
        for beta_now in np.linspace(*np.broadcast_to(beta, 2), 12):
            seen = state if update == "sequential" else state.copy()
            for a in range(3):
                layer = slice(*EDGES[a : a + 2])
                mean = np.tanh(beta_now * literal_field(memory, seen, a))
                state[layer] = np.where(np.isnan(cue[layer]), mean, cue[layer])
        decided = np.abs(state) > 1e-3
        assert decided.mean() > 0.9
        assert_array_equal(completed[decided], np.sign(state[decided]))


def test_sequential_layers_see_the_ones_before_them(n_classes, uneven, literal_field):
    memory, _ = uneven(n_classes, update="sequential", beta=1e9, n_steps=1)
    state = np.random.default_rng(2).choice([-1.0, 1.0], sum(SIZES))
    _, spins = memory.simulate([state], return_spins=True)
    for a in range(3):
        state[slice(*EDGES[a : a + 2])] = np.sign(literal_field(memory, state, a))
    assert_array_equal(spins[0], state)


def test_a_lone_layer_is_swept_spin_by_spin(noisy_codes, literal_field):
    X, y, _ = noisy_codes([31], n_classes=7, n_rows=21)
    memory = HeteroAssociativeMemory(update="sequential", beta=1e9, n_steps=1).fit(X, y)
    starts = np.random.default_rng(0).choice([-1.0, 1.0], (20, 31))
    _, spins = memory.simulate(starts, return_spins=True)
    _, at_once = memory.set_params(update="parallel").simulate(
        starts, return_spins=True
    )
    for state in starts:
        for i in range(31):
            state[i] = np.sign(literal_field(memory, state, 0)[i])
    assert_array_equal(spins, starts)
    assert (spins != at_once).any()


@pytest.mark.parametrize("n_views", [1, 2, 4])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("update", ["parallel", "sequential"])
def test_released_completion_cleans_the_cue(n_views, rule, update, noisy_codes):
    X, y, patterns = noisy_codes([120], n_rows=6, flips=0.05)
    memory = HeteroAssociativeMemory.from_patterns(
        patterns, views=n_views, rule=rule, update=update, n_steps=5
    )
    X[:, 60:] = np.nan
    assert_array_equal(memory.complete(X, clamp=False), patterns[y])
    assert_array_equal(memory.complete(X), np.where(np.isnan(X), patterns[y], X))


@pytest.mark.parametrize("clamp", [False, True])
def test_trajectory_starts_at_the_cue_and_ends_at_the_spins(clamp, n_classes, uneven):
    memory, row = uneven(n_classes, beta=0.7, n_steps=4)
    X = np.tile(row, (50, 1))
    X[:, 70:] = np.nan
    options = {"clamp": clamp, "random_state": 3}
    runs, spins = memory.simulate(X, return_spins=True, **options)
    assert runs.shape == (50, 5, 3, n_classes)
    assert_array_equal(runs[:, 0, 0], memory.overlaps(X)[:, 0])
    assert runs[:, 0, 2].std() == pytest.approx(90**-0.5, rel=0.25)
    assert_array_equal(runs[:, -1], memory.overlaps(spins))
    assert_array_equal(runs, memory.simulate(X, **options))
    assert_array_equal(runs[:, -1], memory.simulate(X, trajectory=False, **options))


def test_runs_do_not_depend_on_threads_and_differ_between_rows(noisy_codes):
    X, _, patterns = noisy_codes([600] * 2, n_classes=70, n_rows=1)
    X = np.tile(X, (500, 1))
    runs = [
        HeteroAssociativeMemory.from_patterns(
            patterns, views=2, beta=1, n_steps=3, n_jobs=n_jobs, random_state=0
        ).simulate(X)
        for n_jobs in (1, 2)
    ]
    assert_array_equal(*runs)
    assert len(np.unique(runs[0], axis=0)) == 500


def test_projection_makes_archetypes_fixed_points_at_high_load(noisy_codes):
    patterns = noisy_codes([100] * 3, n_classes=70)[2]
    memory = HeteroAssociativeMemory.from_patterns(patterns, views=3, rule="projection")
    assert_array_equal(memory.complete(patterns, clamp=False), patterns)
    memory.set_params(rule="pseudo_inverse")
    assert (memory.complete(patterns, clamp=False) != patterns).any()


def test_new_parameters_act_as_after_a_refit(uneven):
    changes = {"rule": "projection", "gamma": 2.0, "beta": 0.8, "n_steps": 3}
    (memory, row), (refitted, _) = uneven(rule="hebbian"), uneven(**changes)
    expected = refitted.simulate([row], random_state=0)
    assert_array_equal(
        memory.set_params(**changes).simulate([row], random_state=0), expected
    )
    assert (
        refitted.set_params(gamma=0).simulate([row], random_state=0) != expected
    ).any()


@pytest.mark.parametrize("gamma", [0, 1e-12, 1e-3])
def test_opposite_archetypes_work_with_any_ridge(gamma, noisy_codes):
    pattern = noisy_codes([64, 64])[2][0]
    patterns = np.array([pattern, -pattern])
    memory = HeteroAssociativeMemory.from_patterns(patterns, views=2, gamma=gamma)
    cues = patterns.copy()
    cues[:, 64:] = np.nan
    assert_array_equal(memory.complete(cues), patterns)
    assert_array_equal(memory.predict(cues), [0, 1])


def test_a_zero_field_gives_the_same_spins_on_both_paths(n_classes, uneven):
    memory, row = uneven(n_classes, coupling=0)
    row[40:] = np.nan
    assert (memory.complete([row])[0, 40:] == -1).all()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("uniform", [True, False])
def test_many_layers_feel_the_same_field(rule, uniform, noisy_codes, literal_field):
    sizes = list(range(11, 22))
    X, y, _ = noisy_codes(sizes, n_rows=15, flips=np.linspace(0, 0.3, 11))
    g = np.random.default_rng(0).random((11, 11))
    params = {"rule": rule, "coupling": 0.3 if uniform else g + g.T, "sharpness": 1.0}
    params |= {"update": "sequential", "n_steps": 1, "beta": 0.3}
    memory = HeteroAssociativeMemory(views=sizes, **params).fit(X, y)
    cue = X[0].copy()
    cue[memory.views_[2][0] : memory.views_[9][0]] = np.nan
    completed, means = memory.complete([cue])[0], np.nan_to_num(cue)
    for a in range(2, 9):
        field = literal_field(memory, means, a)
        means[memory.views_[a]] = np.tanh(0.3 * field)
        assert_signs(completed[memory.views_[a]], field)


@pytest.mark.parametrize("n_spins", [2047, 2048])
def test_sums_of_paired_runs_are_exact_at_the_extremes(n_spins):
    signs = np.random.default_rng(0).choice(np.float32([-1, 1]), (65, n_spins))
    signs[:8], signs[8:16] = 1, -1
    spins = signs[np.random.default_rng(1).permutation(65)].T.astype(np.int8)
    assert_array_equal(spin_sums(signs, spins), signs.astype(int) @ spins)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.float16, np.int8, bool])
def test_layers_read_signs_and_gaps_of_any_type(dtype, n_classes):
    rng = np.random.default_rng(0)
    patterns = rng.choice(np.float32([-1, 1]), (n_classes, 2000))
    X = rng.integers(-2, 3, (150, 2000)).astype(dtype)
    if X.dtype.kind == "f":
        X[30:70] = X[100::7] = X[80:110, ::3] = np.nan
    values = X.astype(float)
    sums, unknown = patterns @ (1.0 * (values > 0) - (values <= 0)).T, np.isnan(values)

    layer = Layer(patterns, np.arange(2000), group=True)
    assert layer.patterns is patterns
    assert layer.grouped == (n_classes == 3)
    overlaps, shares = layer.measure(X)
    assert_array_equal(overlaps, sums / 2000)
    assert_array_equal(shares, (~unknown).mean(axis=1))
    hold = layer.read(X)
    assert_array_equal(hold.sums, sums)
    assert_array_equal(hold.free.sum(axis=0), unknown.sum(axis=1))


def test_a_memory_stored_before_the_newer_parameters_gets_their_defaults(uneven):
    memory, row = uneven()
    state = dict(memory.__getstate__())
    del state["self_coupling"], state["step_size"]
    opened = HeteroAssociativeMemory.__new__(HeteroAssociativeMemory)
    opened.__setstate__(state)
    assert repr(clone(opened)) == repr(memory)
    assert_array_equal(opened.complete([row]), memory.complete([row]))
