"""Runs a torch module as torch does, apart from the noise that the import leaves out."""

import contextlib
import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array, listed
from implantc.export._importers.conversion import STATE_REMEDY, first_line
from implantc.export._importers.from_torch.exporters import evaluating, quiet_torch
from implantc.export._importers.from_torch.noise import without_noise
from implantc.export._importers.origin import CannotRunError, Runtime


class TorchRuntime(Runtime):
    name = "torch"

    def __init__(self, module: Any, examples: Sequence[Any], title: str) -> None:
        self._module, self._examples, self._title = module, examples, title
        self._fresh = copy_of(module)
        # The exporters drop unused inputs, and the import drops labels.
        self.input_places: Sequence[int] = range(len(examples))
        self.output_places: Sequence[int] | None = None

    def run(self, example: Sequence[Array]) -> list[Array]:
        outputs = self._outputs(self._module, self._arguments(example))
        return [outputs[place] for place in self.output_places or range(len(outputs))]

    def layers(self, example: Sequence[Array]) -> Iterator[tuple[str, Array]]:
        import torch

        results: list[tuple[str, Array]] = []
        kinds: list[str] = []

        def recorder(name: str) -> Callable[..., None]:
            def record(part: Any, _: Any, result: Any) -> None:
                kinds.append(type(part).__name__)
                # The exporters fold a BatchNorm into the convolution before it.
                if "BatchNorm" in kinds[-1] and results and "Conv" in "".join(kinds[-2:-1]):
                    results.pop()
                results.extend((name or self._title, x) for x in _arrays(result)[:1])

            return record

        with contextlib.ExitStack() as hooks:
            for name, part in self._module.named_modules():
                is_hookable = not isinstance(part, torch.jit.ScriptModule)
                if is_hookable and "parametrizations" not in name and "weight_fake" not in name:
                    hooks.enter_context(part.register_forward_hook(recorder(name)))
            self._outputs(self._module, self._arguments(example))
        return iter(results)

    def explain(self, examples: Sequence[Sequence[Array]]) -> None:
        self.refuse_state([self._arguments(example) for example in examples])

    def refuse_state(self, calls: Sequence[Sequence[Any]]) -> None:
        """The last call must give what it gives with no other before it."""
        used = copy_of(self._fresh)
        with contextlib.suppress(CannotRunError):
            alone = self._outputs(copy_of(self._fresh), calls[-1])
            after_others = [self._outputs(used, arguments) for arguments in calls][-1]
            if all(map(_are_alike, alone, after_others)):
                return
            before, after = _memory(self._fresh), _memory(used)
            changed = [f"'{k}'" for k in after if not _are_alike(before.get(k), after[k])]
            raise InputError(
                f"{self._title} keeps state from one call to the next"
                f"{', in ' + listed(changed, 4) if changed else ''}; {STATE_REMEDY}."
            )

    def _arguments(self, example: Sequence[Array]) -> list[Any]:
        import torch

        arguments = list(self._examples)
        for place, values in zip(self.input_places, example, strict=True):
            like = arguments[place]
            tensor = torch.tensor(values).to(like.dtype)
            arguments[place] = tensor if like.ndim else tensor.reshape(())
        return arguments

    def _outputs(self, module: Any, arguments: Sequence[Any]) -> list[Array]:
        import torch

        copies = [x.clone() if torch.is_tensor(x) else x for x in arguments]
        try:
            with quiet_torch(), torch.no_grad(), evaluating(module), without_noise():
                return _arrays(module(*copies))
        except Exception as error:  # whatever the user's code raises
            raise CannotRunError(first_line(error)) from None


def copy_of(module: Any) -> Any:
    """A deep copy, or the module itself if it can't be copied."""
    import torch

    # torch refuses to copy what it computed with gradients, such as a remembered hidden state.
    computed = [x for x in _held(module).values() if torch.is_tensor(x) and not x.is_leaf]
    try:
        return copy.deepcopy(module, {id(x): x.detach().clone() for x in computed})
    except Exception:  # whatever the user's attributes raise
        return module


def _held(module: Any) -> dict[str, Any]:
    """The buffers and attributes of a module and of its parts, and what their lists hold."""
    from torch.utils._pytree import tree_leaves

    held = dict(module.named_buffers()) | dict(module.named_parameters())
    for prefix, part in module.named_modules():
        for name, value in vars(part).items():
            if name not in ("_buffers", "_parameters", "_flat_weights"):
                for index, leaf in enumerate(tree_leaves(value)):
                    held[f"{prefix}.{name}".lstrip(".") + (f"[{index}]" if index else "")] = leaf
    return held


def _memory(module: Any) -> dict[str, Array]:
    import torch

    return {
        name: _arrays(value)[0] if torch.is_tensor(value) else np.asarray(value)
        for name, value in _held(module).items()
        if isinstance(value, torch.Tensor | np.ndarray | int | float)
    }


def _arrays(nested: Any) -> list[Array]:
    import torch
    from torch.utils._pytree import tree_leaves

    tensors = [leaf.detach() for leaf in tree_leaves(nested) if torch.is_tensor(leaf)]
    real = [torch.view_as_real(x.resolve_conj()) if x.is_complex() else x for x in tensors]
    return [(x.dequantize() if x.is_quantized else x).double().numpy().copy() for x in real]


def _are_alike(first: Array | None, second: Array) -> bool:
    if first is None or first.shape != second.shape:
        return False
    size = np.abs(first[np.isfinite(first)].astype(float)).max(initial=0)
    return bool(np.allclose(first, second, 0, 1e-5 * size, equal_nan=True))
