"""A retrieval protocol, repeated over the values of one parameter."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from inspect import signature
from typing import Any

import numpy as np

from .._utils.validation import RandomStateLike, check_integer, check_list
from ..memory import HeteroAssociativeMemory
from ._protocols import pattern_completion
from ._runs import RetrievalResult, check_runs_size, run_seeded
from ._statistics import SuccessRate


@dataclass(frozen=True, eq=False)
class SweepResult:
    """The runs of a protocol at each value of a parameter.

    Parameters
    ----------
    param_name : str
        The parameter that was varied.
    param_values : list
        Its values.
    results : list of RetrievalResult
        The runs at each value.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.experiments import RetrievalResult, SweepResult
    >>> runs = RetrievalResult(np.ones((5, 3, 1)), np.zeros((5, 1), int), 0.7)
    >>> SweepResult("flip", [0.1], [runs]).successes
    [SuccessRate(n_successes=5, n_runs=5)]
    """

    param_name: str
    param_values: list[Any]
    results: list[RetrievalResult] = field(repr=False)

    @property
    def successes(self) -> list[SuccessRate]:
        """The :class:`SuccessRate` at each value."""
        return [result.success for result in self.results]

    @property
    def overlaps(self) -> np.ndarray:
        """The final overlaps, (n_values, n_runs, n_views, n_stored)."""
        return np.stack([result.overlaps for result in self.results])


def parameter_sweep(
    protocol: Callable[..., RetrievalResult],
    memory: HeteroAssociativeMemory,
    param_name: str,
    param_values: Iterable[Any],
    *,
    random_state: RandomStateLike = None,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Any,
) -> SweepResult:
    """Run a protocol at each value of one parameter, with independent noise.

    Parameters
    ----------
    protocol : callable
        :func:`pattern_completion`, :func:`mixture_disentanglement` or
        :func:`easy_disentanglement`.
    memory : HeteroAssociativeMemory
        A fitted memory. It is not changed.
    param_name : str
        An option of the protocol, such as "flip" or "ratio", or a parameter of the
        dynamics, such as "beta" or "rule".
    param_values : iterable
        Its values.
    random_state : int, RandomState, Generator or None, default=None
        Seeds all the runs.
    n_jobs : int, default=None
        Values to run at once, with joblib. It does not change the result.
    progress : bool, default=False
        Count finished values on standard error.
    **options : dict
        Passed to the protocol at every value.

    Returns
    -------
    result : SweepResult
        The runs and the success rate at each value.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero import HeteroAssociativeMemory
    >>> from sklearn_hetero.experiments import parameter_sweep, pattern_completion
    >>> patterns = np.random.default_rng(0).choice([-1, 1], size=(3, 1536))
    >>> memory = HeteroAssociativeMemory.from_patterns(patterns, views=3)
    >>> sweep = parameter_sweep(
    ...     pattern_completion, memory, "flip", [0.1, 0.9], clamp=True, random_state=0
    ... )
    >>> [success.rate for success in sweep.successes]
    [1.0, 0.0]
    """
    if not callable(protocol):
        raise ValueError(
            f"protocol must be a function like pattern_completion; got {protocol!r}."
        )
    if not isinstance(param_name, str) or param_name in ("memory", "random_state"):
        raise ValueError(
            "param_name must name an option of the protocol, such as 'flip', or of the "
            f"dynamics, such as 'beta'; got {param_name!r}."
        )
    is_list = np.iterable(param_values) and not isinstance(param_values, str)
    values = check_list("The sweep", param_values, of="values") if is_list else []
    if not values:
        raise ValueError(
            f"Give a non-empty list of values for {param_name}; got {param_values!r}."
        )
    if param_name in options:
        raise ValueError(
            f"{param_name} is both swept and fixed at {options[param_name]!r}. Drop "
            "the fixed value."
        )
    arguments = {**options, param_name: None, "random_state": None}
    try:
        signature(protocol).bind(None, **arguments)
    except TypeError as error:
        raise ValueError(
            f"protocol must be a function that takes a memory and {list(arguments)}, "
            f"as pattern_completion does: {error}."
        ) from error
    if "n_runs" in options and hasattr(memory, "archetypes_"):
        check_runs_size(
            memory,
            len(values) * check_integer("n_runs", options["n_runs"]),
            options.get("n_steps", memory.n_steps),
            options.get("trajectory", False),
        )
    results = run_seeded(
        partial(_run_at, partial(protocol, memory, **options), param_name),
        values,
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
    )
    return SweepResult(param_name, values, results)


def beta_sweep(
    memory: HeteroAssociativeMemory,
    betas: Iterable[float],
    *,
    n_runs: int = 90,
    **options: Any,
) -> SweepResult:
    """Complete patterns from a clean cue at each inverse temperature.

    Parameters
    ----------
    memory : HeteroAssociativeMemory
        A fitted memory. It is not changed.
    betas : iterable of float
        The inverse temperatures.
    n_runs : int, default=90
        Independent runs at each.
    **options : dict
        `random_state`, `n_jobs` and `progress`, as in :func:`parameter_sweep`, and the
        options of :func:`pattern_completion`.

    Returns
    -------
    result : SweepResult
        Pass its `overlaps` to :func:`~sklearn_hetero.metrics.winner_overlap` for the
        order parameter.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero import HeteroAssociativeMemory
    >>> from sklearn_hetero.experiments import beta_sweep
    >>> patterns = np.random.default_rng(0).choice([-1, 1], size=(3, 1536))
    >>> memory = HeteroAssociativeMemory.from_patterns(patterns, views=3)
    >>> sweep = beta_sweep(memory, [0.2, 1.0], n_runs=10, random_state=0)
    >>> [success.rate for success in sweep.successes]
    [0.0, 1.0]
    """
    return parameter_sweep(
        pattern_completion, memory, "beta", betas, n_runs=n_runs, **options
    )


def _run_at(
    protocol: Callable[..., RetrievalResult],
    param_name: str,
    value: Any,
    rng: np.random.Generator,
) -> RetrievalResult:
    return protocol(**{param_name: value}, random_state=rng)
