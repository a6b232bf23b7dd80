"""The sleep stager's accuracy, speed and memory, beside YASA's.

python benchmarks/sleep.py [people] [statistics] [early_rem] [faulty_people] [seeds]
                           [nights] [faults] [context] [speed] [memory]

The first five parts train five stagers. To keep those for another run, name an empty
folder in SKLEARN_HETERO_FOLDS.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
from _sleep_data import (
    CROP,
    EOG,
    FPZ,
    HYPNOGRAM,
    PSG,
    PZ,
    SUBSETS,
    TABLE,
    our_stages,
    read_night,
    yasa_stages,
)
from _sleep_faults import faults
from _sleep_people import N3, early_rem, faulty_people, people, seeds, statistics
from _tasks import _data_file
from _timing import best_times, print_machine, verdict
from scipy.signal import resample_poly
from sklearn.pipeline import make_pipeline

from sklearn_hetero import HeteroAssociativeMemory, LDASimHashEncoder
from sklearn_hetero.datasets._build_stager import table_nights
from sklearn_hetero.preprocessing import add_context
from sklearn_hetero.sleep import band_powers, read_hypnogram, stage_night


def nights() -> None:
    """The bundled stager and YASA, on two recordings that neither was trained on."""
    whole, y = read_night(), read_hypnogram(_data_file(HYPNOGRAM)).target[CROP]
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
    print(f"{'Accuracy':50}  Ours   YASA   Minutes of N3: scored, ours, YASA")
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
            results = our_stages(raw, channels), yasa_stages(raw, channels)
            staged = [stages[rows] for stages in results if stages is not None]
            scores = "".join(f"{np.mean(stages == truth):7.1%}" for stages in staged)
            deep = [np.sum(stages == N3) / 2 for stages in (truth, *staged)]
            print(f"{case:33}{name:16}{scores:16}", *deep, flush=True)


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
    raw = read_night()
    fast = raw.copy().crop(0, 8 * 3600).resample(256)
    for case, night in {"22 h at 100 Hz": raw, "8 h at 256 Hz": fast}.items():
        for name in ("Fpz-Cz", "Fpz-Cz + EOG"):
            ours, yasa = best_times(
                lambda night=night, name=name: our_stages(night, SUBSETS[name]),
                lambda night=night, name=name: yasa_stages(night, SUBSETS[name]),
                repeats=3,
            )
            times = f"ours {ours:5.2f} s, YASA {yasa:5.2f} s"
            print(f"{case:16}{name:14}{times} {verdict(yasa / ours, 2)}")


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

    hour = 1e6 * read_night().get_data(FPZ, 3_000_000, 3_360_000)[0]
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


if __name__ == "__main__":
    every = [people, statistics, early_rem, faulty_people, seeds]
    every += [nights, faults, context, speed, memory]
    parts = {part.__name__: part for part in every}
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
