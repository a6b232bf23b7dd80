import copy
import pickle
from io import BytesIO

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from sklearn_hetero.datasets import _build_stager
from sklearn_hetero.sleep import SleepStager, load_sleep_stager, stage_night
from sklearn_hetero.sleep._stager import WEIGHTS, load_arrays, save_arrays
from sklearn_hetero.sleep._staging.model import anchored_features, local_features

STAGES = np.repeat([0, 2, 3, 2, 4, 0], 15)


def toy_night(seed, channels=(0, 1, 2)):
    noise = np.random.default_rng(seed).normal(0, 0.2, (len(STAGES), 3, 5))
    return only(3 * np.eye(5)[STAGES, None] + noise, channels)


def only(powers, channels):
    return np.where(np.isin(range(3), channels)[:, None], powers, np.nan)


@pytest.fixture(scope="module")
def bundled():
    return load_sleep_stager()


@pytest.fixture(scope="module")
def own():
    """Trained on a cohort with neither a posterior EEG, nor an EOG, nor N1."""
    nights = [toy_night(seed, [0]) for seed in range(3)]
    unscored = np.where(np.arange(len(STAGES)) % 9, STAGES, -1)
    return SleepStager(n_estimators=2, random_state=0).fit(nights, [unscored] * 3)


@pytest.mark.filterwarnings("ignore:.* is short")
def test_a_cohort_may_lack_channels_and_stages(own, write_night):
    assert np.mean(own.predict(toy_night(9)) == STAGES) > 0.9
    assert_array_equal(own.predict_proba(toy_night(9))[:, 1], 0)
    night = stage_night(write_night(["Fpz-Cz", "EOG"]), stager=own)
    assert night.channels == ["Fpz-Cz", None, None]
    assert night.usable.tolist() == [[True, False, False]] * 2
    with pytest.raises(ValueError, match="trained on none"):
        stage_night(write_night(["EOG"]), stager=own)


def test_storing_keeps_the_answers(own):
    save_arrays(file := BytesIO(), own)
    classes = map(type, [own, own.encoders_[0], own.memories_[0]])
    copies = (
        load_arrays(BytesIO(file.getvalue()), classes),
        pickle.loads(pickle.dumps(own)),
    )
    for stored in copies:
        assert_array_equal(
            stored.predict_proba(toy_night(9)), own.predict_proba(toy_night(9))
        )


def test_the_bundled_file_is_small_and_plain():
    assert len(WEIGHTS.read_bytes()) < 3e6
    with np.load(WEIGHTS, allow_pickle=False) as arrays:
        assert {arrays[name].dtype.kind for name in arrays} <= set("biufU")


@given(st.lists(st.floats(-40, 40), min_size=3, max_size=3))
def test_gain_does_not_matter(bundled, log_gains):
    night = toy_night(0)
    louder = night + np.array(log_gains)[:, None]
    assert_allclose(
        bundled.predict_proba(louder), bundled.predict_proba(night), atol=1e-6
    )


def test_the_second_pass_ignores_filters_and_distant_wake():
    night, sure = toy_night(0), np.eye(5)[STAGES]
    features = anchored_features(night, sure)
    assert_allclose(anchored_features(night + np.arange(5), sure), features, atol=1e-5)
    rows = np.r_[np.zeros(500, int), np.arange(len(night))]
    mistaken = sure[rows]
    mistaken[:300] = np.eye(5)[4]
    longer = anchored_features(night[rows], mistaken)[500:]
    assert_allclose(longer[..., :17], features[..., :17], atol=1e-6)


def test_trends_skip_missing_epochs():
    night = toy_night(0)
    night[20:30, 0] = np.nan
    weights = np.exp(-np.arange(36)[::-1] / 3) * ~np.isnan(night[:36, 0, 0])
    past = np.average(np.nan_to_num(night[:36, 0]), axis=0, weights=weights)
    assert_allclose(local_features(night)[35, 0, 25:30], past - night[35, 0], atol=1e-6)


@pytest.mark.parametrize("n_epochs", [1, 2, 90])
def test_channels_come_and_go(bundled, n_epochs):
    night = toy_night(0)[:n_epochs]
    night[:40, 0] = night[30:, 1] = night[1:, 2] = np.nan
    night[50:51, 0, 3] = -np.inf
    before, probabilities = night.copy(), bundled.predict_proba(night)
    blank = np.isin(np.arange(n_epochs), [*range(30, 40), 50])
    assert_array_equal(bundled.predict(night) == -1, blank)
    assert_allclose(probabilities.sum(axis=1), np.where(blank, np.nan, 1))
    assert_array_equal(night, before)
    assert_array_equal(bundled.predict(night * np.nan), -1)


@pytest.mark.parametrize(
    ("nights", "stages", "message"),
    [
        (toy_night(0), STAGES, r"\[night\], \[stages\]"),
        ([toy_night(0)], None, "must be lists"),
        ([], [], "must be lists"),
        ([np.ones((90, 15))], [STAGES], r"nights\[0\].*shape \(90, 15\)"),
        (["night.edf"], [STAGES], "band_powers"),
        ([toy_night(0)], [STAGES[1:]], "90 epochs"),
        ([toy_night(0)], [STAGES + 1], "0 to 4"),
        ([toy_night(0)], [["W"] * 90], "read_hypnogram"),
        ([toy_night(0)], [0 * STAGES], "two stages"),
    ],
)
def test_a_bad_cohort_is_named_and_leaves_nothing_fitted(nights, stages, message):
    stager = SleepStager()
    with pytest.raises(ValueError, match=message):
        stager.fit(nights, stages)
    with pytest.raises(NotFittedError):
        stager.predict(toy_night(0))


