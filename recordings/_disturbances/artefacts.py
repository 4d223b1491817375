"""What electrodes pick up that isn't the brain. `weights` gives each channel's microvolts."""

import numpy as np

from implantc.recordings._disturbances.canvas import Canvas, plateau
from implantc.recordings._signals import Floats

_STIMULATION_HARMONICS = 3


def muscle(canvas: Canvas, onset_s: float, duration_s: float, weights: Floats) -> None:
    part, times = canvas.part(onset_s, duration_s)
    noise = canvas.band(len(times), 22, min(canvas.rate_hz * 0.42, 600), canvas.channels)
    strength = plateau(times, duration_s, 0.15, 0.3) * canvas.waxing(len(times), 0.4, 0.35)
    part += weights[:, None] * noise * strength


def chewing(
    canvas: Canvas, onset_s: float, duration_s: float, weights: Floats, sway: float = 0
) -> None:
    """The jaw and tongue also make a slow wave with each bite, `sway` times the muscle's size."""
    period_s = canvas.between(0.65, 0.9)
    for bite_s in np.arange(onset_s, onset_s + duration_s, period_s):
        muscle(canvas, float(bite_s), 0.4, weights)
    part, times = canvas.part(onset_s, duration_s)
    turn = 2 * np.pi * times / period_s
    wave = (np.sin(turn) + 0.4 * np.sin(2 * turn + 1)) * plateau(times, duration_s, 0.5, 0.5)
    part += sway * weights[:, None] * wave


def blink(canvas: Canvas, onset_s: float, weights: Floats) -> None:
    part, times = canvas.part(onset_s, 1.0)
    rise = np.maximum(times, 0) / canvas.between(0.07, 0.12)
    part += weights[:, None] * rise**3 * np.exp(3 * (1 - rise))


def movement(canvas: Canvas, onset_s: float, duration_s: float, weights: Floats) -> None:
    part, times = canvas.part(onset_s, duration_s)
    sway = canvas.band(len(times), 0.4, 3, canvas.channels)
    part += weights[:, None] * sway * plateau(times, duration_s, duration_s / 3, duration_s / 2)


def breath(canvas: Canvas, onset_s: float, weights: Floats) -> None:
    duration_s = canvas.between(0.9, 1.5)
    part, times = canvas.part(onset_s, duration_s)
    turn = np.pi * times / duration_s
    part += weights[:, None] * np.sin(turn) * np.sin(2 * turn)


def breathing(canvas: Canvas, weights: Floats) -> None:
    """From 12 to 33 breaths a minute, each drawn in faster than it is let out."""
    phase = canvas.phase(np.full(canvas.length, canvas.between(0.2, 0.55)), 0.08)
    canvas.values += weights[:, None] * np.sin(phase + 0.3 * np.sin(phase))


def electrode_pop(canvas: Canvas, onset_s: float, weights: Floats) -> None:
    part, times = canvas.part(onset_s, 2.0)
    part += weights[:, None] * np.exp(-times / canvas.between(0.05, 0.3))


def heartbeat(canvas: Canvas, weights: Floats) -> None:
    """From 60 to 140 beats a minute: after a convulsion the heart races."""
    hertz = canvas.between(1.0, 2.33)
    phase = canvas.phase(np.full(canvas.length, hertz), 0.04)
    since_s = (phase / (2 * np.pi) % 1) / hertz
    # The R wave, the S wave just after it, and the broad T wave, which is sooner in a fast heart.
    waves = ((1, 0.05, 0.013), (-0.25, 0.085, 0.013), (0.22, 0.05 + 0.27 / hertz**0.5, 0.045))
    for height, at_s, width_s in waves:
        canvas.values += (
            weights[:, None] * height * np.exp(-(((since_s - at_s) / width_s) ** 2) / 2)
        )


def mains(canvas: Canvas, onset_s: float, duration_s: float, weights: Floats, hertz: float) -> None:
    part, times = canvas.part(onset_s, duration_s)
    phase = 2 * np.pi * (hertz + canvas.between(-0.04, 0.04)) * times
    hum = np.sin(phase)
    for harmonic in (2, 3, 5):
        if harmonic * hertz < canvas.rate_hz / 2:
            hum += canvas.between(0.05, 0.6) / harmonic * np.sin(harmonic * phase)
    part += weights[:, None] * hum * plateau(times, duration_s, 0.1, 0.1)


def stimulation(canvas: Canvas, weights: Floats, hertz: float) -> None:
    """What an amplifier's own filter leaves of a train of pulses: a tone and weaker harmonics.

    They are sampled as they are, so those above half the rate come back as aliases.
    """
    times = np.arange(canvas.length) / canvas.rate_hz
    for harmonic in range(1, _STIMULATION_HARMONICS + 1):
        tone = np.sin(2 * np.pi * (harmonic * hertz * times + canvas.random.random()))
        canvas.values += weights[:, None] * tone / harmonic**3


def dropout(canvas: Canvas, onset_s: float, duration_s: float) -> None:
    """The link is lost, and the recorder writes zeros or holds its last sample."""
    part, _ = canvas.part(onset_s, duration_s)
    part[:] = part[:, :1].copy() * canvas.random.integers(2)
    canvas.label(onset_s, duration_s, "dropout")


def amplifier_noise(canvas: Canvas, rms_uv: float) -> None:
    for channel in canvas.values:
        channel += rms_uv * canvas.random.standard_normal(canvas.length, np.float32)
