"""What users stored with a release must open in every later one. Never rewrite tests/stored."""

import shutil
import tomllib
from pathlib import Path

import pytest

from implantc.core import InputError
from implantc.export import export, inspect_model
from implantc.pipeline._commands import EnrollReset, Restore, Save, SelfTest, Status
from implantc.pipeline._pipeline import load_pipeline
from implantc.recordings import synthesise
from implantc.sim import replay
from support.bundles import reply_of
from support.few_shot import write_slow_waves

RELEASES = sorted((Path(__file__).parent / "stored").iterdir())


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
