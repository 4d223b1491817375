"""scikit-learn's trees and forests. A classifier gives `predict_proba`, a regressor `predict`."""

from typing import Any

import numpy as np

from implantc.core._arrays import Array
from implantc.core._errors import InputError
from implantc.export._graph import Graph
from implantc.export._importers.conversion import Conversion
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import products, reducing
from implantc.export._importers.lowering.forest import LEAF, Forest, run_forest
from implantc.export._importers.lowering.values import LoweringError, Operand


def import_estimator(estimator: Any) -> Graph:
    source = type(estimator).__name__
    if not hasattr(estimator, "n_features_in_"):
        raise InputError(f"This {source} isn't fitted; call its fit method first.")
    conversion = Conversion(source)
    x = conversion.input("features", (1, estimator.n_features_in_))
    results = conversion.lower(source, source, lambda: _lower(estimator, x))
    name = "probabilities" if hasattr(estimator, "classes_") else "prediction"
    return conversion.finish([(name, results[0] if results else None)])


def _lower(model: Any, x: Operand) -> Operand:
    from sklearn import ensemble, model_selection, pipeline, preprocessing

    if isinstance(model, model_selection.GridSearchCV | model_selection.RandomizedSearchCV):
        return _lower(model.best_estimator_, x)
    if isinstance(model, pipeline.Pipeline):
        for _, step in model.steps:
            x = x if step in (None, "passthrough") else _lower(step, x)
        return x
    if isinstance(model, preprocessing.StandardScaler):
        centred = ew.subtract(x, model.mean_) if model.with_mean else x
        return ew.divide(centred, model.scale_) if model.with_std else centred
    if isinstance(model, preprocessing.MinMaxScaler):
        scaled = reducing.affine(x, model.scale_, model.min_)
        return ew.clip(scaled, *model.feature_range) if model.clip else scaled
    if isinstance(model, ensemble.GradientBoostingClassifier | ensemble.GradientBoostingRegressor):
        return _boosted(model, x)
    forests = (
        ensemble.RandomForestClassifier,
        ensemble.RandomForestRegressor,
        ensemble.ExtraTreesClassifier,
        ensemble.ExtraTreesRegressor,
    )
    if isinstance(model, forests) or hasattr(model, "tree_"):
        return _averaged(model, x)
    raise LoweringError(
        f"{type(model).__name__} isn't a tree, a forest, gradient boosting or a scaler; use one "
        "of those, or convert it with skl2onnx"
    )


def _averaged(model: Any, x: Operand) -> Operand:
    trees = [member.tree_ for member in getattr(model, "estimators_", [model])]
    if not hasattr(model, "classes_"):
        votes = [tree.value[:, :, 0] for tree in trees]
    elif model.n_outputs_ == 1:
        votes = [tree.value[:, 0] / tree.value[:, 0].sum(axis=1, keepdims=True) for tree in trees]
    else:
        raise LoweringError("it predicts several labels at once; fit a forest for each")
    return run_forest(x, _joined(trees, np.concatenate(votes) / len(trees)))


def _boosted(model: Any, x: Operand) -> Operand:
    if model.init is not None or getattr(model, "loss", "") == "exponential":
        raise LoweringError("it has its own initial model or an exponential loss; use the defaults")
    outputs = model.estimators_.shape[1]
    trees = [member.tree_ for member in model.estimators_.ravel()]
    columns = np.eye(outputs) * model.learning_rate
    votes = [tree.value[:, 0] * columns[index % outputs] for index, tree in enumerate(trees)]
    forest = _joined(trees, np.concatenate(votes))
    # The starting score isn't public, but it is what the trees leave unexplained.
    origin = np.zeros((1, model.n_features_in_), np.float32)
    is_classifier = hasattr(model, "classes_")
    at_origin = model.decision_function(origin) if is_classifier else model.predict(origin)
    scores = ew.add(run_forest(x, forest), at_origin - np.asarray(run_forest(origin, forest)))
    if not is_classifier:
        return scores
    if outputs == 1:
        return ew.sigmoid(products.dense(scores, np.array([[-1.0], [1.0]])))
    return reducing.softmax(scores, -1)


def _joined(trees: list[Any], votes: Array) -> Forest:
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])]).tolist()

    def children(side: str) -> Array:
        lists = [getattr(tree, side) for tree in trees]
        pairs = zip(lists, roots, strict=True)
        return np.concatenate([np.where(own < 0, LEAF, own + root) for own, root in pairs])

    feature = np.concatenate([tree.feature for tree in trees])
    threshold = np.concatenate([tree.threshold for tree in trees])
    left, right = children("children_left"), children("children_right")
    return Forest(roots, feature, threshold, left, right, votes)
