"""Whether a PSG and a hypnogram are of one night, and how they line up in time."""

import re
from pathlib import Path

from ._header import Header
from ._stages import Bout

_HOUR = 3600
_DAY = 24 * _HOUR
# A start at 00:00:00 that may be a blank is believed only this close to the other.
_NEAR_MIDNIGHT = 300
_REMEDY = (
    "Pass the hypnogram of this PSG. If it is, give hypnogram_offset: the seconds "
    "from the PSG's first sample to the hypnogram's start."
)


def night_in_name(path: Path) -> str | None:
    """Return the seven characters that the files of a Sleep-EDF night share."""
    match = re.match(r"(SC4|ST7)\d{3}[A-Z]", path.name.upper())
    return match[0] if match else None


def check_names(psg: Path, hypnogram: Path) -> None:
    """Refuse files that bear the names of two Sleep-EDF nights."""
    nights = night_in_name(psg), night_in_name(hypnogram)
    if all(nights) and nights[0] != nights[1]:
        raise ValueError(
            f"{psg} and {hypnogram} are of different nights. Pair the files whose "
            "names share their first seven characters."
        )


def header_offset(psg: Header, hypnogram: Header, bouts: list[Bout]) -> float:
    """Return by how many seconds the hypnogram's header starts after the PSG's."""
    offset = _clock_difference(psg, hypnogram)
    # Sleep-EDF has nights of different people that start on the same afternoon.
    names_agree = night_in_name(psg.path) and night_in_name(hypnogram.path)
    if (offset or not names_agree) and _are_two_people(psg.patient, hypnogram.patient):
        raise ValueError(
            f"{psg.path} and {hypnogram.path} are of different nights: their headers "
            f"describe different patients. {_REMEDY}"
        )
    # Either file may cover just a part of the other, but two nights that start hours
    # apart barely touch.
    start, stop = bouts[0].start + offset, bouts[-1].stop + offset
    shared = min(stop, psg.duration) - max(start, 0)
    needed = min(stop - start, psg.duration) / 2 if abs(offset) > _HOUR else 0
    if offset and shared <= needed:
        raise ValueError(
            f"{psg.path} and {hypnogram.path} seem to be of different nights: they "
            f"start {_describe(psg)} and {_describe(hypnogram)}, and the scoring "
            f"falls mostly outside the recording. {_REMEDY}"
        )
    return offset


def _clock_difference(psg: Header, hypnogram: Header) -> float:
    if psg.time is not None and hypnogram.time is not None:
        seconds = hypnogram.time - psg.time
        if psg.date and hypnogram.date:
            seconds += (hypnogram.date - psg.date).days * _DAY
            may_be_blank = hypnogram.time == 0 and hypnogram.date == psg.date
        else:
            # With a date hidden, the nearest day is the one meant.
            seconds = (seconds + _DAY // 2) % _DAY - _DAY // 2
            may_be_blank = 0 in (psg.time, hypnogram.time)
        if not may_be_blank or abs(seconds) <= _NEAR_MIDNIGHT:
            return seconds
    raise ValueError(
        f"{psg.path} and {hypnogram.path} cannot be lined up: they start "
        f"{_describe(psg)} and {_describe(hypnogram)}, so a start time is missing or "
        f"was anonymised. {_REMEDY}"
    )


def _are_two_people(first: str, second: str) -> bool:
    """Compare EDF+'s code, sex, birth date and name, where both files give them."""
    fields = [text.casefold().split() for text in (first, second)]
    # Plain EDF has free text here, which two programs need not write alike.
    if not all(len(words) >= 4 and words[1] in ("f", "m", "x") for words in fields):
        return False
    # A name is the same in any order, and "X" stands for whatever is hidden.
    a, b = (
        [{code}, {sex}, {birth}, set(re.findall(r"[^\W_]+", name))]
        for code, sex, birth, name, *_ in fields
    )
    known = [(p - {"x"}, q - {"x"}) for p, q in zip(a, b, strict=True)]
    return any(p and q and p != q for p, q in known)


def _describe(header: Header) -> str:
    date = f"on {header.date or 'an unknown date'}"
    if header.time is None:
        return f"{date} at an unknown time"
    minutes, seconds = divmod(header.time, 60)
    return f"{date} at {minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
