"""The header of an EDF or BDF file, checked against the file itself.

MNE guesses its way past a damaged header, and does not expose the units, the rate of
each channel or the raw start time. So the header is read here.
"""

import datetime
import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..._utils.warn import warn_user

# An anonymised file carries the earliest date that EDF can express.
HIDDEN_DATE = datetime.date(1985, 1, 1)
_BLOCK = 256
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "number of samples": 8,
}
_RANGES = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_STARTDATE = re.compile(r"startdate (\d\d?)-([a-z]{3})-(\d{4})\b")
# An impedance or an oximeter may bear an electrode's name, as "O2" does.
_NO_VOLTAGE = re.compile("ohm|ω|%|bpm|hg|h2o|bar|pa|/|°|deg|db|lux", re.IGNORECASE)
_BDF = b"\xffBIOSEMI"
_GET_AGAIN = "Download or export the file again."


class Signal(NamedTuple):
    """One signal of a file."""

    name: str
    unit: str
    n_samples: int  # per data record
    position: int  # of its first sample in a data record
    ranges: tuple[float, ...]  # physical, then digital, minimum and maximum

    @property
    def is_calibrated(self) -> bool:
        low, high, digital_low, digital_high = self.ranges
        return (
            0 < abs(high - low) < math.inf and 0 < digital_high - digital_low < math.inf
        )

    @property
    def may_be_voltage(self) -> bool:
        return self.is_calibrated and not _NO_VOLTAGE.search(self.unit)

    @property
    def holds_annotations(self) -> bool:
        return self.name.lower() in ("edf annotations", "bdf annotations")


class Header(NamedTuple):
    """What a file says of itself. A date or time that it hides is None."""

    path: Path
    is_discontinuous: bool
    is_unfinished: bool  # its recorder was not stopped
    patient: str
    date: datetime.date | None
    time: float | None  # in seconds after midnight
    n_records: int
    record_duration: float
    record_rounding: float  # by how much the written duration may be off
    n_header_bytes: int
    n_sample_bytes: int
    n_record_bytes: int
    signals: list[Signal]
    channels: list[Signal]  # the signals that hold samples, and not annotations

    @property
    def duration(self) -> float:
        return self.n_records * self.record_duration

    def rate(self, signal: Signal) -> float:
        # Rounding undoes the error of a division such as 7 / 0.07.
        return round(signal.n_samples / self.record_duration, 9)


def decode(field: bytes) -> str:
    """Decode text that ought to be ASCII or UTF-8, and often is Latin-1."""
    field = field.partition(b"\0")[0]
    try:
        return field.decode().strip()
    except UnicodeDecodeError:
        return field.decode("latin-1").strip()


def seconds_after_midnight(clock: datetime.time | datetime.datetime) -> float:
    return (
        3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6
    )


def has_edf_version(start: bytes) -> bool:
    """Tell whether a file's first eight bytes are those of EDF or BDF."""
    return start.startswith(_BDF) or decode(start[:8]) == "0"


def is_edf(start: bytes) -> bool:
    """Tell the first 256 bytes of an EDF or BDF file from those of a text."""
    is_one_line = re.fullmatch(rb"[^\r\n]{88}", start[168:]) is not None
    return start.startswith(_BDF) or (has_edf_version(start) and is_one_line)


