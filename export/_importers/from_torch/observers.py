"""Quantisation-aware modules, whose fused observers neither of torch's exporters can write."""

from typing import Any

from implantc.core import InputError
from implantc.core._face import log
from implantc.export._importers.from_torch.runtime import copy_of


def with_fixed_scales(module: Any, source: str) -> Any:
    """A copy whose observers are off, or the module itself if none is on."""
    watching = [part for part in _fake_quantisers(module).values() if part.observer_enabled[0]]
    if not watching or (fixed := copy_of(module)) is module:
        return module
    seen = [getattr(part.activation_post_process, "min_val", None) for part in watching]
    if all(low is not None and not low.isfinite().any() for low in seen):
        raise InputError(
            f"{source} is prepared for quantisation, but its observers have seen no data; train "
            "it or run it on examples first, or export the float model."
        )
    for part in _fake_quantisers(fixed).values():
        part.disable_observer()
    log.info(f"{source} has observers that are still on; its scales are taken as they are now.")
    return fixed


def exportable(module: Any) -> Any:
    """A copy that rounds with plain functions, or the module itself if it never rounds."""
    if not _fake_quantisers(module) or (plain := copy_of(module)) is module:
        return module
    for name, part in _fake_quantisers(plain).items():
        if name:
            plain.set_submodule(name, _plain_rounding(part))
    return plain


def _fake_quantisers(module: Any) -> dict[str, Any]:
    return {
        name: part
        for name, part in module.named_modules(remove_duplicate=False)
        if any(kind.__name__ == "FakeQuantize" for kind in type(part).__mro__)
    }


def _plain_rounding(part: Any) -> Any:
    import torch

    if not part.fake_quant_enabled[0]:
        return torch.nn.Identity()
    observer = part.activation_post_process
    low, high = observer.quant_min, observer.quant_max
    scale, zero_point = part.scale.detach().float(), part.zero_point.detach().int()
    # The exporter knows only the whole of int8 and of uint8, so a narrower range is a clamp.
    whole = (-128, 127) if low < 0 else (0, 255)

    class Rounding(torch.nn.Module):
        def forward(self, x: Any) -> Any:
            if (low, high) != whole:
                shape = [1] * x.dim()
                shape[part.ch_axis if part.is_per_channel else 0] = -1
                ends = [((end - zero_point) * scale).reshape(shape) for end in (low, high)]
                x = x if low == whole[0] else torch.maximum(x, ends[0])
                x = x if high == whole[1] else torch.minimum(x, ends[1])
            if high > whole[1]:
                return x
            if part.is_per_channel:
                axis = part.ch_axis
                return torch.fake_quantize_per_channel_affine(x, scale, zero_point, axis, *whole)
            return torch.fake_quantize_per_tensor_affine(x, float(scale), int(zero_point), *whole)

    return Rounding()
