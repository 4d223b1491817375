"""What export changes in a pipeline, so that new firmware has the corrections that old C lacks.

A stored bundle keeps its own pipeline file, and so its reference goes on matching its C.
"""

from implantc.core import InputError
from implantc.core._face import log
from implantc.pipeline._face import LATEST_REVISION, Detector, Pipeline, spec


def upgraded(detector: Detector) -> Pipeline:
    stages = list(detector.pipeline.stage)
    for place, stage in enumerate(stages):
        if isinstance(stage, spec.Prototypes) and stage.revision < LATEST_REVISION:
            stages[place] = stage.model_copy(update={"revision": LATEST_REVISION})
            pipeline = detector.pipeline.with_stages(*stages)
            if stage.day_zero_shots and not stage.quality:
                return _with_leads_checked(detector, pipeline, place)
            return pipeline
    return detector.pipeline


def sharing_ram(detector: Detector, *, wanted: bool) -> Pipeline:
    names = tuple(detector.results_that_can_pass()) if wanted else ()
    return detector.pipeline.model_copy(
        update={"passing": spec.Passing(results=names) if names else None}
    )


def _with_leads_checked(detector: Detector, pipeline: Pipeline, place: int) -> Pipeline:
    """Day 0 must not enrol a faulty lead, so the stage at `place` is given a 'quality' stage."""
    stages = list(pipeline.stage)
    earlier = [stage.title for stage in stages[:place] if isinstance(stage, spec.Quality)]
    name = earlier[0] if earlier else f"{stages[place].title}_leads"
    stages[place] = stages[place].model_copy(update={"quality": name})
    if earlier:
        return pipeline.with_stages(*stages)
    # The stage that was first would read the new one.
    if stages[0].wiring("window") != stages[0].wiring(name):
        stages[0] = stages[0].model_copy(update={"inputs": ("window",)})
    checked = pipeline.with_stages(spec.Quality(name=name), *stages)
    try:
        Detector(checked, detector.context.network)
    except InputError as error:
        log.warning(f"Day 0 may enrol a faulty lead, as no 'quality' stage fits. {error}")
        return pipeline
    log.info(f"Added the 'quality' stage '{name}', so that day 0 enrols only sound signal.")
    return checked
