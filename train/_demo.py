"""The whole job on simulated recordings, for a first look."""

import os
from pathlib import Path
from typing import Any

from implantc.core._face import atomic_folder, log
from implantc.export import export
from implantc.recordings import synthesise
from implantc.sim import replay
from implantc.sim._face import why_unavailable
from implantc.train._train import train

_RECIPE = "subq-pges"
_ENGINES = ("reference", "tflm", "host", "sim", "qemu")
_TARGET = "stm32u575"


def demo(output: str | os.PathLike[str]) -> dict[str, Any]:
    """Simulate a cohort, train a PGES alarm, export it, and replay a patient that it never saw.

    The folder gets `cohort`, `new-patient`, `model`, `bundle` and `report`. Returns the replay's
    result.
    """
    engines = []
    for engine in _ENGINES:
        if reason := why_unavailable(engine, _TARGET):
            log.warning(f"The demo goes on without the {engine} engine. {reason}")
        else:
            engines.append(engine)

    with atomic_folder(Path(output), "demo") as folder:
        log.info("1/4 Simulating subcutaneous EEG (implantc synth subq).")
        synthesise("subq", folder / "cohort", seed=0)
        synthesise("subq", folder / "new-patient", patients=1, seed=1)
        log.info(f"2/4 Training (implantc train {_RECIPE}).")
        train(_RECIPE, [folder / "cohort"], folder / "model")
        log.info("3/4 Compiling to C (implantc export).")
        export(folder / "model", folder / "bundle")
        log.info(f"4/4 Replaying a new patient on {', '.join(engines)} (implantc replay).")
        return replay(
            folder / "bundle",
            [folder / "new-patient"],
            engines=engines,
            target=_TARGET,
            output=folder / "report",
        )
