"""Enrolment in the firmware."""

import re
import zlib

import numpy as np
import pytest

from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.pipeline._commands import (
    Enroll,
    EnrollReset,
    Push,
    Restore,
    Save,
    SeizureEnd,
    SelfTest,
    Skip,
    Status,
)
from implantc.pipeline._detector import Detector
from implantc.pipeline._session import NumpySession
from implantc.sim import Firmware
from implantc.sim._replay.parity import Comparison
from support.bundles import reply_of
from support.detectors import RATE_HZ, background, to_counts, write_dense_network
from support.few_shot import ENROLLING, enrolling_bundle
from support.review import SANITISED, build_for_host, run


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return enrolling_bundle(tmp_path_factory.mktemp("enrolling"))


def signal(seconds, seed=0, rms_uv=20):
    return Push(to_counts(background(seconds, rms_uv=rms_uv, seed=seed)))


def with_word(blob, index, value):
    """Changed, with a CRC that is right for the change."""
    words = np.frombuffer(blob[:-4], "<i4").copy()
    words[index] = value
    return words.tobytes() + zlib.crc32(words.tobytes()).to_bytes(4, "little")


@pytest.fixture(scope="module")
def blobs(bundle):
    """Some that restore (plain, nearly full, with bytes to spare), and some that must not."""
    commands = [signal(1), Enroll(0), signal(1, 1, 3), Enroll(1), Save()]
    good = reply_of(bundle, "reference", commands).blobs[0]
    # The words: magic, version, identity, the two counts, and from the sixth on the sums.
    nearly_full = with_word(with_word(good, 3, 65_534), 5, -65_534 * 16_384)
    bad = [good[:-1], b"", good[:20] + bytes([good[20] ^ 1]) + good[21:]]
    changes = [(0, 0), (1, 2), (2, 0), (3, -1), (3, 65_536), (5, 16_385), (14, -(2**31))]
    return [good, nearly_full, good + b"more"], bad + [with_word(good, *item) for item in changes]


def script(seed, blobs):
    random = np.random.default_rng(seed)
    commands = [SelfTest(), Enroll(0), signal(9), SeizureEnd()]
    for index in range(60):
        commands.append(signal(random.uniform(0.1, 4), index, random.choice([2, 20, 200])))
        choices = [
            *([Enroll(number)] for number in (0, 0, 1, 1, 2)),
            [SeizureEnd()],
            [EnrollReset()],
            [EnrollReset(), SeizureEnd()],
            [Skip(int(random.choice([100, 2000, 2**32 - 1])))],
            *([Restore(kind[random.integers(len(kind))])] for kind in blobs),
        ]
        commands += [*choices[random.integers(len(choices))], Save()]
    return [*commands, Restore(blobs[0][1]), Enroll(0), Enroll(0), signal(2), Save()]


@pytest.mark.parametrize(
    ("engine", "target", "seed"),
    [
        *(("host", "nrf52840", seed) for seed in range(6)),
        ("tflm", "nrf52840", 6),
        ("sim", "nrf52840", 7),
        ("sim", "stm32u073", 8),
        ("qemu", "nrf52840", 9),
    ],
)
def test_a_session_that_enrols_part_way_gives_the_references_bits(
    bundle, blobs, engine, target, seed
):
    commands = script(seed, blobs)
    expected = reply_of(bundle, "reference", commands)
    reply = reply_of(bundle, engine, commands, target)
    comparison = Comparison("the script", RATE_HZ)
    comparison.add(expected, reply)
    assert comparison.parity.first is None
    assert (reply.statuses, reply.blobs) == (expected.statuses, expected.blobs)
    assert {Status.NO_WINDOW, Status.FULL} <= set(reply.statuses)
    assert {0, 1, 3} <= set(reply.results["prototypes_shots"].ravel())


def test_a_bad_blob_leaves_the_firmware_as_it_was(bundle, blobs):
    (good, *_), bad = blobs
    commands = [signal(1, 5), Enroll(1), Save(), *map(Restore, bad), Save(), Restore(good), Save()]
    reply = reply_of(bundle, "host", commands)
    assert reply.statuses[2:-3] == [Status.BAD_BLOB] * len(bad)
    assert reply.blobs[0] == reply.blobs[1] != reply.blobs[2] == good


