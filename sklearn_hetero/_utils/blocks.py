"""Work on blocks of rows, in threads that take the place of those of BLAS.

Blocks keep temporaries small and in cache.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs
from sklearn import config_context, get_config
from threadpoolctl import MKLController, ThreadpoolController

T = TypeVar("T")

BLOCK_BYTES = 4 * 2**20
MAX_WORKING_MIB = 256

_lock = threading.Lock()
_callers: list[int] = []  # the threads that are inside `single_threaded_blas`
_lowered: dict[str, int] = {}  # the process-wide limits that they found, by library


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


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def blas_threads() -> int:
    """Return how many threads BLAS may use when this thread calls it."""
    with _lock:
        if threading.get_ident() in _callers:
            return 1
    if libraries := _blas().info():
        return min(library["num_threads"] or 1 for library in libraries)
    # threadpoolctl does not see Apple's Accelerate. joblib's workers set both of these.
    limits = [os.getenv(n, "") for n in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")]
    return max(1, min([cpu_count(), *(int(n) for n in limits if n.isdecimal())]))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS to one thread, and put its limit back however calls overlap.

    Enter it in every thread that needs it, since some limits hold per thread. Others
    hold for the process, so a caller lowers, and restores, only what it finds above 1.

    Wrap scikit-learn's `KMeans` in it too. That restores whichever limit it found,
    which may be another thread's 1. So the last caller to leave restores once more.
    """
    own_limit = ExitStack()
    with _lock:
        found = [lib for lib in _blas().info() if (lib["num_threads"] or 1) > 1]
        threaded = _blas().select(filepath=[lib["filepath"] for lib in found])
        own_limit.enter_context(threaded.limit(limits=1))
        _callers.append(threading.get_ident())
        for library in filter(_is_process_wide, found):
            _lowered[library["filepath"]] = library["num_threads"]
    try:
        yield
    finally:
        with _lock, own_limit:
            _callers.remove(threading.get_ident())
            while _lowered and not _callers:
                path, n_threads = _lowered.popitem()
                _blas().select(filepath=path).limit(limits=n_threads)


def _is_process_wide(library: dict[str, Any]) -> bool:
    if library["internal_api"] == "mkl":  # which depends on threadpoolctl's release
        return "MKL_Set_Num_Threads_Local" not in MKLController.check_symbols
    return library.get("threading_layer") != "openmp"
