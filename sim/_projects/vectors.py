"""Writes a parity suite that needs only CMake and a C compiler."""

import json
import math
import os
import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from implantc.core import InputError
from implantc.core._face import atomic_folder, check_replaceable, log, progress, write_files
from implantc.export._face import Bundle
from implantc.pipeline._face import Command, Detector, NumpySession, Reply
from implantc.pipeline._face import commands as say
from implantc.recordings import ReadOptions, find_recordings
from implantc.sim._harness.qemu import QUIET_OPTIONS
from implantc.sim._projects.cases import made_up_cases, recorded_case
from implantc.sim._projects.files import copies, cortex_m_files, render

FORMAT_VERSION = 1

_KIND = "parity suite"
_RUNNER_FILES = ("implantc_vectors.h", "runner.c", "on_host.c", "on_qemu.c")
_LEAST_TIMEOUT_S = 300
_LARGE_BYTES = 200 * 2**20
_MOST_NAME_LETTERS = 48


class _Action(IntEnum):
    """As STEP_... in runner.c."""

    END = 0
    PUSH = 1
    GAP = 2
    SEIZURE_END = 3
    ENROLL = 4
    ENROLL_RESET = 5
    SAVE = 6
    RESTORE = 7
    SELF_TEST = 8

    def encode(self, argument: int = 0, status: int = 0) -> bytes:
        return struct.pack("<III", self, argument, status)

    def with_blob(self, blob: bytes, status: int) -> bytes:
        return self.encode(len(blob), status) + blob


def vectors(
    bundle: str | os.PathLike[str],
    data: Sequence[Any],
    output: str | os.PathLike[str],
    *,
    max_seconds: float | None = None,
    reading: ReadOptions | None = None,
) -> dict[str, Any]:
    """Write a CMake project that holds a bundle's C to the Python reference, with no Python.

    It has a case for each recording, and made-up ones for hard signals, gaps, marks, enrolment and
    the self-test. The expected results are the reference's: the bundle's C is not run here.
    """
    opened, folder = Bundle.open(bundle), Path(output)
    detector = opened.detector()
    check_replaceable(folder, _KIND)
    sources = find_recordings(data, reading or ReadOptions())
    made_up = made_up_cases(detector)
    cases: list[dict[str, Any]] = []
    with (
        atomic_folder(folder, _KIND) as draft,
        progress("Writing cases", len(sources) + len(made_up)) as advance,
    ):

        def add(title: str, batches: Iterable[list[Command]], recording: str | None) -> None:
            name = _case_name(len(cases) + 1, title)
            counts = _write_case(draft / "cases" / name, detector, batches)
            cases.append({"name": name, "recording": recording, **counts})
            advance(1)

        for source in sources:
            add(source.name, recorded_case(detector, source.open(), max_seconds), source.name)
            if not cases[-1]["windows"]:
                raise InputError(
                    f"{source.name} gives no whole window of {detector.pipeline.window.seconds:g} "
                    "s, so its case would check nothing; leave it out, or raise --max-seconds."
                )
        for title, commands in made_up.items():
            add(title, [commands], None)
        result = _write_project(draft, opened.name, detector, cases)

    if result["bytes"] > _LARGE_BYTES:
        log.warning(f"{folder} takes {result['bytes'] / 2**20:,.0f} MiB; --max-seconds cuts that.")
    return {**result, "folder": str(folder)}


def _case_name(number: int, title: str) -> str:
    """Safe for any file system and for CMake. The number keeps like titles apart."""
    words = "-".join(re.findall(r"[a-z0-9]+", title.lower()))
    return f"{number:03}-{words[-_MOST_NAME_LETTERS:]}".rstrip("-")


def _write_case(
    folder: Path, detector: Detector, batches: Iterable[list[Command]]
) -> dict[str, Any]:
    folder.mkdir(parents=True)
    session, windows = NumpySession(detector), 0
    with (
        (folder / "steps.bin").open("wb") as steps,
        (folder / "samples.bin").open("wb") as samples,
        (folder / "expected.bin").open("wb") as expected,
    ):
        for commands in batches:
            reply = session.send(commands)
            steps.writelines(_steps(commands, reply, samples))
            expected.write(reply.results.view(np.uint8).data)
            windows += len(reply.results)
        steps.write(_Action.END.encode(windows))
        frames = samples.tell() // (2 * detector.channels)
    return {
        "windows": windows,
        "seconds": frames / detector.rate_hz,
        "bytes": sum(file.stat().st_size for file in folder.iterdir()),
    }


def _steps(commands: Sequence[Command], reply: Reply, samples: BinaryIO) -> Iterator[bytes]:
    """Each command with what the reference answered. The samples go to a file of their own."""
    statuses, blobs = iter(reply.statuses), iter(reply.blobs)
    for command in commands:
        match command:
            case say.Push(frames):
                samples.write(frames.astype("<i2").tobytes())
                yield _Action.PUSH.encode(len(frames))
            case say.Skip(lost):
                yield _Action.GAP.encode(lost)
            case say.SeizureEnd():
                yield _Action.SEIZURE_END.encode()
            case say.Enroll(class_index):
                yield _Action.ENROLL.encode(class_index, next(statuses))
            case say.EnrollReset():
                yield _Action.ENROLL_RESET.encode(0, next(statuses))
            case say.Save():
                yield _Action.SAVE.with_blob(next(blobs), next(statuses))
            case say.Restore(blob):
                yield _Action.RESTORE.with_blob(blob, next(statuses))
            case say.SelfTest():
                yield _Action.SELF_TEST.encode(0, next(statuses))
            case _:
                raise TypeError(f"A parity suite has no step for {command}.")


def _write_project(
    draft: Path, name: str, detector: Detector, cases: list[dict[str, Any]]
) -> dict[str, Any]:
    layout = {
        "channels": detector.channels,
        "result_bytes": detector.result_dtype.itemsize,
        "save_bytes": detector.save_bytes,
        "fields": list(_fields(detector.result_dtype)),
    }
    result = {
        "bundle": name,
        "windows": sum(case["windows"] for case in cases),
        "bytes": sum(case["bytes"] for case in cases),
        "cases": cases,
    }
    described = {"format_version": FORMAT_VERSION, **result, "rate_hz": detector.rate_hz, **layout}
    cmake = render(
        "vectors-CMakeLists.txt",
        name=name,
        cases=cases,
        qemu_options=QUIET_OPTIONS,
        least_timeout_s=_LEAST_TIMEOUT_S,
    )
    files = {
        "CMakeLists.txt": cmake,
        "vectors.json": json.dumps(described, indent=2) + "\n",
        # Git must not take the cases for text, and change their line ends.
        ".gitattributes": "*.bin binary\n",
        "runner/implantc_layout.h": render("layout.h", **layout),
        **copies("runner", *(f"vectors/{file}" for file in _RUNNER_FILES), bundle_name=name),
        **cortex_m_files(),
    }
    write_files(draft, files)
    return result


def _fields(result: np.dtype[Any]) -> Iterator[dict[str, Any]]:
    """Every array of integers in a result. An array of events gives one for each member."""
    for stage, (array, offset, *_) in (result.fields or {}).items():
        members = array.base.fields or {"": (array.base, 0)}
        for member, (integer, within, *_) in members.items():
            yield {
                "stage": stage,
                "member": f".{member}" if member else "",
                "within": within,
                "offset": offset + within,
                "elements": math.prod(array.shape),
                "stride": array.base.itemsize,
                "width": integer.itemsize,
                "signed": integer.kind == "i",
            }
