import numpy as np
import onnx
import pytest
from sklearn import ensemble, pipeline, preprocessing, tree

from implantc.core._errors import InputError
from implantc.export._importers import import_model
from implantc.export._quantiser import quantise
from support import zoo, zoo_onnx
from support.graphs import assert_parity
from support.zoo_onnx import model, node


def cohort(classes, count, seed):
    random = np.random.default_rng(seed)
    features = (random.normal(size=(count, 10)) * np.linspace(0.3, 3, 10)).astype(np.float32)
    score = 4 * features[:, 0] + features[:, 3] * features[:, 5] + random.normal(size=count)
    return features, np.digitize(score, np.linspace(-1, 1, classes - 1)) if classes else score


ESTIMATORS = {
    "forest": (lambda: ensemble.RandomForestClassifier(30, max_depth=5, criterion="entropy"), 2),
    "deep_trees": (lambda: ensemble.ExtraTreesClassifier(4), 3),
    "stump": (lambda: tree.DecisionTreeClassifier(max_depth=1), 2),
    "regressor": (lambda: ensemble.RandomForestRegressor(8, max_depth=4), 0),
    "boosting": (lambda: ensemble.GradientBoostingClassifier(n_estimators=10), 2),
    "boosting_three": (lambda: ensemble.GradientBoostingClassifier(n_estimators=5), 3),
    "scaled": (
        lambda: pipeline.make_pipeline(
            preprocessing.StandardScaler(), ensemble.RandomForestClassifier(10, max_depth=4)
        ),
        2,
    ),
}


def fitted(name):
    make, classes = ESTIMATORS[name]
    estimator = make()
    seeds = [key for key in estimator.get_params() if key.endswith("random_state")]
    estimator.set_params(**dict.fromkeys(seeds, 0)).fit(*cohort(classes, 400, seed=0))
    return estimator, estimator.predict_proba if classes else estimator.predict


@pytest.mark.parametrize("name", ESTIMATORS)
def test_soft_votes_agree_with_scikit_learn_and_with_tflite_micro(name):
    estimator, predict = fitted(name)
    fresh, _ = cohort(2, 500, seed=1)
    graph = import_model(estimator)
    zoo.assert_same_in_float(graph, [fresh], [predict(fresh)])
    whole = quantise(graph, [cohort(2, 200, seed=0)[0]]).graph
    assert zoo.decibels([predict(fresh)], zoo.run_real(whole, [fresh])) > 26
    assert_parity(whole, zoo.as_integers(whole, [fresh[:20] * 2]))


@pytest.mark.parametrize("activations", ["int8", "int16"])
def test_each_comparison_is_exact_for_the_quantised_features(activations):
    estimator, predict = fitted("forest")
    features, _ = cohort(2, 2000, seed=1)
    whole = quantise(import_model(estimator), [features[:200]], activations=activations).graph
    scaling = whole.inputs[0].quantisation
    (integers,) = zoo.as_integers(whole, [features])
    rounded = (integers[:, 0].astype(float) - scaling.zero_point) * scaling.scale
    # One tree going the wrong way can move the vote by a thirtieth, far more than rounding does.
    assert np.abs(zoo.run_real(whole, [features])[0] - predict(rounded)).max() < 0.005


def test_a_forest_calibrated_on_one_class_can_still_vote_for_the_other():
    estimator, predict = fitted("forest")
    features, _ = cohort(2, 500, seed=1)
    background = features[np.argsort(predict(features)[:, 1])[:100]]
    whole = quantise(import_model(estimator), [background]).graph
    assert zoo.decibels([predict(features)], zoo.run_real(whole, [features])) > 26


