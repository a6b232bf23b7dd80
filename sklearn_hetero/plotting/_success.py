"""Success rates against a parameter, with their intervals."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import numpy as np

from .._utils.validation import check_list
from ..experiments import CapacityResult, SuccessRate, SweepResult
from ..experiments._statistics import check_successes
from ._axes import get_axes


class SuccessCurveDisplay:
    """Success rates against a parameter, with 95% Wilson intervals as error bars.

    Parameters
    ----------
    param_values : array-like of shape (n_values,)
        The values of the parameter.
    successes : list of SuccessRate
        The :class:`~sklearn_hetero.experiments.SuccessRate` at each value.
    param_name : str, default=None
        The label of the horizontal axis.

    Attributes
    ----------
    errorbar_ : matplotlib.container.ErrorbarContainer
        The curve and its bars.
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_hetero.experiments import SuccessRate
    >>> from sklearn_hetero.plotting import SuccessCurveDisplay
    >>> successes = [SuccessRate(40, 40), SuccessRate(30, 40)]
    >>> display = SuccessCurveDisplay([0.1, 0.4], successes, param_name="flip").plot()
    >>> display.ax_.get_xlabel()
    'flip'
    """

    def __init__(
        self,
        param_values: Any,
        successes: Sequence[SuccessRate],
        *,
        param_name: str | None = None,
    ) -> None:
        self.param_values = param_values
        self.successes = successes
        self.param_name = param_name

    @classmethod
    def from_result(
        cls, result: SweepResult | CapacityResult, *, ax: Any = None, **style: Any
    ) -> Self:
        """Draw the result of a sweep or of a capacity measurement.

        Parameters
        ----------
        result : SweepResult or CapacityResult
            From :mod:`sklearn_hetero.experiments`.
        ax : matplotlib.axes.Axes, default=None
            The axes to draw on. None makes a new figure.
        **style : dict
            Passed to Matplotlib's `errorbar`. A `label` adds a legend.

        Returns
        -------
        display : SuccessCurveDisplay
            The display, drawn.
        """
        if isinstance(result, CapacityResult):
            display = cls(result.loads, result.successes, param_name="Load K/N")
        elif isinstance(result, SweepResult):
            display = cls(
                result.param_values, result.successes, param_name=result.param_name
            )
        else:
            raise ValueError(
                "result must come from parameter_sweep, beta_sweep or "
                f"storage_capacity; got {type(result).__name__}."
            )
        return display.plot(ax=ax, **style)

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw the curve.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            The axes to draw on. None makes a new figure.
        **style : dict
            Passed to Matplotlib's `errorbar`. A `label` adds a legend.

        Returns
        -------
        display : SuccessCurveDisplay
            This display.
        """
        values = check_list("param_values", self.param_values, of="values")
        successes = check_successes(self.successes)
        if not 0 < len(successes) == len(values):
            raise ValueError(
                f"There are {len(values)} param_values and {len(successes)} successes. "
                "Give one success rate per value."
            )
        if not all(isinstance(value, Real) for value in values):
            # Such as the pairs that anneal beta: each becomes a category.
            values = [str(value) for value in values]
        rates = np.array([success.rate for success in successes])
        bounds = np.transpose([success.interval() for success in successes])

        (self.ax_,) = get_axes(ax)
        self.figure_ = self.ax_.figure
        self.errorbar_ = self.ax_.errorbar(
            values, rates, np.abs(bounds - rates), **{"fmt": ".-", "capsize": 2} | style
        )
        self.ax_.set(xlabel=self.param_name, ylabel="Success rate", ylim=(-0.03, 1.03))
        if style.get("label"):
            self.ax_.legend()
        return self
