"""Many Monte Carlo runs of one memory, and their outcome."""

import sys
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from .._utils.blocks import single_threaded_blas
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_integer,
    check_n_jobs,
    check_real,
    check_size,
    draw_seed,
)
from ..memory import HeteroAssociativeMemory
from ._statistics import SuccessRate

# The parameters that act on a fitted memory. Any other would silently do nothing.
DYNAMICS = (
    "beta",
    "coupling",
    "gamma",
    "n_steps",
    "rule",
    "self_coupling",
    "sharpness",
    "step_size",
    "update",
)

# Fixed, so that the random streams do not depend on n_jobs.
RUNS_PER_TASK = 500
SPINS_PER_TASK = 2**23

# Turns the targets' spins, (n_runs, n_targets, n_spins), into one start per run.
MakeCues = Callable[[np.ndarray, np.random.Generator], np.ndarray]

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class RetrievalResult:
    """The runs of a retrieval protocol.

    A run succeeds if its overlap with one of its targets ends above `threshold` in
    every view that was free to move.

    Parameters
    ----------
    overlaps : ndarray of shape (n_runs, n_views, n_stored)
        The overlaps after the last step.
    targets : ndarray of shape (n_runs, n_targets)
        The patterns that each run started from: one for a cue, two for a mixture.
    threshold : float
        The overlap that counts as recall.
    trajectories : ndarray of shape (n_runs, n_steps + 1, n_views, n_stored) or None
        The overlaps at every step, if the protocol was run with ``trajectory=True``.
    free_views : ndarray of int or None
        The views that were not clamped. None means all.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.experiments import RetrievalResult
    >>> overlaps = np.array([[[1.0, 0.0], [0.9, 0.1]], [[1.0, 0.0], [0.2, 0.1]]])
    >>> RetrievalResult(overlaps, np.array([[0], [0]]), threshold=0.7).success
    SuccessRate(n_successes=1, n_runs=2)
    """

    overlaps: np.ndarray = field(repr=False)
    targets: np.ndarray = field(repr=False)
    threshold: float
    trajectories: np.ndarray | None = field(default=None, repr=False)
    free_views: np.ndarray | None = None

    @property
    def target_overlaps(self) -> np.ndarray:
        """The final overlaps with the targets, (n_runs, n_views, n_targets)."""
        return np.take_along_axis(self.overlaps, self.targets[:, None, :], axis=2)

    @property
    def recalled(self) -> np.ndarray:
        """Whether each run recalled each target, (n_runs, n_targets) booleans."""
        views = slice(None) if self.free_views is None else self.free_views
        return np.all(self.target_overlaps[:, views] > self.threshold, axis=1)

    @property
    def success(self) -> SuccessRate:
        """The :class:`SuccessRate` of the runs."""
        return SuccessRate.from_outcomes(self.recalled.any(axis=1))


def check_dynamics(dynamics: dict[str, Any]) -> None:
    """Refuse any name that is not a parameter of the dynamics."""
    unknown = sorted(set(dynamics) - set(DYNAMICS))
    if unknown:
        raise ValueError(
            f"{unknown[0]!r} is neither an option of this protocol nor one of the "
            f"parameters that change a fitted memory's dynamics, {list(DYNAMICS)}."
        )


def with_dynamics(memory: Any, dynamics: dict[str, Any]) -> HeteroAssociativeMemory:
    """Return the fitted memory, or a copy of it that has other dynamics."""
    if not isinstance(memory, HeteroAssociativeMemory):
        raise ValueError(
            f"memory must be a HeteroAssociativeMemory; got {type(memory).__name__}. "
            "For a pipeline, pass its last step."
        )
    check_is_fitted(memory)
    check_dynamics(dynamics)
    if dynamics or hasattr(memory, "feature_names_in_"):
        memory = deepcopy(memory).set_params(**dynamics)
        # Cues are arrays, about which a memory fitted on a DataFrame would warn.
        vars(memory).pop("feature_names_in_", None)
    return memory


def check_indices(name: str, indices: Any, n_items: int, items: str) -> np.ndarray:
    """Return one index or several as a 1-D array. None stands for all."""
    array = np.arange(n_items) if indices is None else np.atleast_1d(indices)
    is_list = array.ndim == 1 and array.size and array.dtype.kind in "iu"
    if not is_list or array.min() < 0 or array.max() >= n_items:
        raise ValueError(
            f"{name} must hold indices of the {n_items} {items}, from 0 to "
            f"{n_items - 1}; got {indices!r}."
        )
    return array


