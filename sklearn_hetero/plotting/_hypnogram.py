"""Sleep stages over a night."""

import datetime
from collections.abc import Iterable, Sized
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils import check_consistent_length, column_or_1d

from .._utils.validation import check_list, check_numbers, check_real, import_optional
from ._axes import get_axes, get_names

MAX_STAGES = 1000
# The minutes between the ticks of a clock: the first that gives few enough ticks.
_TICK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)
_MOST_TICKS = 12


class HypnogramDisplay:
    """The scored and the predicted sleep stages, over time.

    Parameters
    ----------
    y_true : array-like of shape (n_epochs,) or None
        The scored stages; None for a night that has not been scored.
    y_pred : array-like of shape (n_epochs,), default=None
        The predicted stages.
    onset : array-like of shape (n_epochs,), default=None
        The start of each epoch in seconds, in any order. Gaps are left blank. None
        means that the epochs follow each other.
    epoch_duration : float, default=30.0
        The length of an epoch in seconds.
    labels : array-like, default=None
        The stages from top to bottom. By default, those that occur, sorted; or
        0, 1, ... where the stages are integers that index `display_labels`.
    display_labels : array-like of str, default=None
        The name of each of `labels`.
    start : datetime, default=None
        The clock time of second 0. The axis then shows the time of day, while its
        coordinates remain hours from second 0.
    lights : (float, float), default=None
        When the lights went off and on, in seconds; None for one that is not known.
        The time with the lights on is shaded.

    Attributes
    ----------
    lines_ : list of matplotlib.lines.Line2D
        The scored line, then the predicted one.
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_hetero.plotting import HypnogramDisplay
    >>> display = HypnogramDisplay.from_predictions(
    ...     [0, 1, 2, 2], [0, 1, 1, 2], display_labels=["Wake", "Light", "Deep", "REM"]
    ... )
    >>> [line.get_label() for line in display.lines_]
    ['Scored', 'Predicted']
    """

    def __init__(
        self,
        y_true: Any,
        y_pred: Any = None,
        *,
        onset: Any = None,
        epoch_duration: float = 30.0,
        labels: Any = None,
        display_labels: Any = None,
        start: datetime.datetime | None = None,
        lights: Any = None,
    ) -> None:
        self.y_true = y_true
        self.y_pred = y_pred
        self.onset = onset
        self.epoch_duration = epoch_duration
        self.labels = labels
        self.display_labels = display_labels
        self.start = start
        self.lights = lights

    @classmethod
    def from_predictions(
        cls, y_true: Any, y_pred: Any, *, ax: Any = None, **options: Any
    ) -> Self:
        """Draw the predicted stages over the scored ones.

        Parameters
        ----------
        y_true : array-like of shape (n_epochs,) or None
            The scored stages.
        y_pred : array-like of shape (n_epochs,)
            The predicted stages.
        ax : matplotlib.axes.Axes, default=None
            The axes to draw on. None makes a new figure.
        **options : dict
            The keyword parameters of the class, such as `onset` and `labels`.

        Returns
        -------
        display : HypnogramDisplay
            The display, drawn.
        """
        return cls(y_true, y_pred, **options).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the hypnogram.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            The axes to draw on. None makes a new figure.

        Returns
        -------
        display : HypnogramDisplay
            This display.
        """
        given = {"Scored": self.y_true, "Predicted": self.y_pred}
        series = {name: column_or_1d(y) for name, y in given.items() if y is not None}
        onset = self.onset
        if onset is not None:
            onset = column_or_1d(check_numbers("onset", onset))
        check_consistent_length(*series.values(), onset)
        n_epochs = max(map(len, series.values()), default=0)
        if not n_epochs:
            raise ValueError("There is no epoch to draw. Pass y_true, y_pred or both.")
        labels = self._stages(_present_stages(series.values()))
        if len(labels) > MAX_STAGES:
            raise ValueError(
                f"There are {len(labels):,} different stages, and at most {MAX_STAGES} "
                "can be drawn. Pass stages, not scores or probabilities."
            )
        names = get_names("display_labels", self.display_labels, labels)
        hours, epochs = self._corners(n_epochs, onset)
        nights = self._nights()
        if not isinstance(self.start, datetime.datetime | None):
            raise ValueError(f"start must be a datetime or None; got {self.start!r}.")

        (self.ax_,) = get_axes(ax, figsize=(9, 3))
        self.figure_ = self.ax_.figure
        self.lines_ = []
        for name, y in series.items():
            heights = np.array([labels.index(stage) for stage in y.tolist()])
            color, width = ("0.7", 3.0) if name == "Scored" else ("C0", 0.8)
            self.lines_ += self.ax_.plot(
                hours, heights[epochs], label=name, color=color, linewidth=width
            )
        self.ax_.set_yticks(range(len(labels)), names)
        self.ax_.set(xlabel="Time (h)", ylim=(len(labels) - 0.7, -0.3))
        shade_lights(self.ax_, nights, np.nanmin(hours), np.nanmax(hours))
        if self.start is not None:
            show_clock(self.ax_, self.start)
            self.ax_.set_xlabel("Time of day")
        # Within the axes, the legend would lie on the morning's lights.
        self.ax_.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        return self

    def _nights(self) -> list[tuple[float | None, float | None]]:
        """Return the checked lights, as a list of one pair or of none."""
        if self.lights is None:
            return []
        pair = check_list("lights", self.lights, of="seconds")
        if len(pair) != 2:
            raise ValueError(f"lights must be a pair (off, on); got {self.lights!r}.")
        off, on = (
            time if time is None else check_real("lights", time, minimum=-np.inf)
            for time in pair
        )
        return [(off, on)]

    def _stages(self, present: np.ndarray) -> list[Any]:
        """Return the stages from top to bottom."""
        if self.labels is not None:
            labels = np.asarray(check_list("labels", self.labels, of="stages")).tolist()
            unknown = [stage for stage in present.tolist() if stage not in labels]
            if unknown:
                raise ValueError(
                    f"labels={labels} lacks the stages {unknown}. Add them."
                )
            return labels
        if self.display_labels is not None and present.dtype.kind in "iuf":
            # A night without some stage must not shift the names of the others.
            names = self.display_labels
            codes = list(range(len(names) if isinstance(names, Sized) else 0))
            if np.isin(present, codes).all():
                return codes
        return present.tolist()

    def _corners(
        self, n_epochs: int, onset: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the time of each corner of the line, NaN at a gap, and its epoch."""
        duration = check_real(
            "epoch_duration", self.epoch_duration, include_minimum=False
        )
        if onset is None:
            onset = duration * np.arange(n_epochs)
        if not np.isfinite(onset).all():
            raise ValueError("onset must give a finite time in seconds for each epoch.")
        order = np.argsort(onset)
        start, end = onset[order], onset[order] + duration
        joined = np.append(start[1:] - end[:-1] < duration / 2, True)
        seconds = np.column_stack([start, end, np.where(joined, end, np.nan)])
        return seconds.ravel() / 3600, order.repeat(3)


