"""What users stored with a release must open in every later one. Never rewrite tests/stored."""

import shutil
import tomllib
from pathlib import Path

import pytest

from implantc.core import InputError
from implantc.export import configure, export, inspect_model
from implantc.pipeline._commands import (
    EnrollReset,
    ReadLog,
    Restore,
    RestoreSettings,
    Resume,
    Save,
    SelfTest,
    Status,
)
from implantc.pipeline._pipeline import load_pipeline
from implantc.recordings import synthesise
from implantc.sim import inspect_log, profile, replay
from support.bundles import reply_of
from support.few_shot import write_slow_waves

STORED = Path(__file__).parent / "stored"
RELEASES = sorted(STORED.glob("[0-9]*"))
UPKEEP = STORED / "upkeep-1"  # a bundle with settings, a log and checkpoints, and its blobs


@pytest.fixture(params=RELEASES, ids=lambda folder: f"version {folder.name}")
def stored(request):
    return request.param


@pytest.fixture
def bundle(stored, tmp_path):
    shutil.unpack_archive(stored / "bundle.zip", tmp_path / "bundle")
    return tmp_path / "bundle"


def test_a_model_folder_exports_and_still_finds_pges(stored, tmp_path):
    export(stored / "model", tmp_path / "bundle")
    synthesise("subq", tmp_path / "cohort", patients=1, minutes=6)
    result = replay(tmp_path / "bundle", [tmp_path / "cohort"], engines=["reference"])
    assert result["scores"]["pges"]["found"] == result["scores"]["pges"]["labelled"] > 0


def test_a_model_takes_at_most_1_kb_more_flash_than_at_its_release(tmp_path):
    export(STORED / "1/model", tmp_path / "bundle")
    assert profile(tmp_path / "bundle", target="stm32u073")["flash_bytes"] <= 38_424 + 1024


def test_a_bundles_old_c_still_equals_the_reference(bundle, tmp_path):
    assert inspect_model(bundle)["changed_files"] == []
    recording = write_slow_waves(tmp_path / "waves.edf", seed=2)
    result = replay(bundle, [recording], engines=["reference", "host", "sim", "float"], enroll=2)
    assert result["failures"] == []
    assert result["scores"]["pges"]["found"] == 1


@pytest.mark.parametrize("engine", ["reference", "host"])
def test_an_enrolment_restores_into_newly_written_firmware(stored, bundle, tmp_path, engine):
    export(bundle, tmp_path / "new")
    blob = (stored / "enrolment.bin").read_bytes()
    commands = [SelfTest(), EnrollReset(), Save(), Restore(blob), Save()]
    reply = reply_of(tmp_path / "new", engine, commands)
    assert set(reply.statuses) == {Status.OK}
    assert reply.blobs[0] != blob == reply.blobs[1]


def test_a_pipeline_file_keeps_every_setting(stored):
    old = tomllib.loads((stored / "pipeline.toml").read_text())
    new = tomllib.loads(load_pipeline(stored / "pipeline.toml").to_toml())
    for key in ("filter", "stage"):
        for old_table, new_table in zip(old[key], new[key], strict=True):
            assert old_table.items() <= new_table.items()
    assert all(old[key].items() <= new[key].items() for key in ("input", "window"))


def test_a_newer_model_folder_asks_for_a_newer_release(stored, tmp_path):
    copy = shutil.copytree(stored / "model", tmp_path / "model")
    (copy / "model.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match=r"format version 99.*upgrade implantc"):
        inspect_model(copy)


@pytest.fixture
def upkeep_bundle(tmp_path):
    shutil.unpack_archive(UPKEEP / "bundle.zip", tmp_path / "upkeep")
    return tmp_path / "upkeep"


def test_a_stored_bundle_with_upkeep_still_equals_the_reference(upkeep_bundle, tmp_path):
    recording = write_slow_waves(tmp_path / "waves.edf", seed=2)
    options = {"settings": UPKEEP / "settings.bin", "reset_every": 30}
    assert replay(upkeep_bundle, [recording], engines=["reference", "host"], **options)["passed"]


def test_stored_blobs_serve_newly_written_firmware(upkeep_bundle, tmp_path):
    export(upkeep_bundle, tmp_path / "new")
    settings, checkpoint = (UPKEEP / f"{name}.bin" for name in ("settings", "checkpoint"))
    commands = [RestoreSettings(settings.read_bytes()), Resume(checkpoint.read_bytes()), ReadLog()]
    reply = reply_of(tmp_path / "new", "host", commands)
    assert set(reply.statuses) == {Status.OK}
    listed = configure(tmp_path / "new", settings=settings)["settings"]
    assert {item["name"]: item["value"] for item in listed}["postictal.limit_uv"] == 12.5

    (tmp_path / "log.bin").write_bytes(reply.blobs[0])
    stored, resumed = inspect_log(UPKEEP / "log.bin"), inspect_log(tmp_path / "log.bin")
    assert stored["events"] == resumed["events"]
    (event,) = stored["events"]
    assert (event["label"], event["level"], event["going_on"]) == ("quiet", 2, True)
    assert (stored["health"]["resets"], resumed["health"]["resets"]) == (0, 1)


def test_a_bundle_of_the_first_release_has_no_upkeep_and_says_so(bundle):
    for engine in ("reference", "host", "sim"):
        assert reply_of(bundle, engine, [ReadLog()]).statuses == [Status.UNSUPPORTED]
