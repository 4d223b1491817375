"""Stretches of two-channel signal in µV, to string together into a script."""

import numpy as np

from implantc.recordings._disturbances.canvas import Canvas
from implantc.recordings._disturbances.catalogue import DISTURBANCES
from support.detectors import RATE_HZ, background


def active(seconds):
    return background(seconds, rms_uv=25, seed=round(seconds))


def quiet(seconds, rms_uv=1.5):
    return background(seconds, rms_uv=rms_uv, seed=round(seconds) + 1000)


def flat(seconds, microvolts=0.0):
    return np.full((seconds * RATE_HZ, 2), microvolts)


def tone(seconds, hz, amplitude_uv):
    times = np.arange(seconds * RATE_HZ)[:, None] / RATE_HZ
    return amplitude_uv * np.sin(2 * np.pi * hz * times) * [1, 1]


def white(seconds, rms_uv):
    return rms_uv * np.random.default_rng(0).standard_normal((seconds * RATE_HZ, 2))


def under(disturbance, level, microvolts):
    canvas = Canvas(np.random.default_rng(0), RATE_HZ, microvolts.T.copy())
    DISTURBANCES[disturbance].draw(canvas, level)
    return canvas.values.T
