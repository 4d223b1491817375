"""What a file of labels needs to know about the recording that it is read for."""

import re
from dataclasses import dataclass, field


@dataclass
class Context:
    """`place` is the recording's path with forward slashes, and "#2" for a report's stream."""

    place: str
    duration_s: float
    rate_hz: float | None
    start_of_day_s: float | None
    warnings: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.place.rpartition("/")[2]

    def is_named(self, cell: str) -> bool:
        """Whether a file of labels means this recording, with or without folders and suffix."""
        named = _without_suffix(cell.replace("\\", "/").removeprefix("./"))
        return bool(named) and f"/{_without_suffix(self.place)}".endswith(f"/{named.lstrip('/')}")


def _without_suffix(name: str) -> str:
    return re.sub(r"\.(edf|bdf|rec|json|csv|tsv|txt|npy|npz)(?=#\d+$|$)", "", name.casefold())
