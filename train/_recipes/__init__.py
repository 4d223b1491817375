"""The recipes. Each module here defines one, and is found without being listed."""

import functools
import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

from implantc.core import InputError
from implantc.core._face import suggest, validate
from implantc.train._recipe import Recipe


@functools.cache
def recipe_types() -> dict[str, type[Recipe[Any]]]:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return dict(sorted((recipe.name, recipe) for recipe in Recipe.__subclasses__()))


def make_recipe(name: str, options: Mapping[str, Any]) -> Recipe[Any]:
    """An option that is None takes the recipe's default."""
    known = recipe_types()
    if name not in known:
        raise InputError(f"There is no recipe '{name}'; {suggest(name, known)}")
    given = {key: value for key, value in options.items() if value is not None}
    return known[name](validate(known[name].options_type, given, f"The options of {name}"))
