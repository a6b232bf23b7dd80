"""Any recording behind one interface, whether it is an EDF file or an MNE Raw."""

import datetime
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._utils.validation import import_optional
from ..._utils.warn import warn_user
from .._epochs import DAY, MIN_RATES
from .edf import Annotation, check_rate, find_stretches, read_annotations, read_signal
from .header import (
    HIDDEN_DATE,
    Header,
    Signal,
    has_edf_version,
    read_header,
    seconds_after_midnight,
    warn_if_unfinished,
)
from .labels import kind_and_site

# What some exports put around an electrode's name: a device, or the unit.
_DECORATION = re.compile(r"^(psg|exg|raw|cs)[\W_]+|[\W_]+[uµμm]v\W*$", re.IGNORECASE)
# MNE's mark of a bad stretch, which BrainVision's files keep as "Comment/BAD_x". The
# underscore tells it from a technician's note such as "Bad SpO2".
_BAD_MARK = re.compile(r"([^/]*/)?bad_", re.IGNORECASE)

# The search for a montage compares each label with the others, and the length of a
# filter grows with the rate. Both limits lie far beyond any sleep laboratory's.
MAX_SIGNALS = 2_000
MAX_RATE = 100_000

# A pause costs the file no bytes, but costs staging as much time as a signal does.
MAX_PAUSED_DAYS = 7

_NUMBERED = re.compile(r"(ch|chan|channel|signal)?[\W_]*\d*", re.IGNORECASE)

PathLike = str | os.PathLike[str]


class Recording(NamedTuple):
    """The signals of a night, each at its own rate, and when they were recorded."""

    name: str
    duration: float  # in seconds, pauses included
    labels: list[str]
    # Each label as the search for electrodes should read it; "" to pass it over.
    meanings: list[str]
    rates: list[float]
    # From (signal, start, stop) to a new array in µV, with NaN for what is missing.
    read_samples: Callable[[int, int, int], np.ndarray]
    annotations: list[Annotation]  # in seconds from the first sample
    # The marks of bad stretches, each with the labels that it is for; none means all.
    bad: list[tuple[Annotation, Sequence[str]]]
    path: Path | None
    patient: str
    # The start that the file states, and the seconds from then to the first sample.
    date: datetime.date | None
    time: float | None  # in seconds after midnight
    first_sample: float
    utc_offset: datetime.timedelta = datetime.timedelta()  # of that clock from MNE's

    @property
    def start(self) -> datetime.datetime | None:
        """The clock time of the first sample. Midnight without a date is a blank."""
        if self.time is None or not (self.date or self.time):
            return None
        midnight = datetime.datetime.combine(self.date or HIDDEN_DATE, datetime.time())
        return midnight + datetime.timedelta(seconds=self.time + self.first_sample)

    def read(self, index: int, start: int, stop: int) -> np.ndarray:
        """Return samples of one signal in µV, with NaN where they are marked as bad."""
        samples = self.read_samples(index, start, stop)
        for (onset, duration, _), labels in self.bad:
            if not len(labels) or self.labels[index] in labels:
                edges = self.rates[index] * np.array([onset, onset + duration])
                first, last = (edges.round() - start).clip(0, len(samples)).astype(int)
                samples[first:last] = np.nan
        return samples


def as_recording(source: Any) -> Recording:
    """Open a path or wrap a Raw, without reading any samples."""
    if isinstance(source, Recording):
        return source
    if is_path(source):
        path = as_path("recording", source)
        recording = from_edf(read_header(path)) if is_edf_file(path) else _by_mne(path)
    elif hasattr(source, "get_channel_types") and hasattr(source, "n_times"):
        recording = _from_raw(source)
    else:
        raise ValueError(
            "recording must be the path of a recording, or an MNE Raw; got "
            f"{type(source).__name__}. Wrap an array in mne.io.RawArray."
        )
    if len(recording.labels) > MAX_SIGNALS:
        raise ValueError(
            f"{recording.name} has {len(recording.labels):,} signals, above the limit "
            f"of {MAX_SIGNALS:,}. Keep only its EEG and EOG."
        )
    if max(recording.rates) > MAX_RATE:
        raise ValueError(
            f"{recording.name} is sampled at {max(recording.rates):,.0f} Hz, above the "
            f"limit of {MAX_RATE:,} Hz. Resample it; 100 Hz is enough."
        )
    return recording


