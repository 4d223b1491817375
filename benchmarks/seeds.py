"""An evaluation repeated over seeds, with intervals, for the benchmarks that compare methods."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import common
import numpy as np

from implantc.train._evaluation.summary import bootstrap_interval


def compare_over_seeds(
    recipe: str, data: Path, figures: Sequence[str], *, against: str, **options: Any
) -> None:
    """The seed deals the folds as well. Each method's gain is over the method `against`."""
    seeds = range(common.size(3, 1))
    runs = [common.compare(recipe, data, figures, seed=seed, **options) for seed in seeds]
    methods: dict[str, list[Mapping[str, Any]]] = {}
    for run in runs:
        for row in run["results"]:
            methods.setdefault(row["method"], []).append(row)

    for figure in figures:
        values = {name: _by_seed_and_patient(rows, figure) for name, rows in methods.items()}
        print(f"\n{figure}, with 95% intervals over patients, each averaged over the seeds\n")
        common.show_header("method", "mean", "interval", "seeds", f"over {against}", "interval")
        for name, table in values.items():
            if table.size:
                each = ", ".join(f"{value:.3f}" for value in table.mean(axis=1))
                common.show_row(name, *_estimate(table), each, *_estimate(table - values[against]))


def _by_seed_and_patient(rows: Sequence[Mapping[str, Any]], figure: str) -> np.ndarray:
    return np.array(
        [[found[figure] for found in row["by_patient"].values() if figure in found] for row in rows]
    )


def _estimate(table: np.ndarray) -> tuple[float, list[float] | None]:
    """Patients are the unit: more seeds steady a patient's figure, but add no patient."""
    return float(table.mean()), bootstrap_interval(table.mean(axis=0).tolist(), seed=0)
