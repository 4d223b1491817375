"""The one training loop. A method is a loss around it."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from implantc.core import InputError
from implantc.core._face import Array, progress

# Takes a batch of each of the tensors that the loop was given.
Loss = Callable[..., Tensor]


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Make torch repeatable within the block, and leave the caller's random state alone."""
    threads = torch.get_num_threads()
    # Sums then run in one order on any machine, and networks this small gain nothing from more.
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def as_tensor(values: Array) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))


def call_frozen(module: nn.Module, values: Tensor) -> Tensor:
    """The module's output, with a gradient for `values` but none for its own weights."""
    weights = {name: weight.detach() for name, weight in module.named_parameters()}
    output: Tensor = torch.func.functional_call(module, weights, values)
    return output


def fit_module(
    module: nn.Module,
    loss: Loss,
    tensors: Sequence[Tensor],
    *,
    optimiser: torch.optim.Optimizer,
    epochs: int,
    batch_size: int,
    validation: Callable[[], float] | None = None,
    patience: int | None = None,
    schedule: torch.optim.lr_scheduler.LRScheduler | None = None,
) -> list[float]:
    """Train, and return each epoch's mean loss. The module is left in evaluation mode.

    With `validation`, which gives a loss, the module keeps the weights of its best epoch, and
    stops after `patience` epochs without gain. A `schedule` takes a step after each batch.
    """
    losses: list[float] = []
    best_loss, best_epoch, best_state = math.inf, 0, None
    with progress("Training", epochs) as advance:
        for epoch in range(epochs):
            module.train()
            losses.append(_run_epoch(loss, tensors, optimiser, batch_size, schedule))
            module.eval()
            advance(1)
            if validation is None:
                continue
            with torch.no_grad():
                checked = validation()
            if checked < best_loss:
                best_loss, best_epoch = checked, epoch
                best_state = copy.deepcopy(module.state_dict())
            elif patience is not None and epoch - best_epoch >= patience:
                break
    if best_state is not None:
        module.load_state_dict(best_state)
    return losses


def _run_epoch(
    loss: Loss,
    tensors: Sequence[Tensor],
    optimiser: torch.optim.Optimizer,
    batch_size: int,
    schedule: torch.optim.lr_scheduler.LRScheduler | None,
) -> float:
    count = len(tensors[0])
    total = 0.0
    # Even batches, since a last one of a single example would break batch normalisation.
    for rows in torch.randperm(count).tensor_split(math.ceil(count / batch_size)):
        value = loss(*(tensor[rows] for tensor in tensors))
        optimiser.zero_grad()
        torch.autograd.backward(value)
        optimiser.step()
        if schedule is not None:
            schedule.step()
        total += value.item() * len(rows)
    if not math.isfinite(total):
        raise InputError("Training diverged; check the recordings' units, or try another --seed.")
    return total / count