def is_edf_file(path: Path) -> bool:
    """Tell whether a file is EDF or BDF, by its name or else by its first bytes."""
    if path.suffix.lower() in (".edf", ".bdf"):
        return True
    if path.is_dir():  # Some formats are folders.
        return False
    with path.open("rb") as file:
        return has_edf_version(file.read(8))


def _by_mne(path: Path) -> Recording:
    mne = import_optional("mne", extra="sleep")
    try:
        # MNE would take a leading "~" for a home folder.
        raw = mne.io.read_raw(path.absolute(), verbose="error")
    except Exception as error:  # Its readers raise errors of every type.
        raise ValueError(
            f"{path} is not an EDF or BDF file, and MNE cannot open it: "
            f"{str(error).rstrip('.') or type(error).__name__}. Pass the file that "
            "mne.io.read_raw opens, such as a .vhdr, .set or .fif."
        ) from error
    return _from_raw(raw, str(path))


def from_edf(header: Header, *, allow_pauses: bool = True) -> Recording:
    """Wrap a file. Its pauses, and what it marks as "BAD_", are read as NaN."""
    if not header.channels:
        raise ValueError(
            f"{header.path} holds annotations but no signals. Pass the PSG first, "
            "and the hypnogram second."
        )
    if not header.record_duration:
        raise ValueError(
            f"{header.path} has a damaged header: its data records last 0 s, so its "
            "sampling rate is unknown. Download or export the file again."
        )
    rates = list(map(header.rate, header.channels))
    check_rate(header, max(rates))
    annotations, record_starts = read_annotations(header)
    stretches = find_stretches(header, record_starts, allow_pauses=allow_pauses)
    warn_if_unfinished(header)
    first_sample, (resumed, rest) = stretches[0][0], stretches[-1]
    paused = resumed - first_sample - rest.start * header.record_duration
    if paused > MAX_PAUSED_DAYS * DAY:
        raise ValueError(
            f"{header.path} pauses for {paused / DAY:,.1f} days, above the limit of "
            f"{MAX_PAUSED_DAYS}. Export one file for each night."
        )
    annotations = [x._replace(onset=x.onset - first_sample) for x in annotations]
    # MNE's export writes "BAD_x", or "BAD_x@@C4" for one channel.
    marks = [(x, x.text.partition("@@")[2]) for x in annotations]

    def read(index: int, start: int, stop: int) -> np.ndarray:
        samples = np.full(stop - start, np.nan)
        per_record = header.channels[index].n_samples
        for onset, records in stretches:
            begin = round((onset - first_sample) * rates[index])
            low, high = max(start, begin), min(stop, begin + len(records) * per_record)
            if low < high:
                skip = records.start * per_record - begin
                # Staging ignores gain, so a unit that was left blank does no harm.
                samples[low - start : high - start] = read_signal(
                    header, header.channels[index], low + skip, high + skip, "uV"
                )
        return samples

    return Recording(
        name=str(header.path),
        duration=header.duration + paused,
        labels=[signal.name for signal in header.channels],
        meanings=[
            _DECORATION.sub("", signal.name) if signal.may_be_voltage else ""
            for signal in header.channels
        ],
        rates=rates,
        read_samples=read,
        annotations=annotations,
        bad=[(x, [own] if own else []) for x, own in marks if _BAD_MARK.match(x.text)],
        path=header.path,
        patient=header.patient,
        date=header.date,
        time=header.time,
        first_sample=first_sample,
    )


