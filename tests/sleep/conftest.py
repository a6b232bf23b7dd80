import edfio
import numpy as np
import pytest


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
