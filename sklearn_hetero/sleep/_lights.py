"""When the lights went off and on, from the caller or from a file's marks."""

import datetime
import math
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from ._epochs import DAY, EPOCH
from ._recordings.annotations import Annotation
from ._recordings.base import Recording
from ._recordings.header import seconds_after_midnight

# Off and on, in seconds from the first sample. One of the two may be unknown.
Lights = tuple[float | None, float | None]

_MARK = re.compile(r"(?<![a-z])lights?[\W_]*(off|out|on)(?![a-z])")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")


def lights_from_marks(marks: Iterable[Annotation], duration: float) -> Lights | None:
    """Return the first "Lights off", and the last "Lights on" unless off follows it."""
    off = on = None
    for onset, _, text in sorted(marks):
        if not (match := _MARK.search(text.casefold())):
            continue
        time = min(max(onset, 0.0), duration)
        if match[1] == "on":
            on = time if time > (off or 0) else None
        elif time < duration:
            off, on = time if off is None else off, None
    return None if off is on is None else (off, on)


def lights_as_given(lights: Any, recording: Recording) -> Lights:
    """Return the caller's seconds or clock times as seconds within the recording."""
    first, second = _pair(lights)
    off = _to_seconds(first, recording, after=None)
    on = _to_seconds(second, recording, after=off or 0)
    within = check_lights((off, on), recording.duration, recording.name)
    is_late = on is not None and recording.duration + EPOCH < on < math.inf
    if is_late or (off or 0) < -EPOCH:
        warnings.warn(
            f"The lights were off for longer than {recording.name} was recorded. Time "
            "in bed and latency count only the recorded part.",
            stacklevel=3,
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
        return (time.replace(tzinfo=None) - start).total_seconds()
    seconds = seconds_after_midnight(time) - seconds_after_midnight(start)
    # Half of the day that was not recorded lies before the recording.
    earliest = -max(DAY - recording.duration, 0) / 2 if after is None else after
    return earliest + (seconds - earliest) % DAY
