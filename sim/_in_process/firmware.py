"""A bundle's C as a Python object."""

import operator
import os
import threading
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from implantc.core import CheckError, InputError
from implantc.core._face import builder, listed, log, suggest
from implantc.export._face import Bundle, find_setting, rename, to_integer
from implantc.pipeline._face import Status, Upkeep
from implantc.pipeline._face import commands as say
from implantc.sim._engines.bundles import sources_of
from implantc.sim._faults import Cause, fault
from implantc.sim._in_process import samples
from implantc.sim._in_process.binding import aligned_zeros, ffi, load, pointer_to
from implantc.sim._in_process.results import WindowResult
from implantc.sim._program import board_files
from implantc.sim._replay.marks import enrolled_classes

_MOST_GAP_FRAMES = 2**32 - 1  # in one call of the C
_LONGEST_GAP = 2**48  # which is 1,700 years at 5 kHz
_RESULTS_AT_ONCE = 16

_REFUSALS: dict[int, str] = {
    Status.NO_WINDOW: "there is no window to enrol; push frames until a result comes, awake",
    Status.FULL: "the class can take no more examples; call enroll_reset to start again",
    Status.BAD_BLOB: "the blob is damaged, or another detector's; nothing was changed",
    Status.BAD_ARGUMENT: "it has taken frames already; call init first",
}
# Why a call is unsupported, by the first word of its name.
_LACKS = {
    word: reason
    for words, reason in (
        (
            "enroll save restore",
            "no stage that enrols; export a model that has one, such as dactrl",
        ),
        ("set get settings", "no settings; name some with `adjustable` in its pipeline file"),
        ("log", "no log; add [log] to its pipeline file"),
        ("checkpoint resume", "no checkpoint; add [checkpoint] to its pipeline file"),
    )
    for word in words.split()
}
_UNSAVED_BITS = {"enrolment": 1, "settings": 2}
_FAILURES: dict[int, str] = {
    Status.BAD_CONSTANTS: "a constant table differs from what was exported",
    Status.BAD_RESULT: "a known signal gave the wrong result",
}


