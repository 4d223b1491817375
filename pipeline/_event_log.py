"""The latest events and the counters of health that a device keeps: the twin of icc_log.c."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.pipeline import _blobs
from implantc.pipeline._events import EVENT_DTYPE, EventState
from implantc.pipeline._stage import Context, Port

# The firmware's icc_log_head_t and icc_log_entry_t.
HEAD_DTYPE = np.dtype(
    [
        *((name, "<u8") for name in ("time_ms", "time_frame", "end_frame", "lost_frames")),
        *((name, "<u4") for name in ("windows", "faulty_windows", "gaps", "overruns", "resets")),
        ("written", "<u4", 2),
        ("unused", "<u4"),
    ]
)
ENTRY_DTYPE = np.dtype(
    [("onset_frame", "<u8"), ("frames", "<u4"), ("label", "<u2"), ("level", "u1"), ("state", "u1")]
)
OPEN_STATES = (EventState.BEGAN, EventState.ONGOING)


def log_dtype(entries: int) -> np.dtype[Any]:
    return np.dtype([("head", HEAD_DTYPE), ("entries", ENTRY_DTYPE, (entries,))])


@dataclass(frozen=True)
class Feed:
    """A field of the result that holds events."""

    field: str
    labels: tuple[str, ...]
    first_label: int  # the number that the log gives to the first of them
    ring: int  # 1 for faults, which have their own so that they can't crowd out an alarm
    sound_field: str | None  # for faults, the field that is 0 in a faulty window


class EventLog:
    def __init__(self, context: Context, ports: dict[str, Port], sizes: tuple[int, int]) -> None:
        """`sizes` are those of the two rings."""
        self.feeds: list[Feed] = []
        labels: list[str] = []
        for name, port in ports.items():
            if port.dtype == EVENT_DTYPE:
                sound = name.removesuffix("_events") if port.faults else None
                self.feeds.append(Feed(name, port.names, len(labels), int(port.faults), sound))
                labels += port.names
        self.sizes = (sizes[0], sizes[1] if any(feed.ring for feed in self.feeds) else 0)
        self.memory = np.zeros((), log_dtype(sum(self.sizes)))
        # A dump describes itself, so that it can be read without the bundle.
        hop_s = float(context.hop_samples / context.rate_hz)
        facts = {"rate_hz": context.rate_hz, "hop_s": hop_s, "rings": self.sizes, "labels": labels}
        text = json.dumps(facts, separators=(",", ":")).encode()
        self.description = len(text).to_bytes(4, "little") + text
        identity = _blobs.identity_of(context.model_id)
        self.kind = _blobs.BlobKind(
            _blobs.LOG, identity, len(self.description) + self.memory.nbytes
        )

    def count(self, counter: str, more: int) -> None:
        head = self.memory["head"]
        head[counter] = (int(head[counter]) + more) % 2 ** (8 * HEAD_DTYPE[counter].itemsize)

    def set_time(self, time_ms: int, frame: int) -> None:
        self.memory["head"]["time_ms"], self.memory["head"]["time_frame"] = time_ms, frame

    def follow(self, results: Array) -> None:
        faulty, reporting = np.zeros((2, len(results)), bool)
        for feed in self.feeds:
            reporting |= results[feed.field]["state"].any(axis=1)
            if feed.sound_field:
                faulty |= results[feed.sound_field].ravel() == 0
        self.memory["head"]["end_frame"] = results["end_frame"][-1]
        self.count("windows", len(results))
        self.count("faulty_windows", int(faulty.sum()))
        self.count("lost_frames", int(results["lost_frames"].sum()))
        for row in np.flatnonzero(reporting):
            for feed in self.feeds:
                for label, event in enumerate(results[feed.field][row].tolist(), feed.first_label):
                    self._note(feed.ring, label, *event)

    def dump(self) -> bytes:
        return self.kind.seal(self.description + self.memory.tobytes())

    def _note(self, ring: int, label: int, onset: int, frames: int, state: int, level: int) -> None:
        if state == EventState.NONE:
            return
        entries = np.split(self.memory["entries"], self.sizes[:1])[ring]
        places = np.flatnonzero(
            (entries["label"] == label) & np.isin(entries["state"], OPEN_STATES)
        )
        if len(places):
            place = places[0]
        else:
            written = self.memory["head"]["written"]
            place = written[ring] % len(entries)
            written[ring] += 1
        entries[place] = (onset, min(frames, 2**32 - 1), label, level, state)
