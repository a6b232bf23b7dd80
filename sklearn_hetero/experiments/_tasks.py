"""Running an experiment's tasks so that the result does not depend on where."""

import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .._utils.blocks import single_threaded_blas
from .._utils.validation import RandomStateLike, check_flag, check_n_jobs, draw_seed

Result = TypeVar("Result")


def run_tasks(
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
        for result in (
            _as_finished(calls, n_jobs) if progress else Parallel(n_jobs)(calls)
        ):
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
