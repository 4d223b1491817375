"""FeatureExtractor gives the chip's features, wherever a researcher puts it."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from implantc.core import InputError
from implantc.sim._in_process.extractor import FeatureExtractor
from support.feature_checks import USUAL, eeg_like, hard_windows, make_bank
from support.tools import need_module


def counts(windows, length=1250):
    return eeg_like(windows, length).astype(np.int16)


@pytest.mark.parametrize("set_name", USUAL)
def test_it_gives_the_references_bits(set_name):
    bank = make_bank(set_name)
    windows = np.concatenate([eeg_like(4, bank.length), list(hard_windows(bank.length).values())])
    expected = bank.run_integer(windows) / 2**16
    extractor = FeatureExtractor(set_name, uv_per_count=0.1, physical=False)
    np.testing.assert_array_equal(extractor.transform(windows.astype(np.int16)), expected)
    np.testing.assert_array_equal(extractor.transform(windows * 0.1), expected)
    assert list(extractor.get_feature_names_out()) == list(bank.names)


def test_columns_are_physical_and_named_by_channel():
    microvolts = counts(6, 512).reshape(3, 2, 512) / 10
    extractor = FeatureExtractor("dactrl17", only=["variance", "rms"], rate_hz=256, seconds=2)
    table = extractor.fit_transform(microvolts)
    columns = dict(zip(extractor.get_feature_names_out(), table.T, strict=True))
    assert list(columns) == ["ch0_variance", "ch0_rms", "ch1_variance", "ch1_rms"]
    np.testing.assert_allclose(columns["ch1_rms"], microvolts[:, 1].std(axis=1), rtol=0.002)
    assert extractor.transform(microvolts[:0]).shape == (0, 4)


def test_threads_can_share_one():
    extractor, windows = FeatureExtractor("dactrl17"), counts(400)
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(extractor.transform, np.split(windows, 8)))
    np.testing.assert_array_equal(np.concatenate(parts), extractor.transform(windows))


def test_it_is_a_step_of_a_scikit_learn_pipeline():
    need_module("sklearn")
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    labels = np.arange(40) % 2
    windows = counts(40) / np.where(labels, 100, 10)[:, None]
    model = make_pipeline(FeatureExtractor("dactrl17"), StandardScaler(), LogisticRegression())
    search = GridSearchCV(model, {"featureextractor__physical": [True, False]}, cv=2)
    assert search.fit(windows, labels).best_score_ > 0.9
    assert "sample_entropy" in search.best_estimator_[:-1].get_feature_names_out()


def test_it_works_in_the_workers_of_a_data_loader():
    need_module("torch")
    import torch

    extractor, windows = FeatureExtractor("dactrl17"), counts(12)
    loader = torch.utils.data.DataLoader(
        torch.from_numpy(windows), batch_size=3, num_workers=2, collate_fn=extractor.transform
    )
    np.testing.assert_array_equal(np.concatenate(list(loader)), extractor.transform(windows))


def test_a_new_process_can_unpickle_it_without_scikit_learn():
    """As the workers of a DataLoader do on macOS and Windows."""
    extractor, windows = FeatureExtractor("dactrl17"), counts(2)
    script = (
        "import pickle, sys; sys.modules['sklearn'] = None\n"
        "extractor, windows = pickle.load(sys.stdin.buffer)\n"
        "pickle.dump(extractor.transform(windows), sys.stdout.buffer)"
    )
    sent = pickle.dumps((extractor, windows))
    printed = subprocess.check_output([sys.executable, "-c", script], input=sent)
    np.testing.assert_array_equal(pickle.loads(printed), extractor.transform(windows))


@pytest.mark.parametrize(
    ("windows", "words"),
    [
        (np.zeros(1250), r"give \(windows, 1250\)"),
        (np.zeros((3, 1249)), r"give \(windows, 1250\)"),
        (np.zeros((3, 1250, 2)), r"\(windows, channels, 1250\)"),
        (np.zeros((3, 0, 1250)), "shape"),
        (np.zeros((3, 1250), np.int32), "doesn't tell their unit"),
        (np.zeros((3, 1250), complex), "real numbers"),
        (np.full((3, 1250), np.inf), "NaN or infinity"),
    ],
)
def test_wrong_windows_are_refused(windows, words):
    with pytest.raises(InputError, match=words):
        FeatureExtractor("dactrl17").transform(windows)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"feature_set": "dactrl"}, "did you mean 'dactrl17'"),
        ({"feature_set": ["dactrl17"]}, "wrong type"),
        ({"only": "rms"}, "give a list"),
        ({"only": ["rsm"]}, "rms"),
        ({"rate_hz": -1}, "rate_hz"),
        ({"seconds": 0.01}, "16"),
    ],
)
def test_a_wrong_setting_is_refused_at_once(settings, words):
    with pytest.raises(InputError, match=words):
        FeatureExtractor(**{"feature_set": "dactrl17", **settings})
