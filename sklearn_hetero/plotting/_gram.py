"""The overlaps between stored patterns."""

from typing import Any, Self

import numpy as np

from .._utils.validation import check_numbers
from ..metrics import gram_matrix
from ._axes import get_axes, get_names

MAX_LABELLED = 10


class GramMatrixDisplay:
    """A Gram matrix as a heat map, with its values where it is small enough.

    Parameters
    ----------
    gram : array-like of shape (n_patterns, n_patterns)
        From :func:`~sklearn_hetero.metrics.gram_matrix`.
    display_labels : array-like of str, default=None
        The name of each pattern.

    Attributes
    ----------
    im_ : matplotlib.image.AxesImage
        The heat map, on a fixed scale from -1 to 1.
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_hetero.plotting import GramMatrixDisplay
    >>> display = GramMatrixDisplay.from_patterns([[1, 1, 1, 1], [1, -1, -1, -1]])
    >>> [text.get_text() for text in display.ax_.texts]
    ['1.00', '-0.50', '-0.50', '1.00']
    """

    def __init__(self, gram: Any, *, display_labels: Any = None) -> None:
        self.gram = gram
        self.display_labels = display_labels

    @classmethod
    def from_patterns(
        cls,
        patterns: Any,
        others: Any = None,
        *,
        display_labels: Any = None,
        ax: Any = None,
        colorbar: bool = True,
    ) -> Self:
        """Draw the Gram matrix of some patterns.

        Parameters
        ----------
        patterns : array-like of shape (n_patterns, n_spins)
            The patterns of one view, such as an entry of a memory's `archetypes_`.
        others : array-like of shape (n_patterns, n_spins), default=None
            Another version of the patterns, for the columns.
        display_labels : array-like of str, default=None
            The name of each pattern.
        ax : matplotlib.axes.Axes, default=None
            The axes to draw on. None makes a new figure.
        colorbar : bool, default=True
            Add a colour bar.

        Returns
        -------
        display : GramMatrixDisplay
            The display, drawn.
        """
        display = cls(gram_matrix(patterns, others), display_labels=display_labels)
        return display.plot(ax=ax, colorbar=colorbar)

    def plot(self, ax: Any = None, *, colorbar: bool = True) -> Self:
        """Draw the matrix.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            The axes to draw on. None makes a new figure.
        colorbar : bool, default=True
            Add a colour bar.

        Returns
        -------
        display : GramMatrixDisplay
            This display.
        """
        gram = check_numbers("gram", self.gram)
        if gram.ndim != 2 or gram.shape[0] != gram.shape[1]:
            raise ValueError(
                f"gram must be a square matrix; got shape {gram.shape}. To draw from "
                "patterns, use GramMatrixDisplay.from_patterns."
            )
        ticks = range(len(gram))
        names = get_names("display_labels", self.display_labels, ticks)

        (self.ax_,) = get_axes(ax)
        self.figure_ = self.ax_.figure
        self.im_ = self.ax_.imshow(gram, cmap="RdBu_r", vmin=-1, vmax=1)
        if len(gram) <= MAX_LABELLED or self.display_labels is not None:
            self.ax_.set_xticks(ticks, names)
            self.ax_.set_yticks(ticks, names)
        if len(gram) <= MAX_LABELLED:
            for (row, column), value in np.ndenumerate(gram):
                color = "white" if abs(value) > 0.6 else "black"
                self.ax_.text(
                    column, row, f"{value:z.2f}", color=color, ha="center", va="center"
                )
        if colorbar:
            self.figure_.colorbar(self.im_, ax=self.ax_, label="Overlap")
        return self
