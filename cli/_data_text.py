"""Says which recordings a result came from, and never hides that some were simulated."""

from collections.abc import Mapping
from typing import Any

from implantc.core._quick_face import counted


def describe_recordings(count: int, simulated: int) -> str:
    return counted(count, "recording") + (f" ({simulated:,} simulated)" if simulated else "")


def describe_data(data: Mapping[str, Any]) -> str:
    """The `data` of what `train` or `evaluate` returns."""
    recordings = describe_recordings(data["recordings"], data["simulated_recordings"])
    return f"{counted(data['patients'], 'patient')}, {recordings}, {data['hours']:.1f} h"
