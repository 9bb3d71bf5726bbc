"""Work split into fixed blocks, so that results do not depend on the number of threads."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    """Threads to use: the limit in force, else the usual variables, else all usable cores."""
    if limit := _limit.get():
        return limit
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (value := os.environ.get(variable, "")).isdigit() and int(value) > 0:
            return int(value)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _controller() -> Any:
    # Loaded first, because the controller sees only the libraries already in the process.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: its sums change in the last bits with its thread count."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="dprobgd")


def map_blocks(work: Callable[[int, int], T], total: int, block: int) -> list[T]:
    """Return `work(start, stop)` for each block of `range(total)`, in order."""
    starts = range(0, total, block)
    threads = min(thread_count(), len(starts))

    def run(share: int) -> list[T]:
        mine = starts[len(starts) * share // threads : len(starts) * (share + 1) // threads]
        return [work(start, min(start + block, total)) for start in mine]

    if threads <= 1:
        return run(0) if total else []
    pool = _pool(thread_count() - 1, os.getpid())
    # The context carries NumPy's error state into the other threads.
    others = [pool.submit(copy_context().run, run, share) for share in range(1, threads)]
    return run(0) + [result for other in others for result in other.result()]
