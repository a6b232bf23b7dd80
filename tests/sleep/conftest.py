"""Writers of small EDF files: of noise, or of samples that tell their place."""

import datetime
import warnings

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.utils import Bunch

LABELS = ("EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal")
START = datetime.datetime(1989, 4, 24, 22, 0, 0)
SCORING = [
    (0, 60, "Sleep stage W"),
    (60, 30, "Sleep stage 1"),
    (90, 30, "Movement time"),
    (120, 60, "Sleep stage 2"),
    (180, 30, "Sleep stage 4"),
    (210, 150, "Sleep stage R"),
    (360, 600, "Sleep stage ?"),
]


def microvolts(channel, t):
    """A slow ramp that tells the epoch, and a fast wave that tells the sample."""
    return 20 * channel + t % 600 / 6 + 30 * np.sin(7 * t + channel) - 90


def header_fields(start, patient):
    """A `start` that is only a time leaves the date anonymised."""
    if isinstance(start, datetime.time):
        return {"starttime": start, "patient": patient}
    recording = edfio.Recording(startdate=start.date())
    return {"starttime": start.time(), "recording": recording, "patient": patient}


@pytest.fixture
def write_psg(tmp_path):
    def write(
        name="psg.edf",
        *,
        seconds=300,
        labels=LABELS,
        order=(0, 1, 2),
        rates=(100, 100, 100),
        unit="uV",
        unit_size=1,
        record=30,
        start=START,
        patient=None,
        annotations=None,
        bdf=False,
    ):
        file, signal, entry = edfio.Edf, edfio.EdfSignal, edfio.EdfAnnotation
        if bdf:
            file, signal = edfio.Bdf, edfio.BdfSignal
        signals = [
            signal(
                microvolts(i, np.arange(round(seconds * rates[i])) / rates[i])
                / unit_size,
                rates[i],
                label=labels[i],
                physical_dimension=unit,
                physical_range=(-200 / unit_size, 100 / unit_size),
            )
            for i in order
        ]
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        file(
            signals,
            data_record_duration=record,
            annotations=None
            if annotations is None
            else [entry(*a) for a in annotations],
            **header_fields(start, patient),
        ).write(path)
        return path

    return write


@pytest.fixture
def write_hypnogram(tmp_path):
    def write(scoring=SCORING, name="hypnogram.edf", *, start=START, patient=None):
        annotations = [edfio.EdfAnnotation(*entry) for entry in scoring]
        file = edfio.Edf([], annotations=annotations, **header_fields(start, patient))
        file.write(tmp_path / name)
        return tmp_path / name

    return write


@pytest.fixture
def psg(write_psg):
    return write_psg()


@pytest.fixture
def hypnogram(write_hypnogram):
    return write_hypnogram()


@pytest.fixture
def scoring():
    return list(SCORING)


@pytest.fixture
def check_night():
    """Assert a night's labels and samples; by default those of `SCORING`."""

    def check(
        night,
        onsets=(0, 30, 60, 120, 150, 180, 210, 240, 270),
        stages="Wake Wake Light Light Light Deep REM REM REM",
        channels=(0, 1, 2),
    ):
        assert_allclose(night.onset, onsets, atol=1e-6)
        if stages is None:
            assert night.target is None
        else:
            assert [night.target_names[i] for i in night.target] == stages.split()
        t = np.add.outer(onsets, np.arange(round(30 * night.sfreq)) / night.sfreq)
        expected = np.stack([microvolts(channel, t) for channel in channels], axis=1)
        assert_allclose(night.data, expected, atol=0.02)

    return check


@pytest.fixture
def overwrite():
    """Change bytes of a file in place: at an offset, or wherever others occur."""

    def change(path, where, new):
        content = path.read_bytes()
        if isinstance(where, int):
            content = content[:where] + new + content[where + len(new) :]
        else:
            assert where in content
            content = content.replace(where, new.ljust(len(where)))
        path.write_bytes(content)
        return path

    return change


@pytest.fixture(scope="session")
def brain():
    """Make noise in µV whose power falls with frequency, as an EEG's does."""

    def make(seconds, sfreq=100, seed=0):
        n = round(seconds * sfreq)
        spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=n))
        noise = np.fft.irfft(spectrum / np.maximum(np.fft.rfftfreq(n, 1 / sfreq), 1), n)
        return 20 * noise / noise.std()

    return make


@pytest.fixture
def write_night(tmp_path, brain):
    """Write an EDF file from labels, or tuples (label, samples, rate, unit)."""

    def write(signals, name="night.edf", seconds=60, **options):
        written = []
        for seed, entry in enumerate(signals):
            given = (entry,) if isinstance(entry, str) else entry
            label, samples, rate, unit = given + (None, None, 100, "uV")[len(given) :]
            written.append(
                edfio.EdfSignal(
                    brain(seconds, rate, seed) if samples is None else samples,
                    rate,
                    label=label,
                    physical_dimension=unit,
                    physical_range=(-500, 500),
                )
            )
        (tmp_path / name).parent.mkdir(exist_ok=True)
        edfio.Edf(written, **options).write(tmp_path / name)
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def sc4001(real_data):
    """The band powers and stages of all 22 hours, and the rows near sleep."""
    from sklearn_hetero.sleep import band_powers, read_hypnogram

    folder = real_data / "physionet-sleep-data"
    stages = read_hypnogram(folder / "SC4001EC-Hypnogram.edf").target[:2650]
    return band_powers(folder / "SC4001E0-PSG.edf"), stages, slice(961, 1802)


@pytest.fixture
def stage_as(monkeypatch):
    """Replace the staging of signals, so that a test decides what a night holds."""

    def use(stages=(0, 2), corrections=(), warning=None):
        def stage(recording, channels, stager):
            if warning:
                warnings.warn(warning, stacklevel=1)
            found = np.resize(stages, int(recording.duration // 30))
            return Bunch(
                stages=found,
                stage_names=["W", "N1", "N2", "N3", "REM"],
                probabilities=np.vstack([np.eye(5), [np.nan] * 5])[found],
                onset=30.0 * np.arange(len(found)),
                channels=[recording.labels[0], None, None],
                usable=np.outer(found >= 0, [True, False, False]),
                corrections=list(corrections),
            )

        monkeypatch.setattr("sklearn_hetero.sleep._night.stage_recording", stage)

    use()
    return use
