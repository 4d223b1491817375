"""The prototype stage: its arithmetic, its enrolment and day 0."""

import dataclasses
import zlib

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import softmax

from implantc.core import InputError
from implantc.core._settings import validate
from implantc.pipeline._commands import Status
from implantc.pipeline._prototypes.arithmetic import UNIT, conformal_sets, unit_integer
from implantc.pipeline._stage import Port, StageError
from implantc.pipeline._stages.prototypes import Prototypes
from support.stages import CONTEXT, timing

HOP_S = 2.5
EAST, NORTH, UP = np.eye(3, dtype=np.int32) * 100


def start(width=3, zero_point=0, **settings):
    stage = Prototypes(**{"classes": ("background", "pges"), **settings})
    return stage.bind(CONTEXT, [Port((width,), zero_point=zero_point)])


def judge(step, *embeddings, first=0):
    """Each output, in real units."""
    outputs = step.run_integer(timing(len(embeddings), first=first), [np.array(embeddings)])
    return {
        key or "probability": port.real(values)
        for (key, port), values in zip(step.outputs.items(), outputs, strict=True)
    }


def enrolled(**settings):
    step = start(**settings)
    for index, embedding in enumerate((EAST, NORTH)):
        judge(step, embedding)
        assert step.enroll(index) == Status.OK
    return step


@pytest.mark.parametrize("largest", [3, 127, 2**15, 2**31 - 1])
@pytest.mark.parametrize("temperature", [0.02, 0.3, 5])
def test_both_definitions_agree_with_scipy(largest, temperature):
    random = np.random.default_rng(largest)
    population = random.standard_normal((4, 64))
    embeddings = random.integers(-largest, largest, (200, 64))
    cosines = 1 - cdist(embeddings, population, "cosine")
    expected = softmax(cosines / temperature, axis=1)
    settings = {"classes": tuple("abcd"), "population": population.tolist()}
    step = start(64, temperature=(temperature,), **settings)
    assert step.run_float(timing(200), [embeddings * 0.1])[0] == pytest.approx(expected)
    found = judge(step, *embeddings)
    assert found["cosine"] == pytest.approx(cosines, abs=2e-4)
    assert found["probability"] == pytest.approx(expected, abs=1e-4 / temperature)


def test_the_zero_point_is_taken_off():
    found = judge(start(zero_point=-7, population=[[1, 0, 0], [0, 1, 0]]), EAST - 7)
    assert found["cosine"].tolist() == [[1, 0]]


def test_extreme_vectors_have_a_direction_and_zeros_have_none():
    units = unit_integer(np.array([[-(2**31), 0], [0, 1], [0, 0], [2**33, -(2**33)]]))
    assert units / UNIT == pytest.approx(
        np.array([[-1, 0], [0, 1], [0, 0], [0.5**0.5, -(0.5**0.5)]]), abs=1 / UNIT
    )
    assert judge(enrolled(), 0 * EAST)["probability"].tolist() == [[0.5, 0.5]]


@pytest.mark.parametrize(
    ("limit", "members"), [(0, 0b010), (0.6, 0b010), (0.62, 0b110), (0.91, 0b110), (0.93, 0b111)]
)
def test_a_set_takes_classes_from_the_likeliest_down(limit, members):
    assert conformal_sets(np.array([[0.1, 0.6, 0.3]]), 0.01, limit).tolist() == [members]


def test_the_population_serves_until_every_class_has_an_example():
    step = start(population=[[0, 1, 0], [1, 0, 0]])
    before = judge(step, EAST)["cosine"].tolist()
    step.enroll(0)
    assert judge(step, EAST, NORTH)["cosine"][:1].tolist() == before == [[0, 1]]
    step.enroll(1)
    assert judge(step, EAST)["cosine"].tolist() == [[1, 0]]
    step.enroll_reset()
    assert judge(step, EAST)["cosine"].tolist() == before


def test_a_prototype_is_the_mean_direction_of_its_examples_and_the_weighted_population():
    step = enrolled(population=[[0, 0, 1], [0, 0, 1]], population_weight=2)
    judge(step, 50 * NORTH)
    step.enroll(0)
    cosines = judge(step, EAST, NORTH, UP)["cosine"][:, 0]
    assert cosines == pytest.approx(np.array([1, 1, 2]) / np.sqrt(6), abs=1e-4)


def test_the_calibration_follows_the_class_with_fewest_examples():
    step = enrolled(shots=(0, 1, 2), temperature=(9, 1, 0.5), set_limit=(0, 0, 1.5))
    for class_index, temperature, members in [(0, 1, 0b01), (1, 0.5, 0b11)]:
        judge(step, (EAST, NORTH)[class_index])
        step.enroll(class_index)
        found = judge(step, EAST)
        assert found["probability"][0] == pytest.approx(softmax([1 / temperature, 0]), abs=1e-4)
        assert found["set"].tolist() == [members]


def test_enrolling_says_why_it_cannot():
    step = start(enrolled_counts=(65_535, 0), enrolled_sums=[[0] * 3] * 2)
    assert step.enroll(0) == Status.NO_WINDOW
    judge(step, EAST)
    assert [step.enroll(index) for index in (0, 1, 2)] == [
        Status.FULL,
        Status.OK,
        Status.BAD_ARGUMENT,
    ]


