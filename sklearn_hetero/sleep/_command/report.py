"""What the command shows of a night: lines to print, rows of the summary, a figure."""

import datetime
import math
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ..._utils.validation import import_optional
from ..._utils.warn import warn_user
from ...plotting._hypnogram import HypnogramDisplay, shade_lights, show_clock
from .._epochs import EPOCH, N1, N2, N3, REM, ROLES, STAGE_NAMES, UNSCORED, WAKE
from .._lights import Lights
from .._statistics import (
    accuracy,
    count_nights,
    count_pairs,
    find_sleeps,
    kappa,
    sleep_statistics,
    supported_statistics,
)
from .outputs import printable

_STATISTICS = list(sleep_statistics([0]))
# These would describe the recording and not the night, were the lights not known.
_NEED_OFF = ["sleep_latency"]
_NEED_BOTH = ["time_in_bed", "sleep_efficiency", "percent_W"]
# A loose electrode can give so many that the statistics would be lost among them.
_MOST_CORRECTIONS = 12
_PRINTED = [
    ("Time in bed", "time_in_bed", "{:.1f} min"),
    ("Total sleep time", "total_sleep_time", "{:.1f} min"),
    ("Sleep efficiency", "sleep_efficiency", "{:.1f}%"),
    ("Sleep latency", "sleep_latency", "{:.1f} min"),
    ("REM latency", "rem_latency", "{:.1f} min"),
    ("Wake after onset", "waso", "{:.1f} min"),
]

_TOP_TO_BOTTOM = [WAKE, REM, N1, N2, N3]
_COLORS = ["#e69f00", "#b7dff5", "#56a4d9", "#1b4a80", "#cc79a7"]
_CORRECTED = "#d55e00"
_HOUR = 3600
# The figure closes in on the sleep, with a margin in seconds, if that leaves out much.
_MARGIN, _WORTH_A_ZOOM = 2700, 0.7


def summary_columns(with_scorings: bool) -> list[str]:
    """Return the summary's columns, which do not depend on how the nights went."""
    columns = ["file", "error", "start", "lights_off", "lights_on", *_STATISTICS]
    if with_scorings:
        columns += ["scoring", "epochs_compared", "accuracy", "kappa"]
        columns += [f"scored_{name}" for name in _STATISTICS]
    columns += ["channels", "corrections", "warnings"]
    # The counts come last, since a program may read the other columns by position.
    return sorted(columns, key=lambda name: name.endswith("n_awakenings"))


def summary_rows(night: Bunch, scored: np.ndarray | None) -> list[dict[str, Any]]:
    """Return a row for each pair of lights, with a list of its own warnings."""
    shared = {
        "start": night.start and night.start.isoformat(),
        "channels": " + ".join(dict.fromkeys(filter(None, night.channels))),
        "corrections": " ".join(correction.message for correction in night.corrections),
    }
    pairs = night.lights_by_night or [(None, None)]
    # Each night is compared with its scoring up to the middle of the day.
    noons = [int((one[1] + next_[0]) / 2 / EPOCH) for one, next_ in pairwise(pairs)]
    is_light = np.ones(len(night.stages), dtype=bool)
    for off, on in pairs:
        is_light &= (night.onset < (off or 0)) | (night.onset >= (on or math.inf))
    if count_nights(night.stages * is_light):
        warn_user("A main sleep lies outside the lights, and has no row. Check them.")
    rows = []
    for lights, (first, last) in zip(pairs, pairwise([0, *noons, None]), strict=True):
        statistics, reasons = _statistics(night.stages, lights)
        row = {**shared, **statistics, "lights_off": lights[0], "lights_on": lights[1]}
        if scored is not None:
            own = np.full(len(scored), UNSCORED)
            own[first:last] = night.stages[first:last]
            statistics, more = _statistics(scored, lights, own)
            counts = count_pairs(scored, own)
            row["epochs_compared"] = int(counts.sum())
            if counts.any():
                row.update(accuracy=float(accuracy(counts)), kappa=float(kappa(counts)))
            row |= {f"scored_{name}": value for name, value in statistics.items()}
            reasons += [f"In the scoring: {reason}" for reason in more]
        rows.append(row | {"warnings": reasons})
    return rows


