"""From success curves to a capacity, and from capacities to their large-N limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._utils.validation import check_list, check_numbers, check_real
from ._statistics import Estimate, SuccessRate, check_successes


def critical_load(
    loads: Any, successes: Sequence[SuccessRate], *, level: float = 0.9
) -> Estimate:
    """Return the largest load at which the success rate reaches `level`.

    The rate is interpolated linearly between loads. The interval runs from where the
    rates' lower Wilson bounds cross `level` to where their upper bounds do.

    Parameters
    ----------
    loads : array-like of shape (n_loads,)
        Patterns per spin, ascending.
    successes : list of SuccessRate
        Recall at each load.
    level : float, default=0.9
        The success rate required, the paper's τ.

    Returns
    -------
    capacity : Estimate
        α_c. Nothing is extrapolated: where the crossing lies outside `loads`, the value
        is NaN, and the interval reaches down to 0 or up to infinity.

    Examples
    --------
    >>> from sklearn_hetero.experiments import SuccessRate, critical_load
    >>> successes = [SuccessRate(n, 100) for n in (100, 95, 70)]
    >>> print(critical_load([0.2, 0.3, 0.4], successes))
    0.320 [0.284, 0.340]
    """
    level = check_real("level", level, maximum=1, include_minimum=False)
    loads = _read_positive("loads", loads)
    successes = check_successes(successes)
    if len(loads) != len(successes) or (np.diff(loads) <= 0).any():
        raise ValueError(
            f"loads must ascend, with one for each of the {len(successes)} successes; "
            f"got {loads}."
        )
    curves = np.transpose([(s.rate, *s.interval()) for s in successes])
    value, low, high = (_last_crossing(loads, curve, level) for curve in curves)
    return Estimate(
        value if 0 < value < np.inf else np.nan,
        min(low, float(loads[-1])),
        max(high, float(loads[0])),
    )


@dataclass(frozen=True)
class FiniteSizeFit:
    """The fit α_c(N) = α_c(∞) - c / √N.

    Parameters
    ----------
    limit : Estimate
        α_c(∞), with Student's interval from the scatter about the line.
    coefficient : float
        The constant c, positive where capacity grows with N.
    r_squared : float
        The share of the capacities' variance that the line explains.

    Examples
    --------
    >>> from sklearn_hetero.experiments import finite_size_fit
    >>> finite_size_fit([16, 64, 256], [0.25, 0.375, 0.4375]).predict([100, 400])
    array([0.4 , 0.45])
    """

    limit: Estimate
    coefficient: float
    r_squared: float

    def predict(self, n_spins: Any) -> np.ndarray:
        """Return the fitted capacity at some sizes.

        Parameters
        ----------
        n_spins : array-like of shape (n_sizes,)
            Layer sizes N. Infinity gives the limit.

        Returns
        -------
        capacities : ndarray of shape (n_sizes,)
            The points on the line.
        """
        sizes = check_numbers("n_spins", n_spins)
        return self.limit.value - self.coefficient / np.sqrt(sizes)


def finite_size_fit(n_spins: Any, capacities: Any) -> FiniteSizeFit:
    """Fit α_c(N) = α_c(∞) - c / √N by least squares.

    Parameters
    ----------
    n_spins : array-like of shape (n_sizes,)
        The layer sizes N, at least three different ones.
    capacities : array-like of shape (n_sizes,)
        The capacity at each, as numbers or as :class:`Estimate`.

    Returns
    -------
    fit : FiniteSizeFit
        The limit with its interval, c and R².

    Examples
    --------
    The paper's five capacities:

    >>> from sklearn_hetero.experiments import finite_size_fit
    >>> sizes = [64, 128, 256, 512, 1024]
    >>> fit = finite_size_fit(sizes, [0.275, 0.331, 0.365, 0.415, 0.456])
    >>> round(fit.limit.value, 2), round(fit.r_squared, 2)
    (0.5, 0.97)
    """
    sizes = _read_positive("n_spins", n_spins)
    listed = check_list("capacities", capacities, of="numbers or Estimates")
    values = check_numbers(
        "capacities", [c.value if isinstance(c, Estimate) else c for c in listed]
    )
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(
            f"capacities must be finite numbers; got {values}. Where one is NaN, "
            "measure it over a wider range of loads."
        )
    if len(sizes) != len(values) or len(set(sizes)) < 3:
        raise ValueError(
            "The fit needs one capacity for each of three different sizes or more; "
            f"got {len(values)} for n_spins={n_spins!r}."
        )
    line = stats.linregress(sizes**-0.5, values)
    limit = float(line.intercept)
    error = float(stats.t.ppf(0.975, len(sizes) - 2) * line.intercept_stderr)
    return FiniteSizeFit(
        Estimate(limit, limit - error, limit + error),
        float(-line.slope),
        float(line.rvalue**2),
    )


def _read_positive(name: str, values: Any) -> np.ndarray:
    array = check_numbers(name, values)
    is_positive = np.isfinite(array) & (array > 0)
    if array.ndim != 1 or not array.size or not is_positive.all():
        raise ValueError(f"{name} must be a list of positive numbers; got {array}.")
    return array


def _last_crossing(loads: np.ndarray, rates: np.ndarray, level: float) -> float:
    """Return where `rates` last fall below `level`: 0 if always, infinity if never."""
    reached = np.flatnonzero(rates >= level)
    if not len(reached):
        return 0.0
    i = reached[-1]
    if i == len(loads) - 1:
        return np.inf
    return float(np.interp(level, rates[[i + 1, i]], loads[[i + 1, i]]))
