"""What the lines above a table, or the entries beside a JSON list, say of its times."""

import re

from ..request import Request, Scoring
from .cells import timeline, to_clock, to_number

_LENGTH = r"(?P<number>\d+(?:[.,]\d+)?) ?(?P<unit>ms|min)?"
_EPOCH_LENGTH = re.compile(
    r"(?:epoch[ _]?(?:length|duration|size|len|sec)|^time[ _]base"
    rf"|^(?:rate|freq)(?=.*\d ?(?:s|min)\b))\D{{0,12}}{_LENGTH}",
    re.IGNORECASE,
)
_UNITS = {"": 1, "ms": 1e-3, "min": 60}
# As MNE and YASA call the time of second 0.
_START = re.compile(r"(?:orig_time[ :]+|start )(.+)")


def stated_epoch(titles: list[str], request: Request) -> Request:
    """Take the length of an epoch from a line such as "Epoch length: 20 s"."""
    for title in titles:
        if match := _EPOCH_LENGTH.search(title[:200]):
            unit = _UNITS[(match["unit"] or "").lower()]
            if (epoch := (to_number(match["number"]) or 0) * unit) >= 1:
                return request._replace(epoch=epoch)
    return request


def with_stated_start(scoring: Scoring, titles: list[str], name: str) -> Scoring:
    """Give a scoring without clock times the start that its titles state."""
    for title in titles:
        match = _START.fullmatch(title[:200].strip())
        clock = match and to_clock(match[1])
        if clock and clock.date and not scoring.start:
            start = timeline([clock], name)[1]._replace(is_utc="orig_time" in title)
            return scoring._replace(start=start)
    return scoring