def describe_night(night: Bunch, rows: list[dict[str, Any]]) -> list[str]:
    """Return lines that give the channels, the corrections and the statistics."""
    lines = []
    for role, name, usable in zip(ROLES, night.channels, night.usable.T, strict=True):
        text = f"{name}, usable in {usable.mean():.1%} of epochs" if name else "none"
        lines.append((role[0].upper() + role[1:], text))
    messages = [correction.message for correction in night.corrections]
    if (n_more := len(messages) - _MOST_CORRECTIONS) > 1:
        messages[_MOST_CORRECTIONS:] = [f"and {n_more} more, which --summary lists"]
    lines += [("Correction", message) for message in messages]
    for row in rows:
        lights = row["lights_off"], row["lights_on"]
        lines.append(("Lights", _describe_lights(lights, night.start)))
        for title, name, form in _PRINTED:
            if not math.isnan(row[name]):
                lines.append((title, form.format(row[name])))
        if not math.isnan(row["total_sleep_time"]):
            names = STAGE_NAMES + ("unstaged",) * bool(row["minutes_unstaged"])
            each = [f"{name} {row[f'minutes_{name}']:.1f}" for name in names]
            lines.append(("Minutes by stage", ", ".join(each)))
    slept = np.sum(night.stages > WAKE) * EPOCH / 60
    if round(outside := slept - sum(row["total_sleep_time"] for row in rows), 1) > 0:
        lines.append(("Not counted", f"{outside:.1f} min of sleep with the lights on"))
    return [f"{title:18}{text}" for title, text in lines]


def describe_agreement(counts: np.ndarray) -> list[str]:
    """Return lines that give accuracy, kappa and their confusion matrix."""
    value = float(kappa(counts))
    rows = [["", *STAGE_NAMES]]
    rows += [[name, *row] for name, row in zip(STAGE_NAMES, counts, strict=True)]
    width = max(6, len(str(counts.max())) + 1)
    return [
        f"Accuracy          {accuracy(counts):.1%} of {counts.sum()} scored epochs",
        f"Cohen's kappa     {'undefined' if math.isnan(value) else f'{value:.3f}'}",
        "Confusion matrix  (rows scored, columns predicted)",
        *("".join(f"{cell:>{width}}" for cell in row) for row in rows),
    ]


def _statistics(
    stages: np.ndarray, lights: Lights, predicted: np.ndarray | None = None
) -> tuple[dict[str, float], list[str]]:
    """Return the supported statistics, less those that unknown lights would falsify."""
    off, on = lights
    unknown = _NEED_OFF + _NEED_BOTH if off is None else _NEED_BOTH * (on is None)
    known = None if off is on is None else lights
    statistics, reasons = supported_statistics(stages, known, predicted=predicted)
    return statistics | dict.fromkeys(unknown, math.nan), reasons


def _describe_lights(lights: Lights, start: datetime.datetime | None) -> str:
    def when(seconds: float | None) -> str:
        if seconds is None:
            return "not marked"
        if start is None:
            return f"at {seconds:g} s"
        return f"at {start + datetime.timedelta(seconds=seconds):%H:%M:%S}"

    if lights == (None, None):
        return "not known, so no efficiency or latency; pass --lights OFF ON"
    text = "off {}, on {}".format(*map(when, lights))
    return f"{text}; pass --lights OFF ON" if None in lights else text


def draw(night: Bunch, scored: np.ndarray | None, title: str, path: Path) -> None:
    """Save the hypnogram, above the probabilities and the state of each channel."""
    hours = np.append(night.onset, night.onset[-1] + EPOCH) / _HOUR
    window = _main_sleep(night, scored)
    is_zoomed = np.ptp(window) < _WORTH_A_ZOOM * hours[-1]
    kinds = list(dict.fromkeys(correction.kind for correction in night.corrections))
    heights = [0.5] * int(is_zoomed) + [3, 2, (len(ROLES) + len(kinds)) / 3]
    # Without pyplot there is no window to open, and no figure left behind.
    figure = import_optional("matplotlib.figure", extra="plot").Figure(
        figsize=(11, 0.75 * sum(heights) + 0.5 * is_zoomed + 1), layout="constrained"
    )
    *whole, top, middle, bottom = figure.subplots(len(heights), height_ratios=heights)
    figure.suptitle(printable(title), parse_math=False)

    _draw_hypnogram(top, night, scored)
    shade_lights(top, night.lights_by_night, 0, hours[-1])
    for ax in (middle, bottom):
        ax.sharex(top)
    _draw_probabilities(middle, night, hours)
    middle.set_ylabel("Probability")
    beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    top.legend(**beside)
    middle.legend(**beside, reverse=True)
    _draw_channels(bottom, night, hours, kinds)
    bottom.set_xlabel(top.get_xlabel())
    for ax in (top, middle):
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False)
    top.set_xlim(window if is_zoomed else (0, hours[-1]))
    for ax in whole:
        _draw_whole(ax, night, hours, window)
    # A name in a script that the font lacks is no fault of the night.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(path, dpi=110)


