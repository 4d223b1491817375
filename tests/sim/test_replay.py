import re
import shutil

import numpy as np
import pytest

from implantc.core import InputError
from implantc.pipeline._commands import Reply, Status
from implantc.pipeline._playback import commands_for
from implantc.sim._replay.parity import Comparison
from support.detectors import EVERY_STAGE, background, tiny_bundle, write_recording
from support.recording_files import channel, sine, write_edf
from support.tools import need_module, need_program

ALL_ENGINES = "reference,host,tflm,sim,qemu"
# The fifth number of the last layer's weights, in the packing of each kind of core.
WEIGHT = r"(layer1_\w*(?:weights|table)\[\d+\][^=;]*= \{\s*(?:\w+,\s*){4})(\d+)"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("data") / "night.edf", seed=3)


def spoiled(bundle, tmp_path, file, pattern, change):
    copy = shutil.copytree(bundle, tmp_path / "spoiled")
    source = copy / "firmware/src" / file
    text, count = re.subn(pattern, change, source.read_text())
    assert count
    source.write_text(text)
    return copy


def test_five_engines_give_the_same_bits(cli, tiny, recording):
    need_program("qemu-system-arm")
    need_module("tflite_micro")
    outcome = cli("replay", tiny, recording, "--engines", ALL_ENGINES, "--json")
    assert outcome.status == 0, outcome.err
    result = outcome.json
    assert result["windows"] == 47
    found = {
        name: (item["compared_with"], item["windows"], item["mismatches"])
        for name, item in result["parity"].items()
    }
    others = dict.fromkeys(["tflm", "host", "sim", "qemu"], ("reference", 47, 0))
    assert found == {"reference": (None, 47, 0), **others}
    (event,) = [e for e in result["events"] if 0 < 70 - e["onset_s"] < e["duration_s"]]
    assert (event["recording"], event["label"]) == ("night.edf", "pges")
    assert result["scores"]["pges"]["found"] == 1
    assert result["cost"]["within_budget"] is True


@pytest.mark.parametrize("engine", ["host", "sim", "qemu"])
@pytest.mark.parametrize(
    ("file", "pattern", "stage"),
    [
        ("tiny_net.c", WEIGHT, "network"),
        ("tiny.c", r"(filter_coefficients\[\d+\] = \{\s*)(-?\d+)", "window"),
    ],
    ids=["a weight", "a filter coefficient"],
)
def test_a_spoiled_constant_is_caught(cli, tiny, recording, tmp_path, engine, file, pattern, stage):
    if engine == "qemu":
        need_program("qemu-system-arm")
    copy = spoiled(tiny, tmp_path, file, pattern, lambda match: f"{match[1]}{int(match[2]) ^ 64}")
    outcome = cli("replay", copy, recording, "--engines", f"reference,{engine}")
    assert outcome.status == 1
    assert re.search(
        rf"{engine} first differs in window \d+ .* at stage '{stage}', element \[.*\]: "
        rf"reference has -?\d+, and {engine} has -?\d+",
        outcome.err,
    )
    assert f"firmware/src/{file}" in outcome.err


def test_an_error_part_way_does_not_hide_an_earlier_mismatch(
    cli, tiny, recording, tmp_path, monkeypatch
):
    def breaking(*arguments):
        yield from commands_for(*arguments)
        raise InputError("The recording is cut short.")

    monkeypatch.setattr("implantc.pipeline._playback.commands_for", breaking)
    copy = spoiled(tiny, tmp_path, "tiny_net.c", WEIGHT, lambda m: f"{m[1]}{int(m[2]) ^ 64}")
    outcome = cli("replay", copy, recording, "--engines", "reference,host")
    assert outcome.status == 1
    assert "cut short. Before that, host first differs in window" in outcome.err


def test_a_bundle_over_its_budget_fails(cli, tiny, recording):
    outcome = cli("replay", tiny, recording, "--engines", "host", "--max-ram", 1000, "--json")
    assert outcome.status == 1
    assert outcome.json["cost"]["within_budget"] is False
    assert "RAM" in outcome.err


