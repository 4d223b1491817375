"""Runs tasks here, in local processes or on a Dask cluster. The outcomes are the same."""

import functools
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor

from implantc.core._face import Advance, as_finished, process_pool, progress
from implantc.sim._replay.cluster import run_on_cluster
from implantc.sim._replay.task import Outcome, Task, run_task


def run_tasks(
    tasks: Sequence[Task], jobs: int, scheduler: str | None
) -> Iterator[tuple[Task, Outcome]]:
    """In the order in which they finish."""
    # A file's size stands for its work, as its length isn't known until it is opened.
    weights = [_size(task) for task in tasks]
    with progress("Replaying", sum(weights)) as advance:
        if scheduler is None and min(jobs, len(tasks)) <= 1:
            for task, weight in zip(tasks, weights, strict=True):
                yield task, run_task(task, functools.partial(_advance_share, advance, weight))
            return
        spread = run_on_cluster(tasks, scheduler) if scheduler else _in_processes(tasks, jobs)
        for index, outcome in spread:
            advance(weights[index])
            yield tasks[index], outcome


def _in_processes(tasks: Sequence[Task], jobs: int) -> Iterator[tuple[int, Outcome]]:
    with process_pool(min(jobs, len(tasks))) as pool:
        for index, future in as_finished([pool.submit(run_task, task) for task in tasks]):
            try:
                outcome = future.result()
            except BrokenExecutor:
                name = tasks[index].source.name
                outcome = Outcome(name, f"The worker replaying {name} died; run it again.")
            yield index, outcome


def _advance_share(advance: Advance, weight: int, share: float) -> None:
    advance(weight * share)


def _size(task: Task) -> int:
    paths = [source.path for source in task.sources]
    return sum(path.stat().st_size if path is not None and path.is_file() else 1 for path in paths)