def shade_lights(
    ax: Any, nights: list[tuple[float | None, float | None]], first: float, last: float
) -> None:
    """Shade the hours from `first` to `last` that lie outside the nights' seconds."""
    edges = [first]
    for off, on in nights:
        edges += [first if off is None else off / 3600]
        edges += [last if on is None else on / 3600]
    label = "Lights on"
    for start, stop in zip(edges[::2], [*edges[1::2], last], strict=True):
        if nights and start < stop:
            ax.axvspan(start, stop, color="#fff1b8", lw=0, zorder=0, label=label)
            label = ""


def show_clock(ax: Any, start: datetime.datetime) -> None:
    """Label an axis of hours from `start` with round times of day, at any zoom."""
    ticker = import_optional("matplotlib.ticker", extra="plot")
    zero = (
        60 * start.hour + start.minute + (start.second + start.microsecond / 1e6) / 60
    )

    def place_ticks(ax: Any) -> None:
        least = 60 * np.ptp(ax.get_xlim()) / _MOST_TICKS
        days = 1440 * np.ceil(least / 1440)
        step = next((step for step in _TICK_STEPS if step >= least), days)
        ax.xaxis.set_major_locator(ticker.MultipleLocator(step / 60, -zero / 60))

    def label(hours: float, position: int) -> str:
        return "{:02}:{:02}".format(*divmod(round(zero + 60 * hours) % 1440, 60))

    place_ticks(ax)
    ax.callbacks.connect("xlim_changed", place_ticks)
    ax.xaxis.set_major_formatter(label)


def _present_stages(series: Iterable[np.ndarray]) -> np.ndarray:
    """Return the stages that occur in any of the series, sorted."""
    values = [stage for y in series for stage in y.tolist()]
    if not all(isinstance(stage, str | bytes | Real | None) for stage in values):
        raise ValueError("y_true and y_pred must hold one name or number per epoch.")
    stages = set(values)
    if any(stage is None or stage != stage for stage in stages):
        raise ValueError(
            "y_true or y_pred contains NaN or None. Drop those epochs, and pass onset "
            "to leave a gap."
        )
    if len({isinstance(stage, str) for stage in stages}) > 1:
        raise ValueError(
            "y_true and y_pred need the same kind of label: names or numbers."
        )
    return np.array(sorted(stages))
