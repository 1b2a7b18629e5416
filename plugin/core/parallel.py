"""Running block functions on threads. GDAL, PROJ and NumPy release the GIL while they work."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Callable, TypeVar

from .progress import Progress, silent

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # each holds a window of pixels, and beyond this the GIL is the limit


def thread_count() -> int:
    """`EMISGRID_THREADS` if it is set, else the cores that this process may use, up to 8."""
    wanted = os.environ.get("EMISGRID_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], progress: Progress = silent
) -> Iterator[Result]:
    """Yield `function(item)` in order, working only a few items ahead so that memory is bounded.

    `progress` is called on the caller's thread only. If it cancels, queued items never start.
    """
    threads = min(thread_count(), len(items))
    if threads <= 1:
        for done, item in enumerate(items):
            progress(done / len(items))
            yield function(item)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="emisgrid")
    ahead = 2 * threads
    try:
        queue: deque[Future[Result]] = deque(pool.submit(function, x) for x in items[:ahead])
        for done in range(len(items)):
            future = queue.popleft()
            progress(done / len(items))
            while not wait([future], timeout=0.1).done:
                progress(done / len(items))
            if done + ahead < len(items):
                queue.append(pool.submit(function, items[done + ahead]))
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
