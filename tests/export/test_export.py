import hashlib
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from implantc.core import ImplantcError
from implantc.export import export, inspect_model
from implantc.export._bundle import Bundle
from implantc.sim import replay
from support.bundles import contents
from support.detectors import PIPELINE, tiny_bundle, write_dense_network, write_recording


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return tiny_bundle(tmp_path_factory.mktemp("export"))


@pytest.fixture
def network(tmp_path):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).random((50, 14)))
    return write_dense_network(tmp_path / "My Net-2.onnx")


def test_another_process_in_another_folder_exports_the_same_bytes(bundle, tmp_path):
    for name in ("model.onnx", "pipeline.toml", "calibration.edf"):
        shutil.copy(bundle.parent / name, tmp_path)
    options = "model.onnx -o out --name tiny --pipeline pipeline.toml --calibrate calibration.edf"
    subprocess.run(
        [sys.executable, "-m", "implantc.cli", "export", *options.split()], cwd=tmp_path, check=True
    )
    assert contents(tmp_path / "out") == contents(bundle)


def test_the_manifest_has_a_digest_of_every_file(bundle):
    manifest = json.loads((bundle / "manifest.json").read_text())
    files = contents(bundle)
    del files["manifest.json"], files[".implantc"]
    assert manifest["files"] == {
        name: hashlib.sha256(data).hexdigest() for name, data in files.items()
    }
    assert manifest["origin"]["model"] == "model.onnx"


def test_a_bundle_exports_again_under_another_name(bundle, tmp_path):
    export(bundle, tmp_path / "same")
    assert contents(tmp_path / "same") == contents(bundle)
    export(bundle, tmp_path / "other", name="other", optimize="size")
    assert (tmp_path / "other/firmware/include/other.h").is_file()
    assert (tmp_path / "other/model.tflite").read_bytes() == (bundle / "model.tflite").read_bytes()


def test_exporting_over_an_edited_bundle_loses_no_edit(bundle, tmp_path, caplog):
    copy = shutil.copytree(bundle, tmp_path / "copy")
    file = next(copy.glob("firmware/src/*_net.c"))
    written = file.read_text()
    for number in (1, 2):
        file.write_text(f"{written}/* edit {number} */\n")
        export(bundle, copy)
        assert f"your version is in {file.name}.edited-{number}" in caplog.text
    assert file.read_text() == written
    for number in (1, 2):
        kept = file.with_name(f"{file.name}.edited-{number}")
        assert kept.read_text() == f"{written}/* edit {number} */\n"


def test_the_manifest_keeps_the_activations_that_a_bundle_was_quantised_with(
    network, tmp_path, caplog
):
    wide = tmp_path / "wide"
    export(network, wide, calibrate=tmp_path / "x.npy", activations="int16")
    export(wide, tmp_path / "same")
    assert contents(tmp_path / "same") == contents(wide)
    assert "--activations" not in caplog.text
    assert export(wide, tmp_path / "other", activations="int8")["options"]["activations"] == "int16"
    assert "--activations isn't used" in caplog.text


def test_a_network_alone_is_named_after_its_file(cli, network, tmp_path):
    outcome = cli("export", network, "-o", tmp_path / "b", "--calibrate", tmp_path / "x.npy")
    assert outcome.status == 0
    assert "dB at the output" in outcome.out
    assert "my_net_2_net_invoke" in (tmp_path / "b/firmware/include/my_net_2_net.h").read_text()
    assert "224" in cli("inspect", tmp_path / "b").out


def test_inspect_gives_each_layers_multiplies(cli, network):
    layers = cli("inspect", network, "--json").json["layers"]
    assert [layer["multiplies"] for layer in layers if layer["multiplies"]] == [112, 112]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ([], "needs data to be quantised on"),
        (["--calibrate", "night.edf"], "give --pipeline"),
        (["--calibrate", "x.npy", "night.edf"], "only one kind"),
        (["--calibrate", "x.npy", "--name", "a-b"], "can't name a bundle"),
        (["--calibrate", "x.npy", "--name", "int8"], "would clash"),
        (["--calibrate", "x.npy", "--name", "Board"], "would clash"),
        (["--calibrate", "x.npy", "--optimize", "fast"], "'speed', 'size' or 'memory'"),
        (["--calibrate", "x.npy", "--pipeline", "p.toml"], "give --calibrate DATA"),
        (["--calibrate", "night.edf", "--pipeline", "few.toml"], "takes (14,) but is given (2, 1)"),
    ],
)
def test_a_bad_export_gets_a_sentence_and_writes_nothing(
    cli, network, tmp_path, monkeypatch, options, complaint
):
    monkeypatch.chdir(tmp_path)
    write_recording(tmp_path / "night.edf")
    (tmp_path / "p.toml").write_text(PIPELINE)
    few = PIPELINE.replace('set = "subq14"', 'set = "dactrl17"\nonly = ["rms"]')
    (tmp_path / "few.toml").write_text(few)
    outcome = cli("export", network, "-o", "b", *options)
    assert outcome.status == 2
    assert complaint in outcome.err
    assert not (tmp_path / "b").exists()


def test_export_replaces_its_own_bundle_and_keeps_the_users_files(cli, bundle, tmp_path):
    copy = shutil.copytree(bundle, tmp_path / "copy")
    (copy / "firmware/notes.txt").write_text("mine")
    assert cli("export", bundle, "-o", copy, "--name", "other").status == 0
    assert (copy / "firmware/notes.txt").read_text() == "mine"
    assert not list(copy.rglob("tiny*"))
    assert "didn't make" in cli("export", bundle, "-o", bundle.parent).err


@pytest.mark.parametrize("name", ["manifest.json", "pipeline.toml", "model.tflite"])
def test_a_damaged_bundle_gives_a_result_or_a_clear_error(bundle, tmp_path, name):
    copy = shutil.copytree(bundle, tmp_path / "copy")
    recording = write_recording(tmp_path / "night.edf")
    original = (bundle / name).read_bytes()
    random = np.random.default_rng(0)
    refused = 0
    for _ in range(60):
        damaged = bytearray(
            original[: random.choice([len(original), random.integers(len(original))])]
        )
        for place in random.integers(0, max(len(damaged), 1), 2 if damaged else 0):
            damaged[place] = random.choice([random.integers(256), *b"0199-."])
        (copy / name).write_bytes(damaged)
        try:
            inspect_model(copy)
            replay(copy, [recording], engines=["reference"], max_seconds=6)
        except ImplantcError:
            refused += 1
    assert refused > 20


def test_a_newer_bundle_asks_for_a_newer_release(bundle, tmp_path):
    copy = shutil.copytree(bundle, tmp_path / "copy")
    (copy / "manifest.json").write_text(json.dumps({"format_version": 2, "anything": "new"}))
    with pytest.raises(ImplantcError, match=r"format version 2.*upgrade"):
        Bundle.open(copy)
