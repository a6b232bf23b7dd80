"""Finding channels by name, however they are spelled, and reading them in µV."""

import re
import shutil
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .._utils.optional import import_optional
from ._header import Header, Signal, decode, plain_header

_KINDS = ("eeg", "eog", "emg", "ecg")
_EOG_SITES = dict.fromkeys(["h", "hor", "horiz"], "horizontal")
_PREFIXES = {"n": 1e-3, "u": 1.0, "μ": 1.0, "m": 1e3, "": 1e6}
_PREFIXES |= {"nano": 1e-3, "micro": 1.0, "milli": 1e3}
_VOLTS = re.compile(rf"({'|'.join(_PREFIXES)}) ?v(?:o|ol|olt|olts)?")
# The micro sign in Shift JIS and in DOS, which `decode` takes for Latin-1.
_OTHER_MICROS = re.compile("^(\x83\xca|\xe6)")
# The factors by which MNE converts to volts. It leaves every other unit as it is.
_MNE_GAINS = {b"uV": 1e-6, b"\xb5V": 1e-6, b"\x83\xcaV": 1e-6, b"mV": 1e-3}
_MNE_REFUSALS = (ValueError, RuntimeError, OverflowError)
# Log levels and warning filters are global, and threads would restore each other's.
_MNE_LOCK = threading.Lock()


def find_channels(
    header: Header, names: list[str], *, allow_missing: bool
) -> dict[int, Signal]:
    """Map the position of each name that the file has to its signal."""
    signals = [signal for signal in header.signals if not signal.holds_annotations]
    if not signals:
        raise ValueError(
            f"{header.path} holds annotations but no signals. Pass the PSG first, "
            "and the hypnogram second."
        )
    found: dict[int, Signal] = {}
    for position, name in enumerate(names):
        matches = _best_matches(name, signals)
        if len(matches) > 1:
            raise ValueError(
                f"The channel {name!r} is ambiguous in {header.path}: it matches "
                f"{[signal.name for signal in matches]}. Name one that is unique."
            )
        if matches and matches[0] in found.values():
            raise ValueError(
                f"channels={names} names the channel {matches[0].name!r} of "
                f"{header.path} twice. Name each channel once."
            )
        if matches:
            found[position] = matches[0]
    if not found or (len(found) < len(names) and not allow_missing):
        missing = [name for i, name in enumerate(names) if i not in found]
        hint = ", or pass missing_channels='nan' to load NaN" if found else ""
        raise ValueError(
            f"{header.path} lacks the channel(s) {missing}. It has "
            f"{[signal.name for signal in signals]}. Choose among these{hint}."
        )
    return found


def common_rate(header: Header, signals: list[Signal]) -> float:
    """Return the sampling rate that the signals share, in Hz."""
    if not header.record_duration:
        raise ValueError(
            f"{header.path} has a damaged header: its data records last 0 s, so its "
            "sampling rate is unknown. Download or export the file again."
        )
    # Rounding undoes the error of a division such as 7 / 0.07.
    rates = {s.name: round(s.n_samples / header.record_duration, 9) for s in signals}
    if len(set(rates.values())) > 1:
        listing = ", ".join(f"{name!r} at {rate:g} Hz" for name, rate in rates.items())
        raise ValueError(
            f"The channels of {header.path} have different sampling rates: {listing}. "
            "Nothing is resampled: read the channels of each rate in a separate call."
        )
    return rates[signals[0].name]


def microvolts_per(unit: str) -> float | None:
    """Return how many µV the unit is, or None if it is no known voltage."""
    unit = unit.strip("[]()")
    spelling = unicodedata.normalize("NFKC", _OTHER_MICROS.sub("u", unit)).casefold()
    match = _VOLTS.fullmatch(spelling)
    return _PREFIXES[match[1]] if match else None