def check_runs_size(
    memory: HeteroAssociativeMemory, n_runs: int, n_steps: Any, trajectory: Any
) -> None:
    """Refuse runs whose overlaps would be absurdly many."""
    n_times = 1
    if check_flag("trajectory", trajectory):
        n_times += check_integer("n_steps", n_steps, minimum=0)
    check_size(
        f"The overlaps of {n_runs:,} runs",
        8 * n_runs * n_times * sum(map(len, memory.archetypes_)),
        remedy="Lower n_runs, or use trajectory=False.",
    )


def run_retrieval(
    memory: HeteroAssociativeMemory,
    targets: np.ndarray,
    make_cues: MakeCues,
    *,
    n_runs: int,
    threshold: float,
    trajectory: bool,
    free_views: np.ndarray | None = None,
    **running: Any,
) -> RetrievalResult:
    """Simulate `n_runs` runs, which take the rows of `targets` in turn.

    With `free_views`, the others are clamped. `running` is passed to `run_seeded`.
    """
    n_runs = check_integer("n_runs", n_runs)
    threshold = check_real("threshold", threshold, maximum=1, include_maximum=False)
    check_runs_size(memory, n_runs, memory.n_steps, trajectory)
    per_task = int(np.clip(SPINS_PER_TASK // memory.n_features_in_, 1, RUNS_PER_TASK))
    targets = targets[np.arange(n_runs) % len(targets)]
    simulate = partial(_simulate, memory, make_cues, free_views is not None, trajectory)
    batches = np.split(targets, range(per_task, n_runs, per_task))
    overlaps = np.concatenate(run_seeded(simulate, batches, **running))
    final, steps = (overlaps[:, -1], overlaps) if trajectory else (overlaps, None)
    return RetrievalResult(final, targets, threshold, steps, free_views)


def _simulate(
    memory: HeteroAssociativeMemory,
    make_cues: MakeCues,
    clamp: bool,
    trajectory: bool,
    targets: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    spins = np.empty((*targets.shape, memory.n_features_in_), dtype=np.float32)
    for columns, archetypes in zip(memory.views_, memory.archetypes_, strict=True):
        spins[..., columns] = archetypes[targets]
    cues = make_cues(spins, rng)
    return np.asarray(
        memory.simulate(cues, clamp=clamp, trajectory=trajectory, random_state=rng)
    )


def run_seeded(
    work: Callable[[Any, np.random.Generator], Result],
    tasks: Sequence[Any],
    *,
    random_state: RandomStateLike,
    n_jobs: int | None,
    progress: bool,
    last_first: bool = False,
) -> list[Result]:
    """Return `work(task, rng)` for each task, each with a random stream of its own.

    `last_first` changes only the order in which the tasks start.
    """
    check_n_jobs(n_jobs)
    check_flag("progress", progress)
    seed = draw_seed(random_state)
    step = -1 if last_first else 1
    calls = (
        delayed(_run_task)(work, tasks[i], [seed, i]) for i in range(len(tasks))[::step]
    )
    results = []
    # Threads share one BLAS limit, so it must outlast every task.
    with single_threaded_blas():
        done = _as_finished(calls, n_jobs) if progress else Parallel(n_jobs)(calls)
        for result in done:
            results.append(result)
            if progress:
                end = "\n" if len(results) == len(tasks) else ""
                line = f"\r{len(results)}/{len(tasks)} tasks done"
                print(line, end=end, file=sys.stderr, flush=True)
    return results[::step]


def _as_finished(calls: Iterator[Any], n_jobs: int | None) -> Iterator[Any]:
    """Yield the results in order, soon after each is ready."""
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # The backend returns only lists, as "multiprocessing" does.
        parallel = None
    if parallel is not None:
        yield from parallel(calls)
        return
    with Parallel(n_jobs) as parallel:
        while batch := list(islice(calls, 4 * effective_n_jobs(n_jobs))):
            yield from parallel(batch)


def _run_task(
    work: Callable[[Any, np.random.Generator], Result], task: Any, seed: list[int]
) -> Result:
    # BLAS rounds differently by its number of threads, which joblib sets from n_jobs,
    # and a Monte Carlo run amplifies any difference.
    with single_threaded_blas():
        return work(task, np.random.default_rng(seed))