def tree_attributes(prefix, modes, outputs):
    return {
        "nodes_treeids": [0] * 5 + [1] * 3,
        "nodes_nodeids": [0, 1, 2, 3, 4, 0, 1, 2],
        "nodes_featureids": [0, 1, 0, 0, 0, 2, 0, 0],
        "nodes_values": [0.5, -0.25, 0, 0, 0, 0.0, 0, 0],
        "nodes_modes": [modes, modes, "LEAF", "LEAF", "LEAF", modes, "LEAF", "LEAF"],
        "nodes_truenodeids": [1, 3, 0, 0, 0, 1, 0, 0],
        "nodes_falsenodeids": [2, 4, 0, 0, 0, 2, 0, 0],
        f"{prefix}_treeids": [0, 0, 0, 1, 1],
        f"{prefix}_nodeids": [2, 3, 4, 1, 2],
        f"{prefix}_ids": [index % outputs for index in range(5)],
        f"{prefix}_weights": [0.1, 0.45, 0.3, 0.05, 0.4],
    }


ON_THRESHOLDS = [np.random.default_rng(0).integers(-3, 4, (200, 3)).astype(np.float32) / 4]


@pytest.mark.parametrize("mode", ["BRANCH_LEQ", "BRANCH_LT", "BRANCH_GTE", "BRANCH_GT"])
def test_onnx_regressors_equal_onnxruntime_even_on_their_thresholds(mode):
    settings = {"n_targets": 1, "aggregate_function": "AVERAGE", "base_values": [1.5]}
    trees = node("TreeEnsembleRegressor", "x", **settings, **tree_attributes("target", mode, 1))
    source = model([trees], {"x": (None, 3)})
    zoo.assert_same_in_float(
        import_model(source), ON_THRESHOLDS, zoo_onnx.run(source, ON_THRESHOLDS)
    )


@pytest.mark.parametrize(
    ("classes", "voted", "transform"),
    [(2, 1, "NONE"), (3, 3, "NONE"), (3, 3, "SOFTMAX"), (2, 1, "LOGISTIC")],
)
def test_onnx_classifiers_give_their_probabilities_without_the_label(classes, voted, transform):
    settings = {"classlabels_int64s": list(range(classes)), "post_transform": transform}
    settings |= tree_attributes("class", "BRANCH_LEQ", voted)
    if transform == "LOGISTIC":
        settings["class_weights"] = [-1.0, 0.5, 2.0, -0.3, 0.4]
    trees = node("TreeEnsembleClassifier", "x", "label p", **settings)
    expected = zoo_onnx.run(model([trees], {"x": (None, 3)}, ["p"]), ON_THRESHOLDS)
    as_map = node("ZipMap", "p", "probabilities", classlabels_int64s=list(range(classes)))
    graph = import_model(model([trees, as_map], {"x": (None, 3)}, ["label", "probabilities"]))
    assert [tensor.name for tensor in graph.outputs] == ["probabilities"]
    zoo.assert_same_in_float(graph, ON_THRESHOLDS, expected)


def test_the_newer_tree_ensemble_operator_equals_onnxruntime():
    def tensor(values, dtype):
        return onnx.numpy_helper.from_array(np.array(values, dtype))

    trees = node(
        "TreeEnsemble",
        "x",
        n_targets=2,
        tree_roots=[0, 2],
        nodes_featureids=[0, 1, 2],
        nodes_splits=tensor([0.5, -0.25, 0], np.float32),
        nodes_modes=tensor([0, 0, 0], np.uint8),
        nodes_truenodeids=[1, 0, 3],
        nodes_trueleafs=[0, 1, 1],
        nodes_falsenodeids=[2, 1, 4],
        nodes_falseleafs=[1, 1, 1],
        leaf_targetids=[0, 1, 0, 1, 0],
        leaf_weights=tensor([1, 2, 3, 4, 5], np.float32),
    )
    source = model([trees], {"x": (None, 3)}, ml_opset=5)
    zoo.assert_same_in_float(
        import_model(source), ON_THRESHOLDS, zoo_onnx.run(source, ON_THRESHOLDS)
    )


def test_trees_that_loop_are_refused():
    settings = tree_attributes("target", "BRANCH_LEQ", 1)
    settings["nodes_truenodeids"][1] = 0
    with pytest.raises(InputError, match="don't form trees"):
        import_model(model([node("TreeEnsembleRegressor", "x", **settings)], {"x": (1, 3)}))


def test_an_unfitted_forest_is_refused():
    with pytest.raises(InputError, match="isn't fitted"):
        import_model(ensemble.RandomForestClassifier())
