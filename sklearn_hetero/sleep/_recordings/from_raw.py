"""An MNE Raw as a Recording."""

import datetime
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.warn import warn_user
from .._montage.electrodes import kind_and_site
from .._montage.roles import MIN_RATES
from .annotations import Annotation, read_annotations
from .base import BAD_MARK, Recording, blank, may_be_voltage, undecorated
from .header import HIDDEN_DATE, Header, Signal, read_header, seconds_after_midnight

_NO_OFFSET = datetime.timedelta()
_NUMBERED = re.compile(r"(ch|chan|channel|signal)?[\W_]*\d*", re.IGNORECASE)


def from_raw(raw: Any, name: str = "the Raw") -> Recording:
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
        if not may_be_voltage(signal):
            meanings[index] = ""
        if (rate := signal.n_samples / header.record_duration) < max(MIN_RATES):
            rates[index] = min(rate, sfreq)

    marks = raw.annotations
    onsets, durations = marks.onset - raw.first_time, np.nan_to_num(marks.duration)
    texts = list(map(str, marks.description))

    @cache
    def bad_spans(index: int) -> np.ndarray:
        is_bad = [
            (text.upper().startswith("BAD") or bool(BAD_MARK.match(text)))
            and (not len(own) or labels[index] in own)
            for text, own in zip(texts, marks.ch_names, strict=True)
        ]
        return np.column_stack([onsets, onsets + durations])[is_bad]

    def read(index: int, start: int, stop: int) -> np.ndarray:
        samples = 1e6 * _volts(raw, index, start, stop, sfreq / rates[index])
        blank(samples, start, rates[index], bad_spans(index))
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
    label = undecorated(label)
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
