"""Lost contact, steps of gain and of noise, and switches between electrodes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, sosfiltfilt

from sklearn_hetero.datasets._build_stager import table_nights
from sklearn_hetero.sleep import band_powers, load_sleep_stager, stage_night

N_EPOCHS, MIDDLE = 841, 420
EPOCH = np.arange(3000 * N_EPOCHS) // 3000  # of each sample


@pytest.fixture(scope="module")
def bundled():
    return load_sleep_stager()


def test_a_clean_night_has_no_corrections(clean, clean_frontal, real_data):
    whole = stage_night(real_data / "physionet-sleep-data/SC4001E0-PSG.edf")
    assert clean.corrections == clean_frontal.corrections == whole.corrections == []


def test_clean_nights_of_other_people_are_seldom_touched(real_data):
    quick = load_sleep_stager()
    del quick.encoders_[2:]
    nights = table_nights(real_data / "sleep-cassette-63-bandpower.npz")[::2]
    staged = [quick._stage(night.powers.astype(float)) for night in nights]
    assert np.concatenate([night.usable for night in staged]).mean() > 0.995
    kinds = [{fault.kind for own in night.faults for fault in own} for night in staged]
    assert np.mean([bool(found & {"step", "noise"}) for found in kinds]) <= 0.05


@pytest.fixture(scope="module")
def central(stage, microvolts):
    return stage(microvolts, ["C3-M2"])


@pytest.mark.parametrize(("exponent", "level"), [(1, 20), (1.5, 3), (2, 200), (3, 50)])
def test_a_loose_electrode_gives_way(
    exponent, level, stage, microvolts, coloured, central
):
    noise = level * coloured(len(EPOCH), exponent)
    night = stage([noise, microvolts[0]], ["C4-M1", "C3-M2"])
    assert night.channels == ["C3-M2", "C3-M2", None]
    assert_array_equal(night.stages, central.stages)
    lost = night.found["lost contact", "C4-M1"]
    assert (lost.start, lost.stop) == (0, 30 * N_EPOCHS)
    assert "C3-M2" in night.found["switch", "C4-M1"].message


def test_a_live_reference_does_not_hide_a_loose_electrode(stage, microvolts, coloured):
    signals = [10 * coloured(len(EPOCH), 1), microvolts[1], microvolts[0]]
    assert stage(signals, ["F4", "M1", "F3-M2"]).channels[0] == "F3-M2"


@pytest.mark.parametrize(("exponent", "n_epochs"), [(1, 240), (2, 240), (1.5, 60)])
def test_a_cap_on_the_table(exponent, n_epochs, stage, microvolts, clean, coloured):
    noise = 20 * coloured((3, 3000 * n_epochs), exponent)
    night = stage(np.hstack([microvolts, noise]))
    assert_array_equal(night.stages[N_EPOCHS:], -1)
    assert not night.usable[N_EPOCHS:].any()
    assert np.mean(night.stages[:N_EPOCHS] == clean.stages) > 0.995
    spans = [(c.kind, c.start / 30, c.stop / 30) for c in night.corrections]
    assert spans == [("lost contact", N_EPOCHS, N_EPOCHS + n_epochs)] * 3


def test_a_referential_cap_on_the_table(stage, microvolts, coloured):
    night = np.vstack([microvolts[[0, 2]], np.zeros(len(EPOCH))])
    signals = np.hstack([night, 20 * coloured((3, 180_000), 1)])
    assert_array_equal(stage(signals, ["F4", "EOG", "M1"]).stages[N_EPOCHS:], -1)


def test_movements_do_not_revive_a_loose_electrode(stage, microvolts, coloured):
    knocks = np.where((EPOCH > 100) & (EPOCH % 8 == 4), 10, 1)
    night = stage([microvolts[0], knocks * coloured(len(EPOCH), 1)])
    assert not night.usable[:, 1].any()


def test_predict_sets_steady_noise_aside_too(bundled, sc4001, as_raw, coloured):
    night = sc4001[0][sc4001[2]].copy()
    night[300:360, 0] = band_powers(as_raw({"Fpz-Cz": coloured(180_000, 2)}))[:, 0]
    marked = night.copy()
    marked[300:360, 0] = np.nan
    assert_array_equal(bundled.predict(night), bundled.predict(marked))


def test_the_gain_doubles_at_mid_night(stage, microvolts, clean):
    night = stage(microvolts * np.where(EPOCH < MIDDLE, 1, 2))
    assert night.accuracy > clean.accuracy - 0.03
    assert set(night.found) == {("step", name) for name in night.channels}
    for step in night.corrections:
        assert step.start == pytest.approx(30 * MIDDLE, abs=60)
        assert step.message.startswith(f"{step.channel} had a step in gain")


@pytest.mark.parametrize("roles", [[0], [1], [0, 1, 2]])
@pytest.mark.parametrize(
    ("start", "stop", "gain"),
    [(150, None, 0.5), (650, None, 3), (300, 450, 2), (250, None, 1000)],
)
def test_predict_takes_out_any_step(roles, start, stop, gain, bundled, sc4001):
    night, scored = sc4001[0][sc4001[2]].copy(), sc4001[1][sc4001[2]]
    night[:, np.setdiff1d(range(3), roles)] = np.nan
    clean = np.mean(bundled.predict(night) == scored)
    night[start:stop] += 2 * np.log(gain)
    assert np.mean(bundled.predict(night) == scored) > clean - 0.03


@pytest.mark.parametrize("gain", [0.5, 2])
def test_two_nights_in_one_file(gain, stage, microvolts, clean_frontal, sc4001):
    night = stage([np.r_[microvolts[0], gain * microvolts[0]]])
    scored = np.tile(sc4001[1][sc4001[2]], 2)
    assert np.mean(night.stages == scored) > clean_frontal.accuracy - 0.03
    (step,) = night.corrections
    assert step.start == pytest.approx(30 * N_EPOCHS, abs=1800)


@pytest.mark.parametrize(
    ("exponent", "level", "start", "stop", "n_channels"),
    [
        (0, 8, MIDDLE, N_EPOCHS, 3),
        (0, 8, MIDDLE, N_EPOCHS, 1),
        (0, 4, 0, 350, 3),
        (1, 10, 250, 600, 3),
    ],
)
def test_noise_for_part_of_the_night(
    exponent, level, start, stop, n_channels, stage, microvolts, coloured
):
    noise = level * coloured(microvolts.shape, exponent)
    night = stage(
        (microvolts + noise * np.isin(EPOCH, range(start, stop)))[:n_channels]
    )
    assert night.accuracy > 0.78
    # One epoch that dips below the floor by chance cuts the stretch short.
    found = night.found["noise", "Fpz-Cz"]
    assert start - 10 <= found.start / 30 < found.stop / 30 <= stop + 10
    assert (found.stop - found.start) / 30 > 0.8 * (stop - start)


@pytest.mark.parametrize("failure", ["flat", "missing", "loose"])
def test_each_stretch_comes_from_the_electrode_that_works(
    failure, stage, microvolts, clean_frontal, coloured
):
    loose = 30 * coloured(len(EPOCH), 1)
    dead = {"flat": 0, "missing": np.nan, "loose": loose}[failure]
    f4 = np.where(EPOCH < MIDDLE, microvolts[0], dead)
    # Another site has another gain and another spectrum.
    f3 = np.where(EPOCH < 210, dead, np.convolve(microvolts[0], [2, 1], "same"))
    night = stage([f4, f3], ["F4-M1", "F3-M2"])
    assert night.channels == ["F3-M2", None, None]
    assert night.usable[:, 0].all()
    assert night.accuracy > clean_frontal.accuracy - 0.015
    switch = night.found["switch", "F3-M2"]
    assert (switch.start, switch.stop) == (0, 30 * 210)
    assert switch.message == (
        "F3-M2 did not work from minute 0 to 105, so F4-M1 was used."
    )
    assert not any(kind == "step" for kind, _ in night.found)


def test_a_channel_that_was_named_is_not_replaced(as_raw, microvolts):
    raw = as_raw({"F4-M1": microvolts[0] * (EPOCH < MIDDLE), "F3-M2": microvolts[0]})
    night = stage_night(raw, channels="F4-M1")
    assert_array_equal(night.stages[MIDDLE:], -1)
    assert [(c.kind, c.start) for c in night.corrections] == [
        ("no signal", 30 * MIDDLE)
    ]


@pytest.mark.parametrize(
    ("band", "level", "start", "stop", "n_channels"),
    [
        ((0.1, 0.6), 50, 480, 720, 3),
        ((0.1, 0.6), 50, 480, 720, 1),
        ((0.05, 0.4), 100, 200, 500, 3),
    ],
)
def test_sweat_is_not_taken_for_deep_sleep(
    band, level, start, stop, n_channels, stage, microvolts, coloured
):
    slow = butter(4, band, "band", fs=100, output="sos")
    sweat = sosfiltfilt(slow, coloured(microvolts.shape, 0))
    sweat *= level / sweat.std() * ((start <= EPOCH) & (stop > EPOCH))
    night = stage((microvolts + sweat)[:n_channels])
    assert night.accuracy > 0.85
    assert [found.kind for found in night.corrections] == ["sweat"] * n_channels
    found = night.found["sweat", "Fpz-Cz"]
    assert_allclose([found.start / 30, found.stop / 30], [start, stop], atol=20)


@pytest.mark.parametrize(("packet", "share"), [(1, 1 / 6000), (5, 0.02), (20, 0.05)])
def test_lost_packets_are_interpolated(packet, share, stage, microvolts, clean_frontal):
    is_lost = np.random.default_rng(0).random(len(EPOCH) // packet) < share
    is_lost[[0, -1]] = True
    night = stage([np.where(np.repeat(is_lost, packet), np.nan, microvolts[0])])
    assert night.usable[:, 0].all()
    assert night.accuracy > clean_frontal.accuracy - 0.01
    assert list(night.found) == [("gaps", "Fpz-Cz")]


def test_a_dropout_of_two_seconds_a_minute(stage, microvolts, clean_frontal):
    is_lost = np.arange(len(EPOCH)) // 200 % 30 == 7
    night = stage([np.where(is_lost, np.nan, microvolts[0])])
    assert night.usable[:, 0].all()
    assert night.accuracy > clean_frontal.accuracy - 0.015


def test_an_epoch_that_is_mostly_gaps_is_not_made_up(as_raw, microvolts):
    eeg = microvolts[0, :9000].copy()
    eeg[3000:6000].reshape(-1, 100)[:, 25:75] = np.nan
    powers = band_powers(as_raw({"Fpz-Cz": eeg}))
    assert np.isnan(powers[:, 0, 0]).tolist() == [False, True, False]


@pytest.mark.parametrize(("gain", "rail"), [(3, 125), (4, 125)])
def test_clipped_slow_waves_are_staged(gain, rail, stage, microvolts, clean_frontal):
    night = stage([np.clip(gain * microvolts[0], -rail, rail)])
    assert night.usable[:, 0].all()
    assert night.accuracy > clean_frontal.accuracy - 0.01


def test_an_electrode_that_drifts_between_the_rails_is_not_staged(as_raw, coloured):
    drift = np.clip(300 * coloured(300_000, 2), -200, 200)
    assert np.isnan(band_powers(as_raw({"Fpz-Cz": drift}))[:, 0]).mean() > 0.8