def read_header(path: Path) -> Header:
    """Read the header, and refuse a file whose size is not the one that it claims."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        main = file.read(_BLOCK)
        if not has_edf_version(main):
            cause = f"it begins with {main[:16]!r}" if main else "it is empty"
            raise ValueError(f"{path} is not an EDF or BDF file: {cause}. {_GET_AGAIN}")
        _check_not_cut_off(path, size, _BLOCK)
        n_signals = _count(path, "number of signals", main[252:256], minimum=1)
        n_header_bytes = _BLOCK * (1 + n_signals)
        if _count(path, "size", main[184:192]) != n_header_bytes:
            raise _damaged(path, f"size for {n_signals} signals", main[184:192])
        _check_not_cut_off(path, size, n_header_bytes)
        # The header lists one field for all signals, then the next field.
        fields = {
            name: [file.read(width) for _ in range(n_signals)]
            for name, width in _SIGNAL_FIELDS.items()
        }
    signals, position = [], 0
    for i in range(n_signals):
        n_samples = _count(path, "number of samples", fields["number of samples"][i])
        name, unit = decode(fields["label"][i]), decode(fields["unit"][i])
        ranges = tuple(_to_float(fields[key][i]) for key in _RANGES)
        signals.append(Signal(name, unit, n_samples, position, ranges))
        position += n_samples
    channels = [signal for signal in signals if not signal.holds_annotations]
    sample_bytes = 3 if main.startswith(_BDF) else 2
    record_bytes = sample_bytes * position
    n_records, is_unfinished = _n_records(
        path, main[236:244], size, n_header_bytes, record_bytes
    )
    record_duration, record_rounding = _record_duration(path, main[244:252], channels)
    return Header(
        path=path,
        is_discontinuous=main[192:197].upper() in (b"EDF+D", b"BDF+D"),
        is_unfinished=is_unfinished,
        patient=decode(main[8:88]),
        date=_read_date(decode(main[168:176]), decode(main[88:168])),
        time=_read_time(decode(main[176:184])),
        n_records=n_records,
        record_duration=record_duration,
        record_rounding=record_rounding,
        n_header_bytes=n_header_bytes,
        n_sample_bytes=sample_bytes,
        n_record_bytes=record_bytes,
        signals=signals,
        channels=channels,
    )


def warn_if_unfinished(header: Header) -> None:
    """Point out a file whose header cannot vouch for its length."""
    if header.is_unfinished:
        warn_user(
            f"{header.path} was not closed by its recorder: the header does not count "
            f"its data records. The {header.n_records:,} whole ones are read, which "
            f"last {header.duration:g} s."
        )


def _n_records(
    path: Path, field: bytes, size: int, n_header_bytes: int, record_bytes: int
) -> tuple[int, bool]:
    """Return the number of whole records, and whether the file was left unfinished."""
    claimed = _count(path, "number of records", field, minimum=-1)
    if not record_bytes or (claimed <= 0 and size == n_header_bytes):
        raise ValueError(f"{path} has a header but no data. {_GET_AGAIN}")
    _check_not_cut_off(path, size, n_header_bytes + max(claimed, 1) * record_bytes)
    found, rest = divmod(size - n_header_bytes, record_bytes)
    if claimed > 0 and found != claimed:
        raise ValueError(
            f"{path} is damaged: its header announces {claimed:,} data records, but "
            f"the file holds {found:,}. {_GET_AGAIN}"
        )
    # The standard allows -1 for "unknown", so whole records after it are in order.
    return found, claimed == 0 or (claimed == -1 and rest > 0)


def _record_duration(
    path: Path, field: bytes, channels: list[Signal]
) -> tuple[float, float]:
    """Return a record's duration, and by how much the field may have rounded it.

    Eight characters cannot hold 1/30 s. If a duration within the last digit of
    "0.033333" gives a whole sampling rate, that is the one meant.
    """
    if not 0 <= (written := _to_float(field)) < math.inf:
        raise _damaged(path, "record duration", field)
    decimals = re.fullmatch(r"\d*[.,](\d{4,})", decode(field))
    if not decimals or not written:
        return written, 0.0
    rounding = 10.0 ** -len(decimals[1])
    n_samples = max((signal.n_samples for signal in channels), default=0)
    meant = n_samples / max(round(n_samples / written), 1)
    return meant if abs(meant - written) < 0.99 * rounding else written, rounding


def _check_not_cut_off(path: Path, size: int, needed: int) -> None:
    if size < needed:
        raise ValueError(
            f"{path} is truncated, or its header is wrong: the header needs "
            f"{needed:,} bytes, but the file has {size:,}. {_GET_AGAIN}"
        )


def _to_float(field: bytes) -> float:
    try:
        return float(decode(field).replace(",", "."))
    except ValueError:
        return math.nan


def _count(path: Path, name: str, field: bytes, minimum: int = 0) -> int:
    value = _to_float(field)
    if not value.is_integer() or value < minimum:
        raise _damaged(path, name, field)
    return int(value)


def _damaged(path: Path, name: str, field: bytes) -> ValueError:
    return ValueError(
        f"{path} has a damaged header: {decode(field)!r} is not a valid {name}. "
        f"{_GET_AGAIN}"
    )


def _read_date(field: str, recording: str) -> datetime.date | None:
    """Read EDF+'s "Startdate 02-MAR-2091", which has the century, or else the field."""
    date = None
    with suppress(ValueError):
        day, month, year = map(int, re.findall(r"\d+", field))
        date = datetime.date(year + (1900 if year >= 85 else 2000), month, day)
    if full := _STARTDATE.match(recording.lower()):
        with suppress(ValueError):
            month = _MONTHS.split().index(full[2]) + 1
            date = datetime.date(int(full[3]), month, int(full[1]))
    return None if date == HIDDEN_DATE else date


def _read_time(field: str) -> float | None:
    with suppress(ValueError):
        hour, minute, second = map(int, re.findall(r"\d+", field))
        return seconds_after_midnight(datetime.time(hour, minute, second))
    return None
