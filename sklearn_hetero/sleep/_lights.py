"""When the lights went off and on, from the caller or from a file's marks."""

import datetime
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from .._utils.warn import warn_user
from ._epochs import DAY, EPOCH
from ._recordings.edf import Annotation
from ._recordings.header import seconds_after_midnight
from ._recordings.recording import Recording

# Off and on, in seconds from the first sample. One of the two may be unknown.
Lights = tuple[float | None, float | None]

_MARK = re.compile(r"(?<![a-z])lights?[\W_]*(off|out|on)(?![a-z])")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")
# In seconds. Lights that are on for less, as for the toilet, do not end a night.
_SHORTEST_DAY = 1800
# A mark may lie this far outside its recording unremarked, as when clocks differ.
_MARGIN = 600


def lights_from_marks(
    marks: Iterable[Annotation], recording: Recording
) -> list[Lights]:
    """Return for each night its first "Lights off" and its last "Lights on"."""
    nights: list[Lights] = []
    off = on = None
    for time, _, text in sorted(marks):
        if not (match := _MARK.search(text.casefold())):
            continue
        if match[1] == "on":
            if time <= 0:  # It ends a night before the recording.
                off = None
            elif time > (off or 0) and (on or 0) < recording.duration:
                on = time
        elif time < recording.duration // EPOCH * EPOCH:
            if off is not None and on is not None and time - on >= _SHORTEST_DAY:
                nights.append((off, on))
                off = None
            off, on = time if off is None else off, None
    if not off is on is None:
        nights.append((off, on))
    return [_within(lights, recording, _MARGIN) for lights in nights]


def overall(nights: list[Lights]) -> Lights | None:
    """Return the first night's lights off and the last night's lights on."""
    return (nights[0][0], nights[-1][1]) if nights else None


def lights_as_given(lights: Any, recording: Recording) -> Lights:
    """Return the caller's seconds or clock times as seconds within the recording."""
    first, second = _pair(lights)
    off = _to_seconds(first, recording, after=None)
    on = _to_seconds(second, recording, after=off or 0)
    return _within((off, on), recording, EPOCH)


def _within(lights: Lights, recording: Recording, margin: float) -> Lights:
    """Cut the lights to a recording, with a warning if they reach beyond a margin."""
    within = check_lights(lights, recording.duration, recording.name)
    off, on = lights
    if (off or 0) < -margin or recording.duration + margin < (on or 0) < math.inf:
        warn_user(
            f"The lights were off for longer than {recording.name} was recorded. Time "
            "in bed and latency count only the recorded part."
        )
    return within


def check_lights(lights: Any, duration: float, name: str) -> Lights:
    """Check a pair of seconds, and cut it to a night of this duration."""
    off, on = _pair(lights)
    if not all(time is None or _is_number(time) for time in (off, on)):
        raise ValueError(
            f"lights must be in seconds from the first sample; got {lights!r}."
        )
    first, last = 0 if off is None else off, duration if on is None else on
    if max(first, 0) >= min(last, duration):
        raise ValueError(
            f"lights go off at {first:g} s and on at {last:g} s, which leaves no time "
            f"in bed in the {duration:g} s of {name}. Give off first, then on."
        )
    return (
        None if off is None else float(max(off, 0)),
        None if on is None else float(min(on, duration)),
    )


def parse_time_of_day(text: str) -> datetime.time | None:
    """Read "22:30" or "22:30:15"."""
    if match := _CLOCK.fullmatch(text.strip()):
        with suppress(ValueError):
            return datetime.time(int(match[1]), int(match[2]), int(match[3] or 0))
    return None


def _pair(lights: Any) -> tuple[Any, Any]:
    is_list = isinstance(lights, tuple | list | np.ndarray) and np.iterable(lights)
    if not is_list or len(lights) != 2 or lights[0] is lights[1] is None:
        raise ValueError(f"lights must be a pair (off, on), or None; got {lights!r}.")
    return lights[0], lights[1]


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


def _to_seconds(given: Any, recording: Recording, after: float | None) -> float | None:
    """Place a time of day next `after` another time, or else near the recording."""
    if given is None or _is_number(given):
        return given
    time = parse_time_of_day(given) if isinstance(given, str) else given
    if not isinstance(time, datetime.time | datetime.datetime):
        raise ValueError(
            "lights must hold seconds from the first sample, times of day such as "
            f"'22:30', or datetimes; got {given!r}."
        )
    if (start := recording.start) is None:
        raise ValueError(
            f"{recording.name} does not say when it starts. Give lights in seconds "
            "from its first sample."
        )
    if isinstance(time, datetime.datetime):
        if time.tzinfo and recording.utc_offset:
            time = time.astimezone(datetime.timezone(recording.utc_offset))
        return (time.replace(tzinfo=None) - start).total_seconds()
    seconds = seconds_after_midnight(time) - seconds_after_midnight(start)
    # Half of the day that was not recorded lies before the recording.
    earliest = -max(DAY - recording.duration, 0) / 2 if after is None else after
    return earliest + (seconds - earliest) % DAY
