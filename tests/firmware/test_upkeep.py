"""Settings, the log and checkpoints in the firmware."""

import struct
import zlib

import numpy as np
import pytest

from implantc.core import InputError
from implantc.export._bundle import Bundle
from implantc.pipeline import _commands as say
from implantc.pipeline._commands import Status
from implantc.pipeline._session import NumpySession
from implantc.pipeline._upkeep import Upkeep
from implantc.sim import Firmware, inspect_log
from implantc.sim._engines import open_session
from implantc.sim._replay.parity import Comparison
from support.bundles import reply_of
from support.detectors import RATE_HZ, background, eventful_signal, to_counts
from support.review import SANITISED, build_for_host, run


def resealed(blob, offset, word):
    body = blob[:offset] + struct.pack("<i", word) + blob[offset + 4 : -4]
    return body + zlib.crc32(body).to_bytes(4, "little")


def life(bundle, seed, pieces):
    """Every kind of signal, with changes of settings, gaps, marks and resets between."""
    detector, random = Bundle.open(bundle).detector(), np.random.default_rng(seed)
    settings, reference = Upkeep.of(detector).settings.all, NumpySession(detector)
    script, slots = [], [b"", b""]

    def do(*commands):
        script.extend(commands)
        return reference.send(commands).blobs

    do(say.SetTime(1_800_000_000_000 + seed), say.Resume(b"", b""))
    for number, stretch in enumerate(eventful_signal(seed, pieces)):
        index = int(random.integers(len(settings)))
        lowest, highest = settings[index].integer_range
        value = random.choice([lowest - 1, lowest, random.integers(lowest, highest), highest + 1])
        between = [say.SeizureEnd(), say.Skip(int(random.integers(3000)))][random.integers(2)]
        do(say.Push(stretch), say.SetSetting(index, int(min(value, 2**31 - 1))), between)
        saved, _, slots[number % 2] = do(say.SaveSettings(), say.ReadLog(), say.SaveCheckpoint())
        if number % 3 == 2:
            do(say.Resume(*slots), say.Init(), say.RestoreSettings(saved[:-1]))
            do(
                say.RestoreSettings(resealed(saved, 12, -(2**31))),
                say.RestoreSettings(saved + b"+"),
            )
            if random.integers(2):
                slots[number % 2] = slots[number % 2][:40]
            do(say.Resume(*slots), say.Skip(int(random.choice([0, 200, 9000]))))
    do(say.SetSetting(len(settings), 1), say.SetTime(2**40), say.ReadLog(), say.SaveCheckpoint())
    return script


@pytest.mark.parametrize("name", ["kept_bundle", "worn_bundle"])
@pytest.mark.parametrize(
    ("engine", "target", "seed", "pieces"),
    [
        *(("host", "nrf52840", seed, 30) for seed in range(3)),
        ("sim", "stm32u073", 3, 7),
        ("qemu", "nrf52840", 4, 7),
    ],
)
def test_a_life_of_changes_and_resets_gives_the_references_bits(
    request, name, engine, target, seed, pieces
):
    bundle = request.getfixturevalue(name)
    script = life(bundle, seed, pieces)
    reply, comparison = reply_of(bundle, engine, script, target), Comparison("a life", RATE_HZ)
    comparison.add(reply_of(bundle, "reference", script), reply)
    assert comparison.parity.first is None
    assert set(reply.statuses) == {Status.OK, Status.BAD_ARGUMENT, Status.BAD_BLOB}


@pytest.mark.parametrize("engine", ["reference", "host", "sim"])
def test_a_bundle_without_them_says_so(full_bundle, engine):
    commands = [say.SetSetting(0, 1), say.SaveSettings(), say.RestoreSettings(b"x"), say.SetTime(1)]
    commands += [say.ReadLog(), say.SaveCheckpoint(), say.Resume(b"x")]
    reply = reply_of(full_bundle, engine, commands)
    assert (reply.statuses, reply.blobs) == ([Status.UNSUPPORTED] * 7, [b""] * 3)


