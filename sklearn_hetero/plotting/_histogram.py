"""The overlaps of pairs of codes, within and between classes."""

from typing import Any, Self

import numpy as np
from sklearn.utils import column_or_1d

from .._utils.validation import check_integer, check_numbers, check_size
from ..metrics import pair_overlaps
from ._axes import get_axes


class OverlapHistogramDisplay:
    """Histograms of the overlaps within and between classes, with their means.

    Parameters
    ----------
    intra : array-like of shape (n_intra_pairs,)
        Overlaps within classes, from :func:`~sklearn_hetero.metrics.pair_overlaps`.
    inter : array-like of shape (n_inter_pairs,)
        Overlaps between classes.

    Attributes
    ----------
    patches_ : list of matplotlib.patches.StepPatch
        The two histograms, each of area one.
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_hetero.plotting import OverlapHistogramDisplay
    >>> codes = [[1, 1, 1, 1], [1, 1, 1, -1], [-1, -1, -1, -1]]
    >>> display = OverlapHistogramDisplay.from_codes(codes, ["a", "a", "b"])
    >>> display.inter
    array([-1. , -0.5])
    """

    def __init__(self, intra: Any, inter: Any) -> None:
        self.intra = intra
        self.inter = inter

    @classmethod
    def from_codes(cls, codes: Any, y: Any, *, ax: Any = None, bins: int = 50) -> Self:
        """Draw the overlaps of all pairs of codes.

        Parameters
        ----------
        codes : array-like of shape (n_rows, n_spins)
            The spins of one view.
        y : array-like of shape (n_rows,)
            Class labels.
        ax : matplotlib.axes.Axes, default=None
            The axes to draw on. None makes a new figure.
        bins : int, default=50
            The largest number of bins.

        Returns
        -------
        display : OverlapHistogramDisplay
            The display, drawn.
        """
        return cls(*pair_overlaps(codes, y)).plot(ax=ax, bins=bins)

    def plot(self, ax: Any = None, *, bins: int = 50) -> Self:
        """Draw the histograms.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            The axes to draw on. None makes a new figure.
        bins : int, default=50
            The largest number of bins.

        Returns
        -------
        display : OverlapHistogramDisplay
            This display.
        """
        samples = [
            column_or_1d(check_numbers(name, getattr(self, name)))
            for name in ("intra", "inter")
        ]
        if not all(len(q) and np.isfinite(q).all() for q in samples):
            raise ValueError(
                "intra and inter must each hold finite overlaps. That takes two "
                "classes, one of them with two rows or more."
            )
        edges = _bin_edges(np.concatenate(samples), check_integer("bins", bins))

        (self.ax_,) = get_axes(ax)
        self.figure_ = self.ax_.figure
        self.patches_ = []
        for i, name in enumerate(["Same class", "Different classes"]):
            density, _ = np.histogram(samples[i], edges, density=True)
            self.patches_.append(
                self.ax_.stairs(
                    density, edges, fill=True, alpha=0.5, color=f"C{i}", label=name
                )
            )
            self.ax_.axvline(samples[i].mean(), color=f"C{i}", linestyle="--")
        self.ax_.set(xlabel="Overlap q", ylabel="Density")
        self.ax_.margins(y=0.3)  # Room for the legend.
        self.ax_.legend(loc="upper right")
        return self


def _bin_edges(overlaps: np.ndarray, max_bins: int) -> np.ndarray:
    """Return bins that each hold equally many of the values an overlap can take.

    Overlaps are 2/N apart, so any other bins would show a comb.
    """
    values = np.unique(overlaps.round(9))
    step = np.diff(values).min() if len(values) > 1 else 0.1
    n_values = round((values[-1] - values[0]) / step) + 1
    per_bin = np.ceil(n_values / min(max_bins, n_values))
    n_bins = np.ceil(n_values / per_bin)
    check_size(f"Drawing {n_bins:,.0f} bins", 1024 * n_bins, remedy="Lower bins.")
    return values[0] + step * (per_bin * np.arange(n_bins + 1) - 0.5)
