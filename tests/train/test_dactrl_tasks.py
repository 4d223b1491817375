"""dactrl's baseline, its post-ictal task and its unlabelled recordings."""

import dataclasses

import numpy as np
import pytest

pytest.importorskip("torch")

from implantc.core import InputError
from implantc.export import enroll, export
from implantc.recordings import Event
from implantc.sim import replay
from implantc.train import evaluate, train
from implantc.train._recipes import make_recipe
from implantc.train._recipes.dactrl import encoder
from implantc.train._recipes.dactrl.inputs import can_learn_baseline
from implantc.train._recipes.dactrl.other_data import load_unlabelled
from implantc.train._train import fit
from support import recipe_checks as check
from support.detectors import RATE_HZ, background, write_recording
from support.few_shot import QUICK_DACTRL, write_cohort

FEATURES = QUICK_DACTRL["features"]


@pytest.fixture(autouse=True)
def one_layer(monkeypatch):
    monkeypatch.setattr(encoder, "_LAYERS", 1)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("cohort"), patients=3)


@pytest.fixture(scope="module")
def data(cohort):
    return check.load("dactrl", [cohort], features=FEATURES)[1]


def with_events(data, *events):
    """One recording of 100 s, with these labels."""
    recording = dataclasses.replace(data.recordings[0], events=tuple(Event(*e) for e in events))
    return dataclasses.replace(data, recordings=(recording,))


def write_seizures(folder, gains, after):
    """Two clips a patient: 60 s of background, 10 s of seizure, and a minute times `after`."""
    lines = ["file,patient"]
    for number, gain in enumerate(np.repeat(gains, 2)):
        microvolts = gain * background(130, seed=number)
        microvolts[70 * RATE_HZ :] *= after
        write_recording(folder / f"{number}.edf", microvolts, [(60, 10, "seizure")])
        lines.append(f"{number}.edf,p{number // 2}")
    (folder / "index.csv").write_text("\n".join(lines))
    return folder


@pytest.mark.parametrize(
    ("events", "wanted"),
    [
        ([(10, 10, "seizure")], "00??" + "1" * 12 + "????"),
        ([(10, 10, "seizure"), (40, 50, "seizure")], "00??1111" + "?" * 10 + "11"),
        ([(10, 10, "seizure"), (20, 10, "post-ictal")], "00??11" + "?" * 14),
        ([(90, 9, "seizure")], "0" * 18 + "??"),
        ([], "0" * 20),
    ],
)
def test_post_ictal_is_the_minute_after_a_seizure_against_the_time_before(data, events, wanted):
    truth = make_recipe("dactrl", {"label": "post-ictal"}).truth(with_events(data, *events))
    assert "".join("01?"[value] for value in truth) == wanted


def test_a_change_is_found_at_any_level_and_day_0_enrols_from_a_clip(tmp_path):
    # One patient's background is as large as another's post-ictal signal.
    folder = write_seizures(tmp_path, gains=[1 / 3, 1, 3, 9], after=3)
    options = {"label": "post-ictal", "features": FEATURES, "epochs": 30}
    result = evaluate("dactrl", [folder], shots=[0], folds=2, **options)
    rows = {row["method"]: row for row in result["results"]}
    assert rows["int8"]["f1"] > 0.9 > rows["random forest"]["f1"]
    assert rows["int8"]["alarm_events_found"] == 1
    assert (rows["int8 day 0"]["examples"], rows["int8 day 0"]["f1"] > 0.9) == (10, True)


def test_replay_and_enrolment_take_the_same_minute_as_training(tmp_path, caplog):
    caplog.set_level("INFO")
    folder = write_seizures(tmp_path, gains=[1, 2], after=3)
    model, bundle, clip = tmp_path / "model", tmp_path / "bundle", folder / "0.edf"
    train("dactrl", [folder / "index.csv"], model, label="post-ictal", features=FEATURES, epochs=30)
    export(model, bundle)
    scores = replay(bundle, [clip], engines=["reference"])["scores"]["post-ictal"]
    assert (scores["labelled"], scores["found"], scores["false_alarms"]) == (1, 1, 0)
    enrolled = enroll(bundle, [clip], tmp_path / "enrolled", shots=100)
    assert enrolled["classes"][1] == {"name": "post-ictal", "examples": 12}
    assert "the minute after each seizure" in caplog.text


@pytest.mark.parametrize(("onset_s", "learnable"), [(0, False), (20, True)])
def test_no_baseline_is_learned_from_clips_that_begin_in_their_event(data, onset_s, learnable):
    clip = with_events(data, (onset_s, 50, "pges"))
    assert can_learn_baseline(clip, clip.inside("pges").astype(int), "pges") == learnable


@pytest.mark.parametrize(
    ("options", "message"),
    [({"baseline": True, "sleep": True}, "in sleep"), ({"stimulation_hz": 5}, "at least 20")],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_recipe("dactrl", options)


@pytest.mark.parametrize(("stimulation_hz", "warned"), [(None, True), (0, False)])
def test_it_warns_of_stimulation_until_it_is_told(data, caplog, stimulation_hz, warned):
    options = {"features": FEATURES, "epochs": 1, "stimulation_hz": stimulation_hz}
    fit(make_recipe("dactrl", options), data)
    assert ("stimulation_hz" in caplog.text) == warned


def test_unlabelled_recordings_change_the_model_unless_they_are_a_left_out_patients(data, cohort):
    training = data.without(["p2"])
    assert load_unlabelled([cohort], training).patients == ["p0", "p1"]
    with pytest.raises(InputError, match="all of p2, left out here"):
        load_unlabelled([cohort / "p2a.edf"], training)
    options = {"features": FEATURES, "epochs": 1}
    recipe = make_recipe("dactrl", options | {"unlabelled": cohort})
    assert fit(recipe, training).network != fit(make_recipe("dactrl", options), training).network
    assert recipe.variants() == {"no unlabelled": {"unlabelled": ()}}


def test_an_unlabelled_recording_of_one_other_channel_fills_both(data, tmp_path):
    np.savez(tmp_path / "one.npz", x=background(20)[:, :1], fs=RATE_HZ)
    features = load_unlabelled([tmp_path / "one.npz"], data).real("features")
    assert features.shape == (4, 2, 3) and (features[:, 0] == features[:, 1]).all()


def test_the_lowpass_hides_what_lies_above_it(tmp_path):
    hum = 50 * np.sin(2 * np.pi * 60 * np.arange(20 * RATE_HZ) / RATE_HZ)[:, None]
    files = [write_recording(tmp_path / f"{n}.edf", background(20) + n * hum, []) for n in (0, 1)]
    gaps = []
    for lowpass_hz in (None, 20):
        loaded = check.load("dactrl", files, features=["line_length"], lowpass_hz=lowpass_hz)[1]
        plain, humming = np.split(loaded.real("features"), 2)
        gaps.append(np.abs(plain - humming)[1:].max())
    assert gaps[0] > 1 and gaps[1] < 0.01
