"""Keeps each finished recording's outcome beside the output, so that a run can resume."""

import hashlib
import importlib.metadata
import shutil
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from implantc.core._face import write_file
from implantc.export._face import file_digest
from implantc.recordings import Source
from implantc.recordings._face import Patient
from implantc.sim._replay.task import Outcome, ReplayPlan, Task

_OUTCOME = TypeAdapter(Outcome)


class Checkpoints:
    """An outcome is reused only if the bundle, the options and the files are as they were."""

    def __init__(self, output: Path, plan: ReplayPlan) -> None:
        output = output.resolve()
        self._folder = output.with_name(f".{output.name}.resume")
        self._plan = plan
        files = [file for file in sorted(plan.bundle.rglob("*")) if file.is_file()]
        version = importlib.metadata.version("implantc")
        self._shared = repr((version, plan, [file_digest(file) for file in files]))

    def task_for(self, source: Source | Patient) -> Task:
        stamps = [_stamps(one) for one in Task(self._plan, source, None).sources]
        identity = repr((self._shared, source, stamps))
        key = hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:32]
        return Task(self._plan, source, self._folder / f"{key}.csv")

    def load(self, task: Task) -> Outcome | None:
        in_memory = any(source.path is None for source in task.sources)
        if in_memory or task.table_path is None or not task.table_path.is_file():
            return None
        try:
            return _OUTCOME.validate_json(task.table_path.with_suffix(".json").read_bytes())
        except (OSError, ValidationError):
            return None

    def save(self, task: Task, outcome: Outcome) -> None:
        if task.table_path is not None and outcome.error is None:
            write_file(task.table_path.with_suffix(".json"), _OUTCOME.dump_json(outcome))

    def remove(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def _stamps(source: Source) -> list[tuple[str, int, int]]:
    """The size and time of the recording, and of the files that its labels may come from."""
    return [
        (str(file), file.stat().st_size, file.stat().st_mtime_ns)
        for file in source.files()
        if file.is_file()
    ]
