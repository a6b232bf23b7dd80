"""The annotations of an EDF+ or BDF+ file, and the times of its data records.

MNE drops the records' times, which reveal gaps and sub-second starts. It also searches
a whole file for anything that looks like an annotation, and skips what is damaged.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .header import Header, decode

_NUMBER = rb"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
# The standard's time-stamped annotation list: an onset, perhaps a duration, and texts.
_LIST = re.compile(rb"([+-]%b)(?:\x15(%b)?)?\x14([^\x15]*)\x14" % (_NUMBER, _NUMBER))
# Some recorders leave out the zero byte that ends a record's time stamp. What follows
# is then a whole list, with a text of its own, and not a text such as "+5 cmH2O".
_SEPARATOR = re.compile(rb"\x00+|(?<=\x14\x14)(?=[+-]%b(?:\x15|\x14[^\x00]))" % _NUMBER)
# By how many seconds the time of a data record may be off.
_JITTER = 5e-3
# Each annotation signal after the first costs a read in every record.
MAX_FURTHER_BLOCKS = 2_000_000


class Annotation(NamedTuple):
    """A text with its onset and its duration, 0 if it has none, in seconds."""

    onset: float
    duration: float
    text: str


class Stretch(NamedTuple):
    """Data records that follow each other without a gap, and when they begin."""

    onset: float
    records: range


def read_annotations(
    header: Header, limit: float = np.inf
) -> tuple[list[Annotation], np.ndarray]:
    """Return the annotations, and the start of each data record (NaN if unstamped).

    All times count from the whole second that the header gives as the start. Reading
    stops once there are more annotations than `limit`.
    """
    annotations: list[Annotation] = []
    record_starts = np.full(header.n_records, np.nan)
    for signal, record, content in _annotation_bytes(header):
        # Some recorders pad with spaces, as in the header.
        entries = _SEPARATOR.split(content.rstrip(b"\0 "))
        for position, entry in enumerate(filter(None, entries)):
            onset, duration, texts = _parse_list(header, record, entry)
            if signal == position == 0 and not texts[0]:
                record_starts[record] = onset
            annotations += [Annotation(onset, duration, text) for text in texts if text]
            if len(annotations) > limit:
                return annotations, record_starts
    return annotations, record_starts


def find_stretches(
    header: Header, record_starts: np.ndarray, *, allow_pauses: bool
) -> list[Stretch]:
    """Return the runs of records without a gap. Only EDF+D may have more than one."""
    is_stamped = ~np.isnan(record_starts)
    if header.is_discontinuous and not is_stamped.all():
        raise ValueError(
            f"{header.path} is marked as discontinuous (EDF+D), but does not give "
            "the time of every data record. Export it again as a continuous file."
        )
    numbers = np.arange(header.n_records)
    resumes = numbers == 0
    if allow_pauses and header.is_discontinuous:
        resumes[1:] = np.diff(record_starts) > header.record_duration + 2 * _JITTER
    firsts = numbers[resumes]
    onsets = np.nan_to_num(record_starts[firsts])
    stretch = np.cumsum(resumes) - 1
    since = numbers - firsts[stretch]
    expected = onsets[stretch] + header.record_duration * since
    # The header's record duration has eight characters, so it may be rounded. That
    # lets the times drift, but never jump.
    late = record_starts - expected
    drift = header.record_rounding * since + 2e-6 * abs(expected)
    jumps = (np.abs(np.diff(late, prepend=0)) > 2 * _JITTER) & ~resumes
    on_time = (np.abs(late) <= _JITTER + drift) & ~jumps
    misplaced = np.flatnonzero(is_stamped & ~on_time)
    if len(misplaced):
        record = misplaced[0]
        raise ValueError(
            f"{header.path} is discontinuous: the data record due at "
            f"{expected[record]:g} s starts at {record_starts[record]:g} s. Export "
            "it as a continuous file (EDF+C), or as one file per stretch."
        )
    runs = map(range, firsts, [*firsts[1:], header.n_records])
    return list(map(Stretch, onsets.tolist(), runs))


def _annotation_bytes(header: Header) -> Iterator[tuple[int, int, bytes]]:
    """Yield the content of each annotation signal in each data record."""
    signals = [s for s in header.signals if s.holds_annotations and s.n_samples]
    if (len(signals) - 1) * header.n_records > MAX_FURTHER_BLOCKS:
        raise ValueError(
            f"{header.path} has {len(signals):,} annotation signals in each of "
            f"{header.n_records:,} data records, above the limit of "
            f"{MAX_FURTHER_BLOCKS:,} further ones in all. Export it with one."
        )
    width, record_bytes = header.n_sample_bytes, header.n_record_bytes
    with header.path.open("rb", buffering=0) as file:
        for index, signal in enumerate(signals):
            first = header.n_header_bytes + width * signal.position
            for record in range(header.n_records):
                file.seek(first + record * record_bytes)
                yield index, record, file.read(width * signal.n_samples)


def _parse_list(
    header: Header, record: int, entry: bytes
) -> tuple[float, float, list[str]]:
    if match := _LIST.fullmatch(entry):
        onset, duration = float(match[1]), float(match[2] or 0)
        if np.isfinite(onset + duration):
            return onset, duration, [decode(text) for text in match[3].split(b"\x14")]
    raise ValueError(
        f"{header.path} has a damaged annotation in data record {record}: "
        f"{entry[:60]!r}. Download or export the file again."
    )
