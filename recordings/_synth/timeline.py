"""When a simulated patient's seizures come, and what follows each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from implantc.recordings._disturbances.canvas import Canvas
from implantc.recordings._signals import Floats

# The lead-in, the seizure, the delay, the PGES and the recovery, at their shortest.
_SHORTEST_S = np.array([35.0, 30.0, 0.0, 15.0, 20.0])


@dataclass(frozen=True)
class Episode:
    """A seizure and its aftermath. Without PGES, `pges_s` and `delay_s` are zero."""

    onset_s: float
    seizure_s: float
    delay_s: float
    pges_s: float
    recovery_s: float
    convulsive: bool

    @property
    def seizure_end_s(self) -> float:
        return self.onset_s + self.seizure_s

    @property
    def pges_onset_s(self) -> float:
        return self.seizure_end_s + self.delay_s

    @property
    def after_s(self) -> float:
        return self.delay_s + self.pges_s + self.recovery_s

    @property
    def end_s(self) -> float:
        return self.seizure_end_s + self.after_s

    def label(self, canvas: Canvas) -> None:
        canvas.label(self.onset_s, self.seizure_s, "seizure")
        if self.pges_s:
            canvas.label(self.pges_onset_s, self.pges_s, "PGES")
        else:
            canvas.label(self.seizure_end_s, self.recovery_s, "post-ictal slowing")


def plan_episodes(
    random: np.random.Generator,
    seconds: float,
    with_pges: Sequence[bool],
    *,
    lead_in_s: float,
    usual_pges_s: float,
) -> list[Episode]:
    """One episode in each equal share of a recording, shortened where the share is too small."""
    share_s = seconds / len(with_pges)
    episodes = []
    for number, has_pges in enumerate(with_pges):
        delay_s = random.uniform(0, 3) if random.random() < 0.7 else random.uniform(3, 25)
        pges_s = np.clip(usual_pges_s * random.lognormal(0, 0.45), 15, 150)
        parts = np.array(
            [lead_in_s, random.uniform(35, 95), delay_s, pges_s, random.uniform(50, 120)]
        )
        present = np.array([1, 1, has_pges, has_pges, 1])
        parts = _fit(parts * present, _SHORTEST_S * present, share_s - 1)
        onset_s = number * share_s + parts[0] + random.random() * (share_s - parts.sum())
        convulsive = has_pges or random.random() < 0.4
        onset_s, seizure_s, delay_s, pges_s, recovery_s = np.round(
            [onset_s, *parts[1:]], 2
        ).tolist()
        episodes.append(Episode(onset_s, seizure_s, delay_s, pges_s, recovery_s, convulsive))
    return episodes


def quiet_stretches(
    episodes: Sequence[Episode], seconds: float, *, before_s: float = 0
) -> Iterator[tuple[float, float]]:
    """The onset and duration of each stretch between episodes."""
    starts = [0.0, *(episode.end_s for episode in episodes)]
    stops = [*(episode.onset_s - before_s for episode in episodes), seconds]
    for start, stop in zip(starts, stops, strict=True):
        if stop > start:
            yield start, stop - start


def _fit(wanted: Floats, shortest: Floats, room_s: float) -> Floats:
    if wanted.sum() <= room_s:
        return wanted
    if shortest.sum() >= room_s:
        return shortest * float(room_s / shortest.sum())
    spare = float((room_s - shortest.sum()) / (wanted - shortest).sum())
    fitted: Floats = shortest + (wanted - shortest) * spare
    return fitted
