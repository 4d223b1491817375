"""Draws generated signals, and their statistics over those of the training data."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from implantc.core._face import Array
from implantc.train._recipes.eeg_gpt.signals import AMPLITUDE_EDGES, Summary
from implantc.train._recipes.eeg_gpt.storage import Stored

FORMATS = (".png", ".svg", ".pdf")
_SHOWN_S = 10
_GENERATED, _TRAINING = "#0072b2", "#d55e00"


def plot_comparison(
    path: Path, samples: Array, generated: Summary, stored: Stored, rate_hz: int
) -> None:
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplot_mosaic([["signal"] * 3, ["amplitude", "spectrum", "autocorrelation"]])
    deviation_uv = stored.deviation_uv

    shown = samples[0, : _SHOWN_S * rate_hz] * deviation_uv
    axes["signal"].plot(np.arange(len(shown)) / rate_hz, shown, color=_GENERATED, linewidth=0.7)
    axes["signal"].set(title="The first generated signal", xlabel="time (s)", ylabel="µV")

    for summary, label, colour, line in (
        (stored.training, "training data", _TRAINING, "--"),
        (generated, "generated", _GENERATED, "-"),
    ):
        style: dict[str, Any] = {"label": label, "color": colour, "linestyle": line}
        axes["amplitude"].stairs(summary.amplitude, AMPLITUDE_EDGES, **style)
        frequencies = np.linspace(0, rate_hz / 2, len(summary.spectrum))
        decibels = 10 * np.log10(summary.spectrum * deviation_uv**2 + 1e-12)
        axes["spectrum"].plot(frequencies[1:-1], decibels[1:-1], **style)
        lags_s = np.arange(len(summary.autocorrelation)) / rate_hz
        axes["autocorrelation"].plot(lags_s, summary.autocorrelation, **style)

    axes["amplitude"].set(
        title="Amplitude", xlabel="standard deviations", ylabel="share of samples"
    )
    axes["spectrum"].set(title="Spectrum", xlabel="frequency (Hz)", ylabel="dB re 1 µV²/Hz")
    axes["autocorrelation"].set(title="Autocorrelation", xlabel="lag (s)")
    axes["autocorrelation"].legend(frameon=False)
    for plot in axes.values():
        plot.spines[["top", "right"]].set_visible(False)
        plot.margins(x=0)
    figure.savefig(path, dpi=110)
