"""scikit-learn's trees, forests and gradient boosting."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.from_sklearn.kinds import is_a, is_classifier, predicts_a_logarithm
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import products, reductions
from implantc.export._importers.lowering.forest import LEAF, Forest, run_forest
from implantc.export._importers.lowering.values import LoweringError, Operand

_BOOSTED = ("GradientBoostingClassifier", "GradientBoostingRegressor")
_BINNED = ("HistGradientBoostingClassifier", "HistGradientBoostingRegressor")
ALL = (
    *_BOOSTED,
    *_BINNED,
    "RandomForestClassifier",
    "RandomForestRegressor",
    "ExtraTreesClassifier",
    "ExtraTreesRegressor",
    "DecisionTreeClassifier",
    "DecisionTreeRegressor",
)


class _Tree(NamedTuple):
    """Named as in an estimator's `tree_`."""

    feature: Array
    threshold: Array
    children_left: Array
    children_right: Array


def lower(model: Any, x: Operand) -> Operand:
    if not is_a(model, *_BOOSTED, *_BINNED):
        return _averaged(model, x)
    scores = _boosted(model, x) if is_a(model, *_BOOSTED) else _binned(model, x)
    if not is_classifier(model):
        return ew.unary("EXP", scores) if predicts_a_logarithm(model) else scores
    if scores.shape[1] > 1:
        return reductions.softmax(scores, -1)
    gain = 2 if model.loss == "exponential" else 1
    return ew.sigmoid(products.for_both_classes(ew.multiply(scores, gain)))


def _averaged(model: Any, x: Operand) -> Operand:
    trees = [member.tree_ for member in getattr(model, "estimators_", [model])]
    if not is_classifier(model):
        votes = [each.value[:, :, 0] for each in trees]
    elif model.n_outputs_ == 1:
        votes = [each.value[:, 0] / each.value[:, 0].sum(axis=1, keepdims=True) for each in trees]
    else:
        raise LoweringError("it predicts several labels at once; fit a forest for each")
    return run_forest(x, _joined(trees, np.concatenate(votes) / len(trees)))


def _boosted(model: Any, x: Operand) -> Operand:
    if model.init not in (None, "zero"):
        raise LoweringError("it starts from a model of its own; leave init at its default")
    outputs = model.estimators_.shape[1]
    trees = [member.tree_ for member in model.estimators_.ravel()]
    columns = np.eye(outputs) * model.learning_rate
    votes = [each.value[:, 0] * columns[index % outputs] for index, each in enumerate(trees)]
    start = model._raw_predict_init(np.zeros((1, model.n_features_in_), np.float32))
    return ew.add(run_forest(x, _joined(trees, np.concatenate(votes))), start)


def _binned(model: Any, x: Operand) -> Operand:
    if model.is_categorical_ is not None and model.is_categorical_.any():
        raise LoweringError("it has categorical features; encode them as numbers or one-hot")
    trees, votes = [], []
    for stage in model._predictors:
        for column, predictor in zip(np.eye(len(stage)), stage, strict=True):
            nodes = predictor.nodes
            left, right = (
                np.where(nodes["is_leaf"], LEAF, nodes[side].astype(int))
                for side in ("left", "right")
            )
            trees.append(_Tree(nodes["feature_idx"], nodes["num_threshold"], left, right))
            votes.append(nodes["value"][:, None] * column)
    scores = run_forest(x, _joined(trees, np.concatenate(votes)))
    return ew.add(scores, model._baseline_prediction)


def _joined(trees: Sequence[_Tree], votes: Array) -> Forest:
    roots = np.cumsum([0, *(len(each.feature) for each in trees[:-1])]).tolist()

    def children(side: str) -> Array:
        lists = [getattr(each, side) for each in trees]
        pairs = zip(lists, roots, strict=True)
        return np.concatenate([np.where(own < 0, LEAF, own + root) for own, root in pairs])

    feature = np.concatenate([each.feature for each in trees])
    threshold = np.concatenate([each.threshold for each in trees])
    left, right = children("children_left"), children("children_right")
    return Forest(roots, feature, threshold, left, right, votes)
