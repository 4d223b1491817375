"""Writes a whole detector's C: its header, the source that joins the stages, and an example."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from implantc.core._ccode import Constants, c_identifier, c_type
from implantc.export._bundle.firmware import render
from implantc.pipeline._commands import Push
from implantc.pipeline._detector import BoundStage, Detector
from implantc.pipeline._events import EVENT_DTYPE
from implantc.pipeline._stage import Port, Site, StageCode

# The queue holds a hop and this many frames, which icc_window.c may leave waiting (SMALLEST_BATCH).
_QUEUE_MARGIN = 64


@dataclass(frozen=True)
class _Field:
    """A member of icc_result_t."""

    name: str
    c_type: str
    size: int
    note: str
    macros: dict[str, str]


def detector_files(detector: Detector) -> dict[str, str]:
    constants = Constants()
    capacity = 1 << (int(detector.hop_samples) + _QUEUE_MARGIN).bit_length()
    _define_window(detector, constants, capacity)
    stages = {stage.name: stage.step.c_code(_site(stage, constants)) for stage in detector.bind()}
    values = {
        "detector": detector,
        "sections": len(detector.cascade.sections),
        "capacity": capacity,
        "stages": stages,
        "includes": sorted({name for code in stages.values() for name in code.includes}),
        "fields": [_field(name, port) for name, port in detector.ports.items()],
        "save_bytes": sum(stage.step.save_bytes for stage in detector.stages),
        "keeper": next((code for code in stages.values() if code.save), StageCode("")),
        "constants": constants,
        "known_crc": _known_crc(detector),
    }
    events = {name: port for name, port in detector.ports.items() if port.dtype == EVENT_DTYPE}
    return {
        "include/icc.h": render("detector.h", **values),
        "src/icc.c": render("detector.c", **values),
        "example/main.c": render("detector-main.c", events=events),
        "example/board.h": render("board.h"),
        "example/board_host.c": render("board_host.c"),
    }


def _site(stage: BoundStage, constants: Constants) -> Site:
    return Site(
        prefix=f"icc_stage_{stage.name}",
        inputs=tuple(f"result->{name}" for name in stage.inputs),
        outputs=tuple(f"result->{name}" for name in stage.outputs),
        state=f"&detector->state.{stage.name}",
        scratch=f"&detector->scratch.{stage.name}",
        constants=constants,
    )


def _define_window(detector: Detector, constants: Constants, capacity: int) -> None:
    hop = detector.hop_samples
    queue = {"channels": detector.channels, "capacity": capacity}
    constants.struct("queue_params", "icc_queue_params_t", queue)
    window = {
        "length": detector.window_samples,
        "hop_whole": int(hop),
        "hop_numerator": hop.numerator % hop.denominator,
        "hop_denominator": hop.denominator,
        "sections": len(detector.cascade.sections),
        "bridge": detector.context.bridge_frames,
    }
    constants.struct("window_params", "icc_window_params_t", window)
    if window["sections"]:
        constants.array(
            "filter_coefficients",
            detector.cascade.coefficients,
            note="b0, b1, b2, -a1, -a2 and the gain at 0 Hz, for each section",
        )


def _field(name: str, port: Port) -> _Field:
    shape = " x ".join(map(str, port.shape))
    prefix = f"ICC_RESULT_{name.upper()}"
    if port.dtype == EVENT_DTYPE:
        labels = [c_identifier(label).upper() for label in port.names]
        indices = {f"{prefix}_{label}": str(index) for index, label in enumerate(labels)}
        return _Field(name, "icc_event_t", port.size, ", ".join(port.names), indices)
    if (port.scale, port.zero_point) == (1, 0):
        return _Field(name, c_type(port.dtype), port.size, shape, {})
    macros = {
        f"{prefix}_SCALE": repr(float(port.scale)),
        f"{prefix}_ZERO_POINT": f"({port.zero_point})",
    }
    return _Field(name, c_type(port.dtype), port.size, shape, macros)


def _known_crc(detector: Detector) -> int:
    """The CRC of the whole result of the self-test's window, as the reference computes it."""
    results = detector.session().send([Push(_known_signal(detector))]).results
    return zlib.crc32(results.view(np.uint8).tobytes())


def _known_signal(detector: Detector) -> NDArray[np.int16]:
    """The twin of `known_sample` in the generated source: noise with a falling spectrum."""
    samples = np.zeros((detector.window_samples, detector.channels), np.int16)
    seed, levels = 1, [0] * detector.channels
    for frame, channel in np.ndindex(samples.shape):
        seed = (seed * 1664525 + 1013904223) % 2**32
        levels[channel] += (seed >> 24) - 128 - (levels[channel] >> 4)
        samples[frame, channel] = levels[channel]
    return samples
