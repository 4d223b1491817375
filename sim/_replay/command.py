"""A whole replay: its options, its recordings, and its verdict."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from implantc.core import InputError
from implantc.core._face import Settings, check_replaceable, log, validate
from implantc.export._face import Bundle, settings_from
from implantc.pipeline._face import Detector, PatientSettings
from implantc.recordings import ReadOptions, Source, find_recordings
from implantc.recordings._face import Patient, find_patients
from implantc.sim._board.line import DEFAULT_BAUD, Port
from implantc.sim._cost import Budget
from implantc.sim._engines import open_session, why_unavailable
from implantc.sim._harness.qemu import why_no_qemu
from implantc.sim._replay.cost import replay_cost
from implantc.sim._replay.coverage import warn_of_unwatched
from implantc.sim._replay.marks import enrolled_classes
from implantc.sim._replay.report import write_report
from implantc.sim._replay.saved_outcomes import Checkpoints
from implantc.sim._replay.summary import summarise
from implantc.sim._replay.task import Outcome, ReplayPlan, Task, open_sessions, scored_labels
from implantc.sim._replay.workers import run_tasks
from implantc.sim._targets import DEFAULT_TARGET, Target, TargetLike, load_target

# The first of these that a replay has is the one that the others are compared with.
_BIT_EXACT = ("reference", "tflm", "host", "sim", "qemu", "board")
_BOARD_LOST = "It was not replayed, as the board no longer answers."


class _Numbers(Settings):
    max_seconds: float | None = Field(gt=0)
    battery_mah: float | None = Field(gt=0)
    jobs: int = Field(ge=1, le=1024)
    enroll: int = Field(ge=0, le=10_000)
    reset_every: float | None = Field(ge=2, le=1e9)
    baud: int = Field(ge=300, le=100_000_000)


def replay(
    bundle: str | os.PathLike[str],
    data: Sequence[Any],
    *,
    engines: Sequence[str] | None = None,
    target: TargetLike = DEFAULT_TARGET,
    toolchain: str = "clang",
    budget: Budget | None = None,
    battery_mah: float | None = None,
    max_seconds: float | None = None,
    output: str | os.PathLike[str] | None = None,
    reading: ReadOptions | None = None,
    seizure_marks: bool = False,
    enroll: int = 0,
    settings: str | os.PathLike[str] | None = None,
    reset_every: float | None = None,
    join: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    port: str | None = None,
    baud: int = DEFAULT_BAUD,
) -> dict[str, Any]:
    """Play recordings through a bundle on several engines, and return what `replay --json` prints.

    A failed check raises nothing: `passed` is then false, and `failures` says why. Recordings that
    can't be read are listed under `unreadable`, unless none can, which raises an InputError.

    `settings` is a file that `configure` wrote. With `reset_every`, the device resets after each
    so many seconds, loses one, and carries on from a checkpoint.

    With `join`, each patient's files are played as one recording, by their start times.
    `port` is the serial port of a board that runs the project that `harness` writes.

    The first engine in `parity` is the baseline, and its `compared_with` is None. If there is no
    other, nothing was compared, and `passed` says nothing about parity.
    """
    numbers = {
        "max_seconds": max_seconds,
        "battery_mah": battery_mah,
        "jobs": jobs,
        "enroll": enroll,
        "reset_every": reset_every,
        "baud": baud,
    }
    validate(_Numbers, numbers, "Replay")
    opened = Bundle.open(bundle)
    detector = opened.detector()
    chip, budget = load_target(target), budget or Budget()
    budget.check_measurable(chip, float(detector.hop_samples / detector.rate_hz))
    folder = None if output is None else Path(output)
    if folder is not None:
        check_replaceable(folder, "report")
    if engines is None:
        engines = _default_engines(chip, port)
    _check_port(engines, port, spread=jobs > 1 or scheduler is not None)
    exact, with_float = _choose_engines(opened, engines, chip, toolchain, folder is not None)
    chosen = None if settings is None else settings_from(detector, settings)
    plan = ReplayPlan(
        opened.path.resolve(),
        exact,
        with_float,
        chip,
        toolchain,
        max_seconds,
        seizure_marks,
        enroll,
        join,
        Port(str(port), baud) if port else None,
        None if chosen is None else chosen.save(),
        reset_every,
    )
    _check_plan(opened, detector, plan)
    find = find_patients if join else find_recordings
    sources = find(data, reading or ReadOptions())
    # Build once, so that workers find it cached and a fault in the build is told only once.
    with open_sessions(opened, plan):
        pass

    checkpoints = None if folder is None else Checkpoints(folder, plan)
    done = _run(plan, sources, checkpoints, jobs, scheduler)
    outcomes = [outcome for _, outcome in done]
    window_s = detector.pipeline.window.seconds
    if not any(outcome.windows or outcome.faulted for outcome in outcomes):
        if checkpoints is not None:
            checkpoints.remove()
        first = outcomes[0]
        raise InputError(
            first.error
            or f"{first.name} gives {first.signal_seconds:.1f} s of signal, which holds no whole "
            f"window of {window_s:g} s; give a longer recording, or one with fewer gaps."
        )
    for one in outcomes:
        if one.error is None:
            warn_of_unwatched(one.name, one.seconds, one.signal_seconds, one.unwatched_s, window_s)

    cost = replay_cost(opened, plan, outcomes, budget, battery_mah, reporting=folder is not None)
    result = summarise(opened.name, plan, outcomes, cost)
    if folder is not None and checkpoints is not None:
        write_report(folder, result, _as_played(detector, chosen), done)
        # After an error, the same command need only redo the recordings that failed.
        if not any(outcome.error for outcome in outcomes):
            checkpoints.remove()
    if not plan.compared:
        log.warning(
            f"{plan.baseline} was the only bit-exact engine, so nothing was compared; "
            "add another to check parity."
        )
    return result


def _as_played(detector: Detector, settings: PatientSettings | None) -> Detector:
    """With the patient's thresholds in place of the exported ones, for the report to draw."""
    if settings is None:
        return detector
    values = {
        each.stage: {"value": each.physical(each.knob.value), "adjustable": None}
        for each in settings.all
        if each.key == "value"
    }
    stages = [stage.model_copy(update=values.get(stage.title)) for stage in detector.pipeline.stage]
    return Detector(detector.pipeline.with_stages(*stages), detector.context.network)


