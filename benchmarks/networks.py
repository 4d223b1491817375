"""What one inference of each network costs, beside TFLite Micro with CMSIS-NN.

The ten real models are read from the folder `models` of --data. Without it, only generated networks
run. Every build is first checked against the reference. docs/benchmarks.md explains the figures.
"""

import argparse
import json
import statistics
import sys
from typing import Any

import common
import numpy as np

from implantc.core import CheckError
from implantc.export._bundle import Bundle
from implantc.sim._engines import run_network
from support import cycle_counts

Figures = dict[str, Any]
# For each core and toolchain, the figures of each network.
Results = dict[tuple[str, str], dict[str, Figures]]

BASELINE = cycle_counts.baseline()
GROUPS = {
    "EEG-shaped models": ("vae", "transformer", "cnn1d", "eegnet"),
    "MLPerf Tiny models": ("ad01", "kws", "resnet8", "vww", "strww"),
    "every model with a baseline": tuple(BASELINE),
}
# For each core, the columns: a title, our figure, and the baseline's.
COLUMNS = {
    "m4": [
        ("cycles", "zero_wait_cycles", "m4_cycles"),
        ("instructions", "instructions", "m4_instructions"),
        ("with wait states", "cycles", "record_cycles"),
        ("flash", "flash_bytes", "flash_bytes"),
        ("RAM and stack", "memory_bytes", "ram_bytes"),
    ],
    "m55": [("instructions", "instructions", "m55_instructions")],
    "m0plus": [("instructions", "instructions", "m0plus_instructions")],
}


def parse_arguments() -> argparse.Namespace:
    parser = common.make_parser()
    parser.add_argument("networks", nargs="*", metavar="NETWORK", help="by default, all")
    parser.add_argument("--core", action="append", choices=list(cycle_counts.TARGETS))
    parser.add_argument("--toolchain", action="append", choices=cycle_counts.TOOLCHAINS)
    parser.add_argument("--optimize", choices=["speed", "size", "memory"], default="speed")
    parser.add_argument("--layers", action="store_true", help="print where the cycles go")
    parser.add_argument("--record", action="store_true", help=f"update {cycle_counts.RECORD.name}")
    options = parser.parse_args()
    known = [*BASELINE, *cycle_counts.GENERATED]
    if unknown := [name for name in options.networks if name not in known]:
        parser.error(f"there is no network '{unknown[0]}'; choose from {', '.join(known)}")
    if options.record and options.optimize != "speed":
        parser.error("the record is of --optimize speed")
    return options


def check_parity(bundle: Bundle, core: str, toolchain: str) -> None:
    rng = np.random.default_rng(0)
    inputs = []
    for tensor in bundle.graph().inputs:
        limits = np.iinfo(tensor.dtype)
        inputs.append(rng.integers(limits.min, limits.max, (1, *tensor.shape), tensor.dtype))
    engine, target = "qemu" if core == "m55" else "sim", cycle_counts.TARGETS[core]
    found = run_network(bundle, inputs, engine=engine, target=target, toolchain=toolchain)
    expected = run_network(bundle, inputs, engine="reference")
    if not all(map(np.array_equal, found, expected)):
        raise CheckError(f"{bundle.path.name} differs from the reference on {core}, {toolchain}.")


def print_table(core: str, toolchain: str, results: dict[str, Figures]) -> None:
    """A Markdown table. Brackets hold the baseline's figure divided by ours."""
    columns = COLUMNS[core]
    print(f"\n{core}, {toolchain} (in brackets: the baseline divided by it)\n")
    common.show_header("network", *(title for title, _, _ in columns))
    for name, figures in results.items():
        cells = []
        for _, ours, theirs in columns:
            baseline = BASELINE.get(name, {}).get(theirs)
            cells.append(
                f"{figures[ours]:,}" + (f" ({baseline / figures[ours]:.2f})" if baseline else "")
            )
        common.show_row(f"`{name}`", *cells)
    print()
    title, ours, theirs = columns[0]
    for group, members in GROUPS.items():
        names = [name for name in members if theirs in BASELINE[name]]
        if names and all(name in results for name in names):
            mean = statistics.geometric_mean(BASELINE[n][theirs] / results[n][ours] for n in names)
            print(f"Geometric mean of {group}: {mean:.2f} times fewer {title}.")


def print_layers(name: str, figures: Figures) -> None:
    for kind in ("layers", "functions"):
        if figures[kind]:
            print(f"\n{name}, by {kind[:-1]}, with wait states")
        for row in figures[kind]:
            print(f"{row['cycles']:>12,}  {row['name']}")


def record(results: Results) -> None:
    counts = cycle_counts.recorded()
    for (core, toolchain), table in results.items():
        for name, figures in table.items():
            counts.setdefault(name, {})[f"{core} {toolchain}"] = cycle_counts.headline(figures)
    text = json.dumps(counts, indent=2, sort_keys=True)
    cycle_counts.RECORD.write_text(text + "\n", encoding="utf-8")


def check_record(results: Results) -> None:
    counts, moved = cycle_counts.recorded(), []
    for (core, toolchain), table in results.items():
        for name, figures in table.items():
            before = counts.get(name, {}).get(f"{core} {toolchain}", 0)
            now = cycle_counts.headline(figures)
            if abs(now - before) > cycle_counts.TOLERANCE * before:
                moved.append(f"{name} on {core} with {toolchain}, from {before:,} to {now:,}")
    if moved:
        raise CheckError(f"These left the record: {'; '.join(moved)}. If that is meant, --record.")


def measure(options: argparse.Namespace) -> Results:
    real = list(BASELINE) if common.has_data() else []
    generated = list(cycle_counts.GENERATED)
    names = options.networks or common.size([*real, *generated], generated[:1])
    if not real and not options.networks:
        print("There is no --data, so only generated networks run.", file=sys.stderr)

    cores = options.core or common.size(list(cycle_counts.TARGETS), ["m4"])
    toolchains = options.toolchain or cycle_counts.TOOLCHAINS
    results: Results = {(core, toolchain): {} for core in cores for toolchain in toolchains}
    for name in names:
        print(f"Measuring {name}", file=sys.stderr)
        models = common.real("models") if name in BASELINE else None
        bundle = cycle_counts.bundle_of(name, models, common.work(), options.optimize)
        for (core, toolchain), table in results.items():
            check_parity(bundle, core, toolchain)
            figures = table[name] = cycle_counts.measure(bundle, core, toolchain)
            figures["memory_bytes"] = figures["ram_bytes"] + figures["stack_bytes"]
    return results


def report(options: argparse.Namespace) -> None:
    results = measure(options)
    for (core, toolchain), table in results.items():
        print_table(core, toolchain, table)
        for name, figures in table.items() if options.layers else ():
            print_layers(name, figures)
    if options.record:
        record(results)
    elif options.optimize == "speed":
        check_record(results)


if __name__ == "__main__":
    common.run(report, parse_arguments())
