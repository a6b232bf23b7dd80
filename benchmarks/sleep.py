"""The sleep stager's accuracy, speed and memory, beside YASA's.

python benchmarks/sleep.py [people] [nights] [context] [speed] [memory]
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
from _tasks import _data_file
from _timing import best_times, print_machine, verdict
from scipy.signal import resample_poly
from sklearn.metrics import classification_report, cohen_kappa_score, f1_score
from sklearn.pipeline import make_pipeline

from sklearn_hetero import HeteroAssociativeMemory, LDASimHashEncoder
from sklearn_hetero.datasets._build_stager import table_nights, train
from sklearn_hetero.preprocessing import add_context
from sklearn_hetero.sleep import band_powers, read_hypnogram, stage_night

FPZ, PZ, EOG = CHANNELS = ["EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"]
SUBSETS = {"Fpz-Cz": [FPZ], "Pz-Oz": [PZ], "EOG": [EOG], "Fpz-Cz + EOG": [FPZ, EOG]}
SUBSETS["All three"] = CHANNELS
STAGES = ["W", "N1", "N2", "N3", "REM"]
TABLE = "sleep-cassette-63-bandpower.npz"
PSG = "physionet-sleep-data/SC4001E0-PSG.edf"
HYPNOGRAM = "physionet-sleep-data/SC4001EC-Hypnogram.edf"
CROP = slice(961, 1802)  # 30 minutes of wake either side of SC4001's sleep


def people() -> None:
    """Five folds of the 62 people that the bundled stager learns from."""
    cohort = table_nights(_data_file(TABLE))
    folds = np.unique([night.subject for night in cohort], return_inverse=True)[1] % 5
    results: dict[tuple[str, str], list[np.ndarray]] = {}
    for fold in range(5):
        stager = train([cohort[i] for i in np.flatnonzero(folds != fold)])
        for _, powers, stages in (cohort[i] for i in np.flatnonzero(folds == fold)):
            for case, X, y in _cases(powers, stages):
                for name, channels in SUBSETS.items():
                    kept = np.isin(CHANNELS, channels)[:, None]
                    predicted = stager.predict(np.where(kept, X, np.nan))
                    pair = np.stack([y, predicted])[:, y >= 0]
                    results.setdefault((case, name), []).append(pair)

    print(f"{'Unseen people':36}Accuracy  Kappa  Macro-F1")
    for (case, name), pairs in results.items():
        y, predicted = np.hstack(pairs)
        print(
            f"{case:22}{name:14}{np.mean(y == predicted):8.1%}"
            f"{cohen_kappa_score(y, predicted):7.3f}"
            f"{f1_score(y, predicted, average='macro'):10.1%}"
        )
    pairs = results["Nights", "All three"]
    each = np.percentile([np.mean(y == p) for y, p in pairs], [0, 10, 50, 90, 100])
    print("\nAll three, by night (worst, 10%, median, 90%, best):", each.round(3))
    print(classification_report(*np.hstack(pairs), target_names=STAGES, digits=3))


def _cases(
    X: np.ndarray, y: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    yield "Nights", X, y
    start = max(np.argmax(y > 0) - 20, 0)
    yield "Naps of 45 minutes", X[start : start + 90], y[start : start + 90]


def nights() -> None:
    """The bundled stager and YASA, on two recordings that neither was trained on."""
    whole, y = _read_night(), read_hypnogram(_data_file(HYPNOGRAM)).target[CROP]
    cropped = whole.copy().crop(30 * CROP.start, 30 * CROP.stop, include_tmax=False)
    samples = cropped.get_data()
    samples[0, 3000 * (len(y) // 2) :] = 0
    half_dead = mne.io.RawArray(samples, cropped.info)
    filtered = cropped.copy().resample(256).filter(1.0, 35, method="iir")
    with np.load(_data_file("other-lab-excerpt.npz")) as excerpt:
        info = mne.create_info(["EEG"], float(excerpt["sfreq"]), "eeg")
        other = mne.io.RawArray(1e-6 * excerpt["eeg_uV"][None], info)
        other_y = excerpt["stage"]

    both = {name: SUBSETS[name] for name in ("Fpz-Cz + EOG", "All three")}
    print(f"{'Accuracy':50}  Ours   YASA")
    for case, raw, rows, truth, subsets in [
        (
            "SC4001 cropped",
            cropped,
            slice(None),
            y,
            SUBSETS | {"Pz-Oz + EOG": [PZ, EOG]},
        ),
        ("SC4001 whole, the same epochs", whole, CROP, y, SUBSETS),
        ("Fpz-Cz flat in the second half", half_dead, slice(None), y, both),
        ("At 256 Hz, filtered to 1-35 Hz", filtered, slice(None), y, both),
        ("Another laboratory", other, slice(None), other_y, {"One EEG": ["EEG"]}),
    ]:
        for name, channels in subsets.items():
            scores = [
                "   none"
                if stages is None
                else f"{np.mean(stages[rows] == truth):7.1%}"
                for stages in (_ours(raw, channels), _yasa(raw, channels))
            ]
            print(f"{case:33}{name:16}", *scores, sep="", flush=True)


def context() -> None:
    """A model of other people on `add_context`, with SC4001 cropped and whole."""
    cohort = [night for night in table_nights(_data_file(TABLE)) if night.subject < 20]

    def features(powers: np.ndarray, scale_rows: np.ndarray | None) -> np.ndarray:
        X, records = powers.reshape(len(powers), -1), np.zeros(len(powers))
        return add_context(X, records, views=3, keep_raw=False, scale_rows=scale_rows)

    X = np.vstack([features(night.powers, None) for night in cohort])
    y = np.concatenate([night.stages for night in cohort])
    model = make_pipeline(
        LDASimHashEncoder(views=3, offsets=True, random_state=0),
        HeteroAssociativeMemory(
            views=3, n_archetypes=16, readout="ridge", random_state=0
        ),
    ).fit(X[y >= 0], y[y >= 0])

    powers = band_powers(_data_file(PSG))
    truth = read_hypnogram(_data_file(HYPNOGRAM)).target[CROP]
    # No label of this night is used: the stager says where the sleep is.
    asleep = stage_night(_data_file(PSG)).stages > 0
    near_sleep = np.convolve(asleep, np.ones(121), "same") > 5
    for name, rows in {
        "cropped": features(powers[CROP], None),
        "whole": features(powers, None)[CROP],
        "whole, scaled by the rows near sleep": features(powers, near_sleep)[CROP],
    }.items():
        print(f"SC4001 through add_context, {name:38}{model.score(rows, truth):.1%}")


def speed() -> None:
    """From signals in memory to stages, with the loading of each model."""
    raw = _read_night()
    fast = raw.copy().crop(0, 8 * 3600).resample(256)
    for case, night in {"22 h at 100 Hz": raw, "8 h at 256 Hz": fast}.items():
        for name in ("Fpz-Cz", "Fpz-Cz + EOG"):
            ours, yasa = best_times(
                lambda night=night, name=name: _ours(night, SUBSETS[name]),
                lambda night=night, name=name: _yasa(night, SUBSETS[name]),
                repeats=3,
            )
            times = f"ours {ours:5.2f} s, YASA {yasa:5.2f} s"
            print(f"{case:16}{name:14}{times} {verdict(yasa / ours, 3)}")


def memory() -> None:
    """The command's peak memory on 24 hours of 20 referential channels at 256 Hz."""
    labels = [site + side for site in ("Fp", "O", "M", "E") for side in "12"]
    labels += [site + side for site in "FCPT" for side in "34"]
    labels += ["F7", "F8", "Chin", "ECG"]
    # The process reports its own peak: a child's ru_maxrss starts from its parent's.
    command = (
        "import sys; from sklearn_hetero.sleep._command import main; code = main(); "
        "print(*(s for s in open('/proc/self/status') if 'VmHWM' in s)); sys.exit(code)"
    )
    with tempfile.TemporaryDirectory() as folder:
        _write_day(path := Path(folder, "day.edf"), labels)
        arguments = [sys.executable, "-c", command, "stage", path, "--output", folder]
        peak = int(subprocess.check_output(arguments, text=True).split()[-2]) * 1024
        size = path.stat().st_size
    outcome = "met" if peak < 1e9 else "MISSED"
    print(f"A file of {size / 1e6:.0f} MB: peak {peak / 1e6:.0f} MB (1 GB: {outcome})")


