"""What comes before each set of features, for the recipes and for `implantc features` alike."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from implantc.core._face import validate
from implantc.pipeline._pipeline import Pipeline


class SignalPath(NamedTuple):
    device: str
    seconds: float
    hop_seconds: float | None = None
    filters: tuple[dict[str, Any], ...] = ()
    notch: bool = False

    def pipeline(
        self, channels: Sequence[str], *, mains_hz: float = 50, source: str = "The channels"
    ) -> Pipeline:
        """The input, the filters and the window, with no stage yet."""
        notch = [{"kind": "notch", "hz": mains_hz}] if self.notch else []
        settings = {
            "input": {"device": self.device, "channels": channels},
            "filter": [*self.filters, *notch],
            "window": {"seconds": self.seconds, "hop_seconds": self.hop_seconds},
        }
        return validate(Pipeline, settings, source)


_SUBQ_BAND = {"kind": "bandpass", "low_hz": 0.5, "high_hz": 45, "order": 8}
_INTRACRANIAL = SignalPath("ieeg", seconds=1, hop_seconds=0.5, notch=True)

SIGNAL_PATHS = {
    "subq14": SignalPath("subq", seconds=5, hop_seconds=2.5, filters=(_SUBQ_BAND,), notch=True),
    "dactrl17": SignalPath("dbs", seconds=5),
    "ieeg": _INTRACRANIAL,
    "welch": _INTRACRANIAL,
}
