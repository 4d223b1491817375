"""EEG from outside the skull: under the skin, or on the scalp."""

from collections.abc import Sequence

import numpy as np

from implantc.recordings._disturbances import artefacts
from implantc.recordings._disturbances.canvas import Canvas, plateau, sharp_wave, spike_and_wave
from implantc.recordings._signals import Floats
from implantc.recordings._synth.timeline import Episode, quiet_stretches

# From above, with the nose at (0, 1) and the right ear at (1, 0).
_PLACES = {
    **{"Fp1": (-0.3, 0.95), "Fp2": (0.3, 0.95), "O1": (-0.3, -0.95), "O2": (0.3, -0.95)},
    **{"F7": (-0.8, 0.6), "F3": (-0.4, 0.5), "Fz": (0, 0.5), "F4": (0.4, 0.5), "F8": (0.8, 0.6)},
    **{"T7": (-1, 0), "C3": (-0.5, 0), "Cz": (0, 0), "C4": (0.5, 0), "T8": (1, 0)},
    **{"P7": (-0.8, -0.6), "P3": (-0.4, -0.5), "Pz": (0, -0.5), "P4": (0.4, -0.5)},
    **{"P8": (0.8, -0.6), "Fp2-F8": (0.5, 0.85), "T8-F8": (0.95, 0.2)},
}
_PRE_ICTAL_S = 60.0
_AMPLIFIER_UV = 0.25


