"""Work on blocks of rows, so that temporaries stay small and in cache."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

from joblib import effective_n_jobs
from sklearn import config_context, get_config

from .threads import blas_threads, single_threaded_blas

T = TypeVar("T")

BLOCK_BYTES = 4 * 2**20
MAX_WORKING_MIB = 256


def row_blocks(n_rows: int, row_bytes: int, *, min_rows: int = 1) -> list[slice]:
    """Split rows that need `row_bytes` of temporaries each into cache-sized blocks.

    `min_rows` keeps matrix products efficient when rows are large. It gives way to
    the working memory, of which one block takes an eighth at most.
    """
    wanted = min(max(BLOCK_BYTES, min_rows * row_bytes), working_bytes() / 8)
    n_blocks = -(-n_rows // max(1, int(wanted // row_bytes)))
    return [
        slice(i * n_rows // n_blocks, (i + 1) * n_rows // n_blocks)
        for i in range(n_blocks)
    ]


def for_each_block(
    work: Callable[[slice], None],
    n_rows: int,
    row_bytes: int,
    *,
    n_jobs: int | None,
    min_rows: int = 256,
) -> None:
    """Call `work` on every block of rows. The blocks do not depend on `n_jobs`.

    Threads over blocks replace those of BLAS, which speed up only the products. So
    None takes as many as BLAS may use: one inside a joblib worker, for instance.
    """
    blocks = row_blocks(n_rows, row_bytes, min_rows=min_rows)
    block_bytes = blocks[0].stop * row_bytes if blocks else 1
    affordable = int(working_bytes() / 2 // block_bytes)
    n_threads = min(len(blocks), affordable)
    if n_threads > 1:
        n_threads = min(n_threads, wanted_threads(n_jobs))
    if n_threads <= 1:
        for rows in blocks:
            work(rows)
    else:
        _share(work, blocks, n_threads)


def run_tasks(tasks: Sequence[Callable[[], T]], *, n_jobs: int | None) -> list[T]:
    """Return the results of a few long tasks, each run on one thread of BLAS.

    On small matrices, and where NumPy's and SciPy's take turns, its threads only slow
    each other down. If tasks fail, the first one's error is raised.
    """
    results: dict[int, T] = {}
    errors: dict[int, Exception] = {}

    def work(index: int) -> None:
        try:
            if not any(failed < index for failed in list(errors)):
                results[index] = tasks[index]()
        except Exception as error:
            errors[index] = error

    _share(work, range(len(tasks)), min(wanted_threads(n_jobs), len(tasks)))
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(len(tasks))]


def wanted_threads(n_jobs: int | None) -> int:
    """Return how many threads `n_jobs` asks for, when this thread asks."""
    return blas_threads() if n_jobs is None else effective_n_jobs(n_jobs)


def _share(work: Callable[[T], None], items: Iterable[T], n_threads: int) -> None:
    """Call `work` on every item, in threads that take them in turn."""
    config = get_config()  # which a new thread does not inherit

    # One task a thread, since a future for every block would grow with the rows.
    # Threads may share a deque, but not an iterator where Python has no global lock.
    waiting = deque(items)

    def run() -> None:
        with config_context(**config), single_threaded_blas():
            while True:
                try:
                    item = waiting.popleft()
                except IndexError:
                    return
                work(item)

    if n_threads <= 1:
        return run()
    with single_threaded_blas(), ThreadPoolExecutor(n_threads) as pool:
        try:
            for task in as_completed([pool.submit(run) for _ in range(n_threads)]):
                task.result()
        finally:
            waiting.clear()  # After an error or an interrupt, start no further item.


def working_bytes() -> float:
    """Return the memory that a call may use beyond its input and its output."""
    return min(get_config()["working_memory"], MAX_WORKING_MIB) * 2**20
