"""Reuse between windows. TFLite Micro on the whole window is the check."""

import re

import numpy as np
import pytest

from implantc.export._bundle import Bundle, write_bundle
from implantc.export._bundle.bundle import Options
from implantc.export._bundle.reuse import _choose
from implantc.export._compiled import Compiled
from implantc.export._passes.reuse import Motion, plan_reuse
from implantc.pipeline import _commands as say
from implantc.pipeline._pipeline import load_pipeline
from implantc.sim import profile
from implantc.sim._engines import open_session
from support.bundles import reply_of, with_code
from support.detectors import background, to_counts
from support.graphs import Builder
from support.reusing import SCALE, SPECTROGRAM, WINDOW, pipeline, reusing_bundle, small_cnn
from support.sliding_networks import assert_reuse_is_exact, convolve, grow_sliding

EVERY = '[[sleep]]\nfirst = "scale"\nlast = "{}"\nevery = 2\n'


def push(seconds, seed):
    return say.Push(to_counts(background(seconds, seed=seed)))


# Gaps that are bridged, that outlast the bridge by a frame, and that last just a number of hops.
STREAM = [
    *(push(3, 0), say.Skip(40), push(1, 1), say.Skip(65), push(2, 2), say.Skip(128), push(2, 3)),
    *(say.SelfTest(), push(2, 4), say.Init(), push(2, 5)),
]


def assert_same(got, expected):
    assert len(np.unique(expected["network"].reshape(len(expected), -1), axis=0)) > 5
    for name in expected.dtype.names:
        np.testing.assert_array_equal(got[name], expected[name], name)


def assert_exact(bundle, engine):
    got, expected = (reply_of(bundle, each, STREAM) for each in (engine, "tflm"))
    assert_same(got.results, expected.results)
    assert got.statuses == [say.Status.OK]
    return got.results


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return reusing_bundle(tmp_path_factory.mktemp("reuse"), small_cnn())


@pytest.mark.parametrize(("seed", "dtype"), [(0, np.int8), (5, np.int8), (3, np.int16)])
def test_random_networks_give_the_whole_windows_bits(seed, dtype):
    build = Builder(seed, dtype)
    motions = {place: grow_sliding(build, build.between(2, 7)) for place in range(4)}
    schedule = assert_reuse_is_exact(build.finish()[0], motions)
    assert sum(bool(work.recalled) for work in schedule.work.values()) >= 4


def test_only_the_new_columns_and_the_padded_ones_are_computed():
    build = Builder(0)
    convolve(build, convolve(build, build.input((1, 1, 200, 8)), 16, 9), 16, 5, stride_w=2)
    schedule = plan_reuse(build.finish()[0], {0: Motion(1, 200, 20)})
    # Padding reaches 3 columns at the start, and 3 at the end, which are computed again later.
    assert schedule.work[schedule.graph.outputs[0]].computed == [range(3), range(87, 100)]
    assert schedule.work[schedule.graph.nodes[0].output].computed[-1] == range(176, 200)


@pytest.mark.parametrize("engine", ["host", "sim"])
def test_a_detector_is_exact_across_gaps_and_passes_its_self_test(bundle, engine):
    assert_exact(bundle, engine)


@pytest.mark.parametrize(
    ("network", "keys"),
    [
        ({"shape": (1, 1, WINDOW, 1), "dtype": np.int16}, {"hop": 31.5}),
        ({"shape": (1, 6, 29)}, {"front": SPECTROGRAM + SCALE.replace("20", "1")}),
        (
            {"shape": (1, 2, WINDOW), "state": True},
            {
                "front": f'[[stage]]\nkind = "scale"\noffset = {[0] * WINDOW + [9] * WINDOW}\n'
                f"spread = {[20] * WINDOW + [30] * WINDOW}\n",
                "network": 'state_inputs = ["input1"]\nstate_outputs = ["last"]',
            },
        ),
    ],
    ids=["each-channel-fractional-hop", "spectrogram", "channels-first-with-state"],
)
def test_other_ways_of_feeding_a_network_are_exact(tmp_path, network, keys):
    path = reusing_bundle(tmp_path, small_cnn(**network), **keys)
    assert_exact(path, "host")