def _main_sleep(night: Bunch, scored: np.ndarray | None) -> tuple[float, float]:
    """Return the hours around the longest sleep and the lights; all, without either."""
    duration = EPOCH * len(night.stages)
    either = night.stages if scored is None else np.maximum(night.stages, scored)
    times = [time for time in night.lights or () if time is not None]
    if len(times) < 2 and (sleeps := find_sleeps(either)):
        longest = max(sleeps, key=lambda sleep: np.sum(either[sleep] > WAKE))
        times += [EPOCH * longest.start, EPOCH * longest.stop]
    first, last = (min(times), max(times)) if len(times) > 1 else (0, duration)
    return max(first - _MARGIN, 0) / _HOUR, min(last + _MARGIN, duration) / _HOUR


def _draw_hypnogram(ax: Any, night: Bunch, scored: np.ndarray | None) -> None:
    # Each line has gaps of its own, and so a display of its own.
    for y, is_scoring in [(scored, True), (night.stages, False)]:
        if y is not None:
            HypnogramDisplay.from_predictions(
                *((y[y >= 0], None) if is_scoring else (None, y[y >= 0])),
                onset=night.onset[y >= 0],
                labels=_TOP_TO_BOTTOM,
                display_labels=[STAGE_NAMES[stage] for stage in _TOP_TO_BOTTOM],
                start=night.start,
                ax=ax,
            )


def _draw_probabilities(ax: Any, night: Bunch, hours: np.ndarray) -> None:
    shares = np.nan_to_num(np.vstack([night.probabilities, night.probabilities[-1]]))
    ax.stackplot(hours, shares.T, labels=STAGE_NAMES, colors=_COLORS, step="post", lw=0)
    ax.set_ylim(0, 1)


def _draw_channels(ax: Any, night: Bunch, hours: np.ndarray, kinds: list[str]) -> None:
    """Draw a row for when each channel was usable, and for each kind of correction."""
    for row, usable in enumerate(night.usable.T):
        heights = row + 0.7 * usable - 0.35
        ax.stairs(heights, hours, baseline=row - 0.35, fill=True, color="0.45")
    for correction in night.corrections:
        span = correction.start / _HOUR, (correction.stop - correction.start) / _HOUR
        row = len(ROLES) + kinds.index(correction.kind)
        # The edge keeps a correction of one instant visible.
        ax.broken_barh([span], (row - 0.3, 0.6), color=_CORRECTED, lw=1.5)
    names = [
        f"{role}: {printable(name or 'none')}"
        for role, name in zip(ROLES, night.channels, strict=True)
    ]
    ax.set_yticks(range(len(names + kinds)), names + kinds, parse_math=False)
    ax.set_ylim(len(names + kinds) - 0.5, -0.5)
    ax.set_title("Usable channels" + ", and corrections" * bool(kinds), size="medium")


def _draw_whole(
    ax: Any, night: Bunch, hours: np.ndarray, window: tuple[float, float]
) -> None:
    """Draw the whole recording as a strip, with a frame around the part shown below."""
    _draw_probabilities(ax, night, hours)
    ax.axvspan(*window, fill=False, lw=2, clip_on=False)
    for correction in night.corrections:
        span = correction.start / _HOUR, correction.stop / _HOUR
        ax.plot(span, [1.15, 1.15], "|-", color=_CORRECTED, ms=3, clip_on=False)
    ax.set_xlim(0, hours[-1])
    ax.set_yticks([0.5], [f"all {hours[-1]:.1f} hours"])
    if night.start:
        show_clock(ax, night.start)