def _default_engines(target: Target, port: str | None) -> list[str]:
    names = ["reference", "host"]
    if target.has_timing:
        names.append("sim")
    elif reason := why_no_qemu():
        log.warning(f"Replay goes on without the qemu engine. {reason}")
    else:
        names.append("qemu")
    return [*names, "board"] if port else names


def _check_port(engines: Sequence[str], port: str | None, *, spread: bool) -> None:
    if "board" in engines and not port:
        raise InputError("The board engine needs a serial port; give --port, such as /dev/ttyACM0.")
    if port and "board" not in engines:
        raise InputError("--port is for the board engine; add board to --engines.")
    if port and spread:
        raise InputError("A board takes one recording at a time; leave out --jobs and --scheduler.")


def _choose_engines(
    bundle: Bundle, names: Sequence[str], target: Target, toolchain: str, reporting: bool
) -> tuple[tuple[str, ...], bool]:
    """The bit-exact engines, baseline first, and whether the float one runs too."""
    for name in names:
        if reason := why_unavailable(name, target, toolchain):
            raise InputError(reason)
    exact = tuple(name for name in _BIT_EXACT if name in names) or ("reference",)
    # A report says what int8 changed, unless the engines were chosen for speed.
    for_report = reporting and "reference" in exact and bundle.float_graph() is not None
    return exact, "float" in names or for_report


def _check_plan(bundle: Bundle, detector: Detector, plan: ReplayPlan) -> None:
    if plan.enroll and not (enrolled_classes(detector) and scored_labels(detector)):
        raise InputError(f"{bundle.path} has no stage that enrols; leave out --enroll.")
    if plan.reset_every and not detector.pipeline.checkpoint:
        raise InputError(
            f"{bundle.path} keeps no checkpoint, so a reset would lose all that it knew; add the "
            "line [checkpoint] to its pipeline file, and export it again."
        )
    if plan.reset_every and plan.enroll:
        raise InputError("--enroll can't find its windows among resets; leave out one of the two.")
    if plan.enroll:
        log.info("The scores include the windows that were enrolled, so they flatter.")
    changed = bundle.changed_files()
    if changed:
        log.info(f"Changed since export, and replayed as they are now: {', '.join(changed)}.")


def _run(
    plan: ReplayPlan,
    sources: Sequence[Source | Patient],
    checkpoints: Checkpoints | None,
    jobs: int,
    scheduler: str | None,
) -> list[tuple[Task, Outcome]]:
    """In the order of the sources, wherever and whenever each was run."""
    tasks = [
        checkpoints.task_for(item) if checkpoints else Task(plan, item, None) for item in sources
    ]
    outcomes: dict[str, Outcome] = {}
    for task in tasks:
        if checkpoints and (saved := checkpoints.load(task)):
            outcomes[task.source.name] = saved
            _tell(saved)
    if outcomes:
        log.info(f"Resuming: {len(outcomes)} of {len(tasks)} recordings are done already.")
    waiting = [task for task in tasks if task.source.name not in outcomes]
    for task, outcome in run_tasks(waiting, jobs, scheduler) if waiting else ():
        if checkpoints:
            checkpoints.save(task, outcome)
        outcomes[task.source.name] = outcome
        _tell(outcome)
        # Or every recording that is left would wait for it in turn.
        if plan.port and outcome.error and not _board_answers(plan):
            break
    done = []
    for task in tasks:
        name = task.source.name
        outcome = outcomes.get(name) or Outcome(name, _BOARD_LOST, faulted=True)
        done.append((task, outcome))
        done += [(task, Outcome(name, error)) for name, error in outcome.left_out.items()]
    return done


def _board_answers(plan: ReplayPlan) -> bool:
    try:
        with open_session(Bundle.open(plan.bundle), "board", target=plan.target, port=plan.port):
            return True
    except InputError:
        return False


def _tell(outcome: Outcome) -> None:
    for level, message in outcome.notices:
        log.log(level, message)
