"""Classifies an embedding by its cosine to a prototype of each class, which the chip can enrol."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, FiniteFloat, model_validator

from implantc.core._face import Array, c_identifier
from implantc.pipeline._blobs import identity_of
from implantc.pipeline._commands import Status
from implantc.pipeline._prototypes import arithmetic
from implantc.pipeline._prototypes.arithmetic import COSINE_ONE, PROBABILITY_ONE, UNIT
from implantc.pipeline._prototypes.day_zero import DayZero, FirstDayZero, Timing
from implantc.pipeline._prototypes.enrolment import MOST_EXAMPLES, Enrolment, is_possible
from implantc.pipeline._stage import (
    Context,
    Port,
    Site,
    Stage,
    StageCode,
    StageError,
    Step,
    require_int32,
    require_single,
)
from implantc.pipeline._statements import block, initialised, lines, struct

LATEST_REVISION = 2
_MOST_WIDTH = 4096
_Name = Annotated[str, Field(min_length=1, max_length=100)]
_Count = Annotated[int, Field(ge=0, le=MOST_EXAMPLES)]
_Sum = Annotated[int, Field(gt=-(2**31), lt=2**31)]
_Temperature = Annotated[float, Field(ge=1e-3, le=1e3)]
_Limit = Annotated[float, Field(ge=0, le=1.9)]


class Prototypes(Stage):
    """Gives each class's probability, each cosine, and a conformal set with a bit for each class.

    The population's prototypes serve until every class has an example of the patient's own.
    """

    kind: Literal["prototypes"] = "prototypes"
    classes: tuple[_Name, ...] = Field(min_length=2, max_length=16)  # background, then labels
    # After enrolment, the population's prototype still counts as this many examples.
    population_weight: int = Field(0, ge=0, le=10_000)
    # The calibration in force is the last whose `shots` every class has reached.
    shots: tuple[_Count, ...] = Field((0,), min_length=1, max_length=16)
    temperature: tuple[_Temperature, ...] = (0.1,)
    set_limit: tuple[_Limit, ...] = (0.9,)  # the highest RAPS score of a class in the set
    set_penalty: float = Field(0.01, ge=0, le=0.05)
    # A seizure's end enrols this many windows as class 1, and as many earlier ones as class 0.
    day_zero_shots: int = Field(0, ge=0, le=1000)
    day_zero_lead_seconds: float = Field(180, ge=0, le=86_400)  # longer than a seizure
    day_zero_rest_seconds: float = Field(600, ge=0, le=86_400)  # longer than its aftermath
    # If given, a baseline is kept this long before another is gathered, and `<name>_wanted` is 1
    # when day 0 needs the next window, so that it can wake the stages that sleep.
    day_zero_refresh_seconds: float | None = Field(None, ge=0, le=604_800)
    quality: str | None = None  # a stage that gives 0 for the windows that day 0 must pass over
    # Export sets the latest. In revision 1, day 0 takes any window, and without a population a
    # blob of another network is accepted.
    revision: int = Field(1, ge=1, le=LATEST_REVISION)
    population: tuple[tuple[FiniteFloat, ...], ...] | None = None  # a row for each class
    # The enrolment that the firmware starts with: sums of unit vectors, each of length 16384.
    enrolled_counts: tuple[_Count, ...] | None = None
    enrolled_sums: tuple[tuple[_Sum, ...], ...] | None = None

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        if len({c_identifier(name).upper() for name in self.classes}) < len(self.classes):
            raise ValueError("the names of the classes must differ, in more than case and signs")
        if not len(self.shots) == len(self.temperature) == len(self.set_limit):
            raise ValueError("give a `temperature` and a `set_limit` for each of `shots`")
        if self.shots[0] or list(self.shots) != sorted(set(self.shots)):
            raise ValueError("`shots` must start at 0 and rise")
        if (self.enrolled_counts is None) != (self.enrolled_sums is None):
            raise ValueError("give both `enrolled_counts` and `enrolled_sums`, or neither")
        for key in ("population", "enrolled_counts", "enrolled_sums"):
            rows = getattr(self, key)
            if rows is not None and len(rows) != len(self.classes):
                raise ValueError(f"`{key}` needs an entry for each of {len(self.classes)} classes")
        if self.day_zero_refresh_seconds is not None and not self.day_zero_shots:
            raise ValueError("day_zero_refresh_seconds needs day_zero_shots above 0")
        if self.day_zero_shots and len(self.classes) > 2:
            raise ValueError("day 0 enrols two classes; with more, set day_zero_shots = 0")
        return self

    def wiring(self, previous: str) -> tuple[str, ...]:
        return super().wiring(previous) + ((self.quality,) if self.quality else ())

    def bind(self, context: Context, inputs: Sequence[Port]) -> "PrototypesStep":
        require_int32(*inputs)
        if self.quality:
            require_single(inputs[1])
        width = inputs[0].size
        if not 2 <= width <= _MOST_WIDTH:
            raise StageError(f"it takes from 2 to {_MOST_WIDTH} values, and its input has {width}")
        for key in ("population", "enrolled_sums"):
            if any(len(row) != width for row in getattr(self, key) or ()):
                raise StageError(f"each row of `{key}` needs {width} values, as its input has")
        if self.enrolled_counts and not is_possible(
            np.array(self.enrolled_counts), np.array(self.enrolled_sums)
        ):
            raise StageError("`enrolled_sums` are too large for `enrolled_counts`; enrol again")
        return PrototypesStep(self, context, inputs[0])

    def with_enrolment(self, enrolment: Enrolment) -> Self:
        sums = np.round(enrolment.sums).astype(np.int64).tolist()
        return self.model_copy(
            update={
                "enrolled_counts": tuple(enrolment.counts.tolist()),
                "enrolled_sums": tuple(map(tuple, sums)),
            }
        )


class PrototypesStep(Step):
    def __init__(self, stage: Prototypes, context: Context, port: Port) -> None:
        self._stage = stage
        self._port = port
        classes = len(stage.classes)
        given = np.array(stage.population or np.zeros((classes, port.size)), float)
        self._population = UNIT * arithmetic.unit_float(given)
        self._integer_population = np.round(self._population).astype(np.int16)
        traits = (stage.classes, None if stage.population else (port.scale, port.zero_point))
        identity = former = identity_of(f"{traits}{self._integer_population.tolist()}")
        # The prototypes stand for the network that made them. Without any, it must be named.
        if stage.revision > 1 and not stage.population:
            identity = identity_of((stage.classes, port.size, context.model_id))
        self.enrolment = Enrolment(classes, port.size, identity, former)
        if stage.enrolled_counts:
            self.enrolment.counts[:] = stage.enrolled_counts
            self.enrolment.sums[:] = stage.enrolled_sums
        self._timing = _day_zero_timing(stage, context)
        day_zero = DayZero if stage.revision > 1 else FirstDayZero
        self._day_zero = day_zero(self._timing, self.enrolment)
        self._latest: Array | None = None
        self.save_bytes = self.enrolment.save_bytes
        each = Port((classes,), names=stage.classes, lag_windows=port.lag_windows)
        self.outputs = {
            "": dataclasses.replace(each, scale=1 / PROBABILITY_ONE, span=PROBABILITY_ONE),
            "cosine": dataclasses.replace(each, scale=1 / COSINE_ONE, span=2 * COSINE_ONE),
            "set": Port((1,), lag_windows=port.lag_windows),
            "shots": Port((1,), lag_windows=port.lag_windows),
            **({} if stage.day_zero_refresh_seconds is None else {"wanted": Port((1,))}),
        }

    def units(self, embeddings: Array, *, in_float: bool) -> Array:
        """What enrolling each of these windows adds to its class."""
        rows = embeddings.reshape(-1, self._port.size)
        if in_float:
            return UNIT * arithmetic.unit_float(rows)
        return arithmetic.unit_integer(rows.astype(np.int64) - self._port.zero_point)

    def add_examples(self, examples: Sequence[Array], *, in_float: bool) -> Status:
        """`examples` has embeddings for each class. The sums are those of enrolling them singly."""
        for index, embeddings in enumerate(examples):
            total = self.units(embeddings, in_float=in_float).sum(axis=0)
            if (status := self.enrolment.add(index, total, len(embeddings))) != Status.OK:
                return status
        return Status.OK

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return self._run(windows, inputs, in_float=True)

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        return self._run(windows, inputs, in_float=False)

    def _run(self, windows: Array, inputs: Sequence[Array], *, in_float: bool) -> Sequence[Array]:
        units = self.units(inputs[0], in_float=in_float)
        sound, wanted = _sound(inputs), np.zeros(len(units), bool)
        judge = self._judge_float if in_float else self._judge_integer
        outputs = judge(units)
        for row, now in enumerate(windows["end_frame"].tolist()):
            if self._day_zero.follow(units[row], now, sound[row]):
                for output, anew in zip(outputs, judge(units), strict=True):
                    output[row + 1 :] = anew[row + 1 :]
            wanted[row] = sound[row] and self._day_zero.wants_window
        self._latest = units[-1]
        return [*outputs, wanted] if "wanted" in self.outputs else outputs

    def run_asleep(self, now: int, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        """Day 0 goes on counting, and there is no window to enrol."""
        self._latest = None
        self._day_zero.follow(np.zeros(0), now, sound=False)
        named = dict(zip(self.outputs, outputs, strict=True))
        named["shots"][:] = self.enrolment.shots
        if "wanted" in named:
            named["wanted"][:] = _sound(inputs) & self._day_zero.wants_window

    def _judge_float(self, units: Array) -> list[Array]:
        level = self._level()
        cosines = units @ arithmetic.unit_float(self._prototypes(self._population)).T / UNIT
        probabilities = arithmetic.softmax_float(cosines, self._stage.temperature[level])
        sets = arithmetic.conformal_sets(
            probabilities, self._stage.set_penalty, self._stage.set_limit[level]
        )
        return [probabilities, cosines, sets, np.full(len(units), self.enrolment.shots)]

    def _judge_integer(self, units: Array) -> list[Array]:
        level = self._level()
        prototypes = self._prototypes(self._integer_population.astype(np.int64))
        cosines = units @ arithmetic.unit_integer(prototypes).T
        sharpness = arithmetic.sharpness(self._stage.temperature[level])
        probabilities = arithmetic.softmax_integer(cosines, sharpness)
        sets = arithmetic.conformal_sets(
            probabilities, _fixed(self._stage.set_penalty), _fixed(self._stage.set_limit[level])
        )
        return [probabilities, cosines, sets, np.full(len(units), self.enrolment.shots)]

    def _level(self) -> int:
        return sum(shots <= self.enrolment.shots for shots in self._stage.shots) - 1

    def _prototypes(self, population: Array) -> Array:
        # One class's own prototype would draw all the patient's windows from the population's.
        if not self.enrolment.shots:
            return population
        return np.asarray(self.enrolment.sums + self._stage.population_weight * population)

    def seizure_end(self, frame: int) -> None:
        self._day_zero.seizure_end(frame)

    def enroll(self, class_index: int) -> Status:
        if not 0 <= class_index < len(self._stage.classes):
            return Status.BAD_ARGUMENT
        if self._latest is None:
            return Status.NO_WINDOW
        return self.enrolment.add(class_index, self._latest)

    def enroll_reset(self) -> Status:
        self.enrolment.reset()
        self._day_zero.cancel()
        return Status.OK

    def save(self) -> bytes:
        return self.enrolment.save()

    def restore(self, blob: bytes) -> Status:
        status = self.enrolment.restore(blob)
        if status == Status.OK:
            self._day_zero.cancel()
        return status

    def c_code(self, site: Site) -> StageCode:
        classes, width = self.enrolment.sums.shape
        shape = {
            "classes": classes,
            "width": width,
            "identity": self.enrolment.identity,
            "former_identity": self.enrolment.former_identity,
        }
        layout = "&" + site.constants.struct(
            f"{site.prefix}_shape", "icc_enrolment_params_t", shape
        )
        own = f"{layout}, state->enrolment"
        members = [
            f"int32_t enrolment[{classes} * (1 + {width})];",
            f"int16_t latest[{width}];",
            "bool has_latest;",
        ]
        code = StageCode(
            about="Compares the embedding with each class's prototype, the patient's if enrolled.",
            run=lines(self._judging_code(site, layout), "state->has_latest = true;"),
            asleep=lines(
                "state->has_latest = false;",
                f"{site.outputs[3]}[0] = icc_enrolment_shots({own});",
            ),
            includes=("icc_prototypes.h",),
            scratch_type=struct(f"int32_t total[{width}];", f"int16_t unit[{width}];"),
            macros={
                "ICC_CLASSES": classes,
                **{
                    f"ICC_CLASS_{c_identifier(name).upper()}": index
                    for index, name in enumerate(self._stage.classes)
                },
            },
            init=self._starting_code(site),
            enroll=lines(
                "const int16_t *latest = state->has_latest ? state->latest : NULL;",
                f"return icc_enrolment_add({own}, class_index, latest);",
            ),
            enroll_reset=lines(f"icc_enrolment_reset({own});", "return ICC_OK;"),
            save=f"return icc_enrolment_save({own}, blob, bytes);",
            restore=_restoring_code(own),
            enrolment="state->enrolment",
        )
        if self._timing.shots:
            members += ["icc_day_zero_t day_zero;", f"int32_t baselines[2 * {width}];"]
            code = self._with_day_zero(code, site, own)
        return dataclasses.replace(code, state_type=struct(*members))

    def _judging_code(self, site: Site, layout: str) -> str:
        stage, constants = self._stage, site.constants
        fields = {
            "population_weight": stage.population_weight,
            "levels": len(stage.shots),
            "penalty": _fixed(stage.set_penalty),
        }
        params = site.params("icc_prototypes_params_t", fields)
        population = constants.array(f"{site.prefix}_population", self._integer_population)
        factors = [arithmetic.sharpness(temperature) for temperature in stage.temperature]
        rows = [
            (shots, by.multiplier, by.shift, _fixed(limit))
            for shots, by, limit in zip(stage.shots, factors, stage.set_limit, strict=True)
        ]
        levels = constants.array(
            f"{site.prefix}_levels",
            np.array(rows, np.int32),
            note="shots, multiplier, shift and the set's limit, for each calibration",
        )
        probabilities, cosines, members, shots = site.outputs[:4]
        embedding = f"{site.inputs[0]}, {self._port.zero_point}, {self._port.size}"
        return lines(
            initialised(
                "const icc_prototypes_parts_t parts",
                shape=layout,
                params=params,
                population=population,
                levels=levels,
                enrolment="state->enrolment",
                total="scratch->total",
                unit="scratch->unit",
            ),
            f"icc_unit_vector({embedding}, state->latest);",
            f"{members}[0] = "
            f"icc_prototypes_judge(&parts, state->latest, {cosines}, {probabilities});",
            f"{shots}[0] = icc_enrolment_shots(parts.shape, parts.enrolment);",
        )

    def _starting_code(self, site: Site) -> str:
        if not self.enrolment.counts.any():
            return ""
        words = np.concatenate([self.enrolment.counts, self.enrolment.sums.ravel()])
        table = site.constants.array(
            f"{site.prefix}_enrolled", words.astype(np.int32), note="the counts, then the sums"
        )
        return f"memcpy(state->enrolment, {table}, sizeof {table});"

    def _with_day_zero(self, code: StageCode, site: Site, own: str) -> StageCode:
        params = site.constants.struct(
            f"{site.prefix}_day_zero", "icc_day_zero_params_t", dataclasses.asdict(self._timing)
        )
        day_zero = f"&state->day_zero, &{params}"
        parts = f"{day_zero}, state->baselines, {own}"
        unit, wants = "state->latest", f"icc_day_zero_wants({day_zero}, {own})"
        if self._stage.quality:
            unit = f"{site.inputs[1]}[0] != 0 ? {unit} : NULL"
            wants += f" && {site.inputs[1]}[0] != 0"

        def following(unit: str) -> str:
            return lines(
                "/* Day 0 enrols by itself, from the windows around a seizure's end. */",
                f"icc_day_zero_follow({parts}, {unit}, result->end_frame);",
                f"{site.outputs[4]}[0] = {wants};" if "wanted" in self.outputs else "",
            )

        cancel = "state->day_zero.wanted = 0;"
        return dataclasses.replace(
            code,
            run=lines(code.run, following(unit)),
            asleep=lines(code.asleep, following("NULL")),
            includes=(*code.includes, "icc_day_zero.h"),
            seizure_end=f"icc_day_zero_seizure_end({parts}, frames_so_far(detector));",
            enroll_reset=lines(cancel, code.enroll_reset),
            restore=_restoring_code(own, cancel),
        )


def _restoring_code(own: str, *afterwards: str) -> str:
    saved = "icc_mark_saved(detector, ICC_UNSAVED_ENROLMENT);"
    return lines(
        f"const icc_status_t status = icc_enrolment_restore({own}, blob, bytes);",
        block("if (status == ICC_OK)", *afterwards, saved),
        "return status;",
    )


def _sound(inputs: Sequence[Array]) -> Array:
    return np.asarray(inputs[1].ravel() != 0) if len(inputs) > 1 else np.ones(len(inputs[0]), bool)


def _fixed(probability: float) -> int:
    return round(probability * PROBABILITY_ONE)


def _day_zero_timing(stage: Prototypes, context: Context) -> Timing:
    def windows(seconds: float) -> int:
        return min(math.ceil(seconds * context.rate_hz / context.hop_samples), 2**30)

    # Twice what they need, which forgives short gaps.
    span_frames = math.ceil(2 * stage.day_zero_shots * context.hop_samples)
    return Timing(
        shots=stage.day_zero_shots,
        lead_windows=windows(stage.day_zero_lead_seconds),
        rest_windows=windows(stage.day_zero_rest_seconds),
        span_frames=min(span_frames, 2**31 - 1),
        refresh_windows=windows(stage.day_zero_refresh_seconds or 0),
    )
