"""Intracranial EEG: seizures with fast onsets, and stretches of the four classes of clip."""

from collections.abc import Sequence

import numpy as np

from implantc.recordings._disturbances import artefacts
from implantc.recordings._disturbances.canvas import Canvas, plateau, sharp_wave, spike_and_wave
from implantc.recordings._signals import Floats
from implantc.recordings._synth.timeline import Episode, quiet_stretches

_CLASSES = ("physiological", "pathological", "artefact", "mains")
_AFTER_S = 15.0


class DepthPatient:
    """One patient's traits, drawn once and kept for all their recordings."""

    group = ""

    def __init__(self, random: np.random.Generator, channels: int) -> None:
        self.background_uv = 25 * 3.5 ** random.random()
        self.contact = random.uniform(0.7, 1.3, channels)
        self.exponent = random.uniform(1.9, 2.5)
        self.rhythm_hz = random.uniform(5, 11)
        self.rhythm = random.uniform(0.2, 0.9)
        self.distance = random.permutation(channels)  # in contacts, from where seizures start
        self.onset_hz = random.uniform(45, 115)
        self.spike_s = random.uniform(0.008, 0.022)
        self.ripple_hz = random.uniform(110, 380)
        self.mains_hz = float(random.choice([50, 60]))
        self.hum = random.uniform(0, 0.03)
        self.amplifier_uv = random.uniform(0.8, 2.5)

    def draw(self, canvas: Canvas, episodes: Sequence[Episode], number: int) -> None:
        """Draw in units of the background's RMS, and scale to microvolts at the end."""
        length = canvas.length
        noise = canvas.pink(length, self.exponent, 3, canvas.channels)
        rhythm = canvas.band(length, self.rhythm_hz * 0.85, self.rhythm_hz * 1.15) * self.rhythm
        canvas.values += (noise + 0.4 * noise.mean(axis=0) + rhythm) * canvas.waxing(length, 8, 0.2)
        seizures = [Episode(e.onset_s, e.seizure_s, 0, 0, _AFTER_S, False) for e in episodes]
        for seizure in seizures:
            self._seizure(canvas, seizure)
        upcoming: list[str] = []
        for start_s, room_s in quiet_stretches(seizures, canvas.seconds, before_s=2):
            while room_s >= 6:
                duration_s = 6.0 if room_s < 40 else float(canvas.random.choice([6, 9, 12]))
                # In a short recording, the next one starts with the classes that didn't fit.
                upcoming = upcoming or np.roll(_CLASSES, 2 * number).tolist()
                self._stretch(canvas, upcoming.pop(0), start_s, duration_s)
                start_s, room_s = start_s + duration_s + 1, room_s - duration_s - 1
        hum = np.sin(2 * np.pi * self.mains_hz / canvas.rate_hz * np.arange(canvas.rate_hz))
        canvas.values += self.hum * np.resize(hum, length)
        canvas.values *= self.background_uv * self.contact[:, None]
        artefacts.amplifier_noise(canvas, self.amplifier_uv)

    def _stretch(self, canvas: Canvas, kind: str, onset_s: float, duration_s: float) -> None:
        weights = canvas.random.uniform(0.6, 1.2, canvas.channels)
        if kind == "mains":
            strength = weights * 0.15 * 20 ** canvas.random.random()
            artefacts.mains(canvas, onset_s, duration_s, strength, self.mains_hz)
        elif kind == "artefact":
            self._artefact(canvas, onset_s, duration_s, weights)
        elif kind == "pathological":
            start_s = onset_s + canvas.between(0.1, 0.8)
            while start_s < onset_s + duration_s - 0.4:
                self._spike(canvas, start_s, weights * canvas.between(2, 7))
                start_s += canvas.between(0.4, 2.0)
        else:
            # Healthy tissue has sharp transients and ripples too, only blunter and slower.
            for start_s in canvas.moments(10, onset_s, duration_s - 1):
                part, times = canvas.part(start_s, 1.0)
                ripple = 0.15 * np.sin(2 * np.pi * 90 * times) * plateau(times, 0.2, 0.1, 0.1)
                part += weights[:, None] * (1.5 * sharp_wave(times, 0.05) + ripple)
        canvas.label(onset_s, duration_s, kind)

    def _artefact(self, canvas: Canvas, onset_s: float, duration_s: float, weights: Floats) -> None:
        kind = canvas.random.integers(3)
        artefacts.muscle(canvas, onset_s, duration_s, weights * canvas.between(0.05, 0.2))
        if kind == 0:
            artefacts.muscle(canvas, onset_s, duration_s, weights * canvas.between(0.2, 1))
        elif kind == 1:
            artefacts.movement(canvas, onset_s, duration_s, weights * canvas.between(2, 6))
        else:
            for start_s in np.arange(onset_s, onset_s + duration_s - 1, canvas.between(0.8, 2)):
                artefacts.electrode_pop(canvas, float(start_s), weights * canvas.between(-8, 8))

    def _spike(self, canvas: Canvas, onset_s: float, weights: Floats) -> None:
        part, times = canvas.part(onset_s, 0.45)
        burst = plateau(times - self.spike_s, 4 * self.spike_s, self.spike_s, self.spike_s)
        ripple = np.sin(2 * np.pi * self.ripple_hz * canvas.between(0.85, 1.15) * times) * burst
        wave = sharp_wave(times, self.spike_s) + canvas.between(0, 0.2) * ripple
        part += weights[:, None] * wave

    def _seizure(self, canvas: Canvas, seizure: Episode) -> None:
        self._spike(canvas, seizure.onset_s, 8.0 / (1 + self.distance))
        part, times = canvas.part(seizure.onset_s, seizure.seizure_s)
        fast_s = canvas.between(7, 14)
        fast_hz = self.onset_hz * canvas.between(0.9, 1.1) * np.exp(-0.6 * times / fast_s)
        fast = np.sin(canvas.phase(fast_hz, 0.05)) * canvas.waxing(len(times), 0.3, 0.3)
        course = np.clip((times - fast_s / 2) / (seizure.seizure_s - fast_s / 2), 0, 1)
        phase = canvas.phase(canvas.between(9, 15) * 0.17**course, 0.07)
        # The fast activity rides on one phase of the slow rhythm, as it does in recruited tissue.
        gamma = canvas.band(len(times), 70, 150)[0] * np.exp(2 * (np.cos(phase) - 1))
        rhythm = (spike_and_wave(phase, course) + 0.3 * gamma) * canvas.between(3, 6)
        for channel, distance in zip(part, self.distance, strict=True):
            late_s = distance * canvas.between(0.5, 2.0)
            onset = plateau(times - late_s, fast_s + 3, 0.5, 5) / (1 + 0.4 * distance)
            channel *= 1 - 0.6 * onset
            channel += onset * fast * canvas.between(0.5, 1.1)
            start_s = late_s + fast_s / 2
            channel += rhythm * plateau(times - start_s, seizure.seizure_s - start_s, 8, 0.4)
        after, times = canvas.part(seizure.seizure_end_s, _AFTER_S)
        after *= 1 - 0.65 * plateau(times, _AFTER_S, 0.3, 12)
        canvas.label(seizure.onset_s, seizure.seizure_s, "seizure")
