"""What a file of labels needs to know about the recording that it is read for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

_SUFFIX = re.compile(
    r"\.(edf|bdf|rec|json|csv|tsv|txt|npy|npz|vhdr|eeg|set|fif|fif\.gz|lay|gdf|cnt)(?=#\d+$|$)"
)


@dataclass
class Context:
    """`place` is the recording's path with forward slashes, and "#2" for a report's stream."""

    place: str
    patient: str
    duration_s: float
    rate_hz: float | None
    start_of_day_s: float | None
    start_s: float | None  # since 1970
    label_map: Mapping[str, str]
    is_shared: bool  # whether the file is for other recordings too
    among_patients: bool  # and whether those are of other patients
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.place.rpartition("/")[2]

    def is_named(self, cell: str) -> bool:
        """Whether a file of labels means this recording, with or without folders and suffix."""
        named = _without_suffix(cell.replace("\\", "/").removeprefix("./"))
        return bool(named) and f"/{_without_suffix(self.place)}".endswith(f"/{named.lstrip('/')}")

    def patient_names(self) -> list[str]:
        """What a table may call the patient: as we do, or as the file's name or folder begins."""
        *folders, name = self.place.casefold().split("/")
        patient = self.patient.casefold()
        return [patient, patient.removeprefix("sub-"), re.split("[_ .]", name)[0], *folders[-1:]]


def bare_name(path: str) -> str:
    """Without folders, suffix or case."""
    return _without_suffix(path.replace("\\", "/").rpartition("/")[2])


def _without_suffix(name: str) -> str:
    return _SUFFIX.sub("", name.casefold())
