"""Replays one recording. A task and its outcome are plain data, so any process can take one."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from implantc.core import CheckError, ImplantcError
from implantc.core._face import atomic_file, collecting_notices, log
from implantc.export._face import Bundle
from implantc.pipeline._face import (
    AWAKE,
    EVENT_DTYPE,
    Command,
    DetectedEvent,
    Detector,
    EventCollector,
    Session,
    playback,
)
from implantc.recordings import Chunk, Event, Gap, Source
from implantc.recordings._face import Part, Patient, Timeline, open_timeline
from implantc.sim._board.line import Port
from implantc.sim._cost import Cost
from implantc.sim._engines import MeasuredSession, open_session
from implantc.sim._engines.board import BoardMachine, BoardTiming
from implantc.sim._replay.coverage import Coverage
from implantc.sim._replay.drift import Drift
from implantc.sim._replay.event_scores import Span, Tally, labelled_spans, score_events
from implantc.sim._replay.marks import Enroller, seizure_end_marks
from implantc.sim._replay.parity import Comparison, Parity
from implantc.sim._replay.resets import LivedSession
from implantc.sim._replay.traces import Trace, Tracer
from implantc.sim._replay.window_table import WindowTable
from implantc.sim._targets import Target

# A long recording is also drawn close up around its first few labelled events.
_CLOSE_UPS = 2
_CLOSE_UP_MARGIN_S = 60


@dataclass(frozen=True)
class ReplayPlan:
    """What all the tasks of a replay share."""

    bundle: Path
    engines: tuple[str, ...]  # the bit-exact ones
    with_float: bool
    target: Target
    toolchain: str
    max_seconds: float | None
    seizure_marks: bool
    enroll: int
    join: bool = False
    port: Port | None = None  # of the board engine
    settings: bytes | None = None
    reset_every: float | None = None

    @property
    def baseline(self) -> str:
        """The engine that gives the events and the scores, and that the others are held to."""
        return self.engines[0]

    @property
    def compared(self) -> tuple[str, ...]:
        return self.engines[1:]


@dataclass(frozen=True)
class Task:
    plan: ReplayPlan
    source: Source | Patient
    table_path: Path | None  # where each window's scores go; also asks for traces

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.source.sources if isinstance(self.source, Patient) else (self.source,)


@dataclass
class Outcome:
    name: str
    error: str | None = None
    faulted: bool = False  # the error was the firmware's, not the input's
    notices: list[tuple[int, str]] = field(default_factory=list)
    simulated: bool = False
    has_labels: bool = False
    seconds: float = 0
    signal_seconds: float = 0  # without the gaps
    unwatched_s: float = 0  # in no window, gaps included
    windows: int = 0
    awake_windows: int | None = None  # if stages sleep
    clipped_samples: int = 0
    channels: tuple[str, ...] = ()
    derived_from: tuple[str, ...] = ()  # each channel, as a sum of the file's
    start_of_day_s: float = 0
    parts: list[Part] = field(default_factory=list)  # the files that were played
    left_out: dict[str, str] = field(default_factory=dict)  # those that weren't, and why
    gaps: list[Gap] = field(default_factory=list)
    labels: list[Event] = field(default_factory=list)
    parity: dict[str, Parity] = field(default_factory=dict)  # of each engine but the baseline
    events: list[DetectedEvent] = field(default_factory=list)
    tallies: dict[str, Tally] = field(default_factory=dict)
    float_tallies: dict[str, Tally] = field(default_factory=dict)
    drift: Drift = field(default_factory=Drift)
    cost: Cost | None = None
    board: BoardTiming = field(default_factory=BoardTiming)
    traces: list[Trace] = field(default_factory=list)

    @property
    def mismatches(self) -> int:
        return sum(parity.mismatches for parity in self.parity.values())


def scored_labels(detector: Detector) -> list[str]:
    """The labels of the detector's events, but for those that tell of the device's state."""
    ports = [port for port in detector.ports.values() if port.dtype == EVENT_DTYPE]
    labels = [label for port in ports if port.scored for label in port.names]
    return list(dict.fromkeys(labels))


def run_task(task: Task, advance: Callable[[float], None] = lambda _share: None) -> Outcome:
    """`advance` is told of each further share of the recording that is done."""
    with collecting_notices() as notices:
        try:
            outcome = _replay(task, advance)
        except ImplantcError as error:
            outcome = Outcome(task.source.name, str(error), isinstance(error, CheckError))
    outcome.notices = notices
    return outcome


def _replay(task: Task, advance: Callable[[float], None]) -> Outcome:
    plan = task.plan
    bundle = Bundle.open(plan.bundle)
    detector = bundle.detector()
    streamer = functools.partial(playback.stream_for, detector)
    timeline = open_timeline(task.source, streamer, plan.max_seconds)
    recording = timeline.recording
    seconds = min(recording.duration_s, plan.max_seconds or math.inf)
    outcome = _begin_outcome(task.source.name, timeline, detector, seconds)
    truth = {
        label: labelled_spans(recording.events, label, outcome.seconds)
        for label in scored_labels(detector)
    }
    comparisons = {name: Comparison(outcome.name, detector.rate_hz) for name in plan.compared}
    events, float_events = (EventCollector(detector.ports, detector.rate_hz) for _ in range(2))
    coverage = Coverage(detector)

    with ExitStack() as stack:
        stack.enter_context(_keeping_mismatches(comparisons, plan.baseline))
        sessions = stack.enter_context(open_sessions(bundle, plan))
        watchers: list[EventCollector | Coverage | WindowTable | Tracer] = [events, coverage]
        tracers = _tracers(detector, truth, outcome.seconds) if task.table_path else []
        if task.table_path:
            draft = stack.enter_context(atomic_file(task.table_path))
            file = stack.enter_context(draft.open("w", encoding="utf-8", newline=""))
            watchers += [WindowTable(file, detector, truth), *tracers]

        players = dict(sessions)
        if plan.settings or plan.reset_every:
            for name, session in sessions.items():
                players[name] = LivedSession(session, detector, plan.settings, plan.reset_every)
        for commands in _commands(plan, detector, timeline, advance):
            replies = {name: player.send(commands) for name, player in players.items()}
            baseline = replies[plan.baseline]
            outcome.windows += len(baseline.results)
            if detector.sleep_groups:
                awake = int(baseline.results[AWAKE].any(axis=1).sum())
                outcome.awake_windows = (outcome.awake_windows or 0) + awake
            for name, comparison in comparisons.items():
                comparison.add(baseline, replies[name])
            for watcher in watchers:
                watcher.add(baseline.results)
            if plan.with_float:
                float_events.add(replies["float"].results)
                outcome.drift.add(detector, baseline.results, replies["float"].results)

        outcome.parity = {name: comparison.parity for name, comparison in comparisons.items()}
        for session in sessions.values():
            if isinstance(session, MeasuredSession) and outcome.windows:
                outcome.cost = session.cost()
            if isinstance(session, BoardMachine):
                outcome.board = session.timing()

    outcome.unwatched_s = coverage.unwatched_s(outcome.seconds)
    outcome.clipped_samples = timeline.stream.clipped
    outcome.events = events.events()
    outcome.traces = [tracer.trace(outcome.channels) for tracer in tracers if outcome.windows]
    found = float_events.events()
    for label, spans in truth.items():
        outcome.tallies[label] = score_events(label, spans, outcome.events, outcome.signal_seconds)
        if plan.with_float:
            outcome.float_tallies[label] = score_events(label, spans, found, outcome.signal_seconds)
    return outcome


@contextmanager
def open_sessions(bundle: Bundle, plan: ReplayPlan) -> Iterator[dict[str, Session]]:
    names = [*plan.engines, "float"] if plan.with_float else plan.engines
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(
                open_session(
                    bundle, name, target=plan.target, toolchain=plan.toolchain, port=plan.port
                )
            )
            for name in names
        }


@contextmanager
def _keeping_mismatches(comparisons: dict[str, Comparison], baseline: str) -> Iterator[None]:
    """An error part-way through a recording must not hide a mismatch before it."""
    try:
        yield
    except ImplantcError as error:
        firsts = {name: each.parity.first for name, each in comparisons.items()}
        found = [first.sentence(name, baseline) for name, first in firsts.items() if first]
        if not found:
            raise
        raise CheckError(f"{error} Before that, {' '.join(found)}") from error


def _begin_outcome(name: str, timeline: Timeline, detector: Detector, seconds: float) -> Outcome:
    recording, stream = timeline.recording, timeline.stream
    shown = ("seizure", *scored_labels(detector))
    return Outcome(
        name,
        simulated=recording.simulated,
        has_labels=recording.labelled,
        seconds=seconds,
        signal_seconds=stream.frames / detector.rate_hz,
        channels=tuple(stream.channels),
        derived_from=stream.derived_from,
        start_of_day_s=timeline.start_of_day_s,
        parts=timeline.parts,
        left_out=timeline.left_out,
        gaps=[gap for gap in recording.gaps if gap.onset_s < seconds],
        # An annotation's own words may name the patient, so only its label is kept.
        labels=[
            Event(event.onset_s, event.duration_s, event.label)
            for event in recording.events
            if event.onset_s < seconds and event.label in shown
        ],
    )


def _commands(
    plan: ReplayPlan, detector: Detector, timeline: Timeline, advance: Callable[[float], None]
) -> Iterator[list[Command]]:
    recording, stream = timeline.recording, timeline.stream
    marks = seizure_end_marks(detector, recording.events) if plan.seizure_marks else []
    if plan.seizure_marks and not marks:
        log.info(f"{recording.name} has no labelled seizure, so the firmware is told of none.")

    def chunks() -> Iterator[Chunk]:
        for chunk in stream:
            yield chunk
            advance(len(chunk.samples) / stream.frames)

    commands = playback.commands_for(chunks(), marks)
    if not plan.enroll:
        return commands
    enroller = Enroller(detector, recording.events, scored_labels(detector)[0], plan.enroll)
    return map(enroller.added_to, commands)


def _tracers(detector: Detector, truth: dict[str, list[Span]], seconds: float) -> list[Tracer]:
    spans = sorted(span for spans in truth.values() for span in spans)[:_CLOSE_UPS]
    close_ups = [
        (max(start - _CLOSE_UP_MARGIN_S, 0), min(end + _CLOSE_UP_MARGIN_S, seconds))
        for start, end in spans
    ]
    views = [(0, seconds), *(view for view in close_ups if view[1] - view[0] < seconds / 4)]
    return [Tracer(detector, *view) for view in views]
