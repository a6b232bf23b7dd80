"""An EDF or BDF file as a Recording."""

from functools import cache

import numpy as np

from .._epochs import DAY
from .._montage.electrodes import Derivation
from .annotations import Annotation, find_stretches, read_annotations
from .base import BAD_MARK, Recording, blank, may_be_voltage, undecorated
from .header import Header, warn_if_unfinished
from .samples import check_has_signals, read_derivation, sampling_rate

# A pause costs the file no bytes, but costs staging as much time as a signal does.
MAX_PAUSED_DAYS = 7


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
    alone = [Derivation((index,), (1,)) for index in range(len(header.channels))]
    rates = [sampling_rate(header, derivation) for derivation in alone]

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
                samples[low - start : high - start] = read_derivation(
                    header, alone[index], low + skip, high + skip, assume_unit="uV"
                )
        blank(samples, start, rates[index], bad_spans(index))
        return samples

    return Recording(
        name=str(header.path),
        duration=header.duration + paused,
        labels=header.labels,
        meanings=[
            undecorated(signal.name) if may_be_voltage(signal) else ""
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
        if BAD_MARK.match(text) and text.partition("@@")[2] in ("", label)
    ]
    return np.reshape(spans, (-1, 2))
