"""A file and an MNE Raw, behind the one interface that staging needs."""

import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._montage.electrodes import Derivation, kind_and_site
from .header import decode
from .paths import as_path
from .samples import open_recording, read_derivation, sampling_rate

# An impedance or an oximeter may bear an electrode's name, as "O2" does.
_NO_VOLTAGE = re.compile("ohm|ω|%|bpm|hg|h2o|bar|pa|/|°|deg|db|lux", re.IGNORECASE)
# What some exports put around an electrode's name: a device, or the unit.
_DECORATION = re.compile(r"^(psg|exg|raw)[\W_]+|[\W_]+[uµμm]v\W*$", re.IGNORECASE)
_NUMBERED = re.compile(r"(ch|chan|channel|signal)?[\W_]*\d*", re.IGNORECASE)


class Recording(NamedTuple):
    """The signals of a night, each at its own rate."""

    name: str
    duration: float
    labels: list[str]
    # Each label as the search for electrodes should read it; "" to pass it over.
    meanings: list[str]
    rates: list[float]
    read: Callable[[int, int, int], np.ndarray]  # (signal, start, stop) to µV


def as_recording(recording: Any) -> Recording:
    """Open a path or wrap a Raw, without reading any samples."""
    if isinstance(recording, str | bytes | os.PathLike):
        return _from_file(recording)
    if hasattr(recording, "get_channel_types") and hasattr(recording, "n_times"):
        return _from_raw(recording)
    raise ValueError(
        "recording must be the path of an EDF or BDF file, or an MNE Raw; got "
        f"{type(recording).__name__}. Wrap an array in mne.io.RawArray."
    )


def _from_file(path: Any) -> Recording:
    header = open_recording(as_path("recording", path))
    alone = [Derivation((index,), (1,)) for index in range(len(header.channels))]
    meanings = [
        _DECORATION.sub("", signal.name)
        if signal.is_calibrated and not _NO_VOLTAGE.search(decode(signal.unit))
        else ""
        for signal in header.channels
    ]

    def read(index: int, start: int, stop: int) -> np.ndarray:
        # Staging ignores gain, so a unit that was left blank does no harm.
        return read_derivation(header, alone[index], start, stop, assume_unit="uV")

    rates = [sampling_rate(header, derivation) for derivation in alone]
    name = str(header.path)
    return Recording(name, header.duration, header.labels, meanings, rates, read)


def _from_raw(raw: Any) -> Recording:
    labels, sfreq = list(raw.ch_names), float(raw.info["sfreq"])
    meanings = [
        "" if label in raw.info["bads"] else _meaning(label, kind)
        for label, kind in zip(labels, raw.get_channel_types(), strict=True)
    ]

    def read(index: int, start: int, stop: int) -> np.ndarray:
        return 1e6 * raw.get_data([index], start, stop, verbose="error")[0]

    rates = [sfreq] * len(labels)
    return Recording("the Raw", raw.n_times / sfreq, labels, meanings, rates, read)


def _meaning(label: str, kind: str) -> str:
    """Add a Raw's channel type to a label that does not state it."""
    label = _DECORATION.sub("", label)
    if kind == "eog":
        return label if kind_and_site(label)[0] == "eog" else f"EOG {label}"
    # MNE types every signal of an EDF file as EEG, so there the label still decides.
    if kind == "eeg":
        return f"EEG {label}" if _NUMBERED.fullmatch(label) else label
    return ""