def test_a_pause_reaches_the_firmware_as_a_gap_and_is_never_suppression(cli, tmp_path):
    signals = [channel(name, sine(40, 256)) for name in ("Fp2-F8", "T8-F8")]
    starts = [*range(20), *range(80, 100)]
    notes = [(5, 12, "seizure"), (90, 5, "PGES")]
    paused = write_edf(tmp_path / "paused.edf", signals, records=40, starts=starts, notes=notes)
    alarm = tiny_bundle(tmp_path, name="full", pipeline=EVERY_STAGE)
    outcome = cli(
        "replay", alarm, paused, "--engines", "reference,host", "--seizure-marks", "--json"
    )
    assert outcome.status == 0
    assert (outcome.json["windows"], outcome.json["seconds"]) == (2 * 7, 40)
    assert outcome.json["recordings"][0]["duration_s"] == 100
    assert outcome.json["scores"]["pges"]["labelled"] == 1
    events = [event for event in outcome.json["events"] if event["label"] != "pges"]
    assert [(e["label"], e["onset_s"], e["duration_s"]) for e in events] == [
        ("lost_packets", 20, 60)
    ]


def test_one_engine_is_not_called_parity(cli, tiny, recording):
    command = "replay", tiny, recording, "--engines", "host", "--max-seconds", 10
    printed, in_json = cli(*command), cli(*command, "--json")
    assert "3 windows" in printed.out
    assert "mismatches" not in printed.out
    assert "nothing was compared" in printed.err
    assert "nothing was compared" in in_json.err
    assert in_json.json["parity"] == {
        "host": {"compared_with": None, "windows": 3, "mismatches": 0, "stages": {}, "first": None}
    }


def test_lost_windows_statuses_and_blobs_are_mismatches():
    results = np.zeros(3, [("end_frame", np.uint64)])
    expected = Reply(results, [Status.OK], [b"a"])
    for actual, element in [
        (Reply(results[:2], [Status.OK], [b"a"]), "count"),
        (Reply(results, [Status.FULL], [b"a"]), "status"),
        (Reply(results, [Status.OK], [b"b"]), "saved bytes"),
    ]:
        comparison = Comparison("x", 207)
        comparison.add(expected, actual)
        assert (comparison.parity.mismatches, comparison.parity.first.element) == (1, element)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--engines", "hots"], "did you mean 'host'"),
        (["--channels", "Fp2-F8,C3-P3"], "C3"),
        (["--max-seconds", "3"], "no whole window"),
        (["--max-seconds", "-1"], "max_seconds"),
        (["--enroll", "3"], "no stage that enrols"),
        (["--target", "nrf5284"], "nrf52840"),
    ],
)
def test_a_bad_option_gets_one_sentence(cli, tiny, recording, options, complaint):
    outcome = cli("replay", tiny, recording, "--engines", "reference", *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert complaint in outcome.err
    assert outcome.err.count("\n") == 1


def test_bad_recordings_get_one_sentence(cli, tiny, tmp_path):
    (tmp_path / "page.edf").write_text("<html>Not found</html>")
    write_recording(tmp_path / "short.edf", background(4))
    for name in ("page.edf", "short.edf", "absent.edf"):
        outcome = cli("replay", tiny, tmp_path / name, "--engines", "reference")
        assert outcome.status == 2
        assert name in outcome.err
        assert outcome.err.count("\n") == 1


def test_time_in_no_window_is_counted_and_warned_of(cli, tiny, tmp_path):
    for name, lost in (("whole", []), ("blind", range(1000, 12_420, 1014)), ("half", [3105, 4000])):
        values = background(60)
        values[list(lost)] = np.nan
        np.save(tmp_path / f"{name}.npy", values)
    (tmp_path / "blind_events.csv").write_text("onset,duration,label\n20,20,PGES\n")
    options = ["--engines", "reference,host", "--rate", 207, "--unit", "uV", "--json"]
    outcome = cli("replay", tiny, tmp_path, *options, "-o", tmp_path / "out")
    unwatched = {one["name"]: one["unwatched_s"] for one in outcome.json["recordings"]}
    assert unwatched == pytest.approx({"blind.npy": 60, "half.npy": 5, "whole.npy": 0}, abs=0.02)
    assert outcome.json["unwatched_s"] == pytest.approx(65, abs=0.02)
    assert (outcome.status, outcome.json["scores"]["pges"]["missed"]) == (0, 1)
    assert "blind.npy gives no window" in outcome.err and "lies in no window" not in outcome.err

    values[5000:12_000:1000] = np.nan
    np.save(tmp_path / "half.npy", values)
    assert (
        "of it (40 s) lies in no window" in cli("replay", tiny, tmp_path / "half.npy", *options).err
    )
