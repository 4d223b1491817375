"""C that is ready to be built and run."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from implantc.core._face import FIRMWARE, builder


@dataclass(frozen=True)
class Program:
    owner: str  # what to call it in a message
    sources: dict[str, str | bytes]
    toolchain: str
    most_instructions: int  # after which a call counts as hung
    flags: tuple[str, ...] = ()

    def with_sources(self, sources: dict[str, str]) -> Self:
        return replace(self, sources={**self.sources, **sources})

    def library(self, computer: str | None = None) -> Path:
        """Built for this computer, or for another, as `build_library` names them."""
        return builder.build_library(
            self.sources,
            toolchain=self.toolchain,
            flags=self.flags,
            owner=self.owner,
            computer=computer,
        )


def board_files(*names: str) -> dict[str, str]:
    """Files from firmware/boards, placed as a program's sources."""
    files = {}
    for name in names:
        path = FIRMWARE / "boards" / name
        place = f"include/{path.name}" if path.suffix == ".h" else name
        files[place] = path.read_text(encoding="utf-8")
    return files
