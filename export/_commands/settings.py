"""Writes a patient's settings for a chip that is flashed already, and reads them back."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from implantc.core import InputError
from implantc.core._face import suggest, write_file
from implantc.export._bundle import Bundle
from implantc.pipeline._face import Detector, PatientSettings, Setting, Status, Upkeep, blobs


def configure(
    bundle: str | os.PathLike[str],
    values: Mapping[str, float] | None = None,
    *,
    blob: str | os.PathLike[str] | None = None,
    settings: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """List a bundle's settings, with `values` changed, and write them all to the file `blob`.

    `values` are in physical units, by names such as "pges.limit_uv". The others are those of the
    earlier blob `settings`, or else those that were exported.
    """
    opened = Bundle.open(bundle)
    chosen = settings_from(opened.detector(), settings)
    for name, value in (values or {}).items():
        setting = find_setting(chosen, name)
        setting.knob.value = to_integer(setting, value)
    if blob is not None:
        write_file(Path(blob), chosen.save())
    return {"bundle": opened.name, "settings": [describe(setting) for setting in chosen.all]}


def settings_from(detector: Detector, file: str | os.PathLike[str] | None) -> PatientSettings:
    """The detector's settings as they were exported, or as a file has them."""
    settings = Upkeep.of(detector).settings
    if not settings.all:
        raise InputError(
            f"{detector.source} lets nothing change for a patient; give a stage a line such as "
            "`adjustable.value = [0.1, 0.9]`, and export it again."
        )
    if file is None:
        return settings
    content = blobs.read_blob(Path(file), blobs.SETTINGS)
    if settings.restore(content) == Status.OK:
        return settings
    if settings.kind.body_of(content):
        raise InputError(f"{file} has a value outside this bundle's ranges; write it again.")
    raise InputError(
        f"{file} holds the settings of another model, or of other stages; write it again for this "
        "bundle with `implantc configure`."
    )


def find_setting(settings: PatientSettings, name: str) -> Setting:
    by_name = {setting.name: setting for setting in settings.all}
    # A list of one needs no place.
    places = [each for known, each in by_name.items() if known.rpartition(".")[0] == name]
    if name in by_name or (len(places) == 1 and "." in name):
        return by_name.get(name) or places[0]
    raise InputError(f"There is no setting '{name}'; {suggest(name, by_name)}")


def to_integer(setting: Setting, value: object) -> int:
    try:
        number = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not setting.lowest <= number <= setting.highest:
        highest = f"{setting.highest:g} {setting.unit}".strip()
        raise InputError(
            f"{setting.name} can't be {value!r}; give a number from {setting.lowest:g} to "
            f"{highest}."
        )
    return setting.knob.to_integer(number)


def describe(setting: Setting) -> dict[str, Any]:
    return {
        "name": setting.name,
        "value": setting.physical(setting.knob.value),
        "unit": setting.unit,
        "exported": setting.exported,
        "lowest": setting.lowest,
        "highest": setting.highest,
        "integer": setting.knob.value,
    }