@pytest.mark.parametrize(
    ("channels", "least"), [([0], 0.83), ([1], 0.8), ([2], 0.65), ([0, 1, 2], 0.84)]
)
def test_a_held_out_night_whole_and_cropped(channels, least, bundled, sc4001):
    powers, stages, near = sc4001
    cropped = np.mean(bundled.predict(only(powers, channels)[near]) == stages[near])
    whole = np.mean((bundled.predict(only(powers, channels)) == stages)[near])
    assert cropped >= least
    assert len(channels) < 3 or whole == pytest.approx(cropped, abs=0.01)


def test_another_laboratory_at_any_gain_and_polarity(bundled, real_data):
    with np.load(real_data / "other-lab-excerpt.npz") as excerpt:
        info = mne.create_info(["EEG"], float(excerpt["sfreq"]), "eeg")
        eeg, stages = excerpt["eeg_uV"][None].astype(float), excerpt["stage"]
    night, flipped = (
        stage_night(mne.io.RawArray(gain * eeg, info, verbose=0), stager=bundled)
        for gain in (1e-6, -3.7)
    )
    assert np.mean(night.stages == stages) >= 0.82
    assert night.stages[0] == stages[0] == 4  # It begins in REM, which is not doubted.
    assert_array_equal(night.stages, flipped.stages)
    assert_array_equal(night.onset, 30 * np.arange(167))
    assert night.corrections == []


def test_excerpts_of_deep_sleep_and_their_warning(bundled, sc4001, as_raw, microvolts):
    powers, stages = only(sc4001[0], [0])[961:1801], sc4001[1][961:1801].reshape(-1, 60)
    found = np.array([bundled.predict(part) for part in np.split(powers, len(stages))])
    is_deep = np.mean(stages == 3, axis=1) >= 0.25
    assert np.mean(found[is_deep][stages[is_deep] == 3] == 3) > 0.6
    with pytest.warns(UserWarning, match="short, at 30 minutes.*less well"):
        stage_night(as_raw({"Fpz-Cz": microvolts[0, :180_000]}))


def test_a_night_with_much_deep_sleep_is_given_more_of_it(bundled, sc4001):
    powers, stages = sc4001[0][sc4001[2]], sc4001[1][sc4001[2]]
    unadapted = copy.copy(bundled)
    unadapted.deep_share_ = np.nan
    before, after = unadapted.predict_proba(powers), bundled.predict_proba(powers)
    assert_array_equal(before[:, [0, 1, 4]], after[:, [0, 1, 4]])
    found = [np.sum(each.argmax(axis=1) == 3) for each in (before, after)]
    assert found[0] < found[1] == pytest.approx(np.sum(stages == 3), rel=0.2)


def test_several_models_are_averaged(own):
    assert len(own.encoders_) == len(own.memories_) == 2 * own.n_estimators
    first = copy.copy(own)
    first.encoders_, first.memories_ = own.encoders_[:2], own.memories_[:2]
    night = toy_night(9)
    assert np.abs(first.predict_proba(night) - own.predict_proba(night)).max() > 1e-6
    with pytest.raises(ValueError, match="n_estimators"):
        SleepStager(n_estimators=0).fit([night], [STAGES])


@given(
    st.lists(
        st.tuples(
            st.integers(0, 840),
            st.integers(1, 840),
            st.sets(st.integers(0, 2), min_size=1),
            st.sampled_from(["gap", "gain", "leap", "floor", "frozen"]),
        ),
        max_size=6,
    )
)
def test_any_mixture_of_faults_gives_probabilities(bundled, sc4001, faults):
    night = sc4001[0][sc4001[2]].copy()
    for start, length, roles, kind in faults:
        where = slice(start, start + length), sorted(roles)
        night[where] = {
            "gap": np.nan,
            "gain": night[where] + 2,
            "leap": night[where] - 14,
            "floor": np.log(np.exp(night[where]) + np.array([4, 5, 5, 5, 18])),
            "frozen": 1,
        }[kind]
    probabilities = bundled.predict_proba(night)
    staged = ~np.isnan(probabilities[:, 0])
    assert_allclose(probabilities[staged].sum(axis=1), 1)
    assert np.isnan(probabilities[~staged]).all()


def test_the_build_leaves_out_the_held_out_person(real_data):
    nights = _build_stager.table_nights(real_data / "sleep-cassette-63-bandpower.npz")
    assert len(nights) == 123
    assert min(night.subject for night in nights) == 1


def test_the_build_crops_nights_on_disk_as_the_table_is(real_data, sc4001):
    store = _build_stager.Store(real_data, False, None, 1)
    night = next(_build_stager.fetched_nights([0], store))
    powers, stages, near = sc4001
    assert_array_equal(night.powers, powers[near])
    assert_array_equal(night.stages, stages[near])


def test_wake_before_sleep_is_not_taken_for_rem(as_raw, microvolts, bundled):
    raw = as_raw({"EEG": microvolts[0, :600_000]})
    credulous = copy.copy(bundled)
    credulous.early_rem_odds_ = 1.0
    assert 4 in stage_night(raw, stager=credulous).stages
    assert 4 not in stage_night(raw).stages


def test_a_cohort_with_early_rem_is_not_doubted(own):
    assert own.early_rem_odds_ == 0.2
    stages = np.repeat([0, 4, 2, 3, 2, 4], 15)
    stager = SleepStager(augment=False, n_estimators=1, random_state=0)
    assert stager.fit([toy_night(0, [0])], [stages]).early_rem_odds_ == 1
