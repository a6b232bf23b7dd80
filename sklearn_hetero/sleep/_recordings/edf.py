"""The data records of an EDF or BDF file: its samples in µV, and its annotations.

They are decoded here, since MNE resamples channels to one rate, refuses a file for
fields that do not bear on them, and may open another file than the path names. It drops
the records' times, which reveal gaps and sub-second starts. It also searches a whole
file for anything that looks like an annotation, and skips what is damaged.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.warn import warn_user
from .._epochs import EPOCH
from .header import Header, Signal, decode
from .labels import kind_and_site

_PREFIXES = {"n": 1e-3, "u": 1.0, "μ": 1.0, "m": 1e3, "": 1e6}
_PREFIXES |= {"nano": 1e-3, "micro": 1.0, "milli": 1e3}
_VOLTS = re.compile(rf"({'|'.join(_PREFIXES)}) ?v(?:o|ol|olt|olts)?")
# The micro sign in Shift JIS and in DOS, which `decode` takes for Latin-1.
_OTHER_MICROS = re.compile("^(\x83\xca|\xe6)")
_BYTES_AT_ONCE = 2**22
# Rounding to this many µV adds noise near the power of sleep EEG above 16 Hz.
_COARSE_STEP = 4.0
# A signal that typically lies this many steps from its median is resolved well.
_ENOUGH_STEPS = 50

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


def check_rate(header: Header, sfreq: float) -> None:
    """Refuse a rate that gives an epoch no sample."""
    if sfreq * EPOCH < 1:
        raise ValueError(
            f"The channels of {header.path} are sampled at {sfreq:g} Hz, less than "
            "once an epoch. Choose others, or export the file again."
        )


def microvolts_per(unit: str) -> float | None:
    """Return how many µV the unit is, or None if it is no known voltage."""
    unit = unit.strip("[]()")
    spelling = unicodedata.normalize("NFKC", _OTHER_MICROS.sub("u", unit)).casefold()
    match = _VOLTS.fullmatch(spelling)
    return _PREFIXES[match[1]] if match else None


def read_signal(
    header: Header, signal: Signal, start: int, stop: int, assume_unit: str | None
) -> np.ndarray:
    """Return the samples from `start` to `stop`, in µV, holding little besides them.

    Warns if the file's digital step is too coarse for EEG.
    """
    channel = f"The channel {signal.name!r} of {header.path}"
    if not signal.is_calibrated:
        raise ValueError(
            f"{channel} has an empty or unreadable physical or digital range, so its "
            "scale is unknown. Export the file again."
        )
    microvolts = microvolts_per(signal.unit) or microvolts_per(assume_unit or "")
    if microvolts is None:
        raise ValueError(
            f"{channel} has the unit {signal.unit!r}, which is not V, mV, uV or nV. If "
            "you know its unit, pass it as assume_unit; 'uV' takes the values as they "
            "are."
        )
    low, high, digital_low, digital_high = signal.ranges
    step = (high - low) / (digital_high - digital_low)
    step, offset = microvolts * step, microvolts * (low - digital_low * step)

    samples, done, spreads = np.zeros(stop - start), 0, []
    for digits in _read_digits(header, signal, start, stop):
        samples[done : done + len(digits)] = digits * step + offset
        done += len(digits)
        if abs(step) >= _COARSE_STEP:
            spreads.append(np.median(np.abs(digits - np.median(digits))))
    is_coarse = spreads and np.median(spreads) < _ENOUGH_STEPS
    if is_coarse and kind_and_site(signal.name)[0] != "ecg":
        warn_user(
            f"{channel} has a digital step of {abs(step):.3g} µV, so rounding drowns "
            "its faster rhythms, and stages from it are unreliable. An artefact may "
            "have stretched the range: export it again with a fixed one, such as "
            "±1000 µV, or as BDF."
        )
    return samples


def _read_digits(
    header: Header, signal: Signal, start: int, stop: int
) -> Iterator[np.ndarray]:
    """Yield a signal's integers from `start` to `stop`, some records at a time."""
    width, per_record = header.n_sample_bytes, signal.n_samples
    columns = slice(width * signal.position, width * (signal.position + per_record))
    record_bytes = header.n_record_bytes
    at_once = max(1, _BYTES_AT_ONCE // record_bytes)
    first, last = start // per_record, -(-stop // per_record)
    with header.path.open("rb") as file:
        file.seek(header.n_header_bytes + first * record_bytes)
        for record in range(first, last, at_once):
            count = min(at_once, last - record)
            content = np.frombuffer(file.read(count * record_bytes), np.uint8)
            if len(content) < count * record_bytes:
                raise ValueError(f"{header.path} was cut short while it was read.")
            own = content.reshape(count, -1)[:, columns].reshape(-1, width)
            # As the high bytes of an int32, 16 and 24 bits both keep their sign.
            padded = np.zeros((len(own), 4), np.uint8)
            padded[:, -width:] = own
            digits = padded.view("<i4").ravel() >> 8 * (4 - width)
            before = record * per_record
            yield digits[max(start - before, 0) : stop - before]


class Annotation(NamedTuple):
    """A text with its onset and its duration, 0 if it has none, in seconds."""

    onset: float
    duration: float
    text: str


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
            match = _LIST.fullmatch(entry)
            if not match or not np.isfinite(float(match[1]) + float(match[2] or 0)):
                raise ValueError(
                    f"{header.path} has a damaged annotation in data record {record}: "
                    f"{entry[:60]!r}. Download or export the file again."
                )
            onset, duration = float(match[1]), float(match[2] or 0)
            texts = [decode(text) for text in match[3].split(b"\x14")]
            if signal == position == 0 and not texts[0]:
                record_starts[record] = onset
            annotations += [Annotation(onset, duration, text) for text in texts if text]
            if len(annotations) > limit:
                return annotations, record_starts
    return annotations, record_starts


def find_stretches(
    header: Header, record_starts: np.ndarray, *, allow_pauses: bool
) -> list[tuple[float, range]]:
    """Return the onset and the records of each run between the pauses of EDF+D."""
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
    return list(zip(onsets.tolist(), runs, strict=True))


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
