"""Lets an encoder of depth recordings learn from scalp recordings as well."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field
from torch import nn

from implantc.core import InputError
from implantc.core._face import Array, log
from implantc.train._data import Dataset
from implantc.train._loop import Loss
from implantc.train._recipe import ONE_OR_MORE, Options
from implantc.train._recipes.dactrl.transfer.domains import load_scalp, make_domains
from implantc.train._recipes.dactrl.transfer.methods import METHODS, Method

__all__ = ["TransferOptions", "transfer_method", "transfer_variants"]


class TransferOptions(Options):
    transfer: Literal["cyclegan", "supcon", "paired", "dann", "coral", "simclr"] | None = Field(
        None, description=f"how to learn from scalp data: {', '.join(METHODS)}"
    )
    scalp: Annotated[tuple[Path, ...], ONE_OR_MORE] = Field((), description="the scalp recordings")
    scalp_channels: Annotated[tuple[str, ...], ONE_OR_MORE] = Field(
        (), description="as many as the depth channels; the first ones, if left out"
    )
    invert: bool = Field(
        False, description="turn over the scalp features that PGES moves the other way at depth"
    )


def transfer_variants(options: TransferOptions) -> dict[str, dict[str, Any]]:
    """What `evaluate` compares: with scalp data, every method, or the chosen one and none."""
    if options.transfer:
        return {"no transfer": {"transfer": None}}
    return {name: {"transfer": name} for name in METHODS} if options.scalp else {}


def transfer_method(
    options: TransferOptions,
    encoder: nn.Module,
    own_loss: Loss,
    data: Dataset,
    examples: Callable[[Dataset], tuple[Array, Array]],
) -> Method:
    """The chosen method, whose loss adds its own to `own_loss(sequences, labels)`."""
    assert options.transfer
    if not options.scalp:
        raise InputError(
            f"--transfer {options.transfer} needs scalp recordings; give --scalp DATA."
        )
    recorded = load_scalp(options.scalp, options.scalp_channels, data)
    if not recorded.inside(options.label).any():
        log.info(
            f"No scalp window is labelled '{options.label}', so the scalp shows only other states."
        )
    domains = make_domains(data, recorded, examples, invert=options.invert)
    return METHODS[options.transfer](encoder, own_loss, domains)
