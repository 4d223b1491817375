"""How much of a recording lay in no window, so that the detector could find nothing there."""

import numpy as np

from implantc.core._face import Array, log
from implantc.pipeline._face import Detector

_LARGE_SHARE = 0.1


class Coverage:
    """Takes a recording's results batch by batch."""

    def __init__(self, detector: Detector) -> None:
        self._rate_hz = detector.rate_hz
        # What a hop longer than the window passes over is the designer's choice, and no loss.
        self._reach = max(detector.window_samples, float(detector.hop_samples))
        self._latest_end = 0
        self._frames = 0.0

    def add(self, results: Array) -> None:
        ends = results["end_frame"].astype(np.int64)
        if len(ends):
            steps = np.diff(ends, prepend=self._latest_end)
            self._frames += float(np.minimum(steps, self._reach).sum())
            self._latest_end = int(ends[-1])

    def unwatched_s(self, seconds: float) -> float:
        return max(round(seconds - self._frames / self._rate_hz, 3), 0.0)


def warn_of_unwatched(
    name: str, seconds: float, signal_s: float, unwatched_s: float, window_s: float
) -> None:
    if unwatched_s >= round(seconds, 3):
        log.warning(
            f"{name} gives no window, as its {signal_s:,.1f} s of signal hold no {window_s:g} s "
            "without a gap; nothing in it can be detected."
        )
    # Any recording may end just before a window would have.
    elif unwatched_s > _LARGE_SHARE * seconds + window_s:
        log.warning(
            f"{name}: {unwatched_s / seconds:.0%} of it ({unwatched_s:,.0f} s) lies in no window, "
            f"so nothing can be detected there. Its gaps last {max(seconds - signal_s, 0):,.1f} s "
            f"in all, and a window needs {window_s:g} s between two of them."
        )
