"""Runs torch with each random number at its mean, and with no dropout."""

from typing import Any

_MEANS = {"randn": 0.0, "randn_like": 0.0, "rand": 0.5, "rand_like": 0.5}


def without_noise() -> Any:
    """A context manager."""
    from torch.overrides import TorchFunctionMode

    class WithoutNoise(TorchFunctionMode):
        def __torch_function__(self, func: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
            return _call(func, args, kwargs or {})

    return WithoutNoise()


def _call(function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    def given(place: int, name: str, default: Any = None) -> Any:
        return arguments[place] if place < len(arguments) else keywords.get(name, default)

    name = getattr(function, "__name__", "").partition(".")[0]
    if "dropout" in name and not name.startswith("native"):
        return given(0, "input")
    result = function(*arguments, **keywords)
    if name in _MEANS:
        return result.fill_(_MEANS[name])
    if name == "normal":
        return result.zero_() + given(0, "mean")
    if name == "normal_":
        return result.fill_(given(1, "mean", 0))
    if name == "uniform_":
        return result.fill_((given(1, "from", 0) + given(2, "to", 1)) / 2)
    return result
