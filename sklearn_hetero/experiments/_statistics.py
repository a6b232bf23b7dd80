"""Measured values with their confidence intervals."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.stats import binomtest

from .._utils.validation import check_integer, check_list, check_option, check_real

METHODS = {"wilson": "wilson", "clopper-pearson": "exact"}


@dataclass(frozen=True)
class SuccessRate:
    """The share of runs that succeeded. It prints with its 95% Wilson interval.

    Parameters
    ----------
    n_successes : int
        The runs that succeeded.
    n_runs : int
        All runs.

    Examples
    --------
    >>> from sklearn_hetero.experiments import SuccessRate
    >>> print(SuccessRate(39, 40))
    97.5% [87.1, 99.6]
    """

    n_successes: int
    n_runs: int

    def __post_init__(self) -> None:
        n_successes = check_integer("n_successes", self.n_successes, minimum=0)
        check_integer("n_runs", self.n_runs, minimum=max(1, n_successes))

    def __str__(self) -> str:
        low, high = self.interval()
        return f"{self.rate:.1%} [{100 * low:.1f}, {100 * high:.1f}]"

    @classmethod
    def from_outcomes(cls, outcomes: Any) -> Self:
        """Count the successes among some runs.

        Parameters
        ----------
        outcomes : array-like of bool of shape (n_runs,)
            Whether each run succeeded.

        Returns
        -------
        success : SuccessRate
            The two counts.
        """
        outcomes = np.asarray(outcomes)
        if outcomes.ndim != 1 or not np.isin(outcomes, [0, 1]).all():
            raise ValueError(
                "outcomes must hold one True or False per run. Compare overlaps with "
                "a threshold first."
            )
        return cls(int(np.count_nonzero(outcomes)), len(outcomes))

    @property
    def rate(self) -> float:
        """The share of successes, from 0 to 1."""
        return self.n_successes / self.n_runs

    def interval(
        self, method: str = "wilson", *, confidence_level: float = 0.95
    ) -> tuple[float, float]:
        """Return a two-sided confidence interval, for independent runs.

        Parameters
        ----------
        method : {"wilson", "clopper-pearson"}, default="wilson"
            Clopper-Pearson never covers less than it claims, and is usually wider.
        confidence_level : float, default=0.95
            The coverage.

        Returns
        -------
        low : float
            The lower bound of the rate.
        high : float
            Its upper bound.
        """
        method = METHODS[check_option("method", method, METHODS)]
        level = check_real(
            "confidence_level",
            confidence_level,
            maximum=1,
            include_minimum=False,
            include_maximum=False,
        )
        low, high = binomtest(self.n_successes, self.n_runs).proportion_ci(
            level, method
        )
        return float(low), float(high)


def check_successes(successes: Any) -> list[SuccessRate]:
    """Return a list that holds only `SuccessRate`."""
    kind = "SuccessRate(n_successes, n_runs)"
    successes = check_list("successes", successes, of=kind)
    if not all(isinstance(success, SuccessRate) for success in successes):
        raise ValueError(f"successes must hold a {kind} for each value or load.")
    return successes


@dataclass(frozen=True)
class Estimate:
    """A measured value with its 95% confidence interval.

    Parameters
    ----------
    value : float
        The estimate; NaN where the measurements only bound it.
    low : float
        The lower bound.
    high : float
        The upper bound.

    Examples
    --------
    >>> from sklearn_hetero.experiments import Estimate
    >>> print(Estimate(0.42, 0.4, 0.435))
    0.420 [0.400, 0.435]
    >>> print(Estimate(float("nan"), 50, float("inf")))
    > 50
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        if not np.isnan(self.value):
            return f"{self.value:.3f} [{self.low:.3f}, {self.high:.3f}]"
        return f"> {self.low:.3g}" if np.isinf(self.high) else f"< {self.high:.3g}"
