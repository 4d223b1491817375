"""Writes the report's files."""

import json
import re
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from implantc.core._face import atomic_folder
from implantc.pipeline._face import Detector
from implantc.sim._replay.report.page import render_page
from implantc.sim._replay.report.szcore import events_tsv, szcore_path, szcore_tables
from implantc.sim._replay.task import Outcome, Task, scored_labels


def write_report(
    folder: Path, result: dict[str, Any], detector: Detector, done: Sequence[tuple[Task, Outcome]]
) -> None:
    with atomic_folder(folder, "report") as draft:
        page = render_page(result, detector, [outcome for _, outcome in done])
        (draft / "report.html").write_text(page, encoding="utf-8", errors="replace")
        (draft / "report.json").write_text(json.dumps(result, indent=2, allow_nan=False) + "\n")
        labels = scored_labels(detector)
        flat, mirrored = _Names(), _Names()
        for task, outcome in done:
            if outcome.error is not None or task.table_path is None:
                continue
            stem = flat.unique(_file_stem(outcome.name))
            shutil.copyfile(task.table_path, draft / f"{stem}_scores.csv")
            (draft / f"{stem}_events.tsv").write_text(events_tsv(outcome, labels), encoding="utf-8")
            sources = {source.name: source for source in task.sources}
            for name, table in szcore_tables(outcome, labels):
                place = mirrored.unique(str(szcore_path(sources[name]).with_suffix("")))
                path = draft / "szcore" / f"{place}.tsv"
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(table, encoding="utf-8")


def _file_stem(name: str) -> str:
    """A name that any file system takes."""
    bare = re.sub(r"\.(edf|bdf|rec|json|csv|npy)$", "", name, flags=re.IGNORECASE)
    return re.sub(r"[^\w-]+", "_", bare).strip("_-")[-60:] or "recording"


class _Names:
    """Numbers the names that clash, even on a file system that ignores case."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def unique(self, name: str) -> str:
        self._counts[name.casefold()] += 1
        count = self._counts[name.casefold()]
        return name if count == 1 else self.unique(f"{name}-{count}")
