from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from implantc.cli import _read_options as read
from implantc.cli import _recipe_options as use
from implantc.cli._console import Json, comma_list, show_json, show_table
from implantc.cli._data_text import describe_data
from implantc.core import InputError

Row = dict[str, Any]

# A key of the rows, its heading and its format. A column that no row has is left out.
_DETECTION = (
    ("patients", "patients", "d"),
    ("f1", "F1", ".3f"),
    ("f1_interval", "95% interval", ".3f"),
    ("f1_change", "change", "+.3f"),
    ("wilcoxon_p", "p", ".3f"),
    ("auc", "AUC", ".3f"),
    ("auprc", "AUPRC", ".3f"),
    ("ppv", "PPV", ".2f"),
    ("npv", "NPV", ".2f"),
    ("recall", "recall", ".2f"),
    ("accuracy", "accuracy", ".2f"),
)
_WINDOW_ALARMS = (
    ("brier", "Brier", ".3f"),
    ("calibration_error", "ECE", ".3f"),
    ("coverage", "coverage", ".3f"),
    ("set_size", "set size", ".2f"),
    ("events_found", "events found", ".0%"),
    ("median_delay_s", "delay (s)", ".1f"),
    ("false_alarms_per_hour", "false alarms/h", ".1f"),
)
_FINISHED_ALARM = (
    ("alarm_events_found", "events found", ".0%"),
    ("alarm_median_delay_s", "delay (s)", ".1f"),
    ("alarm_false_per_day", "false alarms/day", ".1f"),
)
_STUDIES = (
    ("ablation", "Trained and tested without one feature, in int8:", ("without",)),
    ("learning_curve", "Trained on fewer patients, in int8:", ("training_patients",)),
    ("groups", "Trained on one group, in int8:", ("trained_on", "tested_on")),
)


def command(
    recipe: use.RecipeName,
    data: read.Data,
    label: use.Label = None,
    shots: Annotated[
        str | None,
        typer.Option(
            metavar="K,...",
            help="Examples of each class to enrol.  "
            "[default: 0,2,5,10,20; or 0, if the recipe can't enrol]",
        ),
    ] = None,
    folds: Annotated[
        int | None,
        typer.Option(help="Split the patients into this many folds.  [default: one each]"),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A folder for the tables and plots.")
    ] = None,
    variants: Annotated[
        bool, typer.Option(help="Compare the recipe's other ways to train.")
    ] = True,
    baselines: Annotated[bool, typer.Option(help="Compare plain classifiers.")] = True,
    ablate: Annotated[
        str | None,
        typer.Option(metavar="FEATURE,...|all", help="Train again without each feature."),
    ] = None,
    learning_curve: Annotated[
        bool, typer.Option("--learning-curve", help="Train again on 2, 4, 8... patients.")
    ] = False,
    across_groups: Annotated[
        bool,
        typer.Option(
            "--across-groups", help="Train on each group of the index, and test on every group."
        ),
    ] = False,
    seizure_marks: read.SeizureMarks = False,
    jobs: Annotated[int, typer.Option(help="Models to train at once, in processes.")] = 1,
    size: use.Size = None,
    epochs: use.Epochs = None,
    seed: use.Seed = 0,
    transfer: use.Transfer = None,
    scalp: use.Scalp = None,
    settings: use.Set = None,
    channels: read.Channels = None,
    unit: read.Unit = None,
    rate: read.Rate = None,
    events: read.Events = None,
    label_map: read.LabelMap = None,
    as_json: Json = False,
) -> None:
    """Test a recipe and plain baselines on patients left out."""
    counts = _numbers(shots)
    from implantc.train import evaluate

    options = use.recipe_options(
        evaluate,
        settings,
        label=label,
        size=size,
        epochs=epochs,
        seed=seed,
        transfer=transfer,
        scalp=scalp,
    )
    result = evaluate(
        recipe,
        data,
        shots=counts,
        folds=folds,
        variants=variants,
        baselines=baselines,
        ablate=comma_list(ablate) or (),
        learning_curve=learning_curve,
        across_groups=across_groups,
        seizure_marks=seizure_marks,
        jobs=jobs,
        output=output,
        reading=read.read_options(channels, unit, rate, events, label_map),
        **options,
    )
    if as_json:
        show_json(result)
        return
    _show(result)
    print(f"\nWrote {output}." if output else "\nAdd -o DIR for plots and each patient's figures.")


def _numbers(shots: str | None) -> list[int] | None:
    try:
        return None if shots is None else [int(item) for item in comma_list(shots) or ()]
    except ValueError:
        raise InputError(f"--shots {shots} isn't a list of whole numbers, as in 0,2,5.") from None


def _show(result: dict[str, Any]) -> None:
    rows = result["results"]
    print(
        f"{result['recipe']} on '{result['options']['label']}': {describe_data(result['data'])}, "
        f"{len(result['folds'])} folds.\n"
    )
    _show_rows(rows, ("method",), _DETECTION)
    print(
        "\nMeans over patients. p: Wilcoxon's test of F1 against int8. K: examples of each class."
    )
    print("'always positive' is the level of chance.")
    print("\nFrom single windows' decisions:")
    extras = [(key, key.replace("_", " "), ".3f") for key in result["extra_metrics"]]
    _show_rows(rows, ("method",), (*_WINDOW_ALARMS, *extras))
    marks = ", with seizure marks" if result["seizure_marks"] else ""
    print(f"\nThe finished alarm, scored as by replay{marks}:")
    finished = [row for row in rows if row["alarm_false_per_day"] is not None]
    _show_rows(finished, ("method",), _FINISHED_ALARM)
    for key, heading, names in _STUDIES:
        if result.get(key):
            print(f"\n{heading}")
            _show_rows(result[key], names, _DETECTION[:6])


def _show_rows(
    rows: Sequence[Row], names: Sequence[str], columns: Sequence[tuple[str, str, str]]
) -> None:
    shown = [column for column in columns if any(row.get(column[0]) is not None for row in rows)]
    show_table(
        [*(name.replace("_", " ") for name in names), "K", *(heading for _, heading, _ in shown)],
        [
            [
                *(row[name] for name in names),
                row["shots"],
                *(_cell(row.get(key), style) for key, _, style in shown),
            ]
            for row in rows
        ],
        text=len(names),
    )


def _cell(value: Any, style: str) -> str | None:
    if isinstance(value, list):
        return "-".join(format(end, style) for end in value)
    return None if value is None else format(value, style)
