"""From trials to rows. The patient is the unit: windows of one patient aren't independent."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import wilcoxon

from implantc.train._evaluation.metrics import calibration_error
from implantc.train._evaluation.trials import Outcome

Row = dict[str, Any]

INT8 = "int8"
_RESAMPLES = 2000
# Every row has these, so that a figure that is undefined shows as null.
_FIGURES = (
    *("f1", "auc", "auprc", "ppv", "npv", "recall", "specificity", "accuracy", "prevalence"),
    *("brier", "coverage", "set_size", "events_found", "false_alarms_per_hour", "examples"),
    *("alarm_events_found", "alarm_false_per_day"),
)


def summarise(outcomes: Iterable[Outcome], seed: int) -> list[Row]:
    """A row for each number of examples and each method, the methods as they first came."""
    grouped: dict[tuple[int, str], list[Outcome]] = {}
    for outcome in outcomes:
        if any(trial.figures for trial in outcome.trials):
            grouped.setdefault((outcome.shots, outcome.method), []).append(outcome)
    rows = {key: _row(group, seed) for key, group in grouped.items()}
    for (shots, method), row in rows.items():
        row["wilcoxon_p"] = _compare(row, rows.get((shots, INT8)))
        row["wilcoxon_p_no_examples"] = _compare(row, rows.get((0, method)))
    return sorted(rows.values(), key=lambda row: row["shots"])


def extra_metrics(rows: Sequence[Row]) -> list[str]:
    """The names of the figures that the recipe added."""
    found = (name for row in rows for figures in row["by_patient"].values() for name in figures)
    return [name for name in dict.fromkeys(found) if name not in _FIGURES]


def bootstrap_interval(values: Sequence[float], seed: int) -> list[float] | None:
    """The 95% percentile interval of the mean."""
    if len(values) < 2:
        return None
    means = np.random.default_rng(seed).choice(values, (_RESAMPLES, len(values))).mean(axis=1)
    return [float(value) for value in np.percentile(means, [2.5, 97.5])]


def paired_p(first: Mapping[str, float], second: Mapping[str, float]) -> float | None:
    """Wilcoxon's two-sided signed-rank test, over the patients that both have."""
    differences = np.array([first[name] - second[name] for name in first if name in second])
    if len(differences) < 2:
        return None
    unequal = differences[np.abs(differences) > 1e-12]
    return float(wilcoxon(unequal).pvalue) if len(unequal) else 1.0


def _row(outcomes: Sequence[Outcome], seed: int) -> Row:
    patients = {
        outcome.subject: _means([trial.figures for trial in outcome.trials])
        for outcome in sorted(outcomes, key=lambda outcome: outcome.subject)
    }
    row: Row = {"method": outcomes[0].method, "shots": outcomes[0].shots}
    row |= dict.fromkeys(_FIGURES) | _means(list(patients.values()))
    row["patients"] = len(_each(patients, "f1"))
    for name in ("f1", "auc"):
        row[f"{name}_interval"] = bootstrap_interval(list(_each(patients, name).values()), seed)

    trials = [trial for outcome in outcomes for trial in outcome.trials]
    row["median_delay_s"] = _median([delay for trial in trials for delay in trial.delays_s])
    row["alarm_median_delay_s"] = _median(
        [delay for trial in trials for delay in trial.alarm_delays_s]
    )
    alarms = _each(patients, "false_alarms_per_hour")
    row["median_false_alarms_per_hour"] = _median(list(alarms.values()))
    return row | _calibration(outcomes) | {"by_patient": patients}


def _calibration(outcomes: Sequence[Outcome]) -> Row:
    """Over all patients' windows, as one patient has too few to fill ten bands."""
    tables = [
        trial.reliability / len(outcome.trials)
        for outcome in outcomes
        for trial in outcome.trials
        if trial.reliability is not None
    ]
    if not tables:
        return {"calibration_error": None, "reliability": None}
    table = np.sum(tables, axis=0)
    bands = [
        {"probability": given / count, "positive": seen / count, "windows": count}
        for count, given, seen in table.T.tolist()
        if count
    ]
    return {"calibration_error": calibration_error(table), "reliability": bands}


def _compare(row: Row, other: Row | None) -> float | None:
    if other is None or other is row:
        return None
    return paired_p(_each(row["by_patient"], "f1"), _each(other["by_patient"], "f1"))


def _each(patients: Mapping[str, Mapping[str, float]], name: str) -> dict[str, float]:
    return {patient: figures[name] for patient, figures in patients.items() if name in figures}


def _means(tables: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Of each figure, over the tables in which it is defined."""
    defined: dict[str, list[float]] = {}
    for table in tables:
        for name, value in table.items():
            if np.isfinite(value):
                defined.setdefault(name, []).append(value)
    return {name: float(np.mean(values)) for name, values in defined.items()}


def _median(values: Sequence[float]) -> float | None:
    return float(np.median(values)) if values else None
