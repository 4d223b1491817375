"""What a stage is.

A `Stage` is the settings that a pipeline file holds. Binding it to its inputs gives a `Step`,
which has the three forms of the computation: the float definition, the integer reference and
the C. A step holds the state of one run, so every run binds its own.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from implantc.core._face import Array, Constants, Settings, c_type
from implantc.pipeline._commands import Status
from implantc.pipeline._knobs import Knob

INT32 = np.dtype(np.int32)
ANY_SPAN = 2**32 - 1  # of a port that states no narrower range
# The fields that hold a window's samples: filtered, and for the stages that ask, as they came.
SAMPLE_FIELDS = ("window", "raw")
# Where gaps are bridged, this stands in `raw` for a lost sample. A true one is raised by a count.
LOST_SAMPLE = -32768


class StageError(Exception):
    """A stage doesn't fit its settings or inputs. The detector adds the file and the stage."""


@dataclass(frozen=True)
class Port:
    """What a stage gives for each window: integers, where real = scale * (integer - zero_point)."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any] = INT32
    scale: float = 1.0
    zero_point: int = 0
    names: tuple[str, ...] = ()  # along the last axis
    lag_windows: int = 0  # how many windows late it describes the signal
    span: int = ANY_SPAN  # from the lowest integer that it can give to the highest
    scored: bool = True  # false for events that tell of the device's state, not the patient's
    faults: bool = False  # true for the events of a 'quality' stage

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def real(self, values: Array) -> Array:
        """Integer values as the float engine would give them."""
        if self.dtype.names:
            return values
        return (values.astype(np.float64) - self.zero_point) * self.scale


class Network(Protocol):
    """The compiled network, as a pipeline sees it. Arrays have a leading axis of examples."""

    @property
    def inputs(self) -> Mapping[str, Port]: ...

    @property
    def outputs(self) -> Mapping[str, Port]: ...

    def run_integer(self, inputs: Sequence[Array]) -> Sequence[Array]: ...

    def run_float(self, inputs: Sequence[Array]) -> Sequence[Array]: ...


@dataclass(frozen=True)
class Context:
    """What holds for the whole pipeline."""

    channels: int
    rate_hz: float
    uv_per_count: float
    fraction_bits: int  # of the window's samples
    window_samples: int
    hop_samples: Fraction
    network: Network | None = None
    adc_bits: int = 16
    bridge_frames: int = 0  # of each gap, filled with the frame before it
    ride_frames: int = 0  # a gap of up to this many, as from a reset, doesn't end a run
    model_id: str = ""  # tells the network from another, in what the firmware saves

    def run_breaks(self, windows: Array) -> Array:
        """Whether each window comes after a gap that ends a run of decisions."""
        long_gap = windows["lost_frames"] > self.ride_frames if self.ride_frames else True
        return np.asarray((windows["restarted"] != 0) & long_gap)

    @property
    def run_break_code(self) -> str:
        long_gap = f" && result->lost_frames > {self.ride_frames}u" if self.ride_frames else ""
        return f"result->restarted != 0{long_gap}"


class Drill(NamedTuple):
    """The frames of each phase of the self-test that take a step through all that it does."""

    calm: int = 0
    seizure: int = 0
    event: int = 0
    recovery: int = 0
    fault: int = 0


@dataclass(frozen=True)
class Reuse:
    """How a step saves work on a window that ends `hop` frames after the last that it ran on."""

    hop: int
    shift: int = 0  # how far the hop moves its output along its last axis
    # For the network: by an input's place, the only columns that are read. Others are read whole.
    fed: Mapping[int, Sequence[range]] = field(default_factory=dict)

    member: ClassVar[str] = "uint64_t end_frame;"  # of the step's state

    @property
    def follows_code(self) -> str:
        """Defines `follows`. A step isn't run on every window, so `restarted` can't tell.

        After a gap, as after the start, a window ends at least its own length later.
        """
        return (
            "/* Work is reused if this window is one hop after the last that it ran on. */\n"
            f"const bool follows = result->end_frame == state->end_frame + {self.hop}u;\n"
            "state->end_frame = result->end_frame;"
        )


@dataclass(frozen=True)
class Site:
    """Where a step's C goes: the names that it can use."""

    prefix: str  # begins every constant that the step defines, and after `icc_` every function
    inputs: tuple[str, ...]  # flat arrays
    outputs: tuple[str, ...]
    constants: Constants
    # For each key that may change, the icc_setting_t of its first value.
    settings: Mapping[str, str] = field(default_factory=dict)
    reuse: Reuse | None = None
    passing: tuple[str, ...] = ()  # those of `inputs` that lie in RAM which the step may overwrite

    @property
    def output(self) -> str:
        return self.outputs[0]

    def values(self, key: str, values: Sequence[int], dtype: type = np.int32) -> str:
        """An array of a key's values: the patient's if it may change, or else a constant one."""
        if key not in self.settings:
            return self.constants.array(f"{self.prefix}_{key}", np.array(values, dtype))
        cast = "" if dtype is np.int32 else f"(const {c_type(dtype)} *)"
        return f"{cast}&detector->settings[{self.settings[key]}]"

    def params(self, type_name: str, fields: Mapping[str, int]) -> str:
        """Defines a constant struct of parameters, and gives a pointer to it."""
        return "&" + self.constants.struct(f"{self.prefix}_params", type_name, fields)

    def live_params(
        self, type_name: str, fields: Mapping[str, int], **keys: str
    ) -> tuple[str, str]:
        """Statements that ready a struct of parameters, if it needs any, and a pointer to it.

        `keys` has the stage's key for each field that may be one of the patient's settings.
        """
        constant = self.params(type_name, fields)
        changes = [
            f"params.{member} = detector->settings[{self.settings[key]}];"
            for member, key in keys.items()
            if key in self.settings
        ]
        if not changes:
            return "", constant
        return "\n".join([f"{type_name} params = {self.prefix}_params;", *changes]), "&params"


