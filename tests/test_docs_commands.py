"""Runs the commands that the manual shows, each page's in order in a folder of their own.

A `sh` block runs as it is typed. A `console` block shows a long job, so its commands get the
options of `SMALL` too, and stand-ins for the files that the page supposes its reader has. An
`output` block holds lines that the last command before it prints, though their figures may differ.
"""

import functools
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from implantc.core._toolchain import build_image
from implantc.recordings import synthesise
from implantc.sim._targets import target_text
from implantc.train import _demo, train
from support.few_shot import enrolling_bundle, write_slow_waves
from support.manual import COMMANDS, PAGES, ROOT, blocks, text_of
from support.tools import need_module, need_program

# Added to each command that has the option and doesn't give it.
SMALL = {"--patients": 2, "--minutes": 3, "--epochs": 1, "--folds": 2, "--max-seconds": 35}
# These install packages, run these very tests, or are benchmarks.
NOT_RUN = re.compile(r"make (demo|test|bench)\b|python benchmarks/")


TIMED_C = """
__attribute__((noinline)) void start_timer(void) { __asm__ volatile("nop"); }
__attribute__((noinline)) void stop_timer(void) { __asm__ volatile("nop\\n nop"); }
void reset(void) { for (;;) { start_timer(); stop_timer(); } }
__attribute__((section(".vectors"), used)) void *const vectors[] = {(void *)0x20008000, reset};
"""
LINKER_SCRIPT = "ENTRY(reset) SECTIONS { .text 0x08000000 : { KEEP(*(.vectors)) *(.text*) } }"


def cohort(kind, patients=2):
    return lambda path: synthesise(kind, path, patients=patients, minutes=2, seed=1)


def recording(path):
    write_slow_waves(path, seed=0)


def patient(path):
    path.mkdir()
    recording(path / "night.edf")


def bundle(path):
    enrolling_bundle(path.parent / "made").rename(path)


def chip(path):
    path.write_text(target_text("stm32u575"), encoding="utf-8")


def firmware(path):
    shutil.copy(build_image({"main.c": TIMED_C}, "m4", LINKER_SCRIPT), path)


# What each page supposes that its reader has.
STAND_INS = {
    "README.md": {"recordings": cohort("subq"), "night.edf": recording},
    "docs/board.md": {"bundle": bundle},
    "docs/c-from-python.md": {"bundle": bundle},
    "docs/vectors.md": {"bundle": bundle, "night.edf": recording},
    "docs/enrolment.md": {"bundle": bundle, "patient-07": patient},
    "docs/targets.md": {"bundle": bundle, "mine.toml": chip, "firmware.elf": firmware},
    "docs/recipes/dactrl.md": {
        "patient": cohort("dbs", 1),
        "data/chbmit-2ch": cohort("subq"),
        "data/chbmit-spliced": cohort("subq"),
    },
    "docs/recipes/subq-pges.md": {"recordings": cohort("subq"), "night.edf": recording},
    "docs/recipes/subq-vae.md": {"recordings": cohort("subq"), "recording.edf": recording},
    "docs/recipes/transfer.md": {"depth": cohort("dbs"), "scalp": cohort("subq", 1)},
}

# A call that needs no shell runs in this process, which has imported torch already.
PLAIN_CALL = re.compile(r"^(implantc [^<>|&;*$`\n]*)$", re.M)


def commands(page):
    """Each command, whether it is to be made small, and the output that the page shows for it.

    That comes in two kinds: text to find exactly, and an excerpt whose figures may differ.
    """
    found = []
    for language, text in blocks(page):
        text = text.replace("\\\n", " ")
        if language == "sh":
            found += [(part, False, "", "") for part in PLAIN_CALL.split(text) if part.strip()]
        elif language == "output":
            found[-1] = (*found[-1][:-1], text)
        elif language == "console":
            before, *prompts = re.split(r"^\$ ", text, flags=re.M)
            assert not before, f"{page} has a console block that doesn't start with '$ '"
            for command, _, shown in (prompt.partition("\n") for prompt in prompts):
                if not NOT_RUN.match(command):
                    found.append((command, True, shown, ""))
    return found


def wording(text):
    """The lines, without their figures or the spaces that align them."""
    lines = re.sub(r"\d[\d,.]*", "#", text).splitlines()
    return {" ".join(line.split()) for line in lines if line.strip()}


def made_small(arguments):
    options = {name for parameter in COMMANDS[arguments[0]].params for name in parameter.opts}
    options -= {argument.partition("=")[0] for argument in arguments}
    return [*arguments, *(f"{name}={size}" for name, size in SMALL.items() if name in options)]


def run_in_shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euxo", "pipefail", "-c", script],
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_the_commands_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    for name, write in STAND_INS.get(page, {}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        write(tmp_path / name)

    for command, shrink, shown, excerpt in commands(page):
        if "qemu" in command:
            need_program("qemu-system-arm")
        if "cmake" in command:
            need_program("cmake")
        if "tflm" in command:
            need_module("tflite_micro")
        if PLAIN_CALL.fullmatch(command):
            arguments = shlex.split(command, comments=True)[1:]
            status, out, err = cli(*(made_small(arguments) if shrink else arguments))
        else:
            status, out, err = run_in_shell(command)
        assert status == 0, f"{command}\n{err[-3000:]}"
        assert shown in out, command
        assert wording(excerpt) <= wording(out), command


def test_the_demo_runs(cli, tmp_path, monkeypatch):
    """What `make demo` calls. It has no options of size, so its steps are made small."""

    def small_cohort(kind, folder, *, patients=2, seed):
        synthesise(kind, folder, patients=patients, seed=seed, minutes=2)

    monkeypatch.setattr(_demo, "synthesise", small_cohort)
    monkeypatch.setattr(_demo, "train", functools.partial(train, epochs=1))
    status, out, err = cli("demo", "-o", tmp_path / "demo")
    assert status == 0, err
    assert Path(out.split("Report: ")[1].strip()).is_file()


@pytest.mark.parametrize("page", PAGES)
def test_no_command_is_in_a_kind_of_block_that_is_not_run(page):
    text = re.sub(r"^```(sh|console)\n.*?^```", "", text_of(page), flags=re.M | re.S)
    assert not re.findall(rf"^\s*(?:\$ )?implantc (?:{'|'.join(COMMANDS)})\b.*", text, re.M)
