"""scikit-learn's steps that come before a model: scalers, projections and choices of features."""

from collections.abc import Callable
from typing import Any

import numpy as np

from implantc.export._importers.from_sklearn.kinds import is_a
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import movement, products, reductions
from implantc.export._importers.lowering.values import LoweringError, Operand

_PROJECTIONS = (
    "PCA",
    "IncrementalPCA",
    "TruncatedSVD",
    "FastICA",
    "LinearDiscriminantAnalysis",
)
_FUNCTIONS: dict[Any, Callable[[Operand], Operand]] = {
    None: lambda x: x,
    np.abs: lambda x: ew.unary("ABS", x),
    np.log: lambda x: ew.unary("LOG", x),
    np.log10: lambda x: ew.divide(ew.unary("LOG", x), np.log(10)),
    np.log1p: ew.log1p,
    np.sqrt: lambda x: ew.unary("SQRT", x),
}


def lower(step: Any, x: Operand) -> Operand:
    """What its `transform` gives."""
    if step in (None, "passthrough"):
        return x
    if is_a(step, "Pipeline"):
        for _, inner in step.steps:
            x = lower(inner, x)
        return x
    if is_a(step, "FeatureUnion", "ColumnTransformer"):
        return _side_by_side(step, x)
    if is_a(step, "SelectorMixin"):
        return movement.gather(x, step.get_support(indices=True), 1)
    if is_a(step, "SimpleImputer"):
        return _imputed(step, x)
    if is_a(step, *_PROJECTIONS):
        # Each is affine, so it is known by what it makes of zero and of each feature alone.
        count = x.shape[1]
        images = np.asarray(step.transform(np.eye(count + 1, count, -1)))
        return products.dense(x, (images[1:] - images[0]).T, images[0])
    if is_a(step, "FunctionTransformer"):
        if step.func not in _FUNCTIONS or step.kw_args:
            raise LoweringError(
                "its function isn't NumPy's abs, log, log10, log1p or sqrt; apply it to the "
                "features before they reach the model"
            )
        return _FUNCTIONS[step.func](x)
    return _scaled(step, x)


def _scaled(step: Any, x: Operand) -> Operand:
    if is_a(step, "StandardScaler"):
        centred = ew.subtract(x, step.mean_) if step.with_mean else x
        return ew.divide(centred, step.scale_) if step.with_std else centred
    if is_a(step, "RobustScaler"):
        centred = ew.subtract(x, step.center_) if step.with_centering else x
        return ew.divide(centred, step.scale_) if step.with_scaling else centred
    if is_a(step, "MinMaxScaler"):
        scaled = reductions.affine(x, step.scale_, step.min_)
        return ew.clip(scaled, *step.feature_range) if step.clip else scaled
    if is_a(step, "MaxAbsScaler"):
        scaled = ew.divide(x, step.scale_)
        return ew.clip(scaled, -1, 1) if getattr(step, "clip", False) else scaled
    if is_a(step, "Normalizer"):
        return reductions.unit_length(x, -1, step.norm.upper())
    raise LoweringError(
        f"{type(step).__name__} isn't among the steps that are compiled; use a scaler such as "
        "StandardScaler, PCA or a selector of features, or apply it before the model"
    )


def _imputed(step: Any, x: Operand) -> Operand:
    """The chip has no NaN, so nothing is missing. Features that were never seen are dropped."""
    if step.add_indicator or step.missing_values == step.missing_values:
        raise LoweringError(
            "it flags missing values, or takes a number for one; fit it with missing_values=nan "
            "and add_indicator=False"
        )
    return movement.gather(x, np.flatnonzero(np.isfinite(step.statistics_.astype(float))), 1)


def _side_by_side(union: Any, x: Operand) -> Operand:
    is_by_column = is_a(union, "ColumnTransformer")
    parts = []
    for name, step, *_ in union.transformers_ if is_by_column else union.transformer_list:
        columns = union._transformer_to_input_indices[name] if is_by_column else range(x.shape[1])
        if step != "drop" and len(columns):
            part = lower(step, movement.gather(x, np.array(columns), 1))
            parts.append(ew.multiply(part, (union.transformer_weights or {}).get(name, 1)))
    return movement.concatenate(parts, 1)