def test_a_blob_has_the_documented_layout_and_restores_the_enrolment():
    blob = enrolled().save()
    assert blob[:8] == b"ENRL\1\0\0\0"
    assert np.frombuffer(blob[12:-4], "<i4").tolist() == [1, 1, UNIT, 0, 0, 0, UNIT, 0]
    assert int.from_bytes(blob[-4:], "little") == zlib.crc32(blob[:-4])
    step = start()
    assert step.restore(blob + b"\xff" * 100) == Status.OK
    assert judge(step, NORTH)["cosine"].tolist() == [[0, 1]]


def test_a_damaged_short_or_foreign_blob_changes_nothing():
    step = enrolled()
    blob, before = start().save(), step.save()
    flipped = [bytearray(blob) for _ in range(8 * len(blob))]
    for bit, damaged in enumerate(flipped):
        damaged[bit // 8] ^= 1 << bit % 8
    foreign = start(population=[[1, 0, 0], [0, 1, 0]]).save()
    for bad in [*map(bytes, flipped), *(blob[:end] for end in range(len(blob))), foreign]:
        assert step.restore(bad) == Status.BAD_BLOB
    assert step.save() == before


DAY_ZERO = {
    "day_zero_shots": 2,
    "day_zero_lead_seconds": 4 * HOP_S,
    "day_zero_rest_seconds": 3 * HOP_S,
}


def mark(step, windows):
    """After so many windows."""
    step.seizure_end(int(timing(1, first=windows - 1)["end_frame"][0]) if windows else 0)


@pytest.mark.parametrize(("revision", "shots"), [(1, [0, 1, 2, 2]), (2, [0, 0, 2, 2])])
@pytest.mark.parametrize("calm", range(6, 20))
def test_day_zero_enrols_what_follows_the_mark_and_a_baseline_from_before_the_seizure(
    calm, revision, shots
):
    step = start(**DAY_ZERO, revision=revision)
    judge(step, *[EAST] * calm, *[UP] * 4)
    mark(step, calm + 4)
    found = judge(step, NORTH, NORTH, UP, NORTH, first=calm + 4)
    assert step.enrolment.sums.tolist() == [[2 * UNIT, 0, 0], [0, 2 * UNIT, 0]]
    assert found["shots"].tolist() == shots
    expected = [0.5, 1 if shots[1] else 0.5, 0.5, 1]
    assert found["probability"][:, 1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("revision", [1, 2])
def test_a_mark_with_no_baseline_yet_waits_for_the_next_and_skips_the_aftermath(revision):
    step = start(**DAY_ZERO, revision=revision)
    mark(step, 0)
    judge(step, *[NORTH] * 3, *[EAST] * 8)
    assert step.enrolment.counts.tolist() == [0, 2]
    mark(step, 11)
    judge(step, NORTH, NORTH, first=11)
    assert step.enrolment.sums[0].tolist() == [2 * UNIT, 0, 0]


@pytest.mark.parametrize("revision", [1, 2])
def test_a_mark_leaves_an_enrolled_patient_alone(revision):
    step = enrolled(**DAY_ZERO, revision=revision)
    judge(step, *[EAST] * 10)
    mark(step, 10)
    judge(step, UP, UP, first=10)
    assert step.enrolment.counts.tolist() == [1, 1]


def test_a_long_gap_ends_the_first_revisions_day_zero():
    step = start(**DAY_ZERO)
    mark(step, 0)
    judge(step, NORTH)
    judge(step, EAST, first=1000)
    assert step.enrolment.sums[1].tolist() == [0, UNIT, 0]


@pytest.mark.parametrize("before_the_gap", [0, 1])
def test_day_zero_that_a_gap_cuts_short_enrols_nothing_and_starts_again(before_the_gap):
    step = start(**DAY_ZERO, revision=2)
    judge(step, *[EAST] * 6)
    mark(step, 6)
    for index in range(before_the_gap):
        judge(step, UP, first=6 + index)
    judge(step, UP, UP, first=1000)
    assert not step.enrolment.counts.any()
    mark(step, 1002)
    judge(step, NORTH, NORTH, first=1002)
    assert step.enrolment.sums.tolist() == [[2 * UNIT, 0, 0], [0, 2 * UNIT, 0]]


def test_without_a_population_only_the_same_networks_blob_or_a_stored_one_restores():
    def step(model_id, revision=2):
        stage = Prototypes(classes=("background", "pges"), revision=revision)
        return stage.bind(dataclasses.replace(CONTEXT, model_id=model_id), [Port((3,))])

    assert step("ours").restore(step("ours").save()) == Status.OK
    assert step("ours").restore(step("theirs").save()) == Status.BAD_BLOB
    assert step("ours").restore(step("ours", revision=1).save()) == Status.OK


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"classes": ["a b", "A-B"]}, "must differ"),
        ({"shots": [0, 5]}, "for each of `shots`"),
        ({"shots": [1]}, "start at 0"),
        ({"population": [[1, 0, 0]]}, "each of 2 classes"),
        ({"enrolled_counts": [1, 1]}, "or neither"),
        ({"classes": ["a", "b", "c"], "day_zero_shots": 1}, "two classes"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        validate(Prototypes, {"classes": ["a", "b"], **settings}, "the stage")


def test_tables_that_do_not_fit_the_input_are_refused():
    with pytest.raises(StageError, match="needs 3 values"):
        start(population=[[1, 0], [0, 1]])
    with pytest.raises(StageError, match="too large"):
        start(enrolled_counts=(1, 1), enrolled_sums=[[UNIT + 1, 0, 0], [0, 0, 0]])
