"""Lets an encoder of depth recordings learn from scalp recordings as well."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import torch
from pydantic import Field
from torch import nn

from implantc.core import InputError
from implantc.core._face import Array
from implantc.train._data import Dataset
from implantc.train._loop import Loss, fit_module
from implantc.train._recipe import ONE_OR_MORE, Options
from implantc.train._recipes.dactrl.transfer.domains import load_scalp, make_domains
from implantc.train._recipes.dactrl.transfer.methods import METHODS

__all__ = ["TransferOptions", "train_with_transfer", "transfer_variants"]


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


def train_with_transfer(
    options: TransferOptions,
    encoder: nn.Module,
    own_loss: Loss,
    data: Dataset,
    sequences: Callable[[Dataset], Array],
    *,
    epochs: int,
    batch_size: int,
    learning_rate: float,
    heads: Sequence[nn.Module] = (),
    rows: Array | None = None,
) -> list[float]:
    """Train on `own_loss(sequences, labels)` plus the method's loss; return each epoch's.

    `heads` are what `own_loss` trains besides the encoder. `rows` are the windows of `data` that
    make up an epoch, if not each of them once.
    """
    assert options.transfer
    if not options.scalp:
        raise InputError(
            f"--transfer {options.transfer} needs scalp recordings; give --scalp DATA."
        )
    recorded = load_scalp(options.scalp, options.scalp_channels, data)
    domains = make_domains(data, recorded, sequences, label=options.label, invert=options.invert)
    method = METHODS[options.transfer](encoder, own_loss, domains)
    tensors = [domains.depth.values, domains.depth.labels]
    everything = nn.ModuleList([method, *heads])
    return fit_module(
        everything,
        method.loss,
        tensors if rows is None else [tensor[rows] for tensor in tensors],
        optimiser=torch.optim.Adam(everything.parameters(), lr=learning_rate, fused=True),
        epochs=epochs,
        batch_size=batch_size,
    )
