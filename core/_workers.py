"""Runs one function on many items, in worker processes."""

import multiprocessing
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from implantc.core._errors import InputError
from implantc.core._progress import collecting_notices, log, progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_IDLE_SECONDS = 1


def map_in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], *, jobs: int, description: str
) -> list[Result]:
    """The results in the order of the items, with progress, and the workers' notices shown.

    One job runs in this process. For more, the function, items and results must pickle.
    """
    results: dict[int, Result] = {}
    with progress(description, len(items)) as advance:
        if min(jobs, len(items)) <= 1:
            for index, item in enumerate(items):
                results[index] = function(item)
                advance(1)
            return list(results.values())
        with process_pool(min(jobs, len(items))) as pool:
            try:
                futures = [pool.submit(_with_notices, function, item) for item in items]
                for index, future in as_finished(futures):
                    results[index], notices = future.result()
                    for level, message in notices:
                        log.log(level, message)
                    advance(1)
            except BrokenExecutor:
                raise InputError(
                    "A worker process died, perhaps for lack of memory; try fewer --jobs."
                ) from None
    return [results[index] for index in range(len(items))]


@contextmanager
def process_pool(jobs: int) -> Iterator[Executor]:
    # A forked child would inherit the locks of this process's threads.
    pool = ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn"))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def as_finished(
    futures: Sequence[Future[Result]], when_idle: Callable[[], None] = lambda: None
) -> Iterator[tuple[int, Future[Result]]]:
    """Each future with its place. `when_idle` is called for each second in which none finishes."""
    places = {future: index for index, future in enumerate(futures)}
    finished: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    while places:
        try:
            future = finished.get(timeout=_IDLE_SECONDS)
        except queue.Empty:
            when_idle()
        else:
            yield places.pop(future), future


def _with_notices(
    function: Callable[[Item], Result], item: Item
) -> tuple[Result, list[tuple[int, str]]]:
    with collecting_notices() as notices:
        return function(item), notices
