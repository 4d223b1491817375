"""What the benchmarks share: their command line, their data and their tables.

    python benchmarks/NAME.py [JOB...] --data FOLDER [--work FOLDER]
    python benchmarks/NAME.py --tiny

With `--tiny`, every job runs at a small size on simulated stand-ins. That shows that the script
still works, and its figures mean nothing.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import stand_ins

from implantc.core import CheckError, ImplantcError, InputError
from implantc.recordings import synthesise

ROOT = Path(__file__).resolve().parents[1]
# Some benchmarks share their networks and C programs with the tests' `support` package.
sys.path.append(str(ROOT / "tests"))

TINY_COHORT = {"patients": 2, "minutes": 3}

_Value = TypeVar("_Value")


@dataclass
class _Run:
    work: Path = Path()
    data: Path | None = None
    tiny: bool = False


_run = _Run()


def size(full: _Value, tiny: _Value) -> _Value:
    """`full` for a measurement, and `tiny` under `--tiny`."""
    return tiny if _run.tiny else full


def few(items: Iterable[_Value]) -> list[_Value]:
    """All the items for a measurement, and the first two under `--tiny`."""
    return list(islice(items, size(None, 2)))


def work() -> Path:
    """The folder for models, bundles and plots."""
    return _run.work


def has_data() -> bool:
    return _run.data is not None


def real(name: str) -> Path:
    """One of the test sets in docs/data.md, or under `--tiny` its stand-in."""
    if _run.tiny:
        return stand_ins.path_of(name, work() / "stand-ins")
    if _run.data is None or not (_run.data / name).exists():
        raise InputError(f"This job needs {name}. Give --data, a folder as in docs/data.md.")
    return _run.data / name


def simulated(kind: str, *, seed: int, **options: Any) -> Path:
    """A simulated cohort, which is written once."""
    folder = work() / "-".join([kind, str(seed), *map(str, options.values())])
    if not folder.exists():
        synthesise(kind, folder, seed=seed, **options)
    return folder


def require_passed(replayed: Mapping[str, Any]) -> None:
    """A figure is only given for right results."""
    if not replayed["passed"]:
        raise CheckError(" ".join(replayed["failures"]))


def show_row(*cells: object) -> None:
    print(f"| {' | '.join(map(_text_of, cells))} |", flush=True)


def show_header(*titles: str) -> None:
    show_row(*titles)
    show_row(*["---"] * len(titles))


def show(title: str, rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> None:
    """A Markdown table of some keys of the rows."""
    print(f"\n{title}\n")
    show_header(*columns)
    for row in rows:
        show_row(*(row.get(column) for column in columns))


def _text_of(value: object) -> str:
    if isinstance(value, list):
        return " to ".join(map(_text_of, value))
    if isinstance(value, float):
        return f"{value:.3f}" if value < 10 else f"{value:,.0f}"
    return f"{value:,}" if type(value) is int else str(value)


def compare(
    recipe: str, data: Path | list[Path], figures: Sequence[str], **options: Any
) -> dict[str, Any]:
    """Runs `evaluate`, by default on two folds and without baselines, and shows its table."""
    from implantc.train import evaluate

    paths = data if isinstance(data, list) else [data]
    options = {"folds": 2, "baselines": False, **options}
    result = evaluate(recipe, paths, **options)
    title = f"{recipe} on {', '.join(path.name for path in paths)}, {options}: {result['data']}"
    show(title, result["results"], ["method", "patients", "prevalence", *figures])
    return result


def make_parser() -> argparse.ArgumentParser:
    """The options that every benchmark has. Its help begins with the script's docstring."""
    parser = argparse.ArgumentParser(
        description=sys.modules["__main__"].__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    data = os.environ.get("IMPLANTC_DATA") or None
    parser.add_argument("--data", type=Path, default=data, help="the test sets of docs/data.md")
    parser.add_argument("--work", type=Path, help="keep models, bundles and plots in this folder")
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    return parser


def run(task: Callable[[argparse.Namespace], None], options: argparse.Namespace) -> None:
    """Runs a task with the options of `make_parser`."""
    with tempfile.TemporaryDirectory() as temporary:
        _run.work = options.work or Path(temporary)
        _run.work.mkdir(parents=True, exist_ok=True)
        _run.data, _run.tiny = None if options.tiny else options.data, options.tiny
        if options.tiny:
            print("This is a tiny run on simulated stand-ins, so its figures mean nothing.")
        try:
            task(options)
        except ImplantcError as error:
            sys.exit(str(error))


def main(jobs: Iterable[Callable[[], None]]) -> None:
    """Runs the jobs that the command line names, or all of them."""
    by_name = {job.__name__: job for job in jobs}
    parser = make_parser()
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(by_name)}")
    options = parser.parse_args()
    if unknown := [name for name in options.jobs if name not in by_name]:
        parser.error(f"there is no job '{unknown[0]}'; choose from {', '.join(by_name)}")

    def run_jobs(options: argparse.Namespace) -> None:
        for name in options.jobs or by_name:
            start = time.process_time()
            by_name[name]()
            print(f"\n{name} took {time.process_time() - start:.0f} s of CPU.", flush=True)

    run(run_jobs, options)
