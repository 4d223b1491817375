"""Writes a whole detector's C: its header, the source that joins the stages, and an example."""

import itertools
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from implantc.core._face import Constants, Templates, c_identifier, c_integer, c_type
from implantc.pipeline._checkpoint import STATES_AT
from implantc.pipeline._codegen.shared_ram import SharedRam, plan_shared_ram
from implantc.pipeline._codegen.stage_functions import WrittenStage
from implantc.pipeline._detector import BoundStage, Detector
from implantc.pipeline._events import EVENT_DTYPE
from implantc.pipeline._patient_settings import Setting
from implantc.pipeline._self_test import SelfTestRun, first_output, phases_of
from implantc.pipeline._stage import Port, Reuse, Site
from implantc.pipeline._upkeep import Upkeep

# The queue holds a hop and this many frames, which icc_window.c may leave waiting (SMALLEST_BATCH).
_QUEUE_MARGIN = 64
_TEMPLATES = Templates(Path(__file__).parent / "templates")


@dataclass(frozen=True)
class _Field:
    """A member of icc_result_t."""

    name: str
    c_type: str
    size: int
    note: str
    macros: dict[str, str]


def detector_files(detector: Detector, reuse: Mapping[str, Reuse] | None = None) -> dict[str, str]:
    constants = Constants()
    capacity = 1 << (int(detector.hop_samples) + _QUEUE_MARGIN).bit_length()
    _define_window(detector, constants, capacity)
    short = {"window": constants.take_short()}
    for index, table in enumerate(detector.pipeline.sleep):
        fields = {"every": table.every or 0, "zeroed": int(table.results == "zero")}
        constants.struct(f"sleep_params_{index}", "icc_sleep_params_t", fields)
    short["sleep"] = constants.take_short()
    bound, ram = detector.bind(), plan_shared_ram(detector)
    upkeep = Upkeep.of(detector, bound)
    stages = {}
    for stage in bound:
        code = stage.step.c_code(_site(stage, constants, reuse or {}, ram))
        stages[stage.name] = WrittenStage(
            stage, code, detector.all_ports, ram.scratch(stage.name), constants.take_short()
        )
    values = _define_upkeep(upkeep, constants)
    short["upkeep"] = constants.take_short()
    values |= _define_self_test(detector, constants, bool(reuse))
    short["self_test"] = constants.take_short()
    values |= {
        "detector": detector,
        "ram": ram,
        "sections": len(detector.cascade.sections),
        "capacity": capacity,
        "stages": stages,
        "includes": sorted({name for each in stages.values() for name in each.code.includes}),
        "fields": [_field(name, port) for name, port in detector.ports.items()],
        "save_bytes": detector.save_bytes,
        "keeper": next((each for each in stages.values() if each.code.save), None),
        "constants": constants,
        "short": short,
        "sleepers": [bound[place].name for each in detector.sleep_groups for place in each.places],
    }
    events = {name: port for name, port in detector.ports.items() if port.dtype == EVENT_DTYPE}
    return {
        "include/icc.h": _TEMPLATES.render("detector.h", **values),
        "src/icc.c": _TEMPLATES.render("detector.c", **values),
        "example/main.c": _TEMPLATES.render("detector-main.c", events=events),
        "example/board.h": _TEMPLATES.render("board.h"),
        "example/board_host.c": _TEMPLATES.render("board_host.c"),
    }


def _site(
    stage: BoundStage, constants: Constants, reuse: Mapping[str, Reuse], ram: SharedRam
) -> Site:
    return Site(
        # By this prefix, a profile tells which stage a constant's flash belongs to.
        prefix=f"stage_{stage.name}",
        inputs=tuple(map(ram.array, stage.inputs)),
        outputs=tuple(map(ram.array, stage.outputs)),
        constants=constants,
        settings={setting.key: _c_name(setting) for setting in reversed(stage.settings)},
        reuse=reuse.get(stage.name),
        passing=tuple(ram.array(name) for name in stage.inputs if name in ram.homes),
    )


def _c_name(setting: Setting) -> str:
    return f"ICC_SETTING_{c_identifier(setting.name).upper()}"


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
    shape = " x ".join(map(str, port.shape)) if len(port.shape) > 1 else ""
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


def _define_upkeep(upkeep: Upkeep, constants: Constants) -> dict[str, Any]:
    """Defines the constants of settings, log and checkpoints, and gives the templates' values."""
    settings = upkeep.settings.all
    described = {_c_name(setting): _described(setting) for setting in settings}
    values: dict[str, Any] = {"upkeep": upkeep, "settings": described}
    if settings:
        constants.struct("settings_kind", "icc_blob_kind_t", upkeep.settings.kind.c_fields)
        rows = np.array([(each.knob.value, *each.integer_range) for each in settings], np.int32)
        for name, column in zip(("exported", "lowest", "highest"), rows.T, strict=True):
            constants.array(f"settings_{name}", column)
    if upkeep.log:
        constants.struct("log_kind", "icc_blob_kind_t", upkeep.log.kind.c_fields)
        text = np.frombuffer(upkeep.log.description, np.uint8)
        constants.array("log_description", text, note="a length, and JSON that names the labels")
    if upkeep.checkpoints:
        constants.struct("checkpoint_kind", "icc_blob_kind_t", upkeep.checkpoints.kind.c_fields)
        sizes = upkeep.checkpoints.sizes
        *starts, end = itertools.accumulate(sizes.values(), initial=STATES_AT)
        values.update(kept_at=dict(zip(sizes, starts, strict=True)), log_at=end)
    return values


def _described(setting: Setting) -> dict[str, Any]:
    lowest, highest = setting.integer_range
    macros = {
        "SCALE": repr(float(setting.knob.scale)),
        "ZERO_POINT": f"({setting.knob.zero_point})",
        "LOWEST": f"({c_integer(lowest)})",
        "HIGHEST": f"({c_integer(highest)})",
    }
    exported = f"{setting.exported:g} {setting.unit}".strip()
    return {"note": f"{exported}, from {setting.lowest:g} to {setting.highest:g}", "macros": macros}


def _define_self_test(detector: Detector, constants: Constants, reuses: bool) -> dict[str, Any]:
    phases = phases_of(detector, reuses)
    rows = np.array([astuple(each) for each in phases], np.int32)
    constants.array("self_test_phases", rows, note="a row of PHASE_WORDS for each phase")
    for stage in detector.stages:
        if stage.step.edge:
            edge, note = np.array(stage.step.edge, np.int32), "the nearest values that give 0 and 1"
            constants.array(f"self_test_edge_{stage.name}", edge, note=note)
    return {
        "phases": len(phases),
        "first_output": first_output(detector),
        "known_digest": SelfTestRun(detector, reuses).digest,
    }
