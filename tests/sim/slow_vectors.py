"""The parity suite that `implantc vectors` writes, built and run as its user would.

.ci/check_projects runs this file.
"""

import re
import shutil
import subprocess

import numpy as np
import pytest

from implantc.core import InputError
from implantc.export._bundle import Bundle
from implantc.pipeline._commands import Push
from implantc.pipeline._session import NumpySession
from implantc.sim._projects.vectors import vectors
from support.bundles import contents
from support.detectors import background, write_recording
from support.review import STRICT, run
from support.tools import need_program


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "Night 1.edf"
    return write_recording(path, background(30), [(2, 8, "seizure")])


def build(suite, bundle, folder, *options):
    need_program("cmake")
    run("cmake", "-S", suite, "-B", folder, f"-DIMPLANTC_BUNDLE={bundle}", *options)
    run("cmake", "--build", folder)
    return folder


def failures(folder):
    """What each failing case printed, by its name."""
    command = ["ctest", "--test-dir", folder, "--output-on-failure", "--no-tests=error"]
    done = subprocess.run(command, capture_output=True, text=True)
    found = dict(re.findall(r"#\d+: \d+-(\S+) \.*\*\*\*.*\n(?:qemu.*\n)?(.*)", done.stdout))
    assert bool(done.returncode) == bool(found), done.stdout + done.stderr
    return found


@pytest.fixture(scope="module")
def built(bridging, recording, tmp_path_factory):
    """A folder with a copy of the bundle, its suite, and a build of that for this computer."""
    folder = tmp_path_factory.mktemp("with a space")
    vectors(shutil.copytree(bridging, folder / "bundle"), [recording], folder / "suite")
    build(
        folder / "suite", folder / "bundle", folder / "build", f"-DCMAKE_C_FLAGS={' '.join(STRICT)}"
    )
    return folder


def failures_with(built, file, old, new):
    path = built / "bundle/firmware/src" / file
    text = path.read_text()
    assert old in text
    try:
        path.write_text(text.replace(old, new, 1))
        run("cmake", "--build", built / "build")
        return failures(built / "build")
    finally:
        path.write_text(text)
        run("cmake", "--build", built / "build")


def test_the_bundles_c_passes_every_case(built):
    assert failures(built / "build") == {}
    names = {case.name.partition("-")[2] for case in (built / "suite/cases").iterdir()}
    assert {"night-1-edf", "flat-line", "gaps", "seizure-and-suppression"} <= names


def test_a_failure_names_the_window_and_the_stage(built):
    start = "tiny_stage_score(tiny_t *detector) {"
    wrong = f"{start} if (detector->result.end_frame > 2500) return;"
    found = failures_with(built, "tiny.c", start, wrong)
    assert found["night-1-edf"].startswith(
        "FAILED in window 3 (ending at frame 2587), at stage 'score', element 0: expected "
    )


def test_only_the_made_up_case_catches_a_fault_in_gaps(built):
    found = failures_with(
        built, "tiny.c", "&detector->queue, frames)", "&detector->queue, 1 & frames)"
    )
    assert list(found) == ["gaps"]


def test_a_case_that_is_cut_short_fails(built):
    for file in next(built.glob("suite/cases/*night*")).iterdir():
        whole = file.read_bytes()
        file.write_bytes(whole[:-4])
        found = failures(built / "build")
        file.write_bytes(whole)
        assert list(found) == ["night-1-edf"], file.name


def test_its_files_hold_the_samples_and_the_references_results(built, bridging):
    case, detector = next(built.glob("suite/cases/*noise")), Bundle.open(bridging).detector()
    samples = np.fromfile(case / "samples.bin", "<i2").reshape(-1, 2)
    expected = np.fromfile(case / "expected.bin", detector.result_dtype)
    assert len(expected) == 4
    assert np.array_equal(expected, NumpySession(detector).send([Push(samples)]).results)


def test_a_stored_bundle_passes_under_qemu(stored, recording, tmp_path):
    need_program("arm-none-eabi-gcc")
    need_program("qemu-system-arm")
    vectors(stored, [recording], tmp_path / "suite")
    options = ["--toolchain", "cortex-m.cmake", "-DCORE=cortex-m0plus"]
    folder = build(tmp_path / "suite", stored, tmp_path / "build", *options)
    assert failures(folder) == {}

    (steps,) = tmp_path.glob("suite/cases/*enrolment/steps.bin")
    content = bytearray(steps.read_bytes())
    content[-13] ^= 1  # the last byte of the last enrolment that it should save
    steps.write_bytes(content)
    assert "_save gives other bytes" in failures(folder)["enrolment"]


def test_the_same_input_gives_the_same_suite(built, bridging, recording, tmp_path):
    vectors(bridging, [recording], tmp_path)
    assert contents(tmp_path) == contents(built / "suite")


def test_a_recording_without_a_window_is_refused_and_leaves_nothing(bridging, recording, tmp_path):
    with pytest.raises(InputError, match="would check nothing"):
        vectors(bridging, [recording], tmp_path / "suite", max_seconds=2)
    assert list(tmp_path.iterdir()) == []
