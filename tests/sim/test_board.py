"""The bundle's example main in QEMU, with a timer interrupt pushing the samples."""

import dataclasses
import subprocess
import zlib

import numpy as np
import pytest

from implantc.export._bundle import Bundle
from implantc.pipeline._commands import Push, Skip
from implantc.pipeline._session import NumpySession
from implantc.sim._engines.bundles import Firmware
from implantc.sim._harness.qemu import BOARDS, board_image, qemu_command
from implantc.sim._targets import load_target
from support.bundles import with_code
from support.cprogram import CORES, TARGETS
from support.detectors import RATE_HZ, background, to_counts
from support.tools import need_program


@pytest.fixture(scope="module")
def samples():
    microvolts = background(60)
    microvolts[20 * RATE_HZ : 45 * RATE_HZ] /= 12
    return to_counts(microvolts)


def run_example(path, samples, core):
    """What the board printed: for each kind of line, a list of its fields."""
    need_program("qemu-system-arm")
    bundle = Bundle.open(path)
    firmware = Firmware(bundle, load_target(TARGETS[core]), "clang", whole=True)
    example = bundle.firmware_dir / "example"
    program = firmware.with_board_files("qemu/example_board.c").with_sources(
        {
            "example/main.c": (example / "main.c").read_text(),
            "include/board.h": (example / "board.h").read_text(),
        }
    )
    program = dataclasses.replace(program, flags=(f"-DBOARD_CLOCK_HZ={BOARDS[core].clock_hz}",))
    # A core of about 1 MHz, so that dozens of interrupts fall within the work of each window.
    command = qemu_command(board_image(program, core), core, instruction_shift=10)
    done = subprocess.run(command, input=samples.tobytes(), capture_output=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    printed = {"window": [], "event": [], "overruns": []}
    for kind, *fields in map(str.split, done.stdout.decode().splitlines()):
        pairs = (field.split("=") for field in fields)
        printed[kind].append({key: int(text) if text.isdigit() else text for key, text in pairs})
    return printed


def reference(path, samples):
    return NumpySession(Bundle.open(path).detector()).send([Push(samples)]).results


def crcs(results):
    return [zlib.crc32(row) for row in results.view(np.uint8).reshape(len(results), -1)]


@pytest.mark.parametrize("core", CORES)
def test_samples_pushed_by_an_interrupt_give_the_references_results(tiny, samples, core):
    printed, expected = run_example(tiny, samples, core), reference(tiny, samples)
    assert [window["crc"] for window in printed["window"]] == crcs(expected)
    states = [state for state in expected["events"]["state"].ravel() if state]
    assert states
    assert [event["state"] for event in printed["event"]] == states
    assert printed["overruns"] == [{"pushes": 0}]


def test_a_main_loop_that_falls_behind_reports_the_overrun(tiny, samples, tmp_path):
    # The third window takes some ten seconds of the board's time.
    stall = "for (volatile int i = detector->result.end_frame == 2070 ? 2000000 : 0; i > 0; i--) {}"
    printed = run_example(with_code(tiny, tmp_path, "tiny_stage_vote", stall), samples, "m4")
    windows = printed["window"]
    (after,) = (index for index, window in enumerate(windows) if window["lost_frames"])
    # Each push is one frame, so every lost frame is counted once by each side.
    assert printed["overruns"] == [{"pushes": windows[after]["lost_frames"]}]

    # The results are the reference's for a recording with that gap in it.
    resumed = windows[after]["end_frame"] - 5 * RATE_HZ
    lost = windows[after]["lost_frames"]
    commands = [Push(samples[: resumed - lost]), Skip(lost), Push(samples[resumed:])]
    expected = NumpySession(Bundle.open(tiny).detector()).send(commands).results
    assert [window["crc"] for window in windows] == crcs(expected)
