"""What the projects share: their templates, the toolchain file, and QEMU's boards."""

from pathlib import Path, PurePosixPath

from implantc.core._face import FIRMWARE, Templates
from implantc.export._face import rename
from implantc.sim._harness.qemu import BOARDS, START_UP_FILES

render = Templates(Path(__file__).parent / "templates").render


def copies(folder: str, *names: str, bundle_name: str = "icc") -> dict[str, str]:
    """Files from firmware/boards, by their place in a folder of a project."""
    files = {}
    for path in (FIRMWARE / "boards" / name for name in names):
        text = path.read_text(encoding="utf-8")
        files[PurePosixPath(folder, path.name).as_posix()] = rename(text, bundle_name)
    return files


def cortex_m_files() -> dict[str, str]:
    """The toolchain file, and all that a program needs to boot on each core in QEMU."""
    boards = {f"cortex-{core}": board for core, board in BOARDS.items()}
    return {
        **copies(".", "cmake/cortex-m.cmake"),
        **copies("qemu", *START_UP_FILES),
        **{f"qemu/{core}.ld": board.linker_script() for core, board in boards.items()},
        "qemu/qemu.cmake": render("qemu.cmake", boards=boards),
    }