def test_stages_that_slept_start_afresh(tmp_path):
    waking = (
        '[[stage]]\nkind = "amplitude"\n[[stage]]\nkind = "score"\ncombine = "max"\n'
        '[[stage]]\nkind = "threshold"\nname = "loud"\nvalue = 12\n'
    )
    front = f'{waking}{SCALE}inputs = ["window"]\n'
    sleep = '[[sleep]]\nfirst = "scale"\nlast = "network"\nwake = ["loud"]\nevery = 3\n'
    path = reusing_bundle(tmp_path, small_cnn(), front=front, network=sleep)
    awake = "".join(map(str, assert_exact(path, "host")["awake"].ravel()))
    assert "00111" in awake


def test_it_starts_afresh_from_a_checkpoint(bundle):
    def resumed(engine):
        with open_session(Bundle.open(bundle), engine) as session:
            (blob,) = session.send([push(2, 0), say.SaveCheckpoint()]).blobs
            reply = session.send([say.Init(), say.Resume(blob, blob), push(3, 1)])
        assert reply.statuses == [say.Status.OK]
        return reply.results

    assert_same(resumed("host"), resumed("reference"))


def test_the_self_test_covers_a_window_that_follows(bundle, tmp_path):
    spoiling = "if (follows) { memset(kept, 0, sizeof *kept); }"
    edited = with_code(bundle, tmp_path, "b_net_reuse_invoke", spoiling)
    assert reply_of(edited, "host", [say.SelfTest()]).statuses == [say.Status.BAD_RESULT]


def test_the_profile_has_a_first_window_as_its_worst_and_leaves_it_out_of_the_mean(bundle):
    cost = profile(bundle)
    assert cost["worst_cycles"] > 3 * cost["cycles"]
    assert cost["cycles"] == pytest.approx(cost["median_cycles"], rel=0.02)


def test_no_reuse_turns_it_off_and_writing_the_bundle_again_keeps_it_off(bundle, tmp_path, cli):
    assert "more bytes of RAM; --no-reuse turns it off" in cli("inspect", bundle).out
    outcome = cli("export", bundle, "-o", tmp_path / "off", "--no-reuse")
    assert "No reuse between windows: it is turned off." in outcome.out
    off = Bundle.open(tmp_path / "off")
    # As enrolling does, with the options of a bundle from before there was reuse.
    options = Options(optimize="speed", activations="auto")
    again = write_bundle(tmp_path / "again", off.compiled, "b", options)
    assert again.manifest.files == off.manifest.files
    assert not [name for name in off.manifest.files if "reuse" in name]


@pytest.mark.parametrize(
    ("shape", "keys", "reason"),
    [
        (None, {"hop": 33}, r"'conv_2d0' has a stride of 2, which doesn't divide the hop \(33"),
        (None, {"hop": 240}, "would save under 20%"),
        (None, {"front": '[[stage]]\nkind = "zscore"\n'}, "'zscore' don't move along"),
        (
            None,
            {
                "front": SCALE.replace("[1.5]", str([*range(WINDOW)])).replace(
                    "[20]", str([9] * 256)
                )
            },
            "'scale' scales each place in the window differently",
        ),
        (None, {"network": EVERY.format("scale")}, "'scale' may sleep while 'network' runs"),
        (None, {"network": EVERY.format("network")}, "only one window in 2"),
        ((1, 6, 29), {"front": SPECTROGRAM, "hop": 36}, "36 samples isn't a multiple of .* 8"),
    ],
)
def test_export_says_why_it_cannot_reuse(tmp_path, shape, keys, reason):
    graph = small_cnn(shape) if shape else small_cnn()
    compiled = Compiled(graph, pipeline=load_pipeline(pipeline(tmp_path, **keys)))
    options = Options(optimize="speed", activations="auto", reuse=True)
    assert re.search(reason, _choose(compiled.detector(), graph, options))