def test_a_changed_setting_does_what_exporting_that_value_would(kept_bundle):
    detector = Bundle.open(kept_bundle).detector()
    signal = [say.SeizureEnd(), *map(say.Push, eventful_signal(1))]
    exported = NumpySession(detector).send(signal).results
    changed = 0
    for index, setting in enumerate(Upkeep.of(detector).settings.all):
        stages = list(detector.pipeline.stage)
        place = [stage.title for stage in stages].index(setting.stage)
        value, old = setting.lowest + 0.1, getattr(stages[place], setting.key)
        if isinstance(old, tuple):
            at = int(setting.name.rpartition(".")[2]) - 1
            update = {setting.key: (*old[:at], value, *old[at + 1 :])}
        else:
            update = {setting.key: value}
        stages[place] = stages[place].model_copy(update=update)
        anew = type(detector)(detector.pipeline.with_stages(*stages), detector.context.network)
        with open_session(Bundle.open(kept_bundle), "host") as chip:
            turned = chip.send([say.SetSetting(index, setting.knob.to_integer(value)), *signal])
        expected = NumpySession(anew).send(signal).results
        assert np.array_equal(turned.results, expected), setting.name
        changed += not np.array_equal(expected, exported)
    assert changed >= 9


def push(firmware, seconds, rms_uv=20):
    return firmware.push(to_counts(background(seconds, rms_uv=rms_uv)))


def test_a_write_cut_at_any_byte_or_any_flipped_bit_leaves_the_earlier_checkpoint(worn_bundle):
    firmware, blobs, slots = Firmware(worn_bundle), [], []
    for _ in range(3):
        push(firmware, 10)
        slot, blob = firmware.checkpoint()
        slots.append(slot)
        blobs.append(blob)
    oldest, earlier, latest = blobs
    assert slots == [1, 0, 1]

    def resumed_at(written):
        firmware.init()
        firmware.resume(earlier, written)
        slot, blob = firmware.checkpoint()
        return struct.unpack_from("<Q", blob, 28)[0] // RATE_HZ, slot

    assert resumed_at(latest) == (30, 0)
    torn = [
        latest[:cut] + rest[cut:]
        for cut in range(len(latest))
        for rest in (oldest, b"\xff" * len(latest))
    ]
    bits = int.from_bytes(latest, "little")
    flipped = [(bits ^ 1 << bit).to_bytes(len(latest), "little") for bit in range(8 * len(latest))]
    # The next one must then go over the damaged slot, and not over the only sound one.
    assert {resumed_at(blob) for blob in torn + flipped if blob != latest} == {(20, 1)}


def test_another_detectors_checkpoint_and_settings_are_refused(kept_bundle, worn_bundle):
    ours, theirs = Firmware(worn_bundle), Firmware(kept_bundle)
    with pytest.raises(InputError, match="another detector's"):
        ours.resume(theirs.checkpoint()[1] + bytes(999))
    with pytest.raises(InputError, match="another detector's"):
        ours.settings_restore(theirs.settings_save() + bytes(999))


def test_settings_are_set_in_physical_units_and_flagged_until_they_are_stored(worn_bundle):
    firmware = Firmware(worn_bundle)
    assert (firmware.get("postictal.limit_uv"), firmware.unsaved()) == (10, [])
    firmware.set("postictal.alarm_seconds.2", 42.5)
    blob = firmware.settings_save()
    assert firmware.unsaved() == ["settings"]
    firmware.mark_saved("settings")
    assert firmware.unsaved() == []
    with pytest.raises(InputError, match=r"from 0\.5 to 100 s"):
        firmware.set("postictal.alarm_seconds.2", 101)
    firmware.init()
    assert firmware.get("postictal.alarm_seconds.2") == 20
    firmware.settings_restore(blob)
    assert (firmware.get("postictal.alarm_seconds.2"), firmware.unsaved()) == (42.5, [])


