"""Runs tasks on a Dask cluster, and keeps what was finished if the cluster fails."""

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

from implantc.core import InputError
from implantc.core._face import as_finished, log, one_line, require_extra
from implantc.sim._replay.task import Outcome, Task, run_task

_CONNECT_SECONDS = 15
_ANSWER_SECONDS = 120  # a scheduler that is taking in thousands of tasks is slow to answer
_WORKERLESS_SECONDS = 120


def run_on_cluster(tasks: Sequence[Task], address: str) -> Iterator[tuple[int, Outcome]]:
    """Each task's place and outcome. If the cluster fails, that is the error of all the rest."""
    unfinished = set(range(len(tasks)))
    with _connected(address) as client:
        watch = _Watch(client, address)
        try:
            for index, future in as_finished(watch.submit(tasks), watch.check):
                if not future.cancelled():
                    yield index, _outcome(future, tasks[index].source.name)
                    unfinished.remove(index)
            cause = watch.lost()
        except InputError as error:
            cause = error
    for index in sorted(unfinished):
        kept = "; what was finished is kept" if tasks[index].table_path else ""
        yield index, Outcome(tasks[index].source.name, f"{cause}{kept}.")


def _outcome(future: Future[Outcome], name: str) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        # Dask moves a dead worker's tasks to others, and raises this only after several deaths.
        if type(error).__name__ == "KilledWorker":
            return Outcome(name, f"The worker replaying {name} died; run it again.")
        return Outcome(
            name,
            f"The cluster couldn't replay {name} ({type(error).__name__}: "
            f"{one_line(str(error))[:200]}); check that its workers have this release of "
            "implantc, and see the same files.",
        )


class _Watch:
    """Raises an InputError, without its full stop, once waiting is of no use."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._workerless_since: float | None = None

    def submit(self, tasks: Sequence[Task]) -> list[Future[Outcome]]:
        try:
            executor = self._client.get_executor(pure=False)
            return [executor.submit(run_task, task) for task in tasks]
        except Exception:
            if self._client.status == "running":
                raise
            raise self.lost() from None

    def check(self) -> None:
        if self._has_workers():
            self._workerless_since = None
        elif self._workerless_since is None:
            self._workerless_since = time.monotonic()
            log.warning(
                f"The Dask cluster at {self._address} has no workers; waiting up to "
                f"{_WORKERLESS_SECONDS} s for one."
            )
        elif time.monotonic() - self._workerless_since > _WORKERLESS_SECONDS:
            raise InputError(
                f"The Dask cluster at {self._address} has no workers; start some with "
                f"`dask worker {self._address}`, and run this again"
            )

    def lost(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self._address} was lost; start it, and run this again"
        )

    def _has_workers(self) -> bool:
        if self._client.status != "running":
            raise self.lost()
        try:
            return bool(self._client.nthreads(callback_timeout=_ANSWER_SECONDS))
        except (OSError, RuntimeError, AttributeError, CancelledError):
            raise self.lost() from None


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    require_extra("distributed", "cluster", "--scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}; start one, or check the address."
        ) from None
    # The client logs a traceback for each of the failures that get a sentence here.
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield client
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=2)
        logger.setLevel(level)
