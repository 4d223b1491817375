"""Field potentials from a thalamic lead, where PGES is large, regular waves and not silence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from implantc.recordings._disturbances import artefacts
from implantc.recordings._disturbances.canvas import Canvas, plateau, sharp_wave, spike_and_wave
from implantc.recordings._synth.timeline import Episode, quiet_stretches


@dataclass(frozen=True)
class _Nucleus:
    """Invented differences, there so that a model carried between nuclei has something to lose."""

    name: str
    background_uv: float
    exponent: float
    rhythm_hz: float
    pges_hz: float
    pges_gain: float


_NUCLEI = (
    _Nucleus("ANT", 9.0, 1.7, 6.0, 0.8, 2.6),
    _Nucleus("CeM", 6.0, 1.4, 9.5, 1.5, 3.0),
    _Nucleus("CL", 12.0, 2.0, 12.0, 1.1, 2.1),
    _Nucleus("MD", 7.5, 1.6, 17.0, 1.3, 1.8),
)


class ThalamicPatient:
    """One patient's traits, drawn once and kept for all their recordings."""

    def __init__(self, random: np.random.Generator, number: int) -> None:
        nucleus = _NUCLEI[number % len(_NUCLEI)]
        self.group = nucleus.name
        self.background_uv = nucleus.background_uv * random.lognormal(0, 0.3)
        self.exponent = nucleus.exponent + random.uniform(-0.2, 0.2)
        self.rhythm_hz = nucleus.rhythm_hz * random.uniform(0.88, 1.12)
        self.rhythm = random.uniform(0.3, 0.9)
        self.pges_hz = nucleus.pges_hz * random.uniform(0.85, 1.15)
        self.pges_gain = nucleus.pges_gain * random.uniform(0.8, 1.25)
        self.fast_kept = random.uniform(0.45, 0.85)
        self.onset_hz = random.uniform(7, 18)
        self.heartbeat = random.uniform(0.8, 2.5) if random.random() < 0.3 else 0.0

    def draw(self, canvas: Canvas, episodes: Sequence[Episode], number: int) -> None:
        """Draw in units of the background's RMS, and scale to microvolts at the end."""
        length = canvas.length
        rhythm = canvas.band(length, self.rhythm_hz * 0.88, self.rhythm_hz * 1.12)
        canvas.values += canvas.pink(length, self.exponent, 2) * canvas.waxing(length, 30, 0.2)
        canvas.values += self.rhythm * rhythm * canvas.waxing(length, 4, 0.4)
        for onset_s, duration_s in quiet_stretches(episodes, canvas.seconds):
            if number % 2 and duration_s > 45:
                self._sleep(canvas, onset_s, duration_s)
            self._interictal(canvas, onset_s, duration_s)
        for episode in episodes:
            self._seizure(canvas, episode)
            (self._pges if episode.pges_s else self._slowing)(canvas, episode)
            episode.label(canvas)
        for start_s in canvas.moments(0.3, 0, canvas.seconds):
            strength = np.array([canvas.between(2, 8)])
            artefacts.movement(canvas, start_s, canvas.between(0.8, 3), strength)
        artefacts.heartbeat(canvas, np.array([self.heartbeat]))
        # Impedance changes from one day to the next.
        canvas.values *= self.background_uv * canvas.between(0.85, 1.15)
        artefacts.amplifier_noise(canvas, 0.6)

    def _sleep(self, canvas: Canvas, onset_s: float, duration_s: float) -> None:
        """Slow waves nearly as large as those of PGES, but irregular, and with spindles."""
        part, times = canvas.part(onset_s, duration_s)
        depth = plateau(times, duration_s, 30, 3) * canvas.waxing(len(times), 20, 0.3)
        part += canvas.between(0.8, 1.8) * depth * canvas.band(len(times), 0.6, 3)
        for start_s in canvas.moments(6, onset_s + 15, duration_s - 20):
            spindle, times = canvas.part(start_s, 1.6)
            wave = np.sin(2 * np.pi * canvas.between(11.5, 14) * times)
            spindle += 2 * wave * plateau(times, 1.6, 0.8, 0.8)
        canvas.label(onset_s, duration_s, "sleep")

    def _interictal(self, canvas: Canvas, onset_s: float, duration_s: float) -> None:
        for start_s in canvas.moments(1.5, onset_s, duration_s):
            part, times = canvas.part(start_s, 0.6)
            part += canvas.between(3, 7) * sharp_wave(times, 0.03)
        for start_s in canvas.moments(0.25, onset_s, duration_s - 10):
            run_s = canvas.between(3, 9)
            part, times = canvas.part(start_s, run_s)
            phase = canvas.phase(np.full(len(times), canvas.between(1.5, 3)), 0.1)
            part += canvas.between(1.5, 3) * np.sin(phase) * plateau(times, run_s, 1, 1)

    def _seizure(self, canvas: Canvas, episode: Episode) -> None:
        part, times = canvas.part(episode.onset_s, episode.seizure_s)
        course = np.clip(times / episode.seizure_s, 0, 1)
        phase = canvas.phase(self.onset_hz * (2.5 / self.onset_hz) ** course, 0.06)
        size = canvas.between(5, 9) if episode.convulsive else canvas.between(2.5, 5)
        growth = plateau(times, episode.seizure_s, 3, 0.7) * np.minimum(0.3 + 1.5 * course, 1)
        wave = spike_and_wave(phase, course) + 0.2 * canvas.band(len(times), 20, 70)
        part += size * growth * canvas.waxing(len(times), 1.5, 0.2) * wave

    def _slowing(self, canvas: Canvas, episode: Episode) -> None:
        part, times = canvas.part(episode.seizure_end_s, episode.after_s)
        effect = plateau(times, episode.after_s, 1, 0.8 * episode.after_s)
        part *= 1 - 0.2 * effect
        part += canvas.between(0.7, 1.6) * effect * canvas.band(len(times), 1.2, 4.5)

    def _pges(self, canvas: Canvas, episode: Episode) -> None:
        self._slowing(canvas, episode)
        duration_s = episode.pges_s + 8
        part, times = canvas.part(episode.pges_onset_s - 1, duration_s)
        effect = plateau(times, duration_s, 2, 12)
        first_hz = self.pges_hz * canvas.between(0.85, 1.05)
        hertz = np.clip(first_hz * (1 + 0.25 * times / duration_s), 0.55, 1.9)
        phase = canvas.phase(hertz, 0.08)
        wave = np.sqrt(2) * np.sin(phase + 0.35 * np.sin(phase))
        size = self.pges_gain * canvas.between(0.8, 1.2) * canvas.waxing(len(times), 5, 0.22)
        part *= 1 - (1 - self.fast_kept * 0.7) * effect
        part += size * effect * wave
