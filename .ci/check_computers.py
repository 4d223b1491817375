"""Cross-compile, for macOS and Windows, every library that implantc builds for the user's computer.

Each must link, be a file of that system's kind, and hold the names that Python looks up in it.
With --wine, the host harness for Windows also runs under Wine: it must give the reference's bits,
and report faults. Nothing else is run.
"""

import argparse
import contextlib
import itertools
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from implantc.core import CheckError
from implantc.core._toolchain import build_library
from implantc.export._bundle import Bundle
from implantc.pipeline._commands import Push, Reply, SelfTest, Skip
from implantc.pipeline._session import NumpySession
from implantc.sim._chip.monitor import monitor_sources
from implantc.sim._engines.bundles import Firmware
from implantc.sim._engines.streamed import StreamedMachine
from implantc.sim._harness.host import with_host_harness
from implantc.sim._harness.process import ProcessLine
from implantc.sim._harness.protocol import Harness
from implantc.sim._in_process.feature_runner import features_library
from implantc.sim._in_process.firmware import firmware_library
from implantc.sim._targets import DEFAULT_TARGET, load_target
from support.bundles import with_code
from support.detectors import background, tiny_bundle, to_counts
from support.feature_checks import make_bank

_MACH_O = b"\xcf\xfa\xed\xfe"
WINDOWS = "x86_64-windows-gnu"
# With the first bytes of a library for each.
COMPUTERS = {"aarch64-macos": _MACH_O, "x86_64-macos": _MACH_O, WINDOWS: b"MZ"}

# It stands in for the Python process that loads the harness.
LOADER = """
#include <windows.h>
int main(int count, char **arguments) {
    FARPROC run = GetProcAddress(LoadLibraryA(arguments[count - 1]), "implantc_run_host");
    ((void (*)(unsigned))run)(2);
    return 0;
}
"""
FAULTS = {
    "hung": "for (volatile unsigned i = 1; i; i |= 1) {}",
    "stray access": "*(volatile int *)16 = 1;",
    "instruction that it can't run": "__builtin_trap();",
    "overran its stack": "void (*volatile f)(tiny_t *) = tiny_init; f(detector); f = 0;",
}


def firmware_of(bundle: Bundle) -> Firmware:
    return Firmware(bundle, load_target(DEFAULT_TARGET), "clang", whole=True)


def harness_library(bundle: Bundle, computer: str) -> Path:
    return with_host_harness(firmware_of(bundle).served()).library(computer)


def libraries(bundle: Bundle, computer: str) -> dict[str, Path]:
    """By a name that each must hold."""
    return {
        "implantc_run_host": harness_library(bundle, computer),
        "implantc_detector_bytes": firmware_library(bundle, "clang", computer),
        "implantc_features": features_library(make_bank("subq14"), computer),
        "on_block": build_library(monitor_sources(), computer=computer),
    }


def check_builds(bundle: Bundle) -> Iterator[tuple[str, bool]]:
    for computer, start in COMPUTERS.items():
        for name, path in libraries(bundle, computer).items():
            content = path.read_bytes()
            named = re.search(rf"\0_?{name}\0".encode(), content) is not None
            yield f"{computer} has a library with {name}", content.startswith(start) and named


def check_under_wine(bundle: Bundle, scratch: Path) -> Iterator[tuple[str, bool]]:
    source, loader = scratch / "loader.c", scratch / "loader.exe"
    source.write_text(LOADER, encoding="utf-8")
    compiler = [sys.executable, "-m", "ziglang", "cc", "-O2", "-target", WINDOWS]
    subprocess.run([*compiler, source, "-o", loader], check=True)
    # The overrides keep Wine from offering to download .NET and a browser.
    os.environ.update(
        WINEPREFIX=str(scratch / "wine"), WINEDEBUG="-all", WINEDLLOVERRIDES="mscoree,mshtml="
    )
    samples = to_counts(background(60))
    commands = [Push(samples), Skip(26), Push(samples), SelfTest()]

    def play(played: Bundle) -> Reply:
        command = ["wine", str(loader), f"Z:{harness_library(played, WINDOWS)}"]
        harness = Harness(ProcessLine(command, place="Wine", patience_s=120))
        with contextlib.closing(StreamedMachine(firmware_of(played), harness)) as machine:
            return machine.send(commands)

    try:
        got, wanted = play(bundle), NumpySession(bundle.detector()).send(commands)
        same = np.array_equal(got.results, wanted.results) and got.statuses == wanted.statuses
        yield f"under Wine, {len(wanted.results)} windows equal the reference's", same
        for number, (words, code) in enumerate(FAULTS.items()):
            edited = with_code(bundle.path, scratch / str(number), "tiny_init", code)
            complaint = ""
            try:
                play(Bundle.open(edited))
            except CheckError as error:
                complaint = str(error)
            yield f"under Wine, a fault is reported as '{words}'", words in complaint
    finally:
        subprocess.run(["wineserver", "--wait"], check=False)  # it writes to `scratch` as it ends


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wine", action="store_true")
    with_wine, failed = parser.parse_args().wine, False
    with tempfile.TemporaryDirectory() as scratch:
        bundle = Bundle.open(tiny_bundle(Path(scratch)))
        runs = check_under_wine(bundle, Path(scratch)) if with_wine else ()
        for claim, holds in itertools.chain(check_builds(bundle), runs):
            print(f"{'ok' if holds else 'FAILED'}: {claim}.", flush=True)
            failed |= not holds
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
