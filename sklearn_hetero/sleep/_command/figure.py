"""A staged night as a figure."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ..._utils.optional import import_optional
from ...plotting._hypnogram import HypnogramDisplay, shade_lights, show_clock
from .._epochs import EPOCH, N1, N2, N3, REM, STAGE_NAMES, WAKE
from .._montage.roles import ROLES
from .._support import find_sleeps
from .console import printable

_TOP_TO_BOTTOM = [WAKE, REM, N1, N2, N3]
_COLORS = ["#e69f00", "#b7dff5", "#56a4d9", "#1b4a80", "#cc79a7"]
_CORRECTED = "#d55e00"
_HOUR = 3600
# The figure closes in on the sleep, with a margin in seconds, if that leaves out much.
_MARGIN, _WORTH_A_ZOOM = 2700, 0.7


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
