"""Cross-compile, for macOS and Windows, every library that implantc builds for the user's computer.

Each must link, be a file of that system's kind, and hold the names that Python looks up in it.
Nothing is run.
"""

import re
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from implantc.core._toolchain import build_library
from implantc.export._bundle import Bundle
from implantc.sim._chip.monitor import monitor_sources
from implantc.sim._engines.bundles import Firmware
from implantc.sim._harness.host import with_host_harness
from implantc.sim._in_process.features import features_library
from implantc.sim._in_process.firmware import firmware_library
from implantc.sim._targets import DEFAULT_TARGET, load_target
from support.detectors import tiny_bundle
from support.features import make_bank

_MACH_O = b"\xcf\xfa\xed\xfe"
# With the first bytes of a library for each.
COMPUTERS = {"aarch64-macos": _MACH_O, "x86_64-macos": _MACH_O, "x86_64-windows-gnu": b"MZ"}


def libraries(bundle: Bundle, computer: str) -> dict[str, Path]:
    """By a name that each must hold."""
    served = Firmware(bundle, load_target(DEFAULT_TARGET), "clang", whole=True).served()
    return {
        "implantc_run_host": with_host_harness(served).library(computer),
        "implantc_detector_bytes": firmware_library(bundle, "clang", computer),
        "implantc_features": features_library(make_bank("subq14"), computer),
        "on_block": build_library(monitor_sources(), computer=computer),
    }


def main() -> int:
    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        bundle = Bundle.open(tiny_bundle(Path(scratch)))
        for computer, start in COMPUTERS.items():
            for name, path in libraries(bundle, computer).items():
                content = path.read_bytes()
                sound = content.startswith(start) and re.search(rf"\0_?{name}\0".encode(), content)
                print(f"{computer}: the library with {name} is {'built' if sound else 'WRONG'}.")
                failed |= not sound
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
