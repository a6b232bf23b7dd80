"""Any recording behind one interface, whether it is an EDF file or an MNE Raw."""

import datetime
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._utils.validation import import_optional
from ..._utils.warn import warn_user
from .._epochs import DAY, MIN_RATES
from .edf import (
    Annotation,
    check_has_signals,
    find_stretches,
    read_annotations,
    read_signal,
    sampling_rate,
)
from .header import (
    HIDDEN_DATE,
    Header,
    Signal,
    decode,
    has_edf_version,
    read_header,
    seconds_after_midnight,
    warn_if_unfinished,
)
from .labels import kind_and_site

# An impedance or an oximeter may bear an electrode's name, as "O2" does.
_NO_VOLTAGE = re.compile("ohm|ω|%|bpm|hg|h2o|bar|pa|/|°|deg|db|lux", re.IGNORECASE)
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

_NO_OFFSET = datetime.timedelta()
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
    read: Callable[[int, int, int], np.ndarray]
    annotations: Sequence[Annotation] = ()  # in seconds from the first sample
    path: Path | None = None
    patient: str = ""
    # The start that the file states, and the seconds from then to the first sample.
    date: datetime.date | None = None
    time: float | None = None  # in seconds after midnight
    first_sample: float = 0.0
    utc_offset: datetime.timedelta = datetime.timedelta()  # of that clock from MNE's

    @property
    def start(self) -> datetime.datetime | None:
        """The clock time of the first sample. Midnight without a date is a blank."""
        if self.time is None or not (self.date or self.time):
            return None
        midnight = datetime.datetime.combine(self.date or HIDDEN_DATE, datetime.time())
        return midnight + datetime.timedelta(seconds=self.time + self.first_sample)


def _may_be_voltage(signal: Signal) -> bool:
    """Tell whether a signal of an EDF file can be an electrode's."""
    return signal.is_calibrated and not _NO_VOLTAGE.search(decode(signal.unit))


def _undecorated(label: str) -> str:
    """Return a label without the device before it or the unit after it."""
    return _DECORATION.sub("", label)


def _blank(samples: np.ndarray, start: int, rate: float, spans: np.ndarray) -> None:
    """Write NaN over the samples, from number `start` on, within spans of seconds."""
    edges = (np.rint(spans * rate) - start).clip(0, len(samples)).astype(int)
    for first, last in edges[edges[:, 0] < edges[:, 1]]:
        samples[first:last] = np.nan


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
    _check_limits(recording)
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


def _check_limits(recording: Recording) -> None:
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


def from_edf(header: Header, *, allow_pauses: bool = True) -> Recording:
    """Wrap a file. Its pauses, and what it marks as "BAD_", are read as NaN."""
    check_has_signals(header)
    annotations, record_starts = read_annotations(header)
    stretches = find_stretches(header, record_starts, allow_pauses=allow_pauses)
    warn_if_unfinished(header)
    first_sample, last = stretches[0].onset, stretches[-1]
    paused = last.onset - first_sample - last.records.start * header.record_duration
    if paused > MAX_PAUSED_DAYS * DAY:
        raise ValueError(
            f"{header.path} pauses for {paused / DAY:,.1f} days, above the limit of "
            f"{MAX_PAUSED_DAYS}. Export one file for each night."
        )
    annotations = [x._replace(onset=x.onset - first_sample) for x in annotations]
    rates = [sampling_rate(header, signal) for signal in header.channels]

    @cache
    def bad_spans(index: int) -> np.ndarray:
        return _bad_spans(annotations, header.channels[index].name)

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
        _blank(samples, start, rates[index], bad_spans(index))
        return samples

    return Recording(
        name=str(header.path),
        duration=header.duration + paused,
        labels=header.labels,
        meanings=[
            _undecorated(signal.name) if _may_be_voltage(signal) else ""
            for signal in header.channels
        ],
        rates=rates,
        read=read,
        annotations=annotations,
        path=header.path,
        patient=header.patient,
        date=header.date,
        time=header.time,
        first_sample=first_sample,
    )


def _bad_spans(annotations: list[Annotation], label: str) -> np.ndarray:
    """Return what MNE's export marks as bad: "BAD_x", or "BAD_x@@C4" for a channel."""
    spans = [
        (onset, onset + duration)
        for onset, duration, text in annotations
        if _BAD_MARK.match(text) and text.partition("@@")[2] in ("", label)
    ]
    return np.reshape(spans, (-1, 2))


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
    if header and header.is_discontinuous:
        _warn_of_pauses(header)
    for index, signal in signals.items():
        assert header is not None
        if not _may_be_voltage(signal):
            meanings[index] = ""
        if (rate := signal.n_samples / header.record_duration) < max(MIN_RATES):
            rates[index] = min(rate, sfreq)

    marks = raw.annotations
    onsets, durations = marks.onset - raw.first_time, np.nan_to_num(marks.duration)
    texts = list(map(str, marks.description))

    @cache
    def bad_spans(index: int) -> np.ndarray:
        is_bad = [
            (text.upper().startswith("BAD") or bool(_BAD_MARK.match(text)))
            and (not len(own) or labels[index] in own)
            for text, own in zip(texts, marks.ch_names, strict=True)
        ]
        return np.column_stack([onsets, onsets + durations])[is_bad]

    def read(index: int, start: int, stop: int) -> np.ndarray:
        samples = 1e6 * _volts(raw, index, start, stop, sfreq / rates[index])
        _blank(samples, start, rates[index], bad_spans(index))
        return samples

    utc_offset = _utc_offset(raw.info.get("utc_offset"))
    began = raw.info["meas_date"] and raw.info["meas_date"] + utc_offset
    return Recording(
        name=name,
        duration=raw.n_times / sfreq,
        labels=labels,
        meanings=meanings,
        rates=rates,
        read=read,
        annotations=list(map(Annotation, onsets.tolist(), durations.tolist(), texts)),
        path=path,
        patient=header.patient if header else "",
        date=began.date() if began and began.date() != HIDDEN_DATE else None,
        time=seconds_after_midnight(began) if began else None,
        first_sample=float(raw.first_time),
        utc_offset=utc_offset,
    )


def _utc_offset(text: str | None) -> datetime.timedelta:
    """Read "-0500" or "+05:30", as MNE gives it for a start that it holds in UTC."""
    with suppress(ValueError):
        return datetime.datetime.strptime(text or "", "%z").utcoffset() or _NO_OFFSET
    return _NO_OFFSET


def _warn_of_pauses(header: Header) -> None:
    """Point out that MNE has closed the pauses of an EDF+D file."""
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
    label = _undecorated(label)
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


def _volts(raw: Any, index: int, start: int, stop: int, step: float) -> np.ndarray:
    """Return a channel's samples, of which each stands for `step` of the Raw's."""
    if step == 1:
        return raw.get_data([index], start, stop, verbose="error")[0]
    places = step * np.arange(start, stop)
    first, last = int(places[0]), min(int(places[-1]) + 2, raw.n_times)
    samples = raw.get_data([index], first, last, verbose="error")[0]
    return np.interp(places, np.arange(first, last), samples)


def as_path(name: str, path: Any) -> Path:
    """Return `path` as a Path, or raise a ValueError that names the parameter."""
    if not is_path(path):
        raise ValueError(f"{name} must be a str or a Path; got {path!r}.")
    text = os.fsdecode(path)
    # A file's own name may begin with "~".
    return Path(text if os.path.lexists(text) else os.path.expanduser(text))


def is_path(source: Any) -> bool:
    return isinstance(source, str | bytes | os.PathLike)
