"""What `--enroll` and `--seizure-marks` tell the firmware, and when."""

import numpy as np
import pytest

from implantc.export._bundle import Bundle
from implantc.pipeline._commands import Enroll, Push, Save, SeizureEnd, Status
from implantc.pipeline._playback import commands_for
from implantc.pipeline._session import NumpySession
from implantc.recordings import Chunk, Event
from implantc.sim._replay.marks import Enroller, seizure_end_marks
from support.detectors import RATE_HZ, background, to_counts
from support.few_shot import ENROLLING, enrolling_bundle

POPULATION = "[[1, 0, 0.5, 0, 1], [0, 1, 0.5, 1, 0]"
# The label is the last of three classes, and a hop is 103.5 samples.
PIPELINE = (
    ENROLLING.replace('["background", "pges"]', '["background", "sleep", "pges"]')
    .replace(POPULATION, f"{POPULATION}, [1, 1, 0, 0, 0]")
    .replace("day_zero_shots = 3", "day_zero_shots = 0")
    .replace("[window]", "[window]\nhop_seconds = 0.5")
)


@pytest.fixture(scope="module")
def detector(tmp_path_factory):
    return Bundle.open(enrolling_bundle(tmp_path_factory.mktemp("marks"), PIPELINE)).detector()


def enrolled(detector, runs, events, label="pges"):
    """The class and the last frame of each window enrolled. A run is (first frame, frames)."""
    chunks = [Chunk(start, to_counts(background(frames / RATE_HZ))) for start, frames in runs]
    enroller, session = Enroller(detector, events, label, shots=2), NumpySession(detector)
    commands = [each for batch in commands_for(chunks) for each in enroller.added_to(batch)]
    pushed = np.concatenate([each.samples for each in commands if isinstance(each, Push)])
    np.testing.assert_array_equal(pushed, np.concatenate([chunk.samples for chunk in chunks]))

    found, latest = [], None
    for index, command in enumerate(commands):
        reply = session.send([command])
        latest = reply.results["end_frame"][-1] if len(reply.results) else latest
        if isinstance(command, Enroll):
            assert (reply.statuses, commands[index + 1]) == ([Status.OK], Save())
            found.append((command.class_index, latest))
    return found


def test_the_first_windows_of_background_and_of_the_label_go_to_their_classes(detector):
    events = [Event(0, 1.2, "seizure"), Event(5.2, 3, "pges")]
    # Two chunks of one run, which meet within a window.
    found = enrolled(detector, [(0, 500), (500, 1500)], events)
    assert found == [(0, 414), (0, 517), (2, 1242), (2, 1345)]


def test_windows_start_anew_after_a_gap_and_one_may_end_with_its_run(detector):
    found = enrolled(detector, [(0, 309), (1000, 310)], [Event(4, 10, "pges")])
    assert found == [(0, 207), (2, 1207), (2, 1310)]


def test_preictal_windows_are_those_that_are_scored_as_such(detector):
    found = enrolled(detector, [(0, 1000)], [Event(32.2, 5, "seizure")], label="preictal")
    assert found == [(0, 207), (0, 310), (1, 621), (1, 724)]


def test_only_the_end_of_a_seizure_is_marked(detector):
    events = [Event(10, 20, "seizure"), Event(30, 40, "pges")]
    assert seizure_end_marks(detector, events) == [(30 * RATE_HZ, SeizureEnd())]
