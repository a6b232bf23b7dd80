"""Running an experiment's tasks so that the result does not depend on where."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._utils.threads import single_threaded_blas
from .._utils.validation import RandomStateLike, check_flag, check_n_jobs, draw_seed

Result = TypeVar("Result")


def run_tasks(
    work: Callable[[Any, np.random.Generator], Result],
    tasks: Sequence[Any],
    *,
    random_state: RandomStateLike,
    n_jobs: int | None,
    progress: bool,
) -> list[Result]:
    """Return `work(task, rng)` for each task, each with a random stream of its own."""
    check_n_jobs(n_jobs)
    check_flag("progress", progress)
    seed = draw_seed(random_state)
    parallel = Parallel(n_jobs, return_as="generator" if progress else "list")
    results = []
    # Threads share one BLAS limit, so it must outlast every task.
    with single_threaded_blas():
        for result in parallel(
            delayed(_run_task)(work, task, [seed, i]) for i, task in enumerate(tasks)
        ):
            results.append(result)
            if progress:
                end = "\n" if len(results) == len(tasks) else ""
                line = f"\r{len(results)}/{len(tasks)} tasks done"
                print(line, end=end, file=sys.stderr, flush=True)
    return results


def _run_task(
    work: Callable[[Any, np.random.Generator], Result], task: Any, seed: list[int]
) -> Result:
    # BLAS rounds differently by its number of threads, which joblib sets from n_jobs,
    # and a Monte Carlo run amplifies any difference.
    with single_threaded_blas():
        return work(task, np.random.default_rng(seed))
