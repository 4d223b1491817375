"""Tells estimators apart by the names of their classes, which every release has."""

from typing import Any


def is_a(model: Any, *names: str) -> bool:
    ancestors = type(model).__mro__
    return any(kind.__name__ in names and kind.__module__[:8] == "sklearn." for kind in ancestors)


def is_classifier(model: Any) -> bool:
    return is_a(model, "ClassifierMixin")


def predicts_a_logarithm(model: Any) -> bool:
    """As a regressor of counts does."""
    loss = getattr(model, "_loss", None) or getattr(model, "_base_loss", None)
    return is_a(getattr(loss, "link", None), "LogLink")
