"""Plain classifiers on each window's features, to hold a recipe against."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import welch
from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from implantc.core._face import Array
from implantc.train._data import Dataset
from implantc.train._evaluation.metrics import Verdicts
from implantc.train._thresholds import best_f1_threshold

ALWAYS_POSITIVE = "always positive"
_MOST_OF_A_CLASS = 2000  # an SVM's time grows with the square of this
_MOST_FEATURES = 256
_TREES = 50
_BAND_EDGES_HZ = (0.5, 4, 8, 13, 30, 80)

Judge = Callable[[Array], Verdicts]


def plain_features(data: Dataset) -> Array:
    """The recipe's own features where its front has some, and else band powers."""
    ports = data.detector.ports
    columns = data.recordings[0].table.columns
    numeric = [name for name in columns if ports[name].dtype == np.int32]
    named = [name for name in numeric if ports[name].names]
    name = "features" if "features" in columns else (named or numeric)[-1]
    if name == "window":
        parts = [item.table.real(data.detector, name) for item in data.recordings]
        return np.concatenate([_band_powers(part, data.detector.rate_hz) for part in parts])
    values = data.real(name).reshape(len(data), -1)
    # Of something as wide as a spectrogram, neighbouring values are averaged.
    groups = np.array_split(values, min(values.shape[1], _MOST_FEATURES), axis=1)
    return np.stack([group.mean(axis=1) for group in groups], axis=1)


def _band_powers(windows: Array, rate_hz: float) -> Array:
    hertz, power = welch(windows, rate_hz, nperseg=min(round(2 * rate_hz), windows.shape[-1]))
    bands = np.digitize(hertz, _BAND_EDGES_HZ)
    sums = [power[..., bands == band].sum(axis=-1) for band in range(1, len(_BAND_EDGES_HZ) + 1)]
    return np.asarray(np.log(np.stack(sums, axis=-1) + 1e-6).reshape(len(windows), -1))


def fit_baselines(values: Array, truth: Array, seed: int) -> dict[str, Judge]:
    """`values` are scaled already, and `truth` has both 0 and 1."""
    random = np.random.default_rng(seed)
    rows = np.concatenate(
        [random.permutation(np.flatnonzero(truth == value))[:_MOST_OF_A_CLASS] for value in (0, 1)]
    )
    values, truth = values[rows], truth[rows]
    neighbours = min(5, int(np.bincount(truth).min()))
    models = {
        "logistic regression": LogisticRegression(class_weight="balanced", max_iter=1000),
        "random forest": RandomForestClassifier(_TREES, class_weight="balanced", random_state=seed),
        "gradient boosting": GradientBoostingClassifier(
            n_estimators=_TREES, max_features="sqrt", random_state=seed
        ),
        # An odd number, so that there is no tie.
        "k-NN": KNeighborsClassifier(neighbours - (neighbours + 1) % 2),
    }
    svm = SVC(class_weight="balanced").fit(values, truth)
    return {
        "threshold rule": _threshold_rule(values, truth),
        "nearest mean": _nearest_mean(values, truth),
        **{name: _by_probability(model.fit(values, truth)) for name, model in models.items()},
        "SVM": lambda test: _by_sign(svm.decision_function(test)),
        ALWAYS_POSITIVE: lambda test: _by_sign(np.ones(len(test))),
    }


def _threshold_rule(values: Array, truth: Array) -> Judge:
    """The one feature, direction and level with the best F1; of equals, the most separated."""
    separation = values[truth == 1].mean(axis=0) - values[truth == 0].mean(axis=0)
    signs = np.where(separation < 0, -1, 1)
    rules = [best_f1_threshold(column, truth == 1) for column in (values * signs).T]
    best = max(range(len(rules)), key=lambda index: (rules[index][1], abs(separation[index])))
    return lambda test: _by_sign(test[:, best] * signs[best] - rules[best][0])


def _nearest_mean(values: Array, truth: Array) -> Judge:
    negative, positive = (values[truth == value].mean(axis=0) for value in (0, 1))
    return lambda test: _by_sign((test - (positive + negative) / 2) @ (positive - negative))


def _by_probability(model: Any) -> Judge:
    def judge(test: Array) -> Verdicts:
        probabilities = model.predict_proba(test)[:, 1]
        return Verdicts(probabilities, probabilities > 0.5, is_probability=True)

    return judge


def _by_sign(scores: Array) -> Verdicts:
    return Verdicts(scores, scores > 0)
