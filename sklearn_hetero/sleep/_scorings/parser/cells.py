"""Numbers, clock times and dates, as people and programs write them."""

import datetime
import math
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._epochs import DAY
from ..request import Start

_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?) ?(?:s|sec)?")
# Thousands marks that cannot be decimal ones: "1 020", "1,020.5" or "1.020.000".
_GROUPED = re.compile(
    r"(?!\d+[.,]\d+$)\d{1,3}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?"
)
_CLOCK = re.compile(
    r"(?:(?P<date>.{5,30}?)[ t,_]+)?(?P<h>\d{1,3})[:.](?P<m>[0-5]\d)[:.](?P<s>[0-5]\d)"
    r"(?:[.,:](?P<fraction>\d+))? ?(?:(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?:z|utc|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d))?"
)
_DATE_FORMATS = [
    order.format(month=month, year=year)
    for order in ("{year} {month} %d", "%d {month} {year}", "{month} %d {year}")
    for month in ("%m", "%b", "%B")
    for year in ("%Y", "%y")
]


class Clock(NamedTuple):
    """A time of day in seconds, with its date as written and its offset from UTC."""

    time: float
    date: str
    zone: int


@lru_cache(maxsize=4096)
def to_number(cell: str) -> float | None:
    """Read "30", "30.0", "30,0" or "30 s"."""
    cell = unicodedata.normalize("NFKC", cell).casefold().replace("−", "-")
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    match = _NUMBER.fullmatch(cell)
    number = float(match[1].replace(",", ".")) if match else math.nan
    return number if abs(number) < 1e18 else None


def ungroup(cells: list[str]) -> list[str]:
    """Drop the marks from "960", "990", "1,020", where decimals would run backwards."""
    for before, cell in pairwise(cells):
        if re.fullmatch(r"[1-9]\d\d", before) and re.fullmatch(r"\d[.,]\d{3}", cell):
            mark = re.compile(rf"(?<=\d)[{cell[1]}](?=\d{{3}}$)")
            return [mark.sub("", text) for text in cells]
    return cells


def to_clock(cell: str) -> Clock | None:
    """Read "22:30:00", "10.30.00 PM" or "2016-01-15T22:30:00.5+01:00"."""
    match = _CLOCK.fullmatch(cell.casefold())
    if not match:
        return None
    hour = int(match["h"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    time = 3600 * hour + 60 * int(match["m"]) + int(match["s"])
    zone = match["zone"] or "+0"
    minutes = 60 * int(zone) + int(zone[0] + (match["zone_minutes"] or "0"))
    fraction = float(f"0.{match['fraction'] or 0}")
    return Clock(time + fraction, match["date"] or "", 60 * minutes)


def timeline(clocks: list[Clock], name: str) -> tuple[np.ndarray, Start]:
    """Return the seconds of each clock time after the first, and when that is."""
    times = np.array([clock.time - clock.zone for clock in clocks])
    readings = _read_dates({clock.date for clock in clocks})
    if readings:
        times += [DAY * readings[0][clock.date].toordinal() for clock in clocks]
    else:
        # Without dates, each time is the one nearest to the time before it.
        times = np.unwrap(times, period=DAY)
    if np.any(np.abs(np.abs(np.diff(times)) - DAY / 2) < 600):
        raise ValueError(
            f"The times in {name} jump by twelve hours, as on a clock without AM and "
            "PM. Write them for a 24-hour clock."
        )
    dates = {reading[clocks[0].date] for reading in readings}
    return times - times[0], Start(clocks[0].time, tuple(sorted(dates)))


def _read_dates(texts: set[str]) -> list[dict[str, datetime.date]]:
    """Return the ways to read all dates alike that keep them closest together.

    Read in the wrong order, the two dates of a night lie a month or a year apart.
    """
    readings = []
    for form in _DATE_FORMATS:
        with suppress(ValueError):
            readings.append({text: _to_date(text, form) for text in texts})
    spans = [max(dates.values()) - min(dates.values()) for dates in readings]
    return [r for r, span in zip(readings, spans, strict=True) if span == min(spans)]


def _to_date(text: str, form: str) -> datetime.date:
    return datetime.datetime.strptime(" ".join(re.findall(r"\w+", text)), form).date()
