from pathlib import Path
from typing import Annotated

import typer

from implantc.cli import _inspect_log, _inspect_recording
from implantc.cli import _read_options as read
from implantc.cli._console import Json, show_json
from implantc.cli._model_summary import show_model
from implantc.core import InputError
from implantc.core._quick_face import MANIFEST, RECORD, is_model


def command(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="DATA|MODEL|BUNDLE|LOG",
            help="Recordings, a model's file or folder, a bundle, or a dump of a device's log.",
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="For a log: a TSV file of its events.")
    ] = None,
    channels: read.Channels = None,
    unit: read.Unit = None,
    rate: read.Rate = None,
    events: read.Events = None,
    label_map: read.LabelMap = None,
    as_json: Json = False,
) -> None:
    """Show a recording as read, a model's layers, or a log."""
    if _is_log(path):
        _inspect_log.show(path, output, as_json)
        return
    if output is not None:
        raise InputError(f"-o is for a dump of a device's log, which {path} isn't; leave it out.")
    _refuse_settings(path)
    if not is_model(path):
        options = read.read_options(channels, unit, rate, events, label_map)
        _inspect_recording.show(path, options, as_json)
        return
    from implantc.export import inspect_model

    if as_json:
        show_json(inspect_model(path))
    else:
        show_model(inspect_model(path))


def _is_log(path: Path) -> bool:
    """Whatever else the firmware saves is refused, as it means nothing without its bundle."""
    from implantc.pipeline._face import blobs

    magic = blobs.magic_of(path)
    if magic == blobs.SETTINGS:
        raise InputError(f"{path} holds settings; try `implantc configure BUNDLE --settings FILE`.")
    if magic and magic != blobs.LOG:
        raise InputError(f"{path} holds {blobs.NAMES[magic]}, which only its firmware reads.")
    return magic == blobs.LOG


def _refuse_settings(path: Path) -> None:
    """implantc's own text files would be taken for damaged recordings."""
    is_toml = path.suffix.lower() == ".toml"
    if not path.is_file() or not (is_toml or path.name in (MANIFEST, RECORD)):
        return
    if is_model(path.parent):
        raise InputError(f"{path} is only a part of a model or a bundle; give its whole folder.")
    if is_toml:
        raise InputError(
            f"{path} holds settings, and isn't a recording, a model or a bundle; give a pipeline "
            "file to `implantc export --pipeline`, or a chip's file to `implantc targets`."
        )
