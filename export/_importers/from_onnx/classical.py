"""ONNX-ML: tree ensembles, linear models and scalers, as skl2onnx writes them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from implantc.core._face import Array
from implantc.export._importers.from_onnx.table import OPERATORS, Call, lowers
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import movement, products, reductions
from implantc.export._importers.lowering.forest import LEAF, Forest, just_below, run_forest
from implantc.export._importers.lowering.values import LoweringError, Operand, checked_shape

CLASSIFIERS = ("TreeEnsembleClassifier", "LinearClassifier", "SVMClassifier")
_MODES = ("BRANCH_LEQ", "BRANCH_LT", "BRANCH_GTE", "BRANCH_GT")
_TRANSFORMS = ("NONE", "SOFTMAX", "LOGISTIC")
# Stands for a classifier's labels, which the importer leaves out of the outputs.
_LABELS = np.zeros(1, np.int64)

OPERATORS.update(
    ZipMap=lambda c: c[0],
    ArrayFeatureExtractor=lambda c: movement.gather(c[0], c.weights(1).ravel(), -1),
    Scaler=lambda c: ew.multiply(
        ew.subtract(c[0], np.array(c.get("offset", 0))), np.array(c.get("scale", 1))
    ),
)


def _listed(call: Call, name: str, default: Any = None) -> Array:
    values = call.get(f"{name}_as_tensor", call.get(name, default))
    if values is None:
        raise ValueError(f"it has no {name}")
    return np.asarray(values)


def _transformed(scores: Operand, transform: str) -> Operand:
    if transform not in _TRANSFORMS:
        raise LoweringError(f"it ends in {transform}; use one of {', '.join(_TRANSFORMS)}")
    if transform == "SOFTMAX":
        return reductions.softmax(scores, -1)
    return ew.sigmoid(scores) if transform == "LOGISTIC" else scores


def _forest(
    roots: Sequence[int], modes: Array, splits: tuple[Array, Array, Array, Array], votes: Array
) -> Forest:
    """`splits` holds features, thresholds, and the children if the test is true and if false."""
    feature, threshold, yes, no = splits
    if not np.isin(modes, [*_MODES, "LEAF"]).all():
        raise LoweringError("it tests for equality; encode categories as numbers or one-hot")
    threshold = np.where(np.isin(modes, _MODES[1:3]), just_below(threshold), threshold)
    is_flipped = np.isin(modes, _MODES[2:])
    left = np.where(modes == "LEAF", LEAF, np.where(is_flipped, no, yes))
    return Forest(roots, feature, threshold, left, np.where(is_flipped, yes, no), votes)


def _scores(call: Call, prefix: str, outputs: int) -> Operand:
    trees, nodes = _listed(call, "nodes_treeids"), _listed(call, "nodes_nodeids")
    place = {key: index for index, key in enumerate(zip(trees, nodes, strict=True))}

    def places(owners: Array, name: str) -> Array:
        keys = zip(owners, _listed(call, name), strict=True)
        return np.array([place.get(key, len(place)) for key in keys], int)

    votes = np.zeros(checked_shape((len(place), outputs)))
    leaves = places(_listed(call, f"{prefix}_treeids"), f"{prefix}_nodeids")
    np.add.at(votes, (leaves, _listed(call, f"{prefix}_ids")), _listed(call, f"{prefix}_weights"))
    roots = np.sort(np.unique(trees, return_index=True)[1]).tolist()
    aggregate = call.get("aggregate_function", "SUM")
    if aggregate not in ("SUM", "AVERAGE"):
        raise LoweringError(f"it takes the {aggregate} of its trees; sum or average them")
    splits = (
        _listed(call, "nodes_featureids"),
        _listed(call, "nodes_values"),
        places(trees, "nodes_truenodeids"),
        places(trees, "nodes_falsenodeids"),
    )
    share = len(roots) if aggregate == "AVERAGE" else 1
    return run_forest(call[0], _forest(roots, _listed(call, "nodes_modes"), splits, votes / share))


@lowers("TreeEnsembleRegressor")
def _tree_regressor(call: Call) -> Operand:
    scores = _scores(call, "target", call.get("n_targets", 1))
    based = ew.add(scores, _listed(call, "base_values", 0.0))
    return _transformed(based, call.get("post_transform", "NONE"))


@lowers("TreeEnsembleClassifier")
def _tree_classifier(call: Call) -> list[Operand]:
    classes = _count_of_classes(call)
    transform, base = call.get("post_transform", "NONE"), _listed(call, "base_values", [0.0])
    scores = _scores(call, "class", classes)
    voted = np.unique(_listed(call, "class_ids"))
    if classes != 2 or len(voted) > 1:
        return [_LABELS, _transformed(ew.add(scores, base), transform)]
    # With two classes, the file may hold only the second one's score.
    score = ew.add(movement.gather(scores, voted, 1), base[-1:])
    is_probability = transform == "NONE" and (_listed(call, "class_weights") >= 0).all()
    both = ew.add(products.for_both_classes(score), np.array([float(is_probability), 0]))
    return [_LABELS, _transformed(both, transform)]


@lowers("TreeEnsemble")
def _tree_ensemble(call: Call) -> Operand:
    """The newer form, which lists leaves apart from splits."""
    count, weights = len(_listed(call, "nodes_featureids")), _listed(call, "leaf_weights")
    votes = np.zeros(checked_shape((count + len(weights), call.required("n_targets"))))
    votes[count + np.arange(len(weights)), _listed(call, "leaf_targetids")] = weights
    roots, aggregate = call.required("tree_roots"), call.get("aggregate_function", 1)
    if aggregate > 1:
        raise LoweringError("it takes the minimum or maximum of its trees; sum or average them")

    def extended(values: Array) -> Array:
        return np.pad(values, (0, len(weights)))

    def children(side: str) -> Array:
        is_leaf = _listed(call, f"nodes_{side}leafs")
        return extended(_listed(call, f"nodes_{side}nodeids") + count * is_leaf)

    names = dict(enumerate(_MODES))
    modes = [names.get(mode, "") for mode in _listed(call, "nodes_modes")] + ["LEAF"] * len(weights)
    features, thresholds = (extended(_listed(call, f"nodes_{n}")) for n in ("featureids", "splits"))
    splits = (features, thresholds, children("true"), children("false"))
    forest = _forest(roots, np.array(modes), splits, votes if aggregate else votes / len(roots))
    transform = (*_TRANSFORMS, "SOFTMAX_ZERO", "PROBIT")[call.get("post_transform", 0)]
    return _transformed(run_forest(call[0], forest), transform)


@lowers("LinearRegressor", "LinearClassifier")
def _linear(call: Call) -> list[Operand]:
    weights = _listed(call, "coefficients").reshape(-1, call[0].shape[-1])
    scores = ew.add(products.dense(call[0], weights), _listed(call, "intercepts", 0.0))
    transform = call.get("post_transform", "NONE")
    if call.op == "LinearRegressor":
        return [_transformed(scores, transform)]
    if len(weights) == 1 and _count_of_classes(call) == 2:
        # The file holds only the second class's score. Unless it is a logit, onnxruntime takes it
        # for a probability, and gives the first class the rest.
        scores = products.for_both_classes(scores)
        if transform in ("NONE", "SOFTMAX"):
            return [_LABELS, ew.add(scores, np.array([1.0, 0]))]
    return [_LABELS, _transformed(scores, transform)]


def _count_of_classes(call: Call) -> int:
    kinds = ("ints", "int64s", "strings")
    return max(len(call.get(f"classlabels_{kind}", ())) for kind in kinds)


def _support_vectors(call: Call) -> Array | None:
    if call.get("kernel_type", "LINEAR") != "LINEAR":
        raise LoweringError(
            "its kernel isn't linear; use kernel='linear', or for a curved boundary an MLP or "
            "gradient boosting"
        )
    vectors = _listed(call, "support_vectors", [])
    return vectors.reshape(-1, call[0].shape[-1]) if vectors.size else None


@lowers("SVMRegressor")
def _machine_regressor(call: Call) -> Operand:
    vectors, weights = _support_vectors(call), _listed(call, "coefficients")[None]
    if call.get("n_supports") and vectors is not None:
        weights = weights @ vectors
    scores = products.dense(call[0], weights, _listed(call, "rho")[:1])
    return _transformed(scores, call.get("post_transform", "NONE"))


@lowers("SVMClassifier")
def _machine_classifier(call: Call) -> list[Operand]:
    """A score for each pair of classes, from the vectors of those two."""
    vectors, counts = _support_vectors(call), call.get("vectors_per_class")
    classes = _count_of_classes(call)
    if vectors is None or call.get("prob_a") or call.get("prob_b"):
        raise LoweringError(
            "it finds probabilities by iterating, or has no support vectors; fit it with "
            "probability=False, or pass the estimator itself to implantc.export.export"
        )
    owners = np.arange(classes).repeat(counts)
    duals = _listed(call, "coefficients").reshape(classes - 1, -1)
    shares = [
        duals[second - 1] * (owners == first) + duals[first] * (owners == second)
        for first, second in zip(*np.triu_indices(classes, 1), strict=True)
    ]
    scores = products.dense(call[0], np.array(shares) @ vectors, _listed(call, "rho"))
    scores = products.for_both_classes(scores) if classes == 2 else scores
    return [_LABELS, _transformed(scores, call.get("post_transform", "NONE"))]


@lowers("Normalizer")
def _normalise(call: Call) -> Operand:
    x, norm = call[0], call.get("norm", "MAX")
    if norm == "L2":
        return ew.multiply(x, ew.unary("RSQRT", reductions.reduce("SUM", ew.square(x), [-1])))
    sizes = ew.unary("ABS", x) if norm == "L1" else x
    return ew.divide(x, reductions.reduce("SUM" if norm == "L1" else "MAX", sizes, [-1]))