def _write_day(path: Path, labels: list[str]) -> None:
    """Write an hour of SC4001, shifted for each channel, 24 times over."""
    import edfio

    hour = 1e6 * _read_night().get_data(FPZ, 3_000_000, 3_360_000)[0]
    hour = resample_poly(hour, 64, 25)
    signals = [
        edfio.EdfSignal(
            np.roll(hour, 999 * i), 256, label=label, physical_dimension="uV"
        )
        for i, label in enumerate(labels)
    ]
    content, n_header_bytes = edfio.Edf(signals).to_bytes(), 256 * (1 + len(labels))
    with path.open("wb") as file:
        file.write(content[:236] + b"86400   " + content[244:n_header_bytes])
        file.writelines([content[n_header_bytes:]] * 24)


def _read_night() -> mne.io.BaseRaw:
    return mne.io.read_raw_edf(_data_file(PSG), include=CHANNELS, preload=True)


def _ours(raw: mne.io.BaseRaw, channels: list[str]) -> np.ndarray:
    return stage_night(raw, channels=channels).stages


def _yasa(raw: mne.io.BaseRaw, channels: list[str]) -> np.ndarray | None:
    """Return YASA's stages. It takes exactly one EEG, with or without an EOG."""
    import yasa

    eeg = [name for name in channels if name != EOG]
    if len(eeg) != 1:
        return None
    with warnings.catch_warnings(action="ignore"):
        staging = yasa.SleepStaging(
            raw, eeg[0], eog_name=EOG if EOG in channels else None
        )
        return staging.predict().as_int().to_numpy()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (people, nights, context, speed, memory)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", help="by default, all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"choose among {list(parts)}, not {sorted(unknown)}")
    mne.set_log_level("error")
    print_machine()
    for name in chosen:
        parts[name]()
        print()
