"""Decodes what a device's NAME_log_read wrote."""

import csv
import datetime
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from implantc.core import InputError
from implantc.core._face import Settings, one_line, spreadsheet_text, write_file
from implantc.pipeline._face import EventState, blobs, event_log

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


class _Description(Settings):
    rate_hz: float = Field(gt=0)
    hop_s: float = Field(gt=0)
    rings: tuple[int, int]
    labels: tuple[str, ...]


def inspect_log(
    dump: str | os.PathLike[str], *, output: str | os.PathLike[str] | None = None
) -> dict[str, Any]:
    """The `events` and the `health` in a dump of a device's log. `output` is a TSV file to write.

    Onsets are in seconds from the device's first start. `time` is in UTC, or None if the device
    was never told the time.
    """
    path = Path(dump)
    body = blobs.read_blob(path, blobs.LOG)[blobs.HEADER.size :]
    try:
        result = _decode(body)
    except (ValueError, IndexError):
        raise InputError(f"{path} isn't laid out as a log is; read it out again.") from None
    if output is not None:
        if Path(output).exists() and path.samefile(output):
            raise InputError(f"{output} is the dump itself; give -o another file.")
        write_file(Path(output), _as_tsv(result["events"]))
    return result


def _decode(body: bytes) -> dict[str, Any]:
    end = 4 + int.from_bytes(body[:4], "little")
    facts = _Description.model_validate(json.loads(body[4:end]))
    memory = np.frombuffer(body, event_log.log_dtype(sum(facts.rings)), 1, end)[0]
    head = {name: memory["head"][name].tolist() for name in memory["head"].dtype.names}

    def time_of(frame: int) -> str | None:
        seconds = head["time_ms"] / 1000 + (frame - head["time_frame"]) / facts.rate_hz
        try:
            moment = _EPOCH + datetime.timedelta(seconds=seconds)
        except OverflowError:
            return None
        return moment.isoformat(timespec="milliseconds") if head["time_ms"] else None

    events = [
        {
            "onset_s": onset / facts.rate_hz,
            "duration_s": frames / facts.rate_hz,
            "label": facts.labels[label],
            "level": level,
            "going_on": state in event_log.OPEN_STATES,
            "time": time_of(onset),
        }
        for onset, frames, label, level, state in sorted(memory["entries"].tolist())
        if state != EventState.NONE
    ]
    overwritten = [max(n - size, 0) for n, size in zip(head["written"], facts.rings, strict=True)]
    health = {
        "seconds": head["end_frame"] / facts.rate_hz,
        "until": time_of(head["end_frame"]),
        **{name: head[name] for name in ("windows", "gaps", "overruns", "resets")},
        "lost_s": head["lost_frames"] / facts.rate_hz,
        "faulty_s": head["faulty_windows"] * facts.hop_s if facts.rings[1] else None,
        "overwritten_events": overwritten[0],
        "overwritten_faults": overwritten[1],
    }
    return {"events": events, "health": health}


def _as_tsv(events: list[dict[str, Any]]) -> str:
    """The first three columns are those of a BIDS events file."""
    text = io.StringIO()
    table = csv.writer(text, delimiter="\t", lineterminator="\n")
    table.writerow(("onset", "duration", "trial_type", "level", "going_on", "utc"))
    for event in events:
        seconds = (f"{event[key]:.3f}" for key in ("onset_s", "duration_s"))
        label = spreadsheet_text(one_line(event["label"]))
        going_on = str(event["going_on"]).lower()
        table.writerow((*seconds, label, event["level"], going_on, event["time"] or "n/a"))
    return text.getvalue()
