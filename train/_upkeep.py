"""What every recipe's pipeline gets for life in a patient: settings, a log and checkpoints."""

from implantc.pipeline._face import Pipeline, spec


def with_upkeep(pipeline: Pipeline, *, score_is_probability: bool) -> Pipeline:
    """A recipe that names its own `adjustable` keys keeps just those."""
    stages = list(pipeline.stage)
    if not any(stage.adjustable for stage in stages):
        ranges = [_usual_ranges(stage, score_is_probability) or None for stage in stages]
        stages = [
            stage.model_copy(update={"adjustable": own})
            for stage, own in zip(stages, ranges, strict=True)
        ]
    upkeep = {"log": spec.Log(), "checkpoint": spec.Checkpoint()}
    return pipeline.with_stages(*stages).model_copy(update=upkeep)


def _usual_ranges(stage: spec.Stage, score_is_probability: bool) -> dict[str, tuple[float, float]]:
    if isinstance(stage, spec.Events):
        alarms = {"alarm_seconds": (10.0, 300.0)} if stage.alarm_seconds else {}
        return {"min_seconds": (0.0, 60.0), **alarms}
    if not (
        isinstance(stage, spec.Threshold) and stage.name == "decision" and stage.value is not None
    ):
        return {}
    if score_is_probability:
        return {"value": (min(stage.value, 0.01), max(stage.value, 0.99))}
    lowest, highest = sorted((stage.value / 4, stage.value * 4))
    return {"value": (lowest, highest)}