def counts(firmware):
    return np.frombuffer(firmware.save(), "<i4")[3:5].tolist()


def test_day_zero_passes_over_a_flat_lead_and_the_next_seizure_serves(bundle):
    firmware = Firmware(bundle)
    firmware.push(signal(20).samples)
    firmware.seizure_end()
    firmware.push(np.zeros((20 * RATE_HZ, 2), np.int16))
    assert counts(firmware) == [0, 0]
    firmware.push(signal(20, 1).samples)
    firmware.seizure_end()
    firmware.push(signal(5, 2, rms_uv=200).samples)
    assert counts(firmware) == [3, 3]


def test_every_new_example_is_flagged_until_it_is_stored(bundle):
    firmware = Firmware(bundle)
    firmware.push(signal(2).samples)
    for _ in range(2):
        assert firmware.unsaved() == []
        firmware.enroll("pges")
        blob = firmware.save()
        assert firmware.unsaved() == ["enrolment"]
        firmware.mark_saved("enrolment")
    firmware.enroll_reset()
    assert firmware.unsaved() == ["enrolment"]
    firmware.restore(blob)
    assert firmware.unsaved() == []


def test_without_a_population_the_firmware_refuses_another_networks_enrolment(tmp_path):
    bare = re.sub(r"population = .*", "", ENROLLING)
    ours = enrolling_bundle(tmp_path, bare)
    # Another network, whose output has the same scale, as every sigmoid's has.
    network = write_dense_network(tmp_path / "other.onnx", (6, 8, 5), seed=1)
    options = {"calibrate": [tmp_path / "calibration.edf"], "pipeline": tmp_path / "pipeline.toml"}
    export(network, tmp_path / "theirs", **options)
    # What firmware of the first revision saved for our network.
    detector = Bundle.open(ours).detector()
    first = [each.model_copy(update={"revision": 1}) for each in detector.pipeline.stage]
    stored = NumpySession(Detector(detector.pipeline.with_stages(*first), detector.context.network))
    blobs = [reply_of(path, "reference", [Save()]).blobs[0] for path in (ours, tmp_path / "theirs")]
    reply = reply_of(ours, "host", [*map(Restore, blobs + stored.send([Save()]).blobs)])
    assert reply.statuses == [Status.OK, Status.BAD_BLOB, Status.OK]


SANITISED_MAIN = """
#include <stdio.h>
#include <stdlib.h>
#include "shots.h"

/* Restores a blob from an odd address, then enrols loud, quiet and flat windows. */
int main(void) {
    static shots_t detector;
    static uint8_t memory[1 + SHOTS_SAVE_BYTES];
    uint8_t *blob = memory + 1;
    shots_init(&detector);
    if (shots_restore(&detector, blob, fread(blob, 1, SHOTS_SAVE_BYTES, stdin)) != SHOTS_OK) {
        return 1;
    }
    for (unsigned window = 0; window < 40; window++) {
        while (shots_process(&detector) == NULL) {
            const int16_t sample = (int16_t)((rand() % 65536 - 32768) / (1 << window % 17));
            const int16_t frame[] = {sample, sample};
            shots_push(&detector, frame, 1);
        }
        if (window < 20) {
            shots_enroll(&detector, window % 3);
        } else if (window == 30) {
            shots_enroll_reset(&detector);
            shots_seizure_end(&detector);
        }
    }
    return shots_save(&detector, blob, SHOTS_SAVE_BYTES) != SHOTS_OK ||
           fwrite(blob, SHOTS_SAVE_BYTES, 1, stdout) != 1;
}
"""


def test_a_nearly_full_enrolment_and_day_zero_pass_the_sanitisers(bundle, blobs, tmp_path):
    (tmp_path / "main.c").write_text(SANITISED_MAIN)
    program = build_for_host(tmp_path / "main", [bundle], tmp_path / "main.c", flags=SANITISED)
    saved = run(program, input=blobs[0][1])
    assert np.frombuffer(saved, "<i4")[3:5].tolist() == [3, 3]
