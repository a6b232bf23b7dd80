"""Whether a PSG and a hypnogram are of one night, and how they line up in time."""

import datetime
import re
from pathlib import Path

from ..._utils.warn import warn_user
from .._epochs import DAY, EPOCH, nearest_day
from .._recordings.header import HIDDEN_DATE
from .._recordings.recording import Recording
from .bouts import Bout, Scoring, Start

_HOUR = 3600
# A start at 00:00:00 that may be a blank is believed only this close to the other.
_NEAR_MIDNIGHT = 300
# Scoring may begin and end this many seconds away from the recording, unremarked.
_MARGIN = 600
# MNE writes onsets as times on this day, where it knows no date.
_NO_DATE = datetime.date(1970, 1, 1)
_REMEDY = (
    "Pass the hypnogram of this PSG. If it is, give hypnogram_offset: the seconds "
    "from the PSG's first sample to the hypnogram's start."
)


def night_in_name(path: Path) -> str | None:
    """Return the seven characters that the files of a Sleep-EDF night share."""
    match = re.match(r"(SC4|ST7)\d{3}[A-Z]", path.name.upper())
    return match[0] if match else None


def find_shift(psg: Recording, scoring: Scoring, offset: float | None) -> float:
    """Return what to add to a scoring's times, to count from the PSG's first sample.

    The scoring starts `offset` seconds after that sample, if the caller says so.
    """
    name, scored = scoring.name, scoring.scored
    paths = [psg.path, scoring.header.path] if psg.path and scoring.header else []
    nights = [night for path in paths if (night := night_in_name(path))]
    if len(set(nights)) > 1:
        raise ValueError(
            f"{paths[0]} and {paths[1]} are of different nights. Pair the files whose "
            "names share their first seven characters."
        )
    if offset is not None:
        return offset - scoring.origin
    # A cropped Raw still belongs to the scoring of the recording that it was cut from.
    uncropped = psg._replace(duration=psg.first_sample + psg.duration)
    if header := scoring.header:
        offset = _clock_difference(psg, header.date, header.time, name)
        # Sleep-EDF has nights of different people that start on the same afternoon.
        if (offset or len(nights) < 2) and _are_two_people(psg.patient, header.patient):
            raise ValueError(
                f"{psg.name} and {name} are of different nights: their headers "
                f"describe different patients. {_REMEDY}"
            )
        when = _describe(header.date, header.time)
        _check_overlap(uncropped, scored, offset, name, when)
        return offset - psg.first_sample
    shift = 0.0
    if scoring.start:
        offset = _text_offset(uncropped, scoring.start, scored, name)
        # Less than a second is a start that was rounded.
        if max(abs(offset), psg.first_sample) >= 1:
            shift = offset - psg.first_sample
    # Stages beyond the recording are suspect, and so is a bare list of far too few.
    end, is_bare = scored[-1].stop + shift, not (scoring.is_timed or scoring.start)
    is_short = is_bare and scoring.bouts[-1].stop < 0.9 * psg.duration - _MARGIN
    if is_short or end > psg.duration + _MARGIN:
        warn_user(
            f"{name} scores until {end:g} s, but {psg.name} lasts {psg.duration:g} s. "
            "Check that they start together, and the length of the scoring's epochs."
        )
    return shift


def _text_offset(psg: Recording, start: Start, bouts: list[Bout], name: str) -> float:
    """Return by how many seconds a scoring's second 0 lies after the PSG's start."""
    if _NO_DATE in start.dates:
        return start.time
    if start.is_utc:
        start = start._replace(time=start.time + psg.utc_offset.total_seconds())
    # Of the ways to read a date, the recording's own is the one meant.
    today = psg.date or _NO_DATE
    date = min(start.dates, key=lambda date: abs(date - today), default=None)
    date = None if date == HIDDEN_DATE else date

    def fits(offset: float) -> bool:
        return offset >= -EPOCH and bouts[-1].stop + offset <= psg.duration + EPOCH

    if date is None and fits(start.time):
        # "00:10:00" may be a time of day, or the time since the recording began.
        by_clock = nearest_day(start.time - (psg.time or 0))
        if psg.time is None or not (fits(by_clock) or abs(by_clock) <= _NEAR_MIDNIGHT):
            if not start.time:
                return 0
            raise ValueError(
                f"{psg.name} and {name} cannot be lined up: the scoring fits the "
                "recording only if its times are elapsed ones, not times of day. If "
                f"they are, call their column 'elapsed'. {_REMEDY}"
            )
    offset = _clock_difference(psg, date, start.time, name)
    # A recording of a whole day may be scored from more than twelve hours in.
    if not (date and psg.date) and not fits(offset) and fits(offset + DAY):
        offset += DAY
    _check_overlap(psg, bouts, offset, name, _describe(date, start.time))
    return offset


def _check_overlap(
    psg: Recording, bouts: list[Bout], offset: float, name: str, when: str
) -> None:
    # Either file may cover just a part of the other, but two nights that start hours
    # apart barely touch.
    start, stop = bouts[0].start + offset, bouts[-1].stop + offset
    shared = min(stop, psg.duration) - max(start, 0)
    needed = min(stop - start, psg.duration) / 2 if abs(offset) > _HOUR else 0
    if offset and shared <= needed:
        raise ValueError(
            f"{psg.name} and {name} seem to be of different nights: they start "
            f"{_describe(psg.date, psg.time)} and {when}, and the scoring falls mostly "
            f"outside the recording. {_REMEDY}"
        )


def _clock_difference(
    psg: Recording, date: datetime.date | None, time: float | None, name: str
) -> float:
    if psg.time is not None and time is not None:
        seconds = time - psg.time
        if psg.date and date:
            seconds += (date - psg.date).days * DAY
            may_be_blank = time == 0 and date == psg.date
        else:
            # With a date hidden, the nearest day is the one meant.
            seconds = nearest_day(seconds)
            may_be_blank = 0 in (psg.time, time)
        if not may_be_blank or abs(seconds) <= _NEAR_MIDNIGHT:
            return seconds
    raise ValueError(
        f"{psg.name} and {name} cannot be lined up: they start "
        f"{_describe(psg.date, psg.time)} and {_describe(date, time)}, so a start time "
        f"is missing or was anonymised. {_REMEDY}"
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


def _describe(date: datetime.date | None, time: float | None) -> str:
    day = f"on {date or 'an unknown date'}"
    if time is None:
        return f"{day} at an unknown time"
    minutes, seconds = divmod(int(time) % DAY, 60)
    return f"{day} at {minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