def _from_raw(raw: Any, name: str = "the Raw") -> Recording:
    """Wrap a Raw. What its annotations mark as bad is read as NaN."""
    labels, sfreq = list(raw.ch_names), float(raw.info["sfreq"])
    meanings = [
        "" if label in raw.info["bads"] else _meaning(label, kind)
        for label, kind in zip(labels, raw.get_channel_types(), strict=True)
    ]
    rates = [sfreq] * len(labels)
    path = Path(raw.filenames[0]) if raw.filenames and raw.filenames[0] else None
    # MNE calls every signal of an EDF file a voltage, and gives all the fastest rate.
    header, signals = _edf_origin(raw, path)
    if header:
        _warn_of_pauses(header)
        for index, signal in signals.items():
            if not signal.may_be_voltage:
                meanings[index] = ""
            if (rate := signal.n_samples / header.record_duration) < max(MIN_RATES):
                rates[index] = min(rate, sfreq)

    def read(index: int, start: int, stop: int) -> np.ndarray:
        if rates[index] == sfreq:
            return 1e6 * raw.get_data([index], start, stop, verbose="error")[0]
        places = sfreq / rates[index] * np.arange(start, stop)
        first, last = int(places[0]), min(int(places[-1]) + 2, raw.n_times)
        volts = raw.get_data([index], first, last, verbose="error")[0]
        return 1e6 * np.interp(places, np.arange(first, last), volts)

    marks = raw.annotations
    onsets, durations = marks.onset - raw.first_time, np.nan_to_num(marks.duration)
    texts = map(str, marks.description)
    annotations = list(map(Annotation, onsets.tolist(), durations.tolist(), texts))
    utc_offset = datetime.timedelta()
    with suppress(ValueError):  # MNE gives "-0500" or "+05:30" for a start in UTC.
        zone = datetime.datetime.strptime(raw.info.get("utc_offset") or "", "%z")
        utc_offset = zone.utcoffset() or utc_offset
    began = raw.info["meas_date"] and raw.info["meas_date"] + utc_offset
    return Recording(
        name=name,
        duration=raw.n_times / sfreq,
        labels=labels,
        meanings=meanings,
        rates=rates,
        read_samples=read,
        annotations=annotations,
        bad=[
            (mark, own)
            for mark, own in zip(annotations, marks.ch_names, strict=True)
            if mark.text.upper().startswith("BAD") or _BAD_MARK.match(mark.text)
        ],
        path=path,
        patient=header.patient if header else "",
        date=began.date() if began and began.date() != HIDDEN_DATE else None,
        time=seconds_after_midnight(began) if began else None,
        first_sample=float(raw.first_time),
        utc_offset=utc_offset,
    )


def _warn_of_pauses(header: Header) -> None:
    """Point out that MNE has closed the pauses of an EDF+D file."""
    if not header.is_discontinuous:
        return
    with suppress(ValueError):  # MNE has read past annotations that are damaged.
        starts = read_annotations(header)[1]
        paused = starts[-1] - starts[0] + header.record_duration - header.duration
        if paused >= 1:
            warn_user(
                f"{header.path} pauses for {paused:g} s in all, but MNE has joined its "
                "records. Later epochs come too early, and line up with no scoring or "
                "mark. Pass the file's path in place of the Raw."
            )


def _meaning(label: str, kind: str) -> str:
    """Add a Raw's channel type to a label that does not state it."""
    label = _DECORATION.sub("", label)
    if kind == "eog":
        return label if kind_and_site(label)[0] == "eog" else f"EOG {label}"
    # MNE types every signal of an EDF file as EEG, so there the label still decides.
    if kind == "eeg":
        return f"EEG {label}" if _NUMBERED.fullmatch(label) else label
    return ""


def _edf_origin(raw: Any, path: Path | None) -> tuple[Header | None, dict[int, Signal]]:
    """Return the EDF header that a Raw was read from, and each channel's signal in it.

    Only MNE's private state follows a channel through picking and renaming. Without
    that state or that file, the Raw is taken at its word.
    """
    try:
        read_from_file = raw._raw_extras[0]["sel"]
        header = read_header(path or Path())
        return header, {
            index: header.signals[read_from_file[pick]]
            for index, pick in enumerate(raw._read_picks[0])
            if pick < len(read_from_file)  # The others were added later.
        }
    except (AttributeError, LookupError, TypeError, OSError, ValueError):
        return None, {}


def as_path(name: str, path: Any) -> Path:
    """Return `path` as a Path, or raise a ValueError that names the parameter."""
    if not is_path(path):
        raise ValueError(f"{name} must be a str or a Path; got {path!r}.")
    text = os.fsdecode(path)
    # A file's own name may begin with "~".
    return Path(text if os.path.lexists(text) else os.path.expanduser(text))


def is_path(source: Any) -> bool:
    return isinstance(source, str | bytes | os.PathLike)
