"""The older labels of the TUH Seizure Corpus: a start, a stop and a label on each line."""

import re
from collections.abc import Sequence
from pathlib import Path

from implantc.core import InputError
from implantc.core._face import one_line
from implantc.recordings._numbers import to_number
from implantc.recordings._signals import MAX_DURATION_S, Mark


def is_tse(lines: Sequence[str]) -> bool:
    return any(re.match(r"\s*version\s*=\s*tse", line) for line in lines[:10])


def read_tse(lines: Sequence[str], path: Path) -> list[Mark]:
    marks = []
    for number, line in enumerate(lines, 1):
        cells = one_line(line).split()
        if not cells or cells[0].startswith(("#", "version")):
            continue
        start, stop = (to_number(cell, ".") for cell in [*cells, ""][:2])
        if (
            start is None
            or stop is None
            or len(cells) < 3
            or not 0 <= start <= stop < MAX_DURATION_S
        ):
            raise InputError(
                f"{path}, line {number}, isn't a start, a stop and a label; correct it."
            )
        marks.append(Mark(start, stop - start, cells[2]))
    return marks
