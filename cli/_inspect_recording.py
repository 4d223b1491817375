"""Prints how a recording and its labels are read."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from implantc.cli._console import exit_if_unreadable, show_json, show_table
from implantc.core._quick_face import log, printable

if TYPE_CHECKING:
    from implantc.recordings import ReadOptions

_MOST_ROWS = 40


def show(path: Path, options: "ReadOptions", as_json: bool) -> None:
    from implantc.recordings import inspect_recording

    result = inspect_recording(path, reading=options)
    recordings = result.get("recordings", [result])
    for recording in recordings:
        for warning in recording["warnings"]:
            log.warning(f"{recording['name']}: {warning}")
    if as_json:
        show_json(result)
    else:
        for number, recording in enumerate(recordings):
            if number:
                print()
            _show_recording(recording)
    exit_if_unreadable(result["unreadable"])


def _show_recording(recording: dict[str, Any]) -> None:
    simulated = ", simulated" if recording["simulated"] else ""
    print(
        f"{printable(recording['name'])}: {recording['format']}, "
        f"{_length(recording['duration_s'])}{simulated}"
    )
    if recording["channels"]:
        print()
        show_table(
            ["channel", "unit in file", "rate (Hz)", "RMS (µV)"],
            (
                [_name(row), row["unit"] or None, f"{row['rate_hz']:g}", _rms(row["rms_uv"])]
                for row in recording["channels"]
            ),
            text=2,
        )
    for row in recording["channels"]:
        if row["derived_from"] != f"[{row['name']}]":
            print(printable(f"{row['name']} = {row['derived_from']}"))
    _show_stretches("gap", [{**gap, "label": "no samples"} for gap in recording["gaps"]])
    _show_stretches("event", recording["events"])
    if recording["texts"]:
        print(f"\nLabels are from {printable(', '.join(recording['label_files']))}:")
        rows = [[row["text"], row["understood_as"], row["count"]] for row in recording["texts"]]
        show_table(["text", "understood as", "count"], rows, text=2)
    else:
        print("\nNo event is labelled." if recording["labelled"] else "\nNo labels were found.")
    for note in recording["notes"]:
        print(printable(note))


def _name(channel: dict[str, Any]) -> str:
    return f"{channel['name']} ({channel['flaw']})" if channel["flaw"] else str(channel["name"])


def _show_stretches(kind: str, stretches: list[dict[str, Any]]) -> None:
    if not stretches:
        return
    print()
    # Where there are too many to show, the ones that detectors are scored on come first.
    ranked = sorted(stretches, key=lambda row: row["label"] not in ("seizure", "pges"))
    rows = [
        [row["label"], f"{row['onset_s']:,.2f}", f"{row['duration_s']:,.2f}"]
        for row in sorted(ranked[:_MOST_ROWS], key=lambda row: row["onset_s"])
    ]
    show_table([kind, "onset (s)", "duration (s)"], rows)
    if len(stretches) > _MOST_ROWS:
        print(f"and {len(stretches) - _MOST_ROWS:,} more, which --json lists.")


def _rms(microvolts: float | None) -> str | None:
    if microvolts is None:
        return None
    return f"{microvolts:,.1f}" if microvolts >= 1 else f"{microvolts:.2g}"


def _length(seconds: float) -> str:
    hours = f" ({seconds / 3600:.1f} h)" if seconds >= 3600 else ""
    return f"{seconds:,.2f}".rstrip("0").rstrip(".") + f" s{hours}"
