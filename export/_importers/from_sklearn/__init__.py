"""scikit-learn's estimators, alone or in a pipeline."""

import functools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from implantc.core import InputError
from implantc.core._face import Array
from implantc.export._graph import Graph
from implantc.export._importers.conversion import Conversion, first_line
from implantc.export._importers.from_sklearn import predictors, transformers
from implantc.export._importers.from_sklearn.kinds import is_a
from implantc.export._importers.lowering.values import Operand
from implantc.export._importers.origin import CannotRunError, Runtime

_OUTPUTS = {"predict_proba": "probabilities", "decision_function": "scores"}
# The name of a step, its estimator, and the method of it that is compiled.
_Step = tuple[str, Any, str]


def import_estimator(estimator: Any) -> Graph:
    source = type(estimator).__name__
    steps = _steps(estimator, source)
    conversion = Conversion(source)
    x: Operand = conversion.input("features", (1, steps[0][1].n_features_in_))
    for name, step, method in steps:
        lower = transformers.lower if method == "transform" else predictors.lower
        results = conversion.lower(name, type(step).__name__, functools.partial(lower, step, x))
        if results is None:
            break
        x = results[0]
    output = _OUTPUTS.get(steps[-1][2], "prediction")
    if output == "scores":
        conversion.builder.notices.append("is compiled to give its decision_function.")
    graph = conversion.finish([(output, x)], _EstimatorRuntime(steps))
    conversion.announce()
    return graph


def _steps(estimator: Any, source: str) -> list[_Step]:
    from sklearn.exceptions import NotFittedError
    from sklearn.utils.validation import check_is_fitted

    named = list(_flattened(source, estimator))
    if not named:
        raise InputError(f"This {source} only passes its input through; add a model to it.")
    for name, step in named:
        try:
            check_is_fitted(step)
        except NotFittedError:
            raise InputError(f"This {source} isn't fitted; call its fit method first.") from None
        if step is named[0][1] and not hasattr(step, "n_features_in_"):
            raise InputError(
                f"'{name}' of {source} doesn't say how many features it takes; fit it on an array "
                "of (examples, features), and compute those in a features stage of a --pipeline."
            )
    name, last = named[-1]
    method = predictors.method_of(last) if hasattr(last, "predict") else "transform"
    return [*((name, step, "transform") for name, step in named[:-1]), (name, last, method)]


def _flattened(name: str, model: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(model, "best_estimator_"):
        yield from _flattened(name, model.best_estimator_)
    elif is_a(model, "Pipeline"):
        for inner, step in model.steps:
            yield from _flattened(inner, step)
    elif model not in (None, "passthrough"):
        yield name, model


class _EstimatorRuntime(Runtime):
    name = "scikit-learn"
    is_typed = False

    def __init__(self, steps: list[_Step]) -> None:
        self._steps = steps

    def run(self, example: Sequence[Array]) -> list[Array]:
        return [list(self.layers(example))[-1][1]]

    def layers(self, example: Sequence[Array]) -> Iterator[tuple[str, Array]]:
        x: Any = example[0].astype(np.float64)
        if (columns := getattr(self._steps[0][1], "feature_names_in_", None)) is not None:
            import pandas  # type: ignore[import-untyped]  # it was fitted on a DataFrame

            x = pandas.DataFrame(x, columns=columns)
        for name, step, method in self._steps:
            try:
                with warnings.catch_warnings(action="ignore"):
                    x = getattr(step, method)(x)
            except Exception as error:  # whatever the user's own steps raise
                raise CannotRunError(first_line(error)) from None
            yield name, np.array(x.toarray() if hasattr(x, "toarray") else x, float)
