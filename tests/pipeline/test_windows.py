import numpy as np
import pytest

from implantc.pipeline._commands import Skip
from implantc.pipeline._playback import commands_for
from implantc.pipeline._stages.history import History
from implantc.pipeline._stages.quality import Quality
from implantc.recordings import Chunk
from support.detectors import RATE_HZ, background, to_counts
from support.stages import results_of, subq_detector


def test_a_hop_of_half_a_sample_does_not_drift():
    ends = results_of(subq_detector(filters=()), background(1000))["end_frame"]
    assert ends.tolist() == [1035 + (index * 1035) // 2 for index in range(399)]


@pytest.mark.parametrize("seed", range(3))
def test_results_do_not_depend_on_the_size_of_the_blocks(seed):
    detector = subq_detector(Quality(), History(windows=3))
    microvolts = background(30, seed=seed)
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(microvolts), 200))
    in_blocks = results_of(detector, *np.split(microvolts, cuts))
    assert in_blocks.tobytes() == results_of(detector, microvolts).tobytes()


def test_no_window_spans_a_gap_and_later_times_stay_true():
    detector = subq_detector()
    before, after = background(9, seed=1), background(8, seed=2)
    results = results_of(detector, before, Skip(100), after)
    resumed = 9 * RATE_HZ + 100
    assert results["end_frame"].tolist() == [1035, 1552, resumed + 1035, resumed + 1552]
    assert results["lost_frames"].tolist() == [0, 0, 100, 0]
    assert results["restarted"].tolist() == [1, 0, 1, 0]
    assert np.array_equal(results["window"][2:], results_of(detector, after)["window"])


def test_raw_windows_are_the_samples_as_they_came():
    microvolts = background(10)
    results = results_of(subq_detector(Quality()), microvolts)
    assert np.array_equal(results["raw"][1], to_counts(microvolts)[517:1552].T)


def test_a_mark_is_given_at_its_frame_and_a_jump_becomes_a_gap():
    samples = np.zeros((10, 2), np.int16)
    batches = commands_for([Chunk(0, samples), Chunk(25, samples)], [(28, "mark")])
    told = [len(item.samples) if hasattr(item, "samples") else item for item in list(batches)[1]]
    assert told == [Skip(15), 3, "mark", 7]
