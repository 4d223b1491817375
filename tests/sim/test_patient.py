"""A patient's device: configure, tune, replay with resets, and inspect on a log."""

import csv
import re

import numpy as np
import pytest

from implantc.core import InputError
from implantc.export import configure, export
from implantc.sim import Firmware, replay, tune
from implantc.sim._tune.sweep import _suggestion
from support.detectors import NAIVE_ALARM, background, tiny_bundle, to_counts, write_recording
from support.waves import active, quiet

PIPELINE = NAIVE_ALARM + (
    """adjustable.value = [0.5, 30.5]

[[stage]]
kind = "vote"
seconds = 10

[[stage]]
kind = "events"
label = "pges"
alarm_seconds = [50]
adjustable.alarm_seconds = [10, 200]

[log]

[checkpoint]
"""
)


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return tiny_bundle(tmp_path_factory.mktemp("naive"), pipeline=PIPELINE)


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shipped") / "bundle"
    export("subq-pges", folder)
    return folder


def write_night(path, lead_s=100):
    labels = [(lead_s - 40, 40, "seizure"), (lead_s, 90, "PGES")]
    return write_recording(path, np.concatenate([active(lead_s), quiet(90), active(50)]), labels)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return write_night(tmp_path_factory.mktemp("data") / "night.edf")


def pges(result):
    return [event for event in result["events"] if event["label"] == "pges"]


def test_a_configured_blob_changes_a_replay_on_every_engine(cli, bundle, night, tmp_path):
    blob, second = tmp_path / "one.bin", tmp_path / "two.bin"
    assert (
        cli("configure", bundle, "--set", "events.alarm_seconds = 20", "--blob", blob).status == 0
    )
    options = "--engines", "reference,host,float", "--json"
    before, after = (
        cli("replay", bundle, night, *options, *more).json for more in ([], ["--settings", blob])
    )
    assert after["passed"]
    assert pges(before)[0]["alarms_s"][1] - pges(after)[0]["alarms_s"][1] == pytest.approx(
        30, abs=0.1
    )

    listed = configure(bundle, {"decision.value": 0.5}, blob=second, settings=blob)["settings"]
    assert [(item["value"], item["exported"]) for item in listed] == [(0.5, 6), (20, 50)]
    deaf = replay(bundle, [night], engines=["reference"], settings=second, output=tmp_path / "page")
    assert deaf["scores"]["pges"]["found"] == deaf["float"]["scores"]["pges"]["found"] == 0


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("decision.valeu=1", "did you mean 'decision.value'"),
        ("decision.value=31", "from 0.5 to 30.5"),
        ("decision.value=nan", "from 0.5 to 30.5"),
        ("decision.value=1,5", "a bare number"),
        ("decision.value", "a bare number"),
    ],
)
def test_a_bad_value_is_refused_and_nothing_is_written(cli, bundle, tmp_path, change, complaint):
    outcome = cli("configure", bundle, "--set", change, "--blob", tmp_path / "blob")
    assert (outcome.status, complaint in outcome.err) == (2, True)
    assert not (tmp_path / "blob").exists()


def test_a_wrong_file_of_settings_says_what_is_wrong(bundle, shipped, night, tmp_path):
    configure(shipped, blob=tmp_path / "blob")
    theirs, ours = (tmp_path / "blob").read_bytes(), Firmware(bundle).settings_save()
    for content, complaint in (
        (theirs, "another model"),
        (ours[:-1], "damaged or cut short"),
        (ours[:4] + b"\x09" + ours[5:], "upgrade implantc"),
        (Firmware(bundle).log_read(), "holds a log"),
        (b"decision.value = 3", "nothing that the firmware saves"),
    ):
        (tmp_path / "blob").write_bytes(content)
        with pytest.raises(InputError, match=complaint):
            replay(bundle, [night], settings=tmp_path / "blob")


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("adjustable.valeu = [1, 9]", "did you mean 'value'"),
        ("adjustable.value = [7, 9]", "is 6, outside its `adjustable` range of 7 to 9"),
        ("adjustable.value = [9, 1]", "outside its `adjustable` range"),
        ('[[stage]]\nkind = "vote"\nseconds = 9\nadjustable.seconds = [5, 20]', "no key that can"),
        (
            '[[stage]]\nkind = "arm"\nadjustable.seconds = [0, 99]',
            "too wide: input should be greater",
        ),
    ],
)
def test_a_bad_range_is_refused_at_export(tmp_path, line, complaint):
    with pytest.raises(InputError, match=complaint):
        tiny_bundle(tmp_path, pipeline=NAIVE_ALARM + line)


