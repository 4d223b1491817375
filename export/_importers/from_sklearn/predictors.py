"""scikit-learn's classifiers and regressors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from implantc.export._importers.from_sklearn import trees
from implantc.export._importers.from_sklearn.kinds import is_a, is_classifier, predicts_a_logarithm
from implantc.export._importers.lowering import elementwise as ew
from implantc.export._importers.lowering import products, reductions
from implantc.export._importers.lowering.values import LoweringError, Operand

_MACHINES = ("SVC", "NuSVC", "SVR", "NuSVR", "OneClassSVM")
_SOFTMAXED = ("LogisticRegression", "LinearDiscriminantAnalysis")
_ACTIVATIONS: dict[str, Callable[[Operand], Operand]] = {
    "identity": lambda x: x,
    "logistic": ew.sigmoid,
    "tanh": ew.tanh,
    "relu": ew.relu,
    "exp": lambda x: ew.unary("EXP", x),
    "softmax": lambda x: reductions.softmax(x, -1),
}


def method_of(model: Any) -> str:
    """The one that is compiled."""
    if not is_classifier(model) and not is_a(model, "OneClassSVM"):
        return "predict"
    # libsvm finds its probabilities by iterating, and they can contradict its own decisions.
    has_probabilities = hasattr(model, "predict_proba") and not is_a(model, *_MACHINES)
    return "predict_proba" if has_probabilities else "decision_function"


def lower(model: Any, x: Operand) -> Operand:
    if is_a(model, *trees.ALL):
        return trees.lower(model, x)
    if is_a(model, "MLPClassifier", "MLPRegressor"):
        return _perceptron(model, x)
    if is_a(model, "CalibratedClassifierCV"):
        return _calibrated(model, x)
    scores = _linear_scores(model, x)
    if method_of(model) != "predict_proba":
        return scores
    is_huber = getattr(model, "loss", "") == "modified_huber"
    if scores.shape[1] == 1 and not is_huber:
        return ew.sigmoid(products.for_both_classes(scores))
    is_each_against_rest = getattr(model, "multi_class", "") == "ovr" or (
        getattr(model, "solver", "") == "liblinear"
    )
    if is_a(model, *_SOFTMAXED) and not is_each_against_rest:
        return reductions.softmax(scores, -1)
    if not is_huber:
        return reductions.unit_length(ew.sigmoid(scores), -1, "L1")
    if scores.shape[1] > 1:
        raise LoweringError("it has Huber's loss and more than two classes; use loss='log_loss'")
    return ew.hard_sigmoid(products.for_both_classes(scores), 0.5)


def _linear_scores(model: Any, x: Operand) -> Operand:
    """Its `decision_function`, or a regressor's `predict`."""
    if is_a(model, *_MACHINES) and model.kernel != "linear":
        raise LoweringError(
            "its kernel isn't linear; use kernel='linear', or for a curved boundary an MLP or "
            "gradient boosting"
        )
    if (
        not hasattr(model, "coef_")
        or not hasattr(model, "intercept_")
        or hasattr(model, "x_scores_")
    ):
        raise LoweringError(
            f"{type(model).__name__} isn't among the models that are compiled; use a linear "
            "model, LDA, an MLP, a tree, a random forest or gradient boosting"
        )
    weights = model.coef_.toarray() if hasattr(model.coef_, "toarray") else model.coef_
    weights = np.asarray(weights).reshape(-1, x.shape[1])
    scores = products.dense(x, weights, np.broadcast_to(model.intercept_, len(weights)))
    if getattr(model, "decision_function_shape", "") == "ovr" and len(weights) > 1:
        return _tournament(scores, len(model.classes_))
    return ew.unary("EXP", scores) if predicts_a_logarithm(model) else scores


def _tournament(margins: Operand, classes: int) -> Operand:
    """A class's wins over each other class, plus less than a third for its summed margins."""
    first, second = (np.eye(classes)[:, side] for side in np.triu_indices(classes, 1))
    wins = products.dense(ew.greater(0, margins), second - first, first.sum(axis=1))
    return ew.add(wins, ew.divide(ew.softsign(products.dense(margins, first - second)), 3))


def _perceptron(model: Any, x: Operand) -> Operand:
    *hidden, (weights, bias) = zip(model.coefs_, model.intercepts_, strict=True)
    for inner, offsets in hidden:
        x = _ACTIVATIONS[model.activation](products.dense(x, inner.T, offsets))
    if is_classifier(model) and len(bias) == 1:
        weights, bias = weights * [-1, 1], bias * [-1, 1]
    return _ACTIVATIONS[model.out_activation_](products.dense(x, weights.T, bias))


def _calibrated(model: Any, x: Operand) -> Operand:
    """The mean over its folds of a sigmoid of each linear score."""
    folds = model.calibrated_classifiers_
    if model.method != "sigmoid" or not hasattr(folds[0].estimator, "coef_"):
        raise LoweringError(
            "it isn't a sigmoid of a linear model; use method='sigmoid' around the linear model "
            "alone, or give the model that it calibrates"
        )
    total: Operand = np.zeros(())
    for fold in folds:
        slopes, offsets = np.array([(each.a_, each.b_) for each in fold.calibrators]).T
        logits = reductions.affine(_linear_scores(fold.estimator, x), -slopes, -offsets)
        if len(slopes) == 1:
            total = ew.add(total, ew.sigmoid(products.for_both_classes(logits)))
        else:
            total = ew.add(total, reductions.unit_length(ew.sigmoid(logits), -1, "L1"))
    return ew.divide(total, len(folds))
