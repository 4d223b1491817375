"""Run strict mypy on the given folders, and fail unless it saw every file in them.

mypy can't see through an editable install, where it may report success on no files at all.
So it is given a folder of links that is laid out like the installed package.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LINKS = ROOT / "build" / "links"
SCRIPTS = "benchmarks"  # which are checked against the package, but are no part of it


def link_package() -> None:
    package = LINKS / "implantc"
    package.mkdir(parents=True, exist_ok=True)
    (package / "__init__.py").touch()
    for marker in ROOT.glob("*/py.typed"):
        link = package / marker.parent.name
        if not link.is_symlink():
            link.symlink_to(Path("..", "..", "..", marker.parent.name))


def targets_of(folder: str) -> list[str]:
    if folder == SCRIPTS:
        return [f"--module={script.stem}" for script in sorted((ROOT / SCRIPTS).glob("*.py"))]
    return [f"--package=implantc.{folder}"]


def main(folders: list[str]) -> int:
    link_package()
    command = [sys.executable, "-m", "mypy", "--config-file", str(ROOT / "pyproject.toml")]
    command += ["--cache-dir", str(ROOT / ".mypy_cache")]
    command += [target for folder in folders for target in targets_of(folder)]
    environment = {**os.environ, "MYPYPATH": os.pathsep.join(map(str, [LINKS, ROOT / SCRIPTS]))}
    result = subprocess.run(command, cwd=LINKS, env=environment, capture_output=True, text=True)
    print(result.stdout + result.stderr, end="")
    if result.returncode != 0:
        return result.returncode

    expected = sum(len(list((ROOT / folder).rglob("*.py"))) for folder in folders)
    seen = re.search(r"in (\d+) source files?", result.stdout)
    if seen is None or int(seen[1]) < expected:
        print(f"mypy should have checked {expected} files")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
