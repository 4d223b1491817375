"""Run cppcheck's MISRA C:2012 addon on the portable build: the library, and generated C.

A finding fails the check unless a table in docs/misra.md lists its rule. Where that row names
texts under "only on lines with", the finding's line must hold one of them.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from implantc.core._firmware import library_paths  # noqa: E402
from implantc.export._ops import OPERATORS  # noqa: E402
from support.bundles import graph_bundle  # noqa: E402
from support.detectors import EVERY_STAGE, WORN_ALARM, tiny_bundle, with_upkeep  # noqa: E402
from support.few_shot import enrolling_bundle  # noqa: E402
from support.graphs import Builder  # noqa: E402
from support.operator_cases import CASES  # noqa: E402
from support.reusing import reusing_bundle, small_cnn  # noqa: E402

PAGE = "docs/misra.md"
# It breaks rule 17.2, so a run that doesn't report it has checked nothing.
CANARY = "static int canary(int n) {\n    return (n > 0) ? canary(n - 1) : 0;\n}\n"


class Finding(NamedTuple):
    rule: str
    place: str
    code: str


def deviations() -> dict[str, list[str]]:
    page = (ROOT / PAGE).read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\d+\.\d+) \| \w+ \|([^|]*)\|", page, re.MULTILINE)
    return {rule: re.findall(r"`([^`]+)`", texts) or [""] for rule, texts in rows}


def check(firmware: Path, name: str, sources: list[Path]) -> set[Finding]:
    """`firmware` is a scratch copy, as cppcheck writes beside the files that it reads."""
    (firmware / "canary.c").write_text(CANARY, encoding="utf-8")
    command = ["cppcheck", "--addon=misra", "--enable=style", "--std=c99", "--platform=unix32"]
    command += ["--quiet", "-Iinclude", f"-D{name.upper()}_PLAIN_C"]
    command += ["--template={id} {file} {line} {message}", "--template-location=", "canary.c"]
    command += [str(source.relative_to(firmware)) for source in sources]
    done = subprocess.run(command, cwd=firmware, capture_output=True, text=True, check=True)
    printed = done.stdout + done.stderr
    failed = re.search(r"^(syntaxError|internal\w+|\w*unknownMacro|Bailing out)", printed, re.M)
    if failed or "misra-c2012-17.2 canary.c" not in printed:
        sys.exit(f"cppcheck couldn't check {name}:\n{printed[-3000:]}")
    findings = set()
    for rule, file, number in re.findall(r"^misra-c2012-(\S+) (\S+) (\d+)", printed, re.M):
        if file != "canary.c":
            lines = (firmware / file).read_text(encoding="utf-8").splitlines()
            findings.add(Finding(rule, f"{file}:{number}", lines[int(number) - 1].strip()))
    return findings


def in_library(scratch: Path) -> set[Finding]:
    firmware = scratch / "library"
    for place, path in library_paths().items():
        (firmware / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, firmware / place)
    # Some headers hold whole kernels, and only generated C includes them.
    includes = [f'#include "{header.name}"\n' for header in sorted(firmware.glob("include/*.h"))]
    (firmware / "src/headers.c").write_text("".join(includes), encoding="utf-8")
    return check(firmware, "icc", sorted(firmware.glob("src/*.c")))


def in_generated(scratch: Path) -> set[Finding]:
    builder = Builder(seed=0)
    for operator, case in CASES.items():
        if "int8" in OPERATORS[operator].types:
            case(builder, operator)
    findings: set[Finding] = set()
    for bundle in (
        tiny_bundle(scratch / "stages", name="stages", pipeline=EVERY_STAGE),
        tiny_bundle(scratch / "worn", name="worn", pipeline=with_upkeep(WORN_ALARM)),
        enrolling_bundle(scratch / "enrolling"),
        reusing_bundle(scratch / "reusing", small_cnn()),
        graph_bundle(scratch, builder, "operators")[0].path,
    ):
        name, firmware = bundle.name, bundle / "firmware"
        sources = [*firmware.glob(f"src/{name}.c"), firmware / f"src/{name}_net.c"]
        generated = re.compile(rf"\w+/{name}(_net\w*)?\.[ch]:")
        findings |= {each for each in check(firmware, name, sources) if generated.match(each.place)}
    return findings


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as pool:
        parts = [pool.submit(part, Path(scratch)) for part in (in_library, in_generated)]
        findings = sorted(finding for part in parts for finding in part.result())
    allowed = deviations()
    counts = Counter(finding.rule for finding in findings)
    for rule in sorted({*counts, *allowed}, key=lambda rule: [*map(int, rule.split("."))]):
        print(f"rule {rule:5} {counts[rule]:4} lines")
    new = [f for f in findings if not any(text in f.code for text in allowed.get(f.rule, []))]
    for finding in new:
        print(f"{finding.place} breaks rule {finding.rule}: {finding.code}")
    print(f"{len(findings)} findings, {len(new)} of them outside the deviations of {PAGE}.")
    return 1 if new else 0


if __name__ == "__main__":
    sys.exit(main())
