"""The random forest, and its place at the end of an ONNX graph."""

from collections import defaultdict
from typing import Any

import numpy as np
import onnx
from onnx import helper
from sklearn.ensemble import RandomForestClassifier

from implantc.core._face import Array

_ML = "ai.onnx.ml"


def fit_forest(features: Array, truth: Array, seed: int) -> Any:
    forest = RandomForestClassifier(30, criterion="entropy", max_depth=5, random_state=seed)
    return forest.fit(features, truth)


def gini_importance(forest: Any) -> Array:
    """Each feature's share of the fall in Gini impurity.

    scikit-learn's own importance is in the measure that grew the trees, here entropy.
    """
    total = np.zeros(forest.n_features_in_)
    for estimator in forest.estimators_:
        tree = estimator.tree_
        impurity = (1 - (tree.value[:, 0] ** 2).sum(axis=1)) * tree.weighted_n_node_samples
        splits = np.flatnonzero(tree.children_left >= 0)
        children = impurity[tree.children_left[splits]] + impurity[tree.children_right[splits]]
        np.add.at(total, tree.feature[splits], impurity[splits] - children)
    return total / (total.sum() or 1)


def append_forest(network: bytes, forest: Any) -> bytes:
    """The network's one output becomes the forest's input, and the probability of 1 its output."""
    model = onnx.load_model_from_string(network)
    features = model.graph.output.pop().name
    node = helper.make_node(
        "TreeEnsembleRegressor",
        [features],
        ["probability"],
        name="forest",
        domain=_ML,
        n_targets=1,
        **_attributes(forest),
    )
    model.graph.node.append(node)
    model.graph.output.append(
        helper.make_tensor_value_info("probability", onnx.TensorProto.FLOAT, (1, 1))
    )
    model.opset_import.append(helper.make_opsetid(_ML, 3))
    return bytes(model.SerializeToString())


def _attributes(forest: Any) -> dict[str, Any]:
    columns: dict[str, list[Any]] = defaultdict(list)
    for number, estimator in enumerate(forest.estimators_):
        tree = estimator.tree_
        is_leaf = tree.children_left < 0
        leaves = np.flatnonzero(is_leaf)
        rows = {
            "nodes_treeids": np.full(tree.node_count, number),
            "nodes_nodeids": np.arange(tree.node_count),
            "nodes_featureids": np.maximum(tree.feature, 0),
            "nodes_modes": np.where(is_leaf, "LEAF", "BRANCH_LEQ"),
            "nodes_values": _float32_at_most(tree.threshold),
            "nodes_truenodeids": np.maximum(tree.children_left, 0),
            "nodes_falsenodeids": np.maximum(tree.children_right, 0),
            "target_treeids": np.full(len(leaves), number),
            "target_nodeids": leaves,
            "target_ids": np.zeros(len(leaves), int),
            "target_weights": tree.value[leaves, 0, 1] / len(forest.estimators_),
        }
        for name, values in rows.items():
            columns[name] += values.tolist()
    return columns


def _float32_at_most(values: Array) -> Array:
    """Rounding a threshold up could carry it onto the value that it should lie below."""
    rounded = values.astype(np.float32)
    return np.where(rounded > values, np.nextafter(rounded, np.float32(-np.inf)), rounded)
