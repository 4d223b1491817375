"""`implantc enroll`: a new bundle that starts with a patient's examples."""

import shutil

import numpy as np
import pytest

from implantc.pipeline._commands import (
    Enroll,
    EnrollReset,
    Push,
    Save,
    SeizureEnd,
    SelfTest,
    Status,
)
from support.bundles import reply_of
from support.detectors import RATE_HZ, background, tiny_bundle, to_counts, write_recording
from support.few_shot import enrolling_bundle, write_slow_waves


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return enrolling_bundle(tmp_path_factory.mktemp("enrolling"))


def test_enroll_writes_a_bundle_that_starts_as_if_the_chip_had_enrolled(cli, bundle, tmp_path):
    microvolts = np.concatenate([background(3), background(3, rms_uv=2)])
    recording = write_recording(tmp_path / "own.edf", microvolts, [(3, 3, "PGES")])
    own, blob = tmp_path / "own", tmp_path / "own.bin"
    done = cli("enroll", bundle, recording, "--shots", 3, "-o", own, "--blob", blob, "--json")
    assert [item["examples"] for item in done.json["classes"]] == [3, 3]

    windows = map(Push, np.split(to_counts(microvolts), 6))
    by_hand = [item for n, window in enumerate(windows) for item in (window, Enroll(n // 3))]
    expected = reply_of(bundle, "host", [*by_hand, Save()]).blobs[0]
    reply = reply_of(own, "host", [SelfTest(), Save(), *by_hand[::2], EnrollReset(), Save()])
    assert reply.statuses[0] == Status.OK
    assert reply.blobs[0] == expected == blob.read_bytes()
    assert reply.results["decision"].ravel().tolist() == [0, 0, 0, 1, 1, 1]
    assert reply.blobs[1] == reply_of(bundle, "host", [Save()]).blobs[0]


def test_enroll_replaces_the_examples_unless_told_to_add(cli, bundle, tmp_path):
    own = shutil.copytree(bundle, tmp_path / "own")
    recording = write_slow_waves(tmp_path / "own.edf", seed=0)
    counts = [
        cli("enroll", own, recording, "--shots", 4, "-o", own, "--json", *more).json["classes"][1]
        for more in ([], ["--add"], [])
    ]
    assert [item["examples"] for item in counts] == [4, 8, 4]


def test_enroll_on_day_zero_does_what_the_firmware_does_with_a_mark(cli, bundle, tmp_path):
    microvolts = np.concatenate([background(12), background(5, rms_uv=2)])
    recording = write_recording(tmp_path / "own.edf", microvolts, [(9, 3, "seizure")])
    blob = tmp_path / "own.bin"
    options = ["--shots=3", "--day-zero", "-o", tmp_path / "own", "--blob", blob]
    assert cli("enroll", bundle, recording, *options).status == 0
    before, after = map(Push, np.split(to_counts(microvolts), [12 * RATE_HZ]))
    reply = reply_of(bundle, "host", [before, SeizureEnd(), after, Save()])
    assert reply.results["prototypes_shots"][-1] == 3
    assert blob.read_bytes() == reply.blobs[0]


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        (
            [(2, 3, "seizure")],
            [],
            "No whole window of the recordings is 'pges' (their labels: seiz",
        ),
        ([(0, 10, "PGES")], [], "No whole window of the recordings is 'background'"),
        ([(2, 3, "seizure")], ["--day-zero"], "with 14 s before its end"),
        ([(2, 3, "PGES")], ["--shots", 0], "'shots' is 0"),
    ],
)
def test_enroll_says_what_the_recordings_lack(cli, bundle, tmp_path, events, options, message):
    recording = write_recording(tmp_path / "own.edf", background(10), events)
    done = cli("enroll", bundle, recording, "-o", tmp_path / "own", *options)
    assert (done.status, message in done.err) == (2, True), done.err
    assert not (tmp_path / "own").exists()


def test_enroll_refuses_a_bundle_without_prototypes(cli, tmp_path):
    done = cli(
        "enroll", tiny_bundle(tmp_path), tmp_path / "calibration.edf", "-o", tmp_path / "own"
    )
    assert (done.status, "no 'prototypes' stage" in done.err) == (2, True)


def test_enroll_never_overwrites_edited_c(cli, bundle, tmp_path):
    own = shutil.copytree(bundle, tmp_path / "own")
    source = own / "firmware/src/shots.c"
    source.write_text(edited := source.read_text() + "/* mine */\n")
    done = cli("enroll", own, write_slow_waves(tmp_path / "own.edf", seed=0), "-o", own)
    assert (done.status, source.read_text()) == (2, edited)