def test_a_storm_of_faults_cannot_push_an_alarm_out_of_the_log(worn_bundle, tmp_path):
    firmware = Firmware(worn_bundle)
    firmware.set("decision.value", 1000)  # so that the random network raises no events
    push(firmware, 40)
    firmware.log_set_time(1_798_761_600_000)  # the start of 2027
    firmware.seizure_end()
    push(firmware, 25, rms_uv=1.5)
    for _ in range(12):
        push(firmware, 20)
        firmware.gap(RATE_HZ)
    firmware.push(np.zeros((20 * RATE_HZ, 2), np.int16))
    (tmp_path / "log.bin").write_bytes(firmware.log_read())
    log = inspect_log(tmp_path / "log.bin")
    (alarm,) = (event for event in log["events"] if event["label"] == "quiet")
    assert (alarm["onset_s"], alarm["duration_s"]) == pytest.approx((40, 25), abs=1.5)
    assert (alarm["level"], alarm["going_on"]) == (2, False)
    assert "2026-12-31T23:59:58" < alarm["time"] < "2027-01-01T00:00:02"
    assert [e["going_on"] for e in log["events"] if e["label"] == "dead_lead"] == [True]
    health = log["health"]
    assert (health["gaps"], health["overwritten_faults"], health["resets"]) == (12, 10, 0)
    assert health["lost_s"] == pytest.approx(12, abs=0.01)
    assert 20 + 12 <= health["faulty_s"] <= 20 + 12 * 5


SANITISED_MAIN = """
#include <stdio.h>
#include "full.h"
#define CHECK(condition) if (!(condition)) { return __LINE__; }

int main(void) {
    static full_t detector;
    static int16_t frames[2 * FULL_QUEUE_FRAMES * FULL_CHANNELS];
    static uint8_t kept[1 + FULL_CHECKPOINT_BYTES], log[1 + FULL_LOG_BYTES];
    static uint8_t settings[1 + FULL_SETTINGS_BYTES];
    unsigned slot;
    CHECK(full_self_test(&detector) == FULL_OK);
    for (int life = 0; life < 3; life++) {
        CHECK(full_push(&detector, frames, 2 * FULL_QUEUE_FRAMES) == FULL_OVERRUN);
        while (full_process(&detector) != NULL) {
        }
        CHECK(full_checkpoint(&detector, kept + 1, 20, &slot) == FULL_BAD_ARGUMENT);
        CHECK(full_checkpoint(&detector, kept + 1, FULL_CHECKPOINT_BYTES, &slot) == FULL_OK);
        full_init(&detector);
        CHECK(full_resume(&detector, NULL, kept + 1, FULL_CHECKPOINT_BYTES) == FULL_OK);
    }
    CHECK(full_settings_save(&detector, settings + 1, FULL_SETTINGS_BYTES) == FULL_OK);
    detector.settings[FULL_SETTING_POSTICTAL_LIMIT_UV] ^= 4; /* as a cosmic ray would */
    CHECK(!full_settings_intact(&detector));
    CHECK(full_set(&detector, FULL_SETTING_LOUD_VALUE, 1) == FULL_BAD_CONSTANTS);
    CHECK(full_settings_restore(&detector, settings + 1, FULL_SETTINGS_BYTES) == FULL_OK);
    CHECK(full_settings_intact(&detector));
    CHECK(full_log_read(&detector, log + 1, FULL_LOG_BYTES) == FULL_OK);
    return fwrite(log + 1, FULL_LOG_BYTES, 1, stdout) != 1;
}
"""


def test_overruns_are_counted_across_resets_and_damaged_settings_are_noticed(worn_bundle, tmp_path):
    (tmp_path / "main.c").write_text(SANITISED_MAIN)
    program = build_for_host(tmp_path / "main", [worn_bundle], tmp_path / "main.c", flags=SANITISED)
    (tmp_path / "log.bin").write_bytes(run(program))
    health = inspect_log(tmp_path / "log.bin")["health"]
    assert (health["overruns"], health["resets"], health["until"]) == (3, 3, None)
