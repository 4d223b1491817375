"""The Firmware object is the bundle's C, and gives the reference's bits."""

import copy
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from implantc.core import CheckError, InputError
from implantc.export._bundle import Bundle
from implantc.pipeline import _commands as say
from implantc.pipeline._events import EventCollector
from implantc.pipeline._playback import stream_for
from implantc.pipeline._session import NumpySession
from implantc.recordings import find_recordings
from implantc.sim._in_process.firmware import Firmware
from support.bundles import STORED, with_code
from support.detectors import PIPELINE, RATE_HZ, background, tiny_bundle, to_counts
from support.manual import blocks
from support.tools import real_data


def reference(bundle):
    return NumpySession(Bundle.open(bundle).detector())


def signal(seconds, seed=0):
    return to_counts(background(seconds, seed=seed))


def assert_same(results, expected):
    assert len(results) == len(expected)
    for result, record in zip(results, expected, strict=True):
        assert tuple(result) == record.dtype.names
        for name, values in result.items():
            assert np.array_equal(values, record[name]), name


@pytest.mark.parametrize("kind", ["bridging", "stored"])
def test_blocks_and_gaps_of_any_length_give_the_references_windows(kind, request):
    bundle = request.getfixturevalue(kind)
    firmware, session = Firmware(bundle), reference(bundle)
    random, from_gaps = np.random.default_rng(0), 0
    for seed in range(120):
        if random.random() < 0.3:
            lost = int(random.choice([0, 1, 100, 200, 207, 208, 5000]))
            results, command = firmware.gap(lost), say.Skip(lost)
            from_gaps += len(results)
        else:
            block = signal(60, seed)[: random.choice([0, 1, 31, 400, 1100, 12000])]
            results, command = firmware.push(block), say.Push(block)
        assert_same(results, session.send([command]).results)
        if kind == "bridging":
            assert firmware.silent_frames() == session.silent_frames
    assert (from_gaps > 0) == (kind == "bridging")


def test_a_real_recording_gives_the_references_windows_and_events(bridging):
    detector = Bundle.open(bridging).detector()
    (source,) = find_recordings([real_data("siena", "PN03-2_ictal.edf")])
    samples = np.concatenate([chunk.samples for chunk in stream_for(detector, source.open())])
    samples = np.concatenate([samples, signal(40)])
    expected = NumpySession(detector).send([say.Push(samples)]).results
    results = Firmware(bridging).push(samples)
    assert_same(results, expected)
    collector = EventCollector(detector.ports, RATE_HZ)
    collector.add(expected)
    latest = {(e.label, e.onset_s): e.duration_s for result in results for e in result.events}
    assert latest == {(e.label, e.onset_s): e.duration_s for e in collector.events()} != {}


