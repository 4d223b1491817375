"""Writes an evaluation's folder: its JSON, a CSV for each table, and plots."""

import csv
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from implantc.core._face import atomic_folder
from implantc.train._evaluation.baselines import ALWAYS_POSITIVE
from implantc.train._evaluation.summary import INT8, Row

_TABLES = ("results", "ablation", "learning_curve", "groups")
_OURS, _OTHERS = "#1f5fa8", "#777777"
_PANEL_INCHES = 4


def write_evaluation(path: Path, result: Mapping[str, Any]) -> None:
    title = f"{result['recipe']}, '{result['options']['label']}'"
    if simulated := result["data"]["simulated_recordings"]:
        title += f" ({simulated} of {result['data']['recordings']} recordings simulated)"
    with atomic_folder(path, "report") as draft:
        (draft / "results.json").write_text(json.dumps(result, indent=2) + "\n", encoding="utf-8")
        for name in _TABLES:
            if result.get(name):
                _write_table(draft / f"{name}.csv", result[name])
        for name, figure in _figures(result):
            figure.suptitle(_plain(title))
            figure.savefig(draft / f"{name}.png", dpi=120)


def _write_table(path: Path, rows: Sequence[Row]) -> None:
    flat = []
    for row in rows:
        cells: Row = {}
        for key, value in row.items():
            if key.endswith("_interval"):
                low, high = value or (None, None)
                cells |= {f"{key}_low": low, f"{key}_high": high}
            elif key not in ("reliability", "by_patient"):
                cells[key] = value
        flat.append(cells)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in flat for key in row)))
        writer.writeheader()
        writer.writerows(flat)


def _figures(result: Mapping[str, Any]) -> Iterator[tuple[str, Figure]]:
    rows = [row for row in result["results"] if row["f1"] is not None]
    ours = [row for row in rows if row["method"] == INT8]
    if not ours:
        return
    yield "methods", _panels(rows, _draw_methods, lines=len({row["method"] for row in rows}))
    yield "patients", _single(ours, _draw_patients)
    if len(ours) > 1:
        yield "shots", _single(rows, _draw_shots)
    if ours[0]["reliability"]:
        yield "calibration", _single(ours, _draw_calibration)
    found = {
        name: [row for row in result.get(name, []) if row["f1"] is not None] for name in _TABLES
    }
    if found["ablation"]:
        lines = len({row["without"] for row in found["ablation"]})
        yield "ablation", _panels(found["ablation"], _draw_ablation, lines=lines)
    if found["learning_curve"]:
        yield "learning_curve", _single(found["learning_curve"], _draw_learning)
    if found["groups"]:
        yield "groups", _panels(found["groups"], _draw_groups, lines=8)


_Draw = Callable[[Axes, Sequence[Row]], None]


def _single(rows: Sequence[Row], draw: _Draw) -> Figure:
    figure = Figure((8, 4.5), layout="constrained")
    axes = figure.subplots()
    draw(axes, rows)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _panels(rows: Sequence[Row], draw: _Draw, *, lines: int) -> Figure:
    """One for each number of examples, in rows of three."""
    parts = _by(rows, "shots")
    across, down = min(len(parts), 3), -(-len(parts) // 3)
    figure = Figure(
        (1.5 + _PANEL_INCHES * across, (1.5 + 0.3 * lines) * down), layout="constrained"
    )
    for index, (shots, part) in enumerate(parts.items(), 1):
        axes = figure.add_subplot(down, across, index)
        draw(axes, part)
        axes.set_title(f"K = {shots}")
    return figure


def _draw_methods(axes: Axes, rows: Sequence[Row]) -> None:
    for place, row in enumerate(rows):
        colour = _OURS if row["method"] in ("float", INT8) else _OTHERS
        axes.plot(row["f1_interval"] or [row["f1"]] * 2, [place] * 2, color=colour)
        axes.plot(row["f1"], place, "o", color=colour, clip_on=False)
    axes.set_yticks(range(len(rows)), [row["method"] for row in rows])
    axes.set(xlim=(0, 1), xlabel="F1: mean over patients, and 95% interval")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)