def read_microvolts(
    header: Header,
    signals: list[Signal],
    start: int,
    stop: int,
    *,
    assume_unit: str | None,
) -> np.ndarray:
    """Return the samples from `start` to `stop` of signals that share one rate."""
    factors = [_mne_to_microvolts(header, signal, assume_unit) for signal in signals]
    try:
        samples = _read_with_mne(header.path, header, signals, start, stop)
    except _MNE_REFUSALS:
        # MNE also refuses a file for its name, its annotations, or fields such as the
        # patient's. None of these bears on the samples.
        try:
            with _plain_copy(header, signals) as path:
                samples = _read_with_mne(path, header, signals, start, stop)
        except _MNE_REFUSALS as error:
            raise ValueError(
                f"MNE could not read {header.path}: {error}. Export the file again."
            ) from error
    samples *= np.array(factors)[:, None]
    return samples


def _read_with_mne(
    path: Path, header: Header, signals: list[Signal], start: int, stop: int
) -> np.ndarray:
    mne = import_optional("mne", extra="sleep")
    labels = [signal.label.decode("latin-1") for signal in signals]
    read_raw = mne.io.read_raw_bdf if header.is_bdf else mne.io.read_raw_edf
    # What matters has been checked; MNE's other warnings are of unused fields.
    with (
        _MNE_LOCK,
        mne.use_log_level("error"),
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
    ):
        # Latin-1 accepts any byte in the annotations, which are not used here.
        raw = read_raw(path, include=labels, stim_channel=None, encoding="latin1")
        picks = [raw.ch_names.index(label) for label in labels]
        return np.asarray(raw.get_data(picks, start, stop))


def _best_matches(name: str, signals: list[Signal]) -> list[Signal]:
    likeness = [_likeness(name, signal.name) for signal in signals]
    best = max(*likeness, 1)
    return [s for s, value in zip(signals, likeness, strict=True) if value == best]


def _likeness(name: str, label: str) -> int:
    """Rank how surely a name means the file's label, from 0 (it does not) to 4."""
    if name == label:
        return 4
    (kind, site), (label_kind, label_site) = _kind_and_site(name), _kind_and_site(label)
    if site == label_site and kind == label_kind:
        return 3
    if site and site == label_site and not (kind and label_kind):
        return 2
    # "EOG" means the file's only EOG; and in sleep studies a plain EOG is horizontal.
    is_plain_eog = (kind, site, label_site) == ("eog", "horizontal", "")
    return int(bool(kind) and kind == label_kind and (not site or is_plain_eog))


def _kind_and_site(label: str) -> tuple[str, str]:
    """Split "EEG Fpz-Cz" or "Fpz-Cz (EEG)" into "eeg" and "fpzcz"."""
    key = re.sub(r"[^\w+]|_", "", label.casefold()).replace("ekg", "ecg")
    if key.startswith(_KINDS):
        kind, site = key[:3], key[3:]
    elif key.endswith(_KINDS):
        kind, site = key[-3:], key[:-3]
    else:
        return "", key
    return kind, _EOG_SITES.get(site, site) if kind == "eog" else site


def _mne_to_microvolts(
    header: Header, signal: Signal, assume_unit: str | None
) -> float:
    if not signal.is_calibrated:
        raise ValueError(
            f"The channel {signal.name!r} of {header.path} has an empty or unreadable "
            "physical or digital range, so its scale is unknown. Export the file again."
        )
    unit = decode(signal.unit)
    microvolts = microvolts_per(unit) or microvolts_per(assume_unit or "")
    if microvolts is None:
        raise ValueError(
            f"The channel {signal.name!r} of {header.path} has the unit {unit!r}, "
            "which is not V, mV, uV or nV. If you know its unit, pass it as "
            "assume_unit; 'uV' takes the values as they are."
        )
    return microvolts / _MNE_GAINS.get(signal.unit, 1.0)


@contextmanager
def _plain_copy(header: Header, signals: list[Signal]) -> Iterator[Path]:
    """Yield a temporary copy of the file, with a plain name and header."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "recording.bdf" if header.is_bdf else "recording.edf")
        shutil.copyfile(header.path, path)
        with path.open("r+b") as file:
            file.write(plain_header(header, signals))
        yield path
