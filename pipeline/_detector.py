"""A pipeline joined to its network: every stage bound, and the layout of a window's result."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import C_KEYWORDS, suggest
from implantc.pipeline._filters import Cascade
from implantc.pipeline._patient_settings import Setting, settings_of
from implantc.pipeline._pipeline import Pipeline
from implantc.pipeline._shared_results import Link, passing_results
from implantc.pipeline._sleep import AWAKE, sleep_groups
from implantc.pipeline._stage import SAMPLE_FIELDS, Context, Network, Port, Stage, StageError, Step
from implantc.pipeline._windows import TIMING_FIELDS

_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")
_TAKEN = {*SAMPLE_FIELDS, *(name for name, _ in TIMING_FIELDS)}


@dataclass(frozen=True)
class BoundStage:
    name: str
    step: Step
    inputs: tuple[str, ...]  # fields of the result
    outputs: tuple[str, ...]
    settings: tuple[Setting, ...]


class Detector:
    """`source` names the pipeline in error messages. `raw` keeps the unfiltered samples."""

    def __init__(
        self,
        pipeline: Pipeline,
        network: Network | None = None,
        *,
        source: str = "the pipeline",
        raw: bool = False,
        model_id: str = "",
    ) -> None:
        self.pipeline = pipeline
        self.source = source
        self.device = pipeline.input.profile()
        with self.blaming("filters"):
            self.cascade = Cascade(pipeline.filter, self.device.rate_hz)
        self.context = Context(
            channels=len(pipeline.input.channels),
            rate_hz=self.device.rate_hz,
            uv_per_count=self.device.uv_per_count,
            fraction_bits=self.cascade.fraction_bits,
            window_samples=pipeline.window_samples,
            hop_samples=pipeline.hop_samples,
            network=network,
            adc_bits=self.device.adc_bits,
            bridge_frames=pipeline.bridge_frames,
            ride_frames=pipeline.ride_frames,
            model_id=model_id,
        )
        window = Port(
            (self.channels, self.window_samples),
            scale=self.device.uv_per_count / 2**self.cascade.fraction_bits,
        )
        self.all_ports: dict[str, Port] = {"window": window}
        if raw or any("raw" in stage.wiring("") for stage in pipeline.stage):
            self.all_ports["raw"] = Port(window.shape, np.dtype(np.int16), self.device.uv_per_count)
        if pipeline.sleep:
            self.all_ports[AWAKE] = Port((len(pipeline.sleep),), span=1)
        self.stages: list[BoundStage] = []
        for stage in pipeline.stage:
            self._add(stage)
        with self.blaming("[[sleep]]"):
            self.sleep_groups = sleep_groups(pipeline.sleep, pipeline.stage, self.all_ports)
        self.passing = pipeline.passing.results if pipeline.passing else ()
        if self.passing and list(self.passing) != self.results_that_can_pass():
            raise InputError(f"{source}: [passing] no longer suits the stages; remove that table.")
        # Those of a window's result.
        self.ports = {
            name: port for name, port in self.all_ports.items() if name not in self.passing
        }

    @property
    def channels(self) -> int:
        return self.context.channels

    @property
    def rate_hz(self) -> float:
        return self.context.rate_hz

    @property
    def window_samples(self) -> int:
        return self.context.window_samples

    @property
    def hop_samples(self) -> Fraction:
        return self.context.hop_samples

    @property
    def save_bytes(self) -> int:
        """The size of its saved enrolment, or 0 if no stage keeps one."""
        return sum(stage.step.save_bytes for stage in self.stages)

    @property
    def stage_names(self) -> list[str]:
        """As in the firmware's `icc_stage_<name>`. "window" is the filters and the windowing."""
        return ["window", *(stage.name for stage in self.stages)]

    @property
    def result_dtype(self) -> np.dtype[np.void]:
        """A window's result, laid out as the firmware's icc_result_t."""
        return _dtype(self.ports, in_float=False)

    @property
    def float_dtype(self) -> np.dtype[np.void]:
        """The same fields in real units, as the float definition gives them."""
        return _dtype(self.ports, in_float=True)

    def work_dtype(self, *, in_float: bool) -> np.dtype[np.void]:
        """Those fields, and the results that only pass from one stage to another."""
        return _dtype(self.all_ports, in_float=in_float)

    def results_that_can_pass(self) -> list[str]:
        sleeping = {place for group in self.sleep_groups for place in group.places}
        pairs = enumerate(zip(self.pipeline.stage, self.stages, strict=True))
        return passing_results(
            [
                Link(stage, bound.inputs, bound.outputs[0], bound.step, place in sleeping)
                for place, (stage, bound) in pairs
            ]
        )

    def bind(self) -> list[BoundStage]:
        """The stages anew, in their starting state."""
        return [
            self._bind(stage, bound.inputs)
            for stage, bound in zip(self.pipeline.stage, self.stages, strict=True)
        ]

    def inputs_of(self, stage: Stage) -> tuple[str, ...]:
        """The fields that a stage would read if it came next."""
        previous = self.stages[-1].outputs[0] if self.stages else "window"
        inputs = stage.wiring(previous)
        with self.blaming(stage):
            for name in inputs:
                if name not in self.all_ports:
                    hint = suggest(name, self.all_ports).removesuffix(".")
                    raise StageError(f"no earlier stage gives '{name}'; {hint}")
            if stage.only_input and inputs != (stage.only_input,):
                raise StageError(f"it works on '{stage.only_input}'; remove `inputs`")
            given = len(stage.inputs or stage.default_inputs(previous))
            if stage.input_count not in (None, given):
                raise StageError(f"it takes {stage.input_count} `inputs`, not {given}")
        return inputs

    def _add(self, stage: Stage) -> None:
        bound = self._bind(stage, self.inputs_of(stage))
        with self.blaming(stage):
            for name in (bound.name, *bound.outputs):
                if not _NAME.fullmatch(name) or name in C_KEYWORDS or name.startswith("icc"):
                    raise StageError(
                        "its name must be lower-case words joined by _, and no word of C"
                    )
                if name in _TAKEN or name in self.all_ports or name in self.stage_names:
                    raise StageError(f"the name '{name}' is taken; give it another `name`")
            if bound.step.save_bytes and self.save_bytes:
                raise StageError("an earlier stage already keeps an enrolment; remove one of them")
        self.stages.append(bound)
        self.all_ports.update(zip(bound.outputs, bound.step.outputs.values(), strict=True))

    def _bind(self, stage: Stage, inputs: Sequence[str]) -> BoundStage:
        with self.blaming(stage):
            if stage.needs_fitting:
                raise StageError("it learns its settings from recordings; give --calibrate DATA")
            step = stage.bind(self.context, [self.all_ports[name] for name in inputs])
            settings = tuple(settings_of(stage, step))
        outputs = tuple(f"{stage.title}_{key}" if key else stage.title for key in step.outputs)
        return BoundStage(stage.title, step, tuple(inputs), outputs, settings)

    @contextmanager
    def blaming(self, stage: Stage | str) -> Iterator[None]:
        """Turn a StageError into a message that names the stage, or another part of the file."""
        part = stage if isinstance(stage, str) else f"stage '{stage.title}'"
        try:
            yield
        except StageError as error:
            end = "" if str(error).endswith(("?", ".")) else "."
            raise InputError(f"{self.source}, {part}: {error}{end}") from None


def _dtype(ports: dict[str, Port], *, in_float: bool) -> np.dtype[np.void]:
    fields: list[Any] = [
        (name, np.float64 if in_float and not port.dtype.names else port.dtype, port.shape)
        for name, port in ports.items()
    ]
    return np.dtype(TIMING_FIELDS + fields, align=True)