def _draw_patients(axes: Axes, rows: Sequence[Row]) -> None:
    names = sorted({name for row in rows for name in row["by_patient"]})
    for index, row in enumerate(rows):
        scores = [row["by_patient"].get(name, {}).get("f1", np.nan) for name in names]
        places = np.arange(len(names)) + 0.5 * (index + 0.5) / len(rows) - 0.25
        axes.plot(places, scores, "o", label=f"K = {row['shots']}")
    axes.set_xticks(range(len(names)), [_plain(name) for name in names], rotation=90)
    axes.set(ylim=(-0.03, 1.03), ylabel="F1 in int8")


def _draw_shots(axes: Axes, rows: Sequence[Row]) -> None:
    for method, part in _by(rows, "method").items():
        style = ":" if method == ALWAYS_POSITIVE else "-"
        look: dict[str, Any] = {"color": "black", "zorder": 3} if method == INT8 else {"lw": 1}
        shots, scores = [row["shots"] for row in part], [row["f1"] for row in part]
        axes.plot(shots, scores, style, marker=".", label=method, **look)
    axes.set_xticks(list(_by(rows, "shots")))
    axes.set(xlabel="examples of each class, K", ylabel="F1")


def _draw_calibration(axes: Axes, rows: Sequence[Row]) -> None:
    axes.plot([0, 1], [0, 1], ":", color=_OTHERS, label="perfect")
    for row in rows:
        keys = ("probability", "positive", "windows")
        given, seen, windows = np.array(
            [[band[key] for key in keys] for band in row["reliability"]]
        ).T
        label = f"K = {row['shots']}: error {row['calibration_error']:.3f}"
        axes.scatter(given, seen, 4 + 400 * windows / windows.sum(), alpha=0.6, label=label)
    axes.set(
        xlabel="probability given, in int8; larger dots hold more windows",
        ylabel="share of windows that were positive",
    )


def _draw_ablation(axes: Axes, rows: Sequence[Row]) -> None:
    ordered = sorted(rows, key=lambda row: -row["f1_change"])
    axes.barh(
        [row["without"] for row in ordered], [row["f1_change"] for row in ordered], color=_OURS
    )
    axes.axvline(0, color="black", lw=1)
    axes.set(xlabel="change in F1 without the feature")


def _draw_learning(axes: Axes, rows: Sequence[Row]) -> None:
    for shots, part in _by(rows, "shots").items():
        sizes = [row["training_patients"] for row in part]
        axes.plot(sizes, [row["f1"] for row in part], marker="o", label=f"K = {shots}")
        low, high = np.transpose([row["f1_interval"] or [row["f1"]] * 2 for row in part])
        axes.fill_between(sizes, low, high, alpha=0.15)
    axes.set_xticks(list(_by(rows, "training_patients")))
    axes.set(xlabel="training patients", ylabel="F1 in int8, and 95% interval")


def _draw_groups(axes: Axes, rows: Sequence[Row]) -> None:
    names = sorted({row[key] for row in rows for key in ("trained_on", "tested_on")})
    table = np.full((len(names), len(names)), np.nan)
    for row in rows:
        down, across = names.index(row["trained_on"]), names.index(row["tested_on"])
        table[down, across] = row["f1"]
        colour = "white" if row["f1"] > 0.6 else "black"
        axes.text(across, down, f"{row['f1']:.2f}", ha="center", va="center", color=colour)
    axes.imshow(table, vmin=0, vmax=1, cmap="Blues")
    axes.set_xticks(range(len(names)), [_plain(name) for name in names])
    axes.set_yticks(range(len(names)), [_plain(name) for name in names])
    axes.set(xlabel="F1 in int8, tested on", ylabel="trained on")


def _by(rows: Sequence[Row], key: str) -> dict[Any, list[Row]]:
    parts: dict[Any, list[Row]] = {}
    for row in rows:
        parts.setdefault(row[key], []).append(row)
    return parts


def _plain(text: str) -> str:
    """Names come from users' files, and Matplotlib reads text between dollar signs as maths."""
    return text.replace("$", r"\$")
