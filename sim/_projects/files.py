"""What the projects share: their templates, the toolchain file, and QEMU's boards."""

import functools
from pathlib import Path, PurePosixPath

import jinja2

from implantc.core._face import FIRMWARE
from implantc.export._face import rename
from implantc.sim._harness.qemu import BOARDS, START_UP_FILES


def render(template: str, **values: object) -> str:
    return _templates().get_template(f"{template}.jinja").render(values)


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


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
