"""From a trained generator to an EDF file, and a picture of how like its training data it is."""

import itertools
import math
import os
from pathlib import Path
from typing import Any

import edfio
import numpy as np
import torch
from pydantic import Field

from implantc.core import InputError
from implantc.core._face import Array, Settings, atomic_file, progress, validate
from implantc.export._face import ModelFolder
from implantc.recordings._face import SIMULATOR
from implantc.train._loop import seeded
from implantc.train._recipes.eeg_gpt import storage
from implantc.train._recipes.eeg_gpt.generator import Generator
from implantc.train._recipes.eeg_gpt.levels import LEVELS
from implantc.train._recipes.eeg_gpt.signals import Summary

_WARM_UP_S = 4  # sampling starts from silence, which is left out


class _Sampling(Settings):
    seconds: int = Field(ge=2, le=3600)
    signals: int = Field(ge=1, le=64)
    temperature: float = Field(ge=0.01, le=100)
    top_k: int = Field(ge=1, le=LEVELS)
    seed: int = Field(ge=0, lt=2**32)


def generate(
    model: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    seconds: int = 30,
    signals: int = 4,
    temperature: float = 1.0,
    top_k: int = LEVELS,
    seed: int = 0,
    plot: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Sample an `eeg-gpt` model folder's generator, and write the EDF file `output`.

    The signals are independent of each other. `plot` is a .png, .svg or .pdf file that compares
    them with the training data; it goes beside `output` if left out. Returns the two paths, and
    `amplitude_distance`, `spectrum_error_db` and `autocorrelation_error`.
    """
    # matplotlib is slow to load, and training doesn't need it.
    from implantc.train._recipes.eeg_gpt.plot import FORMATS, plot_comparison

    given = {"seconds": seconds, "signals": signals, "temperature": temperature, "top_k": top_k}
    sampling = validate(_Sampling, {**given, "seed": seed}, "The options of generate")
    output = Path(output)
    if output.suffix.lower() != ".edf":
        raise InputError(f"{output} would hold EDF; give a name that ends in .edf.")
    plot = output.with_suffix(".png") if plot is None else Path(plot)
    if plot.suffix.lower() not in FORMATS:
        raise InputError(f"{plot} names no picture format; end it in {', '.join(FORMATS)}.")
    folder = ModelFolder.open(Path(model))
    if not (folder.path / storage.FILE).is_file():
        raise InputError(
            f"{folder.path} holds no generator; give a model folder from `implantc train eeg-gpt`, "
            "trained without start=scratch."
        )
    rate_hz = round(folder.pipeline.input.profile().rate_hz)

    with atomic_file(output) as recording, atomic_file(plot) as picture, seeded(sampling.seed):
        stored = storage.Stored.read(folder.path / storage.FILE)
        samples = _sample(stored.generator, sampling, rate_hz)
        summary = Summary.of(samples, rate_hz)
        _write_edf(recording, samples * stored.deviation_uv, rate_hz)
        plot_comparison(picture, samples, summary, stored, rate_hz)
    return {"output": str(output), "plot": str(plot), **summary.distances(stored.training)}


def _sample(generator: Generator, sampling: _Sampling, rate_hz: int) -> Array:
    stream = generator.sample(
        sampling.signals, temperature=sampling.temperature, top_k=sampling.top_k
    )
    seconds = []
    with progress("Generating", _WARM_UP_S + sampling.seconds) as advance:
        for _ in range(_WARM_UP_S + sampling.seconds):
            seconds.append(torch.stack(list(itertools.islice(stream, rate_hz)), dim=1).numpy())
            advance(1)
    return np.concatenate(seconds[_WARM_UP_S:], axis=1)


def _write_edf(path: Path, microvolts: Array, rate_hz: int) -> None:
    limit = math.ceil(np.abs(microvolts).max()) + 1
    signals = [
        edfio.EdfSignal(
            values.astype(np.float64),
            rate_hz,
            label=f"G{number}",
            transducer_type="generated",
            physical_dimension="uV",
            physical_range=(-limit, limit),
        )
        for number, values in enumerate(microvolts, 1)
    ]
    # The mark of the simulator, so that no figure from this file passes as one from a person.
    recording = edfio.Recording(equipment_code=SIMULATOR, additional=("generated",))
    edfio.Edf(signals, recording=recording, annotations=()).write(path)