@dataclass(frozen=True)
class StageCode:
    """A step's C, written as a person would write it but for its line breaks, which come later.

    Statements can use three pointers, which are declared for them: `result`, the window's
    icc_result_t; `state`, which starts as zeros; and `scratch`, which other stages overwrite.
    """

    about: str  # a sentence, for the comment above its function
    run: str  # statements for each window
    includes: tuple[str, ...] = ()
    state_type: str = ""
    scratch_type: str = ""
    state_name: str = "state"  # for a pointer that has a better name
    scratch_name: str = "scratch"
    definitions: str = ""  # static functions
    macros: Mapping[str, int] = field(default_factory=dict)  # for the public header
    init: str = ""
    asleep: str = ""  # in place of `run` while it sleeps, once its results are cleared or held
    seizure_end: str = ""
    # The rest return an icc_status_t, and only one stage of a pipeline may have them.
    enroll: str = ""  # can read `class_index`
    enroll_reset: str = ""
    save: str = ""  # can read `blob` and `bytes`
    restore: str = ""  # likewise
    enrolment: str = ""  # the array that `save` writes out


class Step:
    """A stage bound to its inputs.

    `windows` has the fields `end_frame`, `lost_frames` and `restarted` for a batch of one or more
    consecutive windows. Inputs and outputs have a leading axis of as many.
    """

    # By suffix: "" is named as the stage is, and "x" is named `<stage>_x`.
    outputs: Mapping[str, Port]
    # The size of the saved enrolment, for the step that keeps one.
    save_bytes: int = 0
    # By the stage's key, what may change while it runs. A key that is a list has several.
    knobs: Mapping[str, Sequence[Knob]] = {}
    # Its state's layout in C, if a checkpoint keeps it. Each field names an attribute of the step.
    kept: np.dtype[Any] | None = None
    # For the self-test: how long to drive it; whether it is too slow to run on every window; and
    # for a step that decides, the two inputs nearest to each other that give 0 and 1.
    drill: Drill = Drill()
    costly: ClassVar[bool] = False
    edge: tuple[int, int] | None = None

    def turned(self, key: str) -> list[int]:
        """The present values of a key's knobs."""
        return [knob.value for knob in self.knobs[key]]

    def run_float(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        raise NotImplementedError

    def run_integer(self, windows: Array, inputs: Sequence[Array]) -> Sequence[Array]:
        raise NotImplementedError

    def run_asleep(self, now: int, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        """For one window that it sleeps through. It may change `outputs`, in place."""

    def c_code(self, site: Site) -> StageCode:
        raise NotImplementedError

    def seizure_end(self, frame: int) -> None:
        """A seizure ended after the latest window, when so many frames had come or been lost."""

    def enroll(self, class_index: int) -> Status:
        return Status.UNSUPPORTED

    def enroll_reset(self) -> Status:
        return Status.UNSUPPORTED

    def save(self) -> bytes:
        return b""

    def restore(self, blob: bytes) -> Status:
        return Status.UNSUPPORTED


class Stage(Settings):
    """A `[[stage]]` table. Its keys are a stored format: add to them, and never change them."""

    kind: str
    name: str = ""  # the kind, if left out
    inputs: tuple[str, ...] = ()  # the stage before, if left out
    # The keys that may be changed for a patient, each with its lowest and highest value.
    adjustable: dict[str, tuple[float, float]] | None = None

    # How many `inputs` it takes; None if the stage checks that itself.
    input_count: ClassVar[int | None] = 1
    can_sleep: ClassVar[bool] = True  # not if it keeps time or follows events
    # One of SAMPLE_FIELDS, for a stage that can read nothing else.
    only_input: ClassVar[str | None] = None

    @property
    def title(self) -> str:
        return self.name or self.kind

    def default_inputs(self, previous: str) -> tuple[str, ...]:
        return (self.only_input or previous,)

    def wiring(self, previous: str) -> tuple[str, ...]:
        """The names of all that it reads, given the name of the output before it."""
        return self.inputs or self.default_inputs(previous)

    @property
    def needs_fitting(self) -> bool:
        """Whether some settings are still to be learned from recordings."""
        return False

    def fitted(self, ports: Sequence[Port], inputs: Sequence[Array]) -> Self:
        """A copy with those settings, learned from real-valued inputs for many windows."""
        return self

    def bind(self, context: Context, inputs: Sequence[Port]) -> Step:
        raise NotImplementedError


def require_int32(*ports: Port) -> None:
    for port in ports:
        if port.dtype.names:
            raise StageError("its input must be numbers, not events; name another in `inputs`")
        if port.dtype != INT32:
            raise StageError("only a 'quality' stage can read 'raw'; use 'window'")


def require_single(port: Port) -> None:
    require_int32(port)
    if port.size != 1:
        raise StageError(
            f"it takes one value for each window, but its input has {port.size}; "
            "put a 'score' stage before it"
        )