class SurfacePatient:
    """One patient's traits, drawn once and kept for all their recordings."""

    group = ""

    def __init__(self, random: np.random.Generator, channels: Sequence[str], scalp: bool) -> None:
        self.places = np.array([_PLACES[name] for name in channels])
        self.scalp = scalp
        self.background_uv = random.uniform(10, 26) if scalp else 6.5 * 3.2 ** random.random()
        self.contact = random.uniform(0.8, 1.2, len(channels))
        self.exponent = random.uniform(1.4, 2.1)
        self.alpha_hz = random.uniform(8.2, 11.3)
        self.alpha = random.uniform(0.3, 1.4)
        self.beta = random.uniform(0.08, 0.3)
        self.restlessness = random.uniform(0.5, 2.0)
        self.focus = (random.choice([-0.8, 0.8]) if scalp else 0.8, random.uniform(-0.3, 0.7))
        self.onset_hz = random.uniform(5, 13)
        self.seizure_uv = self.background_uv * random.uniform(3.5, 7)
        self.spikes_a_minute = random.uniform(0, 3)
        self.pges_peak_to_peak_uv = random.uniform(3.0, 7.0)
        self.pre_ictal = random.uniform(0.7, 1.3)
        self.hum_uv = random.uniform(0, 0.7)

    def draw(self, canvas: Canvas, episodes: Sequence[Episode], number: int) -> None:
        """Draw the patient's recording of this number. Every other one is at night."""
        quiet = list(quiet_stretches(episodes, canvas.seconds))
        asleep = np.zeros(canvas.length)
        self._background(canvas)
        if number % 2:
            for onset_s, duration_s in quiet:
                self._sleep(canvas, onset_s, duration_s, asleep)
        self._rhythms(canvas, 1 - asleep)
        for onset_s, duration_s in quiet:
            self._interictal(canvas, onset_s, duration_s)
        for episode in episodes:
            if self.scalp:
                self._pre_ictal(canvas, episode)
            self._seizure(canvas, episode)
            (self._suppression if episode.pges_s else self._slowing)(canvas, episode)
            episode.label(canvas)
        for onset_s, duration_s in quiet:
            self._daily_life(canvas, onset_s, duration_s, asleep)
        artefacts.mains(canvas, 0, canvas.seconds, self.hum_uv * self.contact, 50)
        artefacts.amplifier_noise(canvas, _AMPLIFIER_UV)
        if not self.scalp:
            self._body(canvas)
        for onset_s, duration_s in quiet_stretches(episodes, canvas.seconds, before_s=_PRE_ICTAL_S):
            if duration_s > 50 and canvas.random.random() < (0.15 if self.scalp else 0.4):
                start_s = onset_s + canvas.between(5, duration_s - 40)
                artefacts.dropout(canvas, start_s, canvas.between(3, 35))

    def _body(self, canvas: Canvas) -> None:
        """What a lead under the skin picks up all day, and what shows most during suppression."""
        body = Canvas(canvas.random.spawn(1)[0], canvas.rate_hz, canvas.values)
        artefacts.heartbeat(body, self.contact * body.between(0, 10))
        artefacts.breathing(body, self.contact * body.between(0, 10))
        artefacts.mains(body, 0, body.seconds, self.contact * body.between(0, 10), 50)

    def _near(self, place: tuple[float, float], spread: float) -> Floats:
        """How strongly each channel sees a source."""
        weights: Floats = np.exp(-((self.places - place) ** 2).sum(axis=1) / (2 * spread**2))
        return weights * self.contact

    def _spread(self, sources: Floats) -> Floats:
        """Independent sources, one under each channel, as the neighbours see them too."""
        mixing = np.array([self._near(place, 0.45) for place in self.places])
        mixed: Floats = mixing / np.linalg.norm(mixing, axis=1, keepdims=True) @ sources
        return mixed * self.contact[:, None]

    def _temples(self, canvas: Canvas) -> Floats:
        left, right = canvas.random.uniform(0.4, 1, 2)
        sides: Floats = left * self._near((-1, 0.2), 0.6) + right * self._near((1, 0.2), 0.6)
        return sides

    def _slow_waves(self, canvas: Canvas, length: int, low_hz: float, high_hz: float) -> Floats:
        return self._spread(canvas.band(length, low_hz, high_hz, canvas.channels))

    def _background(self, canvas: Canvas) -> None:
        noise = self._spread(canvas.pink(canvas.length, self.exponent, 1.5, canvas.channels))
        gain = canvas.waxing(canvas.length, 40, 0.15) * canvas.waxing(canvas.length, 3, 0.12)
        canvas.values += noise * (self.background_uv * gain)

    def _rhythms(self, canvas: Canvas, awake: Floats) -> None:
        length, size = canvas.length, self.background_uv * awake
        alpha = canvas.band(length, self.alpha_hz - 0.8, self.alpha_hz + 0.8)
        alpha *= size * self.alpha * np.clip(0.7 + 0.5 * canvas.drift(length, 12), 0.1, 1.5)
        canvas.values += (0.25 + self._near((0, -1), 0.8))[:, None] * alpha
        beta = canvas.band(length, 15, 27) * size * self.beta
        canvas.values += (0.4 + self._near((0, 0.5), 0.8))[:, None] * beta

    def _sleep(self, canvas: Canvas, onset_s: float, duration_s: float, asleep: Floats) -> None:
        if duration_s < 45:
            return
        part, times = canvas.part(onset_s, duration_s)
        depth = plateau(times, duration_s, 30, 3)
        asleep[round(onset_s * canvas.rate_hz) :][: len(times)] = depth
        size = self.background_uv * canvas.between(0.8, 2.4) * canvas.waxing(len(times), 25, 0.3)
        part += self._slow_waves(canvas, len(times), 0.6, 2.5) * (size * depth)
        central = (0.3 + self._near((0, 0.2), 0.7))[:, None] * self.background_uv
        for start_s in canvas.moments(4, onset_s + 20, duration_s - 25):
            spindle, times = canvas.part(start_s, 1.5)
            wave = np.sin(2 * np.pi * (self.alpha_hz + 3) * times)
            spindle += 1.5 * central * wave * plateau(times, 1.5, 0.7, 0.7)
        for start_s in canvas.moments(1, onset_s + 20, duration_s - 25):
            k_complex, times = canvas.part(start_s, 2.5)
            k_complex += 5 * central * sharp_wave(times, 0.12)
        canvas.label(onset_s, duration_s, "sleep")

    def _interictal(self, canvas: Canvas, onset_s: float, duration_s: float) -> None:
        for start_s in canvas.moments(self.spikes_a_minute, onset_s, duration_s):
            self._spike(canvas, start_s)
        # Arousal and poor contact lower the amplitude too, which a bare threshold takes for PGES.
        for start_s in canvas.moments(0.25, onset_s, duration_s - 30):
            length_s = canvas.between(4, 28)
            part, times = canvas.part(start_s, length_s)
            part *= 1 - canvas.between(0.45, 0.78) * plateau(times, length_s, 1, 2)

    def _spike(self, canvas: Canvas, onset_s: float) -> None:
        part, times = canvas.part(onset_s, 0.5)
        size = self.background_uv * canvas.between(3, 7) * self._near(self.focus, 0.5)
        part += size[:, None] * sharp_wave(times, canvas.between(0.015, 0.03))

    def _pre_ictal(self, canvas: Canvas, episode: Episode) -> None:
        onset_s = episode.onset_s - _PRE_ICTAL_S
        part, times = canvas.part(onset_s, _PRE_ICTAL_S + 3)
        growth = plateau(times, _PRE_ICTAL_S + 3, 35, 3) * self.pre_ictal * canvas.between(0.7, 1.3)
        theta = canvas.band(len(times), 4.5, 7) + 0.5 * canvas.band(len(times), 18, 30)
        part += (0.35 + self._near(self.focus, 0.8))[:, None] * theta * growth * self.background_uv
        for start_s in canvas.moments(12, onset_s + 20, _PRE_ICTAL_S - 20):
            self._spike(canvas, start_s)

    def _seizure(self, canvas: Canvas, episode: Episode) -> None:
        part, times = canvas.part(episode.onset_s, episode.seizure_s)
        course = np.clip(times / episode.seizure_s, 0, 1)
        first_hz, last_hz = self.onset_hz * canvas.between(0.85, 1.15), canvas.between(1.5, 2.8)
        phase = canvas.phase(first_hz * (last_hz / first_hz) ** course, 0.07)
        size = self.seizure_uv * canvas.between(0.7, 1.3) * canvas.waxing(len(times), 1.5, 0.2)
        size *= plateau(times, episode.seizure_s, 2, 0.7) * np.minimum(0.3 + 1.6 * course, 1)
        reach = self._near(self.focus, 0.55)[:, None]
        reach = reach + (1 - reach) * course * (1.0 if episode.convulsive else 0.35)
        lags = canvas.random.normal(0, 0.35, (canvas.channels, 1))
        part += reach * size * spike_and_wave(phase + lags, course)
        if not episode.convulsive:
            return
        tonic_s, clonic_s = episode.onset_s + episode.seizure_s * np.array([0.3, 0.55])
        strength = (0.3 + self._temples(canvas)) * self.seizure_uv * 0.8
        artefacts.muscle(canvas, tonic_s, clonic_s - tonic_s, strength)
        pause_s = 0.3
        while clonic_s < episode.seizure_end_s - 0.4:
            artefacts.muscle(canvas, clonic_s, 0.3, strength * 2)
            clonic_s += pause_s
            pause_s *= canvas.between(1.0, 1.07)

    def _slowing(self, canvas: Canvas, episode: Episode) -> None:
        part, times = canvas.part(episode.seizure_end_s, episode.after_s)
        effect = plateau(times, episode.after_s, 1, 0.8 * episode.after_s)
        part *= 1 - canvas.between(0.4, 0.7) * effect
        size = max(self.background_uv * canvas.between(0.3, 2.2), 4)
        part += self._slow_waves(canvas, len(times), 0.7, 3.5) * (size * effect)

    def _suppression(self, canvas: Canvas, episode: Episode) -> None:
        part, times = canvas.part(episode.seizure_end_s, episode.after_s)
        since_s = times - episode.delay_s - episode.pges_s
        recovered = np.clip(since_s / episode.recovery_s, 0, 1)
        # Slow waves come back first, in bursts, and the usual rhythms last.
        returning = plateau(since_s, episode.recovery_s, 12, 0.6 * episode.recovery_s)
        returning = np.sqrt(returning) * canvas.waxing(len(times), 2, 0.45)
        fading = plateau(times + 1, episode.delay_s + 1, 1, 1.5)
        slow = self._slow_waves(canvas, len(times), 0.7, 3) * max(self.background_uv * 0.6, 5)
        residue = self._spread(canvas.pink(len(times), 1.3, 1.5, canvas.channels))
        peak_uv = min(self.pges_peak_to_peak_uv * canvas.between(0.8, 1.25), 7.5) / 2
        part *= recovered**1.5
        part += peak_uv * np.tanh(0.55 * residue) * (1 - recovered) + slow * (returning + fading)
        self._after_convulsion(canvas, episode.pges_onset_s + 3, episode.pges_s - 6)

    def _after_convulsion(self, canvas: Canvas, onset_s: float, duration_s: float) -> None:
        """Gasps, twitches and a carer's hands, none of which ends the suppression."""
        for start_s in canvas.moments(canvas.between(1, 4), onset_s, duration_s):
            artefacts.breath(canvas, start_s, self.contact * canvas.between(5, 16))
        for start_s in canvas.moments(1.2 * self.restlessness, onset_s, duration_s):
            strength = self._temples(canvas) * canvas.between(4, 18)
            artefacts.muscle(canvas, start_s, canvas.between(0.4, 2), strength)
        for start_s in canvas.moments(0.6 * self.restlessness, onset_s, duration_s):
            strength = self.contact * canvas.between(8, 35)
            artefacts.movement(canvas, start_s, canvas.between(0.8, 2.5), strength)

    def _daily_life(
        self, canvas: Canvas, onset_s: float, duration_s: float, asleep: Floats
    ) -> None:
        def moments(a_minute: float) -> list[float]:
            return [
                start_s
                for start_s in canvas.moments(a_minute * self.restlessness, onset_s, duration_s)
                if canvas.random.random() > 0.93 * asleep[int(start_s * canvas.rate_hz)]
            ]

        eyes = self._near((0, 1.2), 0.5) * (150 if self.scalp else 110)
        for start_s in moments(9):
            artefacts.blink(canvas, start_s, eyes * canvas.between(0.6, 1.3))
        for start_s in moments(1.2):
            strength = self._temples(canvas) * canvas.between(8, 60)
            artefacts.muscle(canvas, start_s, canvas.between(0.5, 7), strength)
        for start_s in moments(0.1):
            strength = self._temples(canvas) * canvas.between(40, 110)
            artefacts.chewing(canvas, start_s, canvas.between(8, 25), strength)
        for start_s in moments(0.4):
            strength = self.contact * canvas.between(25, 140)
            artefacts.movement(canvas, start_s, canvas.between(1, 4), strength)
        for start_s in moments(0.15):
            one = np.arange(canvas.channels) == canvas.random.integers(canvas.channels)
            artefacts.electrode_pop(canvas, start_s, one * canvas.between(-400, 400))
