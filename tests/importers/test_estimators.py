"""scikit-learn's models other than forests, and the steps before them."""

import numpy as np
import pytest
from sklearn import (
    calibration,
    compose,
    decomposition,
    discriminant_analysis,
    ensemble,
    feature_selection,
    impute,
    linear_model,
    model_selection,
    neighbors,
    neural_network,
    pipeline,
    preprocessing,
    svm,
    tree,
)

from implantc.core._errors import InputError
from implantc.export import export
from implantc.export._importers import confirm_import, import_model
from implantc.export._quantiser import quantise
from support import zoo

pytestmark = pytest.mark.filterwarnings("ignore")
LDA = discriminant_analysis.LinearDiscriminantAnalysis


def cohort(classes, count=300, seed=0):
    random = np.random.default_rng(seed)
    features = (random.normal(size=(count, 6)) * np.linspace(0.5, 2, 6) + 1).astype(np.float32)
    score = 2 * features[:, 0] - features[:, 3] - 1 + random.normal(size=count)
    if not classes:
        return features, np.exp(score / 4)
    return features, np.array(["a", "b", "c", "d"])[np.digitize(score, np.arange(classes - 1))]


def after(*steps):
    return pipeline.make_pipeline(*steps, linear_model.LogisticRegression())


CLASSIFIERS = {
    "logistic": linear_model.LogisticRegression,
    "lda": LDA,
    "shrunk_lda": lambda: LDA(solver="lsqr", shrinkage="auto"),
    "linear_svc": svm.LinearSVC,
    "svc": lambda: svm.SVC(kernel="linear"),
    "svc_by_pairs": lambda: svm.SVC(kernel="linear", decision_function_shape="ovo"),
    "calibrated_svc": lambda: calibration.CalibratedClassifierCV(svm.LinearSVC(), cv=2),
    "ridge": linear_model.RidgeClassifier,
    "sgd": lambda: linear_model.SGDClassifier(loss="log_loss", alpha=0.1),
    "mlp": lambda: neural_network.MLPClassifier((8, 8), max_iter=30, learning_rate_init=0.02),
    "histograms": lambda: ensemble.HistGradientBoostingClassifier(max_iter=4),
    "searched": lambda: model_selection.GridSearchCV(LDA(), {"tol": [1e-4]}, cv=2),
}
REGRESSORS = {
    "ridge": linear_model.Ridge,
    "poisson": linear_model.PoissonRegressor,
    "svr": lambda: svm.SVR(kernel="linear"),
    "mlp": lambda: neural_network.MLPRegressor(
        hidden_layer_sizes=8, activation="tanh", max_iter=30
    ),
    "histograms": lambda: ensemble.HistGradientBoostingRegressor(loss="gamma", max_iter=4),
}
PIPELINES = {
    "passthrough_first": lambda: pipeline.Pipeline(
        [("scale", "passthrough"), ("none", None), ("tree", tree.DecisionTreeClassifier())]
    ),
    "passthrough_last": lambda: pipeline.Pipeline(
        [("scale", preprocessing.RobustScaler()), ("model", "passthrough")]
    ),
    "projected": lambda: after(preprocessing.MaxAbsScaler(), decomposition.PCA(4, whiten=True)),
    "selected": lambda: after(impute.SimpleImputer(), feature_selection.SelectKBest(k=3)),
    "normalised": lambda: after(preprocessing.Normalizer(), LDA()),
    "by_column": lambda: after(
        compose.make_column_transformer(
            (preprocessing.StandardScaler(), [3, 1]),
            (preprocessing.FunctionTransformer(np.abs), [2]),
            ("drop", [5]),
            remainder="passthrough",
        )
    ),
    "union": lambda: after(pipeline.make_union("passthrough", decomposition.PCA(2))),
}


def check(estimator, classes):
    features, fresh = cohort(classes)[0], cohort(classes, seed=1)[0]
    estimator.fit(*cohort(classes))
    methods = ("predict_proba", "decision_function", "predict", "transform")
    expected = [next(getattr(estimator, m) for m in methods if hasattr(estimator, m))(fresh)]
    graph = confirm_import(import_model(estimator), [features[:16]])
    zoo.assert_same_in_float(graph, [fresh], expected)
    found = zoo.run_real(quantise(graph, [features]).graph, [fresh])
    if classes > 2 and getattr(estimator, "decision_function_shape", "") == "ovr":
        # Its scores are counts of votes, which jump by one at each boundary.
        assert np.mean(found[0].argmax(axis=1) == expected[0].argmax(axis=1)) > 0.97
    else:
        assert zoo.decibels(expected, found) > 20


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_classifier_gives_its_probabilities_or_else_its_scores(name, classes):
    check(CLASSIFIERS[name](), classes)


@pytest.mark.parametrize("name", REGRESSORS)
def test_a_regressor_gives_its_prediction(name):
    check(REGRESSORS[name](), 0)


@pytest.mark.parametrize("name", PIPELINES)
def test_the_steps_of_a_pipeline_are_compiled_with_its_model(name):
    check(PIPELINES[name](), 3)


def test_a_detector_of_outliers_gives_its_scores():
    check(svm.OneClassSVM(kernel="linear"), 2)


def test_boosting_that_learnt_from_missing_values_is_compiled_for_whole_ones():
    features, labels = cohort(2)
    gappy = features.copy()
    gappy[np.flatnonzero(labels == "a")[20:], 2] = np.nan
    model = ensemble.HistGradientBoostingClassifier(max_iter=4).fit(gappy, labels)
    assert any(np.isinf(p.nodes["num_threshold"]).any() for (p,) in model._predictors)
    zoo.assert_same_in_float(import_model(model), [features], [model.predict_proba(features)])


def test_scalers_and_selectors_before_a_forest_go_into_its_thresholds(tmp_path):
    features, labels = cohort(2)
    model = pipeline.make_pipeline(
        preprocessing.StandardScaler(),
        feature_selection.SelectKBest(k=4),
        ensemble.RandomForestClassifier(20, max_depth=4),
    ).fit(features, labels)
    graph = import_model(model)
    assert zoo.operators(graph)[:3] == ["GATHER", "SUB", "SIGN"]
    zoo.assert_same_in_float(graph, [features], [model.predict_proba(features)])
    assert export(model, tmp_path / "b", calibrate=features)["inputs"][0]["dtype"] == "int16"


@pytest.mark.parametrize(
    ("estimator", "advice"),
    [
        (svm.SVC(), "its kernel isn't linear; use kernel='linear'"),
        (neighbors.KNeighborsClassifier(), "KNeighborsClassifier isn't among the models"),
        (after(preprocessing.QuantileTransformer()), "QuantileTransformer isn't among the steps"),
        (after(preprocessing.FunctionTransformer(np.sin)), "apply it to the features before"),
    ],
)
def test_a_refusal_gives_advice_for_that_estimator(estimator, advice):
    with pytest.raises(InputError, match=advice):
        import_model(estimator.fit(*cohort(2)))


def test_a_subclass_that_predicts_in_its_own_way_is_refused(tmp_path):
    class Cautious(linear_model.LogisticRegression):
        def predict_proba(self, features):
            return super().predict_proba(features / 2)

    features, labels = cohort(2)
    model = pipeline.make_pipeline(preprocessing.StandardScaler(), Cautious()).fit(features, labels)
    with pytest.raises(InputError, match="what scikit-learn computes, first at 'cautious'"):
        export(model, tmp_path / "bundle", calibrate=features[:20])