def test_a_bundle_without_them_says_what_to_add(cli, night, tmp_path):
    plain = tiny_bundle(tmp_path)
    assert "adjustable.value" in cli("configure", plain).err
    assert "[checkpoint]" in cli("replay", plain, night, "--reset-every", 60).err


@pytest.mark.parametrize("lead_s", [100, 111, 118, 120, 123, 149])
@pytest.mark.parametrize("name", ["bundle", "shipped"])
def test_with_a_reset_every_minute_90_s_of_suppression_is_one_event(
    request, name, lead_s, tmp_path
):
    night = write_night(tmp_path / "night.edf", lead_s)
    options = {"engines": ["reference", "host"], "seizure_marks": True, "reset_every": 60}
    result = replay(request.getfixturevalue(name), [night], **options)
    (event,) = pges(result)
    assert result["passed"]
    assert result["unwatched_s"] >= 3
    assert (event["onset_s"], event["duration_s"]) == pytest.approx((lead_s, 90), abs=12)


def test_tune_suggests_a_value_between_missing_events_and_false_alarms(cli, bundle, tmp_path):
    pieces = active(60), quiet(40, rms_uv=9), active(60), quiet(40, rms_uv=19), active(60)
    night = write_recording(tmp_path / "night.edf", np.concatenate(pieces), [(60, 40, "PGES")])
    outcome = cli("tune", bundle, night, "-o", tmp_path / "tuned", "--json")
    rows, suggested = outcome.json["results"], outcome.json["suggested"]
    assert (rows[0]["found"], any(row["false_alarms"] for row in rows)) == (0, True)
    assert 9 < suggested < 19
    assert (tmp_path / "tuned/tune.png").read_bytes().startswith(b"\x89PNG")
    score = replay(bundle, [night], engines=["host"], settings=tmp_path / "tuned/settings.bin")
    assert (score["scores"]["pges"]["found"], score["scores"]["pges"]["false_alarms"]) == (1, 0)
    assert f"Suggested: decision.value={suggested:g}." in cli("tune", bundle, night).out
    assert tune(bundle, [night], values=[1, 2])["suggested"] is None


def test_tune_keeps_the_present_value_unless_another_is_clearly_better():
    def row(value, error_s):
        counts = {"labelled": 2, "found": 2, "false_alarms": 0, "false_alarms_per_day": 0}
        return {"value": value, **counts, "mean_duration_error_s": error_s}

    rows = [row(1, 9), row(2, 3), row(3, 1), row(4, 2)]
    assert [_suggestion(rows, present, 1)[0] for present in (1, 2)] == [3, 2]


def test_inspect_decodes_a_log_into_a_table_and_a_tsv(cli, bundle, tmp_path):
    firmware = Firmware(bundle)
    firmware.log_set_time(1_798_761_600_000)
    firmware.push(to_counts(np.concatenate([active(60), quiet(60), background(20)])))
    # As it would come out of a page of flash.
    (tmp_path / "dump").write_bytes(firmware.log_read() + b"\xff" * 100)
    outcome = cli("inspect", tmp_path / "dump", "-o", tmp_path / "events.tsv")
    assert re.search(r"pges +2027-01-01 00:0(0:5[89]|1:0[0-2]) ", outcome.out)
    assert "55 windows, 0 gaps, 0 overruns, 0 resets" in outcome.out
    with (tmp_path / "events.tsv").open() as file:
        (row,) = csv.DictReader(file, delimiter="\t")
    assert (row["trial_type"], row["level"]) == ("pges", "1")
    assert (float(row["onset"]), float(row["duration"])) == pytest.approx((60, 60), abs=3)

    (tmp_path / "dump").write_bytes(firmware.log_read()[:-9])
    assert "damaged or cut short" in cli("inspect", tmp_path / "dump").err
