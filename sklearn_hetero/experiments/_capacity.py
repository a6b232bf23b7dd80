"""How many patterns a memory can store and still recall."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._tables import read_table
from .._utils.validation import RandomStateLike, check_integer, check_real, check_size
from .._utils.views import check_view_count
from ..memory import HeteroAssociativeMemory
from ..metrics import gram_condition_number, winner_overlap
from ._protocols import pattern_completion
from ._runs import check_dynamics, run_seeded
from ._scaling import critical_load
from ._statistics import Estimate, SuccessRate


@dataclass(frozen=True, eq=False)
class CapacityResult:
    """Recall at each load, for one layer size.

    Parameters
    ----------
    n_spins : int
        The spins N of each view.
    loads : ndarray of shape (n_loads,)
        The loads K/N that were run, ascending, with K a whole number.
    successes : list of SuccessRate
        Recall at each load.
    winner_overlaps : ndarray of shape (n_loads,)
        The mean final overlap with the nearest stored pattern.
    condition_numbers : ndarray of shape (n_loads,)
        The median condition number of the first view's Gram matrix.

    Examples
    --------
    >>> from sklearn_hetero.experiments import storage_capacity
    >>> storage_capacity([0.1, 0.5], n_spins=32, n_draws=1, random_state=0).loads
    array([0.09375, 0.5    ])
    """

    n_spins: int
    loads: np.ndarray
    successes: list[SuccessRate] = field(repr=False)
    winner_overlaps: np.ndarray = field(repr=False)
    condition_numbers: np.ndarray = field(repr=False)

    @property
    def capacity(self) -> Estimate:
        """The :func:`critical_load` at the paper's success rate of 0.9."""
        return critical_load(self.loads, self.successes)


def storage_capacity(
    loads: Any,
    *,
    n_spins: int = 512,
    n_views: int = 3,
    patterns: Any = None,
    flip: float = 0.3,
    cued_views: Any = None,
    threshold: float = 0.5,
    n_draws: int = 20,
    n_cues: int = 5,
    random_state: RandomStateLike = None,
    n_jobs: int | None = None,
    progress: bool = False,
    **dynamics: Any,
) -> CapacityResult:
    """Store more and more patterns, and measure their recall from noisy cues.

    Parameters
    ----------
    loads : array-like of shape (n_loads,)
        Patterns per spin, K/N. Each is rounded to a whole K, and repeats are dropped.
    n_spins : int, default=512
        The spins N of each view.
    n_views : int, default=3
        The number of views.
    patterns : array-like of shape (n_patterns, n_views * n_spins), default=None
        A pool of patterns, with the views side by side, from which each draw takes K
        rows. None draws independent random spins.
    flip : float, default=0.3
        The probability that a spin of the cue is flipped.
    cued_views : int, list of int or None, default=None
        The views that get the cue. None cues them all.
    threshold : float, default=0.5
        A run succeeds if every view ends above this overlap with its target.
    n_draws : int, default=20
        Sets of patterns stored at each load.
    n_cues : int, default=5
        Runs on each set. The intervals treat them as independent, which is exact for 1.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the patterns, the cues and the thermal noise.
    n_jobs : int, default=None
        Sets to run at once, with joblib. It does not change the result.
    progress : bool, default=False
        Count finished sets on standard error.
    **dynamics : dict
        The memory's `rule`, `beta`, `coupling`, `gamma`, `n_steps`, `self_coupling`,
        `sharpness`, `step_size` or `update`, where they differ from its defaults.

    Returns
    -------
    result : CapacityResult
        The success rate at each load, and the capacity.

    Examples
    --------
    >>> from sklearn_hetero.experiments import storage_capacity
    >>> result = storage_capacity(
    ...     [0.1, 0.9], n_spins=128, n_draws=2, rule="projection", random_state=0
    ... )
    >>> [success.rate for success in result.successes]
    [1.0, 0.0]
    """
    check_dynamics(dynamics)
    n_spins = check_integer("n_spins", n_spins)
    n_views = check_integer("n_views", n_views)
    n_draws = check_integer("n_draws", n_draws)
    counts = _pattern_counts(loads, n_spins)
    shape = (int(counts[-1]), n_views * n_spins)
    check_size(
        f"Storing {shape[0]:,} patterns",
        16 * shape[0] * shape[1],
        remedy="Lower n_spins, or the largest load, which is patterns per spin.",
    )
    check_view_count(n_views)
    check_size(
        f"The results of {n_draws:,} draws at {len(counts):,} load(s)",
        256 * n_draws * len(counts),
        remedy="Lower n_draws.",
    )
    if patterns is not None:
        patterns = read_table("patterns", patterns)
        if len(patterns) < shape[0] or patterns.shape[1] != shape[1]:
            raise ValueError(
                f"patterns has shape {patterns.shape}, but the largest load needs "
                f"{shape[0]} rows, of n_views * n_spins = {shape[1]} columns."
            )
    options = {
        "flip": flip,
        "cued_views": cued_views,
        "threshold": threshold,
        "n_runs": check_integer("n_cues", n_cues),
    }
    draws = run_seeded(
        partial(_store_and_recall, patterns, [n_spins] * n_views, dynamics, options),
        counts.repeat(n_draws).tolist(),
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
        last_first=True,  # so that a load too large for the rule is refused at once
    )
    n_recalled, winner, condition = np.transpose(draws).reshape(3, -1, n_draws)
    return CapacityResult(
        n_spins,
        counts / n_spins,
        [SuccessRate(int(n), n_draws * n_cues) for n in n_recalled.sum(axis=1)],
        winner.mean(axis=1),
        np.median(condition, axis=1),
    )


def _pattern_counts(loads: Any, n_spins: int) -> np.ndarray:
    if np.ndim(loads) != 1 or not len(loads):
        raise ValueError(f"loads must be a non-empty list of numbers; got {loads!r}.")
    loads = [check_real("Each load", load, include_minimum=False) for load in loads]
    return np.unique([max(1, round(min(load * n_spins, 1e18))) for load in loads])


def _store_and_recall(
    pool: np.ndarray | None,
    widths: list[int],
    dynamics: dict[str, Any],
    options: dict[str, Any],
    n_patterns: int,
    rng: np.random.Generator,
) -> tuple[int, float, float]:
    """Return the successes, winner overlap and condition number of one set."""
    if pool is None:
        patterns = (
            2 * rng.integers(2, size=(n_patterns, sum(widths)), dtype=np.int8) - 1
        )
    else:
        patterns = pool[rng.choice(len(pool), n_patterns, replace=False)]
    memory = HeteroAssociativeMemory.from_patterns(patterns, views=widths, **dynamics)
    result = pattern_completion(memory, random_state=rng, **options)
    return (
        result.success.n_successes,
        float(winner_overlap(result.overlaps).mean()),
        gram_condition_number(memory.archetypes_[0]),
    )