class Firmware:
    """A bundle's detector: its own C, built for this computer and called in this process.

    Each method is the call of the same name in the bundle's header. Each object has its own state,
    and threads take turns with it. A crash in C that you have edited ends Python too, so try such
    C with `replay` first.

    `channels` names the columns of a frame. `rate_hz` and `uv_per_count` are the device's.
    `classes` are those that can be enrolled, background first. `settings` are the names that
    `get` and `set` take.
    """

    def __init__(self, bundle: str | os.PathLike[str], *, toolchain: str = "clang") -> None:
        if not isinstance(bundle, str | os.PathLike):
            raise InputError(f"The bundle is a {type(bundle).__name__}; give its folder's path.")
        opened = Bundle.open(bundle)
        self._path, self._detector = opened.path, opened.detector()
        self._dtype = self._detector.result_dtype
        self.channels: tuple[str, ...] = tuple(self._detector.pipeline.input.channels)
        self.rate_hz: float = self._detector.rate_hz
        self.uv_per_count: float = self._detector.device.uv_per_count
        self.classes: tuple[str, ...] = enrolled_classes(self._detector)
        self._upkeep = Upkeep.of(self._detector)
        self.settings: tuple[str, ...] = tuple(each.name for each in self._upkeep.settings.all)
        self._converter = samples.Converter(self._detector.device)

        self._c = load(firmware_library(opened, toolchain))
        sizes = (self._c.implantc_channels, self._c.implantc_result_bytes)
        if sizes != (len(self.channels), self._dtype.itemsize):
            raise InputError(
                f"{self._path}: its C and its pipeline.toml describe different detectors, as one "
                "has been edited; export it again."
            )
        if changed := opened.changed_files():
            log.warning(f"{self._path} is loaded as it is now, with changes to {listed(changed)}.")
        self._state = pointer_to(aligned_zeros(self._c.implantc_detector_bytes))
        # cffi lets other threads run during a call.
        self._lock = threading.RLock()
        self.init()

    def to_counts(self, microvolts: ArrayLike) -> NDArray[np.int16]:
        """Microvolts as the counts that `push` takes, in the same shape. Clipping is logged."""
        values = samples.as_numbers(microvolts, "The microvolts")
        return self._converter.to_counts(values, "The microvolts")

    def push(self, frames: ArrayLike) -> list[WindowResult]:
        """Take int16 counts, as (frames, channels), and return each window that they complete.

        Any number of frames will do: they are processed as they go in, so none is lost.
        """
        return self._feed(self._checked(frames))

    def gap(self, frames: int) -> list[WindowResult]:
        """Report that this many frames were lost before the next push.

        A pipeline with `bridge_seconds` fills the start of a gap, which may complete windows.
        """
        lost = _whole_number(frames, "The gap's frames", _LONGEST_GAP)
        with self._lock:
            for start in range(0, lost, _MOST_GAP_FRAMES):
                self._c.implantc_gap(self._state, min(lost - start, _MOST_GAP_FRAMES))
            return self._feed(np.zeros((0, len(self.channels)), np.int16))

    def silent_frames(self) -> int:
        """How many frames have been pushed or lost since the end of the latest window."""
        return int(self._ask("silent_frames"))

    def seizure_end(self) -> None:
        """Report that a seizure has ended, after the latest window."""
        self._call("seizure_end")

    def wake(self, windows: int) -> None:
        """Have any stages that sleep run on the next so many windows, as they must to enrol one."""
        self._call("wake", _whole_number(windows, "The windows", 2**32 - 1))

    def enroll(self, class_: int | str) -> None:
        """Add the latest window to the examples of a class, given by its name or its index."""
        if not self.classes:
            self._check("enroll", Status.UNSUPPORTED)
        if isinstance(class_, str):
            if class_ not in self.classes:
                hint = suggest(class_, self.classes)
                raise InputError(f"{self._path} has no class '{class_}'; {hint}")
            class_ = self.classes.index(class_)
        self._call("enroll", _whole_number(class_, "The class", len(self.classes) - 1))

    def enroll_reset(self) -> None:
        """Forget the examples, and go back to the prototypes of the training patients."""
        self._call("enroll_reset")

    def save(self) -> bytes:
        """The enrolment, as the same bytes that the chip would write."""
        return self._written("save", self._c.implantc_save_bytes)

    def restore(self, blob: bytes) -> None:
        """Take a saved enrolment back. If it is refused, the detector is left as it was."""
        self._give("restore", _as_bytes(blob, "The enrolment", "save"))

    def get(self, name: str) -> float:
        """A setting, in physical units."""
        index, value = self._index_of(name), ffi().new("int32_t *")
        self._call("get", index, value)
        return self._upkeep.settings.all[index].physical(value[0])

    def set(self, name: str, value: float) -> None:
        """Change a setting from the next window on. One out of its range raises InputError."""
        index = self._index_of(name)
        self._call("set", index, to_integer(self._upkeep.settings.all[index], value))

    def settings_save(self) -> bytes:
        return self._written("settings_save", self._upkeep.sizes["settings"])

    def settings_restore(self, blob: bytes) -> None:
        self._give("settings_restore", _as_bytes(blob, "The blob", "settings_save"))

    def unsaved(self) -> list[str]:
        """Which of "enrolment" and "settings" have changed since they were restored or marked."""
        bits = self._ask("unsaved")
        return [part for part, bit in _UNSAVED_BITS.items() if bits & bit]

    def mark_saved(self, part: str) -> None:
        if part not in _UNSAVED_BITS:
            raise InputError(f"There is no part '{part}'; {suggest(str(part), _UNSAVED_BITS)}")
        self._call("mark_saved", _UNSAVED_BITS[part])

    def log_set_time(self, time_ms: int) -> None:
        """Tell the log the time now, in milliseconds since 1970 in UTC."""
        self._call("log_set_time", _whole_number(time_ms, "The time", 2**64 - 1))

    def log_read(self) -> bytes:
        """A dump of the log. `inspect_log` decodes a file of it."""
        return self._written("log_read", self._upkeep.sizes["log"])

    def checkpoint(self) -> tuple[int, bytes]:
        """The slot to store it in, 0 or 1, and the checkpoint."""
        slot = ffi().new("unsigned *")
        blob = self._written("checkpoint", self._upkeep.sizes["checkpoint"], slot)
        return slot[0], blob

    def resume(self, slot_0: bytes, slot_1: bytes = b"") -> None:
        """Carry on from the later checkpoint that is sound. Then give `gap` the time since."""
        slots = (_as_bytes(slot, "A slot", "checkpoint") for slot in (slot_0, slot_1))
        self._give("resume", say.Resume(*slots).slots)

    def init(self) -> None:
        """Start from nothing: no samples, time 0, and what was exported."""
        self._call("init")

    def self_test(self) -> bool:
        """Return True, or else raise CheckError. It leaves the detector as `init` does."""
        self._call("self_test")
        return True

    def constants_intact(self) -> bool:
        """Whether every constant table has the CRC that it was exported with."""
        return bool(self._c.implantc_constants_intact())

    def __reduce__(self) -> NoReturn:
        # A copy would share the C's memory with this object.
        raise TypeError("A Firmware can't be copied or pickled; make another from the bundle.")

    def __repr__(self) -> str:
        return f"Firmware({str(self._path)!r})"

    def _feed(self, block: NDArray[np.int16]) -> list[WindowResult]:
        """Push these frames, and process until no window is left."""
        # Each frame ends at most one window, be it new, waiting or bridged.
        most = len(block) + self._detector.window_samples + self._detector.context.bridge_frames
        left = ffi().new("size_t *", len(block))
        results: list[WindowResult] = []
        with self._lock:
            while True:
                records = np.empty(_RESULTS_AT_ONCE, self._dtype)
                rest, room = pointer_to(block[len(block) - left[0] :]), len(records)
                found = self._c.implantc_feed(self._state, rest, left, pointer_to(records), room)
                # Copies, or one result that is kept would keep the whole batch.
                results += [WindowResult(each.copy(), self._detector) for each in records[:found]]
                if found < room and not left[0]:
                    return results
                if found < room or len(results) > most:
                    raise fault(f"{self._path}, in this process", Cause.STUCK)

    def _index_of(self, name: str) -> int:
        if not self.settings:
            self._check("set", Status.UNSUPPORTED)
        return self.settings.index(find_setting(self._upkeep.settings, str(name)).name)

    def _written(self, call: str, size: int, *more: Any) -> bytes:
        blob = np.zeros(size, np.uint8)
        self._call(call, pointer_to(blob), size, *more)
        return blob.tobytes()

    def _give(self, call: str, blob: bytes) -> None:
        self._call(call, pointer_to(np.frombuffer(blob, np.uint8)), len(blob))

    def _ask(self, name: str, *arguments: Any) -> Any:
        if not hasattr(self._c, f"implantc_{name}"):
            raise InputError(f"{self._path} is too old to have {name}; export it again.")
        with self._lock:
            return getattr(self._c, f"implantc_{name}")(self._state, *arguments)

    def _call(self, name: str, *arguments: Any) -> None:
        if (status := self._ask(name, *arguments)) is not None:
            self._check(name, status)

    def _check(self, call: str, status: int) -> None:
        if status == Status.UNSUPPORTED:
            raise InputError(f"{self._path} refuses {call}: it has {_LACKS[call.split('_')[0]]}.")
        if status in _REFUSALS:
            raise InputError(f"{self._path} refuses {call}: {_REFUSALS[status]}.")
        if status != Status.OK:
            reason = _FAILURES.get(status, f"it returned the status {status}")
            raise CheckError(f"{self._path} fails {call}: {reason}.")

    def _checked(self, frames: ArrayLike) -> NDArray[np.int16]:
        block, channels = samples.as_numbers(frames, "The frames"), len(self.channels)
        if not samples.is_int16(block):
            raise InputError(
                f"The frames have the type {block.dtype}; give int16 counts, which `to_counts` "
                "makes from microvolts."
            )
        if block.ndim != 2 or block.shape[1] != channels:
            turned = block.ndim == 2 and len(block) == channels
            raise InputError(
                f"The frames have the shape {block.shape}; give (frames, {channels}), with a "
                f"column for each of {listed(self.channels)}{', as with `.T`' if turned else ''}."
            )
        return np.require(block, np.int16, ["C_CONTIGUOUS", "ALIGNED"])


def firmware_library(bundle: Bundle, toolchain: str, computer: str | None = None) -> Path:
    binding = {
        name: rename(text, bundle.name) for name, text in board_files("python/binding.c").items()
    }
    sources = {**sources_of(bundle), **binding}
    owner = str(bundle.firmware_dir)
    return builder.build_library(sources, toolchain=toolchain, owner=owner, computer=computer)


def _as_bytes(blob: Any, what: str, call: str) -> bytes:
    if not isinstance(blob, bytes | bytearray | memoryview):
        raise InputError(f"{what} is a {type(blob).__name__}; give the bytes of `{call}`.")
    return bytes(blob)


def _whole_number(value: Any, what: str, most: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        number = -1
    if isinstance(value, bool) or not 0 <= number <= most:
        raise InputError(f"{what} can't be {value!r}; give a whole number from 0 to {most:,}.")
    return number
