import os
import subprocess
import sys
from pathlib import Path

import pytest

from implantc.cli._app import _COMMANDS
from implantc.cli._chip_options import read_budget
from implantc.cli._data_text import describe_data
from implantc.cli._recipe_options import recipe_options

STORED = Path(__file__).parent / "stored" / "1"


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_help_loads_nothing_heavy():
    done = python(
        "import atexit, sys\n"
        "atexit.register(lambda: print('loaded:', *sorted(sys.modules)))\n"
        "from implantc.cli import main\n"
        "main(['--help'])"
    )
    text, loaded = done.stdout.split("loaded:")
    listed = text.split("Commands:\n")[1].splitlines()
    assert tuple(line.split()[0] for line in listed) == _COMMANDS
    assert not [line for line in listed if line.endswith("...")], "a summary is cut short"
    assert not {"numpy", "scipy", "pydantic", "torch", "onnx"} & set(loaded.split())


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_has_help(cli, command):
    outcome = cli(command, "--help")
    assert outcome.status == 0
    assert f"implantc {command}" in outcome.out


def test_no_module_outside_training_loads_an_optional_library():
    done = python(
        "import importlib, pkgutil, sys\n"
        "optional = 'torch', 'sklearn', 'tensorflow', 'keras', 'dask', 'distributed'\n"
        "sys.modules.update(dict.fromkeys(optional))\n"
        "for folder in 'core', 'recordings', 'pipeline', 'export', 'sim', 'cli':\n"
        "    package = importlib.import_module(f'implantc.{folder}')\n"
        "    for module in pkgutil.walk_packages(package.__path__, f'{package.__name__}.'):\n"
        "        if not module.name.endswith('__main__'):\n"
        "            print(importlib.import_module(module.name).__name__)"
    )
    assert done.returncode == 0, done.stderr
    assert any("from_torch" in name for name in done.stdout.split())


def test_only_training_needs_torch_and_it_names_the_extra():
    done = python(
        "import sys\n"
        "import implantc.export, implantc.sim\n"
        "assert not {'torch', 'tensorflow', 'keras', 'sklearn', 'dask'} & set(sys.modules)\n"
        "sys.modules['torch'] = None\n"
        "from implantc.cli import main\n"
        "main(['train', 'subq-vae', '.', '-o', 'model'])"
    )
    assert done.returncode == 2
    assert "'train' extra" in done.stderr


def test_a_terminal_without_unicode_gets_no_traceback():
    command = [sys.executable, "-m", "implantc.cli", "targets"]
    done = subprocess.run(
        command, env={**os.environ, "PYTHONIOENCODING": "ascii"}, capture_output=True
    )
    assert done.returncode == 0
    assert b"?A" in done.stdout


def test_recipes_lists_each_with_its_options(cli):
    recipes = {recipe["name"]: recipe for recipe in cli("recipes", "--json").json["recipes"]}
    assert len(recipes) == 6
    assert "mains_hz" in [option["name"] for option in recipes["subq-pges"]["options"]]
    assert "mains_hz" in cli("recipes").out


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("pipeline.toml", "`implantc export --pipeline`"),
        ("model/pipeline.toml", "give its whole folder"),
        ("model/model.json", "give its whole folder"),
    ],
)
def test_inspect_does_not_take_settings_for_a_recording(cli, name, remedy):
    outcome = cli("inspect", STORED / name)
    assert outcome.status == 2
    assert remedy in outcome.err


@pytest.mark.parametrize("command", ["train", "evaluate"])
@pytest.mark.parametrize("key", ["recipe", "data", "output", "reading"])
def test_set_refuses_the_commands_own_arguments(cli, tmp_path, command, key):
    outcome = cli(command, "subq-vae", tmp_path, "-o", tmp_path / "out", "--set", f"{key}=1")
    assert outcome.status == 2
    assert f"--set {key} isn't an option of a recipe; see `implantc {command}" in outcome.err


def test_set_reads_numbers_truths_lists_and_text():
    settings = ["kl-weight = 0.5", "gate=true", "features=rms, lzc", "method=scratch"]
    assert recipe_options(lambda: None, settings, seed=0, epochs=None) == {
        "seed": 0,
        "kl_weight": 0.5,
        "gate": True,
        "features": ["rms", "lzc"],
        "method": "scratch",
    }


@pytest.mark.parametrize(
    ("text", "size"), [("40960", 40960), ("40K", 40960), ("40 KiB", 40960), ("1.5M", 1572864)]
)
def test_a_budget_takes_sizes_in_binary_units(text, size):
    assert read_budget(text, None, None, None).flash_bytes == size


def test_data_is_counted_in_the_singular_and_said_to_be_simulated():
    data = {"patients": 1, "recordings": 1, "simulated_recordings": 1, "hours": 0.25}
    assert describe_data(data) == "1 patient, 1 recording (1 simulated), 0.2 h"
