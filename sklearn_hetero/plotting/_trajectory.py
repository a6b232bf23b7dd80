"""Overlaps over the steps of a Monte Carlo run."""

from typing import Any, Self

import numpy as np

from .._utils.validation import check_numbers, check_size
from ._axes import get_axes, get_names


class OverlapTrajectoryDisplay:
    """The overlap with each stored pattern over time, in one panel per view.

    Several runs are drawn as their mean, in a band of one standard deviation.

    Parameters
    ----------
    trajectories : array-like of shape (n_runs, n_steps + 1, n_views, n_stored)
        From a memory's `simulate`, or the `trajectories` of a protocol's result. Three
        axes are read as one run, so do not pass final overlaps.
    highlight : int or list of int, default=None
        The patterns to draw in colour; the rest are grey. None colours them all.
    view_names : array-like of str, default=None
        The title of each panel.
    pattern_names : array-like of str, default=None
        The name of each stored pattern.

    Attributes
    ----------
    lines_ : ndarray of matplotlib.lines.Line2D of shape (n_views, n_stored)
        The mean overlaps.
    axes_ : ndarray of matplotlib.axes.Axes of shape (n_views,)
        The panels.
    figure_ : matplotlib.figure.Figure
        Their figure.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero import HeteroAssociativeMemory
    >>> from sklearn_hetero.plotting import OverlapTrajectoryDisplay
    >>> patterns = np.random.default_rng(0).choice([-1, 1], size=(4, 300))
    >>> memory = HeteroAssociativeMemory.from_patterns(patterns, views=3)
    >>> trajectories = memory.simulate(patterns[:1], random_state=0)
    >>> OverlapTrajectoryDisplay(trajectories, highlight=0).plot().lines_.shape
    (3, 4)
    """

    def __init__(
        self,
        trajectories: Any,
        *,
        highlight: Any = None,
        view_names: Any = None,
        pattern_names: Any = None,
    ) -> None:
        self.trajectories = trajectories
        self.highlight = highlight
        self.view_names = view_names
        self.pattern_names = pattern_names

    def plot(self, ax: Any = None) -> Self:
        """Draw the trajectories.

        Parameters
        ----------
        ax : array-like of matplotlib.axes.Axes of shape (n_views,), default=None
            The axes to draw on. None makes a new figure.

        Returns
        -------
        display : OverlapTrajectoryDisplay
            This display.
        """
        runs = check_numbers("trajectories", self.trajectories)
        if runs.ndim not in (3, 4) or not runs.size:
            raise ValueError(
                "trajectories must have shape (n_runs, n_steps + 1, n_views, "
                f"n_stored); got {runs.shape}. Run with trajectory=True."
            )
        runs = runs.reshape(-1, *runs.shape[-3:])
        n_runs, n_times, n_views, n_stored = runs.shape
        check_size(
            f"Drawing {n_stored:,} patterns in {n_views:,} views",
            n_views * (2**22 + 2**16 * n_stored),
            remedy="Select some of them from the last two axes of trajectories.",
        )
        stored, steps = np.arange(n_stored), np.arange(n_times)
        coloured = stored if self.highlight is None else np.ravel(self.highlight)
        if coloured.dtype.kind not in "iuf" or not np.isin(coloured, stored).all():
            raise ValueError(
                f"highlight must hold indices of the {n_stored} stored patterns; got "
                f"{self.highlight!r}."
            )
        views = [f"View {view}" for view in range(n_views)]
        titles = get_names("view_names", self.view_names, views)
        patterns = [f"Pattern {pattern}" for pattern in stored]
        names = get_names("pattern_names", self.pattern_names, patterns)
        mean, spread = runs.mean(axis=0), runs.std(axis=0)

        self.axes_ = get_axes(ax, n_views, figsize=(1 + 2.8 * n_views, 3))
        self.figure_ = self.axes_[0].figure
        self.lines_ = np.empty((n_views, n_stored), dtype=object)
        for view, panel in enumerate(self.axes_):
            self.lines_[view] = panel.plot(steps, mean[:, view], color="0.7", zorder=1)
            for pattern in coloured.astype(int):
                color = f"C{pattern}"
                self.lines_[view, pattern].set(
                    color=color, label=names[pattern], zorder=2
                )
                if n_runs > 1:
                    m, s = mean[:, view, pattern], spread[:, view, pattern]
                    panel.fill_between(steps, m - s, m + s, facecolor=color, alpha=0.25)
            panel.set(title=titles[view], xlabel="Step", ylim=(-1.1, 1.1))
        self.axes_[0].set_ylabel("Overlap m")
        # Beyond ten patterns the colours repeat, and a legend would mislead.
        if 0 < len(coloured) <= 10:
            self.axes_[-1].legend()
        return self
