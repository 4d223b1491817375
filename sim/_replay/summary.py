"""Joins the recordings' outcomes into the result that `replay` returns and reports."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

from implantc.recordings._face import DAY_S
from implantc.sim._cost import Cost
from implantc.sim._engines.board import BoardTiming
from implantc.sim._replay.days import count_days, places_of
from implantc.sim._replay.drift import Drift
from implantc.sim._replay.event_scores import Tally
from implantc.sim._replay.parity import Parity
from implantc.sim._replay.task import Outcome, ReplayPlan


def summarise(
    name: str, plan: ReplayPlan, outcomes: Sequence[Outcome], cost: Cost | None
) -> dict[str, Any]:
    done = [outcome for outcome in outcomes if outcome.error is None]
    windows = sum(outcome.windows for outcome in done)
    awake = [outcome.awake_windows for outcome in done if outcome.awake_windows is not None]
    parity = {engine: Parity() for engine in plan.compared}
    for outcome in done:
        for engine, found in outcome.parity.items():
            parity[engine].absorb(found)
    failures = [
        *(found.first.sentence(key, plan.baseline) for key, found in parity.items() if found.first),
        *(f"{outcome.name}: {outcome.error}" for outcome in outcomes if outcome.faulted),
        *(cost.overruns if cost else ()),
    ]
    return {
        "bundle": name,
        "passed": not failures,
        "failures": failures,
        "unreadable": [item.error for item in outcomes if item.error and not item.faulted],
        "windows": windows,
        "awake_share": sum(awake) / windows if awake and windows else None,
        "seconds": sum(outcome.signal_seconds for outcome in done),
        "unwatched_s": sum(outcome.unwatched_s for outcome in done),
        "parity": {
            plan.baseline: _parity(Parity(windows), compared_with=None),
            **{key: _parity(found, compared_with=plan.baseline) for key, found in parity.items()},
        },
        "recordings": [_recording(outcome) for outcome in outcomes],
        "events": [event for outcome in done for event in _events(outcome, plan.join)],
        "days": [
            day
            for outcome in done
            if plan.join or outcome.seconds > DAY_S
            for day in count_days(outcome)
        ],
        "scores": _scores(outcome.tallies for outcome in done),
        "float": _against_float(done) if plan.with_float else None,
        "cost": cost.to_json() if cost else None,
        "board": _board(done, cost) if plan.port else None,
    }


def _board(outcomes: Sequence[Outcome], cost: Cost | None) -> dict[str, Any]:
    timing = functools.reduce(BoardTiming.joined, (each.board for each in outcomes), BoardTiming())
    # Unless an engine measured the recordings, the estimate is of simulated background EEG.
    same_windows = any(outcome.cost for outcome in outcomes)
    return {**timing.to_json(cost), "estimate_of_same_windows": same_windows}


def _parity(found: Parity, *, compared_with: str | None) -> dict[str, Any]:
    return {"compared_with": compared_with, **dataclasses.asdict(found)}


def _events(outcome: Outcome, joined: bool) -> list[dict[str, Any]]:
    events = [{"recording": outcome.name, **dataclasses.asdict(event)} for event in outcome.events]
    for event, place in zip(events, places_of(outcome) if joined else (), strict=False):
        event.update(place)
    return events


def _recording(outcome: Outcome) -> dict[str, Any]:
    return {
        "name": outcome.name,
        "error": outcome.error,
        "simulated": outcome.simulated,
        "labelled": outcome.has_labels,
        "channels": list(outcome.channels),
        "derived_from": list(outcome.derived_from),
        "duration_s": outcome.seconds,
        "unwatched_s": outcome.unwatched_s,
        "files": [dataclasses.asdict(part) for part in outcome.parts],
        "windows": outcome.windows,
        "gaps": len(outcome.gaps),
        "clipped_samples": outcome.clipped_samples,
        "mismatches": outcome.mismatches,
        "scores": _scores([outcome.tallies]),
    }


def _scores(recordings: Iterable[dict[str, Tally]]) -> dict[str, Any]:
    totals: dict[str, Tally] = {}
    for tallies in recordings:
        for label, tally in tallies.items():
            totals.setdefault(label, Tally()).absorb(tally)
    return {label: tally.summary(label) for label, tally in totals.items()}


def _against_float(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    drift = Drift()
    for outcome in outcomes:
        drift.absorb(outcome.drift)
    return {
        "scores": _scores(outcome.float_tallies for outcome in outcomes),
        "stages": {
            name: {"snr_db": stage.snr_db(), "values": stage.values, "differing": stage.differing}
            for name, stage in drift.stages.items()
        },
    }
