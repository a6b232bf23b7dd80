"""Work on blocks of rows, so that temporaries stay small and in cache."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from joblib import Parallel, delayed, effective_n_jobs
from sklearn import get_config
from threadpoolctl import ThreadpoolController

BLOCK_BYTES = 4 * 2**20


def row_blocks(n_rows: int, row_bytes: int, *, min_rows: int = 1) -> list[slice]:
    """Split rows that need `row_bytes` of temporaries each into cache-sized blocks.

    `min_rows` keeps matrix products efficient when rows are large. It gives way to
    scikit-learn's `working_memory`, of which one block takes an eighth at most.
    """
    ceiling = min(get_config()["working_memory"], 256) * 2**20 / 8
    wanted = max(BLOCK_BYTES, min_rows * row_bytes)
    size = max(1, int(min(wanted, ceiling) // row_bytes))
    return [slice(i, min(i + size, n_rows)) for i in range(0, n_rows, size)]


def for_each_block(
    work: Callable[[slice], None],
    n_rows: int,
    row_bytes: int,
    *,
    n_jobs: int | None,
    min_rows: int = 1,
) -> None:
    """Call `work` on every block of rows. The blocks do not depend on `n_jobs`."""
    blocks = row_blocks(n_rows, row_bytes, min_rows=min_rows)
    budget = min(get_config()["working_memory"], 256) * 2**20
    affordable = int(budget / 2 // (blocks[0].stop * row_bytes))
    n_threads = max(1, min(effective_n_jobs(n_jobs), len(blocks), affordable))

    def work_through(share: list[slice]) -> None:
        for rows in share:
            work(rows)

    if n_threads == 1:
        work_through(blocks)
        return
    # `work` writes into shared arrays, so it needs threads whatever backend is active.
    with _single_threaded_blas():
        Parallel(n_threads, backend="threading")(
            delayed(work_through)(blocks[i::n_threads]) for i in range(n_threads)
        )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


_blas_limit_taken = threading.Lock()


@contextmanager
def _single_threaded_blas() -> Iterator[None]:
    """Keep BLAS from competing with our own threads.

    The limit is global to the process. Only one caller at a time sets it, or
    overlapping calls would restore each other's limit and leave it in force.
    """
    if not _blas_limit_taken.acquire(blocking=False):
        yield
        return
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _blas_limit_taken.release()
