"""Writes the project that serves a bundle on a board."""

import os
from pathlib import Path
from typing import Any

from implantc.core._face import atomic_folder, write_files
from implantc.export._face import Bundle
from implantc.sim._board.identity import identity_of
from implantc.sim._engines.bundles import sources_of
from implantc.sim._projects.files import copies, cortex_m_files, render

_HARNESS_FILES = (
    *("harness/implantc_harness.h", "harness/serve.c", "harness/detector.c"),
    *("serial/implantc_board.h", "serial/serial.c", "serial/harness.cmake"),
)


def harness(bundle: str | os.PathLike[str], output: str | os.PathLike[str]) -> dict[str, Any]:
    """Write a C project that lets `replay` run a bundle on a board, over a serial line.

    The user fills in three functions in its board.c. Writing to the same folder again brings the
    bundle's C up to date, and keeps board.c, CMakeLists.txt and any files that were added.
    """
    opened, folder = Bundle.open(bundle), Path(output)
    opened.detector()  # refuses a network alone
    sources = sources_of(opened)
    values = {"name": opened.name, "identity": identity_of(sources)}
    for_the_user = {
        **copies(".", "serial/board.c"),
        "CMakeLists.txt": render("harness-CMakeLists.txt"),
    }
    with atomic_folder(folder, "harness") as draft:
        kept = {n: (folder / n).read_bytes() for n in for_the_user if (folder / n).is_file()}
        write_files(draft, {**for_the_user, **kept})
        write_files(draft / "bundle", sources)
        write_files(draft, copies("harness", *_HARNESS_FILES, bundle_name=opened.name))
        write_files(draft, {"harness/implantc_identity.h": render("identity.h", **values)})
        write_files(draft, {**cortex_m_files(), **copies("qemu", "qemu/board.c")})
    return {
        "bundle": opened.name,
        "folder": str(folder),
        "identity": values["identity"],
        "kept": sorted(kept),
    }
