import numpy as np
import pytest
import scipy.signal

from implantc.recordings import Device, device_stream, find_recordings, synthesise
from implantc.recordings._synth.surface import SurfacePatient


def cohort(folder, kind, **options):
    synthesise(kind, folder, **options)
    return [Simulated(source) for source in find_recordings([folder])]


class Simulated:
    def __init__(self, source):
        self.source, self.recording = source, source.open()
        self.rate = int(self.recording.channels[0].rate_hz)
        chunks = device_stream(self.recording, Device("", self.rate, 0.25, ()), montage=None)
        self.values = np.concatenate([chunk.samples for chunk in chunks]).T * 0.25

    def events(self, label):
        return [event for event in self.recording.events if event.label == label]

    def cut(self, onset_s, end_s):
        return self.values[:, int(onset_s * self.rate) + 1 : int(end_s * self.rate)]

    def peak_to_peak(self, onset_s, end_s):
        """For each second, in the largest channel."""
        return np.array(
            [np.ptp(self.cut(t, t + 1), 1).max() for t in np.arange(onset_s, end_s - 1)]
        )

    def power(self, onset_s, end_s, low, high):
        hertz, power = scipy.signal.welch(
            self.cut(onset_s, end_s), self.rate, nperseg=2 * self.rate
        )
        return power[:, (hertz >= low) & (hertz <= high)].sum()


@pytest.fixture(scope="module")
def subq(tmp_path_factory):
    """Without the heartbeat, breathing and hum, which the definition of PGES leaves out."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SurfacePatient, "_body", lambda self, canvas: None)
        return cohort(tmp_path_factory.mktemp("subq"), "subq")


def test_a_lead_under_the_skin_also_picks_up_the_body(subq, tmp_path):
    for brain, whole in zip(subq, cohort(tmp_path, "subq", patients=2), strict=False):
        assert 0.5 < (whole.values - brain.values).std() < 12


def test_pges_follows_a_seizure_is_under_10_microvolts_and_then_ends(subq):
    lengths, depths, disturbed = [], [], 0
    for one in subq:
        for pges in one.events("pges"):
            assert any(-0.02 <= pges.onset_s - s.end_s <= 30 for s in one.events("seizure"))
            inside = one.peak_to_peak(pges.onset_s, pges.end_s)
            assert np.mean(inside < 10) > 0.6
            assert inside.min() > 1
            assert np.median(one.peak_to_peak(pges.end_s + 3, pges.end_s + 20)) > 10
            lengths.append(pges.duration_s)
            depths.append(np.median(inside))
            disturbed += inside.max() > 10
    assert 15 <= min(lengths) < 40
    assert 80 < max(lengths) <= 150
    assert max(depths) > 1.5 * min(depths)
    assert disturbed > len(lengths) / 2


def test_other_seizures_are_followed_by_slowing_and_dropouts_are_flat(subq):
    slowing = [(one, event) for one in subq for event in one.events("post-ictal")]
    dropouts = [(one, event) for one in subq for event in one.events("dropout")]
    assert min(len(slowing), len(dropouts)) > 5
    assert all(np.median(one.peak_to_peak(e.onset_s, e.onset_s + 30)) > 10 for one, e in slowing)
    assert all(np.ptp(one.cut(e.onset_s + 0.1, e.end_s - 0.1), 1).max() == 0 for one, e in dropouts)


def test_thalamic_pges_is_large_and_slow_in_every_nucleus(tmp_path):
    recordings = cohort(tmp_path, "dbs", patients=4, minutes=6)
    assert len({one.source.group for one in recordings if one.events("pges")}) == 4
    assert any(not one.events("pges") for one in recordings)
    for one in recordings[::3]:
        (pges,) = one.events("pges")
        during, before = (pges.onset_s, pges.end_s), (0, one.events("seizure")[0].onset_s)
        assert one.cut(*during).std() > one.cut(*before).std()
        assert one.power(*during, 0.5, 2) > 0.6 * one.power(*during, 0, 125)
        assert one.power(*during, 8, 30) < one.power(*before, 8, 30)


def test_intracranial_seizures_start_fast_and_each_patient_has_all_four_classes(tmp_path):
    recordings = cohort(tmp_path, "ieeg", patients=1, minutes=1.5)
    labels = {event.label for one in recordings for event in one.recording.events}
    assert labels == {"seizure", "physiological", "pathological", "artefact", "mains"}
    for one in recordings:
        onset_s, calm = one.events("seizure")[0].onset_s, one.events("physiological")[0]
        rises = [
            one.power(onset_s + 1, onset_s + 6, low, low + 10)
            / one.power(calm.onset_s, calm.end_s, low, low + 10)
            for low in range(30, 130, 5)
        ]
        assert max(rises) > 3


def test_scalp_seizures_have_a_change_before_them(tmp_path):
    awake, _ = cohort(tmp_path, "scalp", patients=1, minutes=6)
    onset_s = awake.events("seizure")[0].onset_s
    assert (len(awake.values), len(awake.events("pges"))) == (19, 1)
    assert awake.power(onset_s - 30, onset_s, 5, 7) > 1.5 * awake.power(0, onset_s - 60, 5, 7)


@pytest.mark.parametrize("kind", ["subq", "dbs", "ieeg", "scalp"])
def test_a_seed_gives_the_same_files_which_say_they_are_simulated(cli, tmp_path, kind):
    def files(folder, seed):
        arguments = ("--patients", 1, "--minutes", 1, "--seed", seed)
        assert "simulated" in cli("synth", kind, "-o", tmp_path / folder, *arguments).out
        return [path.read_bytes() for path in sorted((tmp_path / folder).glob("*.edf"))]

    assert files("a", 1) == files("b", 1) != files("b", 2)
    for source in find_recordings([tmp_path / "a"]):
        recording = source.open()
        assert (recording.simulated, recording.warnings) == (True, ())
        assert "seizure" in [event.label for event in recording.events]


def test_a_larger_cohort_begins_with_the_smaller_one(tmp_path):
    def files(patients):
        folder = synthesise("dbs", tmp_path / str(patients), patients=patients, minutes=1).folder
        return [path.read_bytes() for path in sorted(folder.glob("*.edf"))]

    assert files(2)[:3] == files(1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["subc"], "did you mean 'subq'"),
        (["dbs", "--patients", 0], "--patients"),
        (["dbs", "--seed", -1], "--seed"),
        (["ieeg", "--minutes", 600], "--minutes"),
        (["dbs"], "didn't make"),
    ],
)
def test_synth_refuses_bad_options_and_other_peoples_folders(cli, tmp_path, arguments, cause):
    (tmp_path / "mine.txt").touch()
    outcome = cli("synth", *arguments, "-o", tmp_path)
    assert outcome.status == 2
    assert cause in outcome.err
