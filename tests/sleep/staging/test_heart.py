import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import resample_poly

from sklearn_hetero.sleep import band_powers, stage_night

# Each wave's time from the R wave, its width and its height.
NORMAL = [(-0.03, 0.01, -0.15), (0, 0.012, 1), (0.03, 0.01, -0.25), (0.25, 0.05, 0.3)]
BIPHASIC = [(-0.012, 0.01, -1), (0.012, 0.01, 1), (0.2, 0.04, 0.2)]
VENTRICULAR = [(0, 0.035, 1.2), (0.22, 0.07, -0.5)]
HOUR = slice(300 * 3000, 420 * 3000)  # of sleep


def beat_times(seconds, pause=1.0, spread=0.08):
    pauses = pause * np.random.default_rng(0).normal(1, spread, int(4 * seconds))
    times = 1 + np.cumsum(pauses.clip(min=0.35))
    return times[times < seconds - 1]


def ecg(times, n_samples, waves=NORMAL, sfreq=100):
    places = (
        np.rint(times * sfreq).astype(int)[:, None] + np.r_[-sfreq // 2 : sfreq // 2]
    )
    lags = places / sfreq - times[:, None]
    shapes = sum(h * np.exp(-(((lags - t) / w) ** 2) / 2) for t, w, h in waves)
    return np.bincount(places.ravel(), shapes.ravel(), n_samples)


@pytest.fixture
def error(as_raw, microvolts):
    """Return the typical error that an artefact leaves in an hour of Pz-Oz's bands."""

    def measure(artefact, sfreq=100, **others):
        eeg = resample_poly(microvolts[1, HOUR], sfreq, 100)
        faulty = band_powers(as_raw({"Pz-Oz": eeg + artefact, **others}, sfreq))
        errors = faulty - band_powers(as_raw({"Pz-Oz": eeg}, sfreq))
        return np.median(np.abs(errors[:, 1]), axis=0).max()

    return measure


def test_a_heartbeat_in_every_channel(stage, microvolts, clean):
    night = stage(microvolts + 30 * ecg(beat_times(841 * 30), microvolts.shape[1]))
    assert night.accuracy > clean.accuracy - 0.02
    assert set(night.found) == {("heartbeat", name) for name in night.channels}
    assert night.usable.all()


@pytest.mark.parametrize(
    ("waves", "height", "pause", "spread", "sfreq"),
    [
        (NORMAL, -50, 1.4, 0.05, 100),
        (NORMAL, 100, 0.8, 0.25, 100),
        (BIPHASIC, 30, 0.5, 0.05, 100),
        (NORMAL, 50, 1.0, 0.08, 256),
    ],
    ids=["slow and inverted", "fibrillating", "fast and biphasic", "at 256 Hz"],
)
def test_other_hearts(waves, height, pause, spread, sfreq, error):
    heart = ecg(beat_times(3600, pause, spread), 3600 * sfreq, waves, sfreq)
    assert error(height * heart, sfreq) < 0.25


def test_ventricular_beats_are_subtracted_too(error):
    times = beat_times(3600, 0.7)
    is_wide = np.arange(len(times)) % 4 == 0
    heart = ecg(times[~is_wide], 360_000) + ecg(times[is_wide], 360_000, VENTRICULAR)
    assert error(50 * heart) < 0.25


def test_an_ecg_lead_also_takes_out_what_lies_between_the_beats(error, coloured):
    lead = ecg(beat_times(3600), 360_000) + 0.04 * coloured(360_000, 0)
    assert error(-50 * lead, EKG=1000 * lead) < 0.05 < 0.3 < error(-50 * lead)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_dead_lead_does_no_harm(value, error):
    heart = 50 * ecg(beat_times(3600), 360_000)
    assert error(heart, ECG=np.full(360_000, value)) == pytest.approx(error(heart))


def test_a_lead_may_have_another_rate(write_night, microvolts):
    eeg, times = microvolts[1, HOUR][:60_000], beat_times(600)
    lead = ("ECG II", 400 * ecg(times, 600 * 256, sfreq=256), 256)
    faulty = write_night([("Pz-Oz", eeg + 50 * ecg(times, 60_000)), lead])
    intact = write_night([("Pz-Oz", eeg)], "intact.edf")
    assert_allclose(band_powers(faulty), band_powers(intact), atol=0.15)


def test_spikes_without_a_rhythm_are_left_alone(as_raw, microvolts):
    times = np.sort(np.random.default_rng(0).uniform(1, 3599, 3600))
    eeg = microvolts[1, HOUR] + 30 * ecg(times, 360_000)
    assert stage_night(as_raw({"Pz-Oz": eeg})).corrections == []


def test_a_heartbeat_that_comes_late_beside_a_gap(as_raw, microvolts):
    times = beat_times(3600)
    eeg = microvolts[1, HOUR] + 50 * ecg(times[times > 1800], 360_000)
    eeg[270_000:279_000] = np.nan
    night = stage_night(as_raw({"Pz-Oz": eeg}))
    (found,) = night.corrections
    assert (found.kind, found.channel, found.stop) == ("heartbeat", "Pz-Oz", 3600)
    assert found.start == pytest.approx(1800, abs=300)
    assert np.flatnonzero(night.stages < 0).tolist() == [90, 91, 92]