def test_a_result_has_seconds_real_values_and_its_own_memory(bridging):
    firmware = Firmware(bridging)
    firmware.gap(2**33 * RATE_HZ)
    firmware.push(signal(10))
    (result,) = firmware.push(np.zeros((RATE_HZ * 5 // 2 + 1, 2), np.int16))
    kept = copy.deepcopy(dict(result))
    events = [event for each in firmware.push(signal(10)) for event in each.events]
    assert all(np.array_equal(kept[name], values) for name, values in result.items())
    assert result.time_s == pytest.approx(2**33 + 12.5, abs=0.01, rel=0)
    (flat,) = (event for event in events if event.state == "ended" and "dead" in event.label)
    assert (flat.onset_s - 2**33, flat.duration_s) == pytest.approx((10, 2.5), abs=0.6)
    assert result.real("window")[:, :400].std() == pytest.approx(20, rel=0.3)
    with pytest.raises(KeyError, match="did you mean 'score'"):
        result["scores"]


def test_enrolment_and_marks_follow_the_reference(stored):
    firmware = Firmware(stored)
    with pytest.raises(InputError, match="no window to enrol"):
        firmware.enroll(0)
    results = firmware.push(signal(3))
    firmware.enroll("pges")
    firmware.seizure_end()
    results += firmware.push(signal(20, 1))
    commands = [say.Push(signal(3)), say.Enroll(1), say.SeizureEnd(), say.Push(signal(20, 1))]
    expected = reference(stored).send([*commands, say.Save()])
    assert_same(results, expected.results)
    assert firmware.save() == expected.blobs[0]

    firmware.enroll_reset()
    assert firmware.save() != expected.blobs[0]
    blob = (STORED / "enrolment.bin").read_bytes()
    firmware.restore(blob)
    for spoiled in (b"", blob[:-1], bytes(len(blob))):
        with pytest.raises(InputError, match="refuses restore"):
            firmware.restore(spoiled)
    assert firmware.save() == blob
    assert firmware.self_test() and firmware.constants_intact()
    assert firmware.push(signal(3)) == results[:3]


def test_a_call_that_the_bundle_lacks_says_so(bridging, stored):
    firmware = Firmware(bridging)
    for call in (firmware.save, firmware.enroll_reset, lambda: firmware.enroll(0)):
        with pytest.raises(InputError, match="no stage that enrols"):
            call()
    with pytest.raises(InputError, match="export it again"):
        Firmware(stored).silent_frames()


def test_objects_share_no_state_even_in_threads(bridging):
    def play(seed):
        firmware = Firmware(bridging)
        return [each for block in np.split(signal(100, seed), 100) for each in firmware.push(block)]

    with ThreadPoolExecutor(4) as pool:
        for seed, results in enumerate(pool.map(play, range(4))):
            assert_same(results, reference(bridging).send([say.Push(signal(100, seed))]).results)
    with pytest.raises(TypeError, match="make another"):
        copy.copy(Firmware(bridging))


def test_any_layout_of_int16_is_the_same_frames(bridging):
    frames = signal(8)
    unaligned = np.frombuffer(b"x" + frames.tobytes(), np.int16, offset=1).reshape(-1, 2)
    layouts = [np.asfortranarray(frames), frames.astype(">i2"), frames.repeat(2, 0)[::2], unaligned]
    expected = Firmware(bridging).push(frames)
    assert len(expected) == 2
    assert all(Firmware(bridging).push(layout) == expected for layout in layouts)


@pytest.mark.parametrize(
    ("call", "argument", "words"),
    [
        ("push", np.zeros((9, 2)), "float64; give int16"),
        ("push", np.zeros((9, 2), np.uint16), "uint16; give int16"),
        ("push", np.zeros((2, 9), np.int16), r"give \(frames, 2\).*`.T`"),
        ("push", np.zeros(8, np.int16), r"shape \(8,\)"),
        ("push", np.ma.masked_equal(np.zeros((3, 2), np.int16), 0), "masked"),
        ("push", [[1, 2], [3]], "no array"),
        ("push", None, "real numbers"),
        ("to_counts", [1.0, np.nan], "NaN"),
        ("gap", -1, "whole number"),
        ("gap", 2.5, "whole number"),
        ("gap", 2**70, "whole number"),
        ("enroll", 2, "from 0 to 1"),
        ("enroll", "pgs", "did you mean 'pges'"),
        ("restore", "enrolment.bin", "give the bytes"),
    ],
)
def test_a_wrong_argument_never_reaches_the_c(stored, call, argument, words):
    firmware = Firmware(stored)
    firmware._c = None
    with pytest.raises(InputError, match=words):
        getattr(firmware, call)(argument)


def test_microvolts_are_rounded_and_clipped_as_the_converter_would(tmp_path, caplog):
    narrow = PIPELINE.replace("[input]", "[input]\nadc_bits = 12")
    firmware = Firmware(tiny_bundle(tmp_path, pipeline=narrow))
    caplog.clear()
    for _ in range(2):
        assert firmware.to_counts([0.26, -20, 500, -500]).tolist() == [3, -200, 2047, -2048]
    assert caplog.text.count("±205 µV") == 1


def test_volts_are_noticed_but_a_quiet_moment_is_not(bridging, caplog):
    firmware = Firmware(bridging)
    for block in ([[0.001, -0.002]], background(1), background(1) / 1e6):
        firmware.to_counts(block)
    assert "volts" not in caplog.text
    firmware = Firmware(bridging)
    for frame in background(1) / 1e6:
        firmware.to_counts([frame])
    assert caplog.text.count("if they are volts") == 1


def test_edited_c_is_what_runs(bridging, tmp_path, caplog):
    firmware = Firmware(with_code(bridging, tmp_path, "tiny_stage_score", "return;"))
    assert "changes to" in caplog.text
    with pytest.raises(CheckError, match="wrong result"):
        firmware.self_test()


def test_a_network_alone_is_refused(dense):
    with pytest.raises(InputError, match="pipeline"):
        Firmware(dense[0].path)


def test_the_manuals_examples_run(bridging, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(bridging, "bundle")
    for language, code in blocks("docs/c-from-python.md"):
        if language == "python":
            exec(code, {})
    *windows, features = capsys.readouterr().out.splitlines()
    assert len(windows) == 23 and "sample_entropy" in features
