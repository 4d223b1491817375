"""Networks whose state goes from one window to the next."""

import numpy as np
import pytest
import torch
from torch import nn

from implantc.core._errors import InputError
from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.export._tflite import write_tflite
from implantc.pipeline._commands import Push, SelfTest, Skip, Status
from support import zoo
from support.bundles import reply_of
from support.detectors import RATE_HZ, background, to_counts, write_recording
from support.graphs import Builder

PIPELINE = """
[input]
device = "subq"
channels = ["Fp2-F8", "T8-F8"]

[window]
seconds = 0.5

[[stage]]
kind = "amplitude"

[[stage]]
kind = "scale"
offset = [20]
spread = [20]

[[stage]]
kind = "network"
"""
STATE = 'state_inputs = ["h", "c"]\nstate_outputs = ["h_next", "c_next"]\n'


class Remembering(nn.Module):
    """Its state comes first and last, so that no order can be assumed."""

    def __init__(self, width):
        super().__init__()
        self.cell, self.head = nn.LSTMCell(width, 6), nn.Linear(6, 1)
        with torch.no_grad():
            self.cell.bias_hh[6:12] += 3  # it forgets slowly

    def forward(self, h, x, c):
        h, c = self.cell(x, (h, c))
        return {"c_next": c, "score": self.head(h), "h_next": h}


def varying(seconds, seed):
    loudness = np.random.default_rng(seed).uniform(0.2, 2.5, (seconds // 4, 2))
    return background(seconds, seed=seed) * loudness.repeat(4 * RATE_HZ, axis=0) * [1, 0.5]


def exported(folder, model, state=STATE, calibrate=None, **options):
    (folder / "pipeline.toml").write_text(PIPELINE + state, encoding="utf-8")
    files = [write_recording(folder / f"{seed}.edf", varying(120, seed)) for seed in (1, 2)]
    options |= {"calibrate": calibrate or files, "pipeline": folder / "pipeline.toml"}
    return export(model, folder / "bundle", name="stream", **options)


def first_inputs(width):
    return torch.zeros(1, 6), torch.ones(1, width), torch.zeros(1, 6)


@pytest.fixture(scope="module", params=[1, 2], ids=["each channel", "both channels"])
def streaming(request, tmp_path_factory):
    torch.manual_seed(0)
    folder, model = tmp_path_factory.mktemp("stream"), Remembering(request.param)
    made = exported(folder, model, example_inputs=first_inputs(request.param))
    return folder / "bundle", model, made


def with_a_gap():
    samples = to_counts(varying(80, seed=9))
    return [Push(samples[:3000]), Push(samples[3000:9000]), Skip(500), Push(samples[9000:])]


def by_torch(model, results):
    scores = []
    for result in results:
        x = torch.tensor(result["scale"], dtype=torch.float32).reshape(-1, model.cell.input_size)
        if result["restarted"]:
            h = c = torch.zeros(len(x), 6)
        c, score, h = model(h, x, c).values()
        scores.append(score.detach().numpy().ravel())
    return np.array(scores)


def test_the_state_is_carried_as_torch_carries_it_and_starts_afresh_at_a_gap(streaming):
    bundle, model, made = streaming
    exact = reply_of(bundle, "float", with_a_gap()).results
    assert exact["restarted"].sum() == 2
    expected = by_torch(model, exact)
    np.testing.assert_allclose(exact["network"].reshape(expected.shape), expected, atol=1e-5)

    port = Bundle.open(bundle).detector().ports["network"]
    found = port.real(reply_of(bundle, "reference", with_a_gap()).results["network"])
    fresh = zoo.decibels([expected], [found.reshape(expected.shape)])
    assert fresh > 20
    assert fresh > made["quantisation"]["output_snr_db"] - 6


def test_state_goes_out_on_the_scale_that_it_came_in_on(streaming):
    edges = [*streaming[2]["inputs"], *streaming[2]["outputs"]]
    grids = {edge["name"]: (edge["dtype"], edge["scale"], edge["zero_point"]) for edge in edges}
    assert grids["h"] == grids["h_next"] != grids["c"] == grids["c_next"]


@pytest.mark.parametrize("engine", ["tflm", "host", "sim", "qemu"])
def test_every_engine_carries_the_same_bits(streaming, engine):
    commands = [*with_a_gap()[::2], SelfTest(), *with_a_gap()[:1], Skip(9), *with_a_gap()[:1]]
    expected, found = (reply_of(streaming[0], each, commands) for each in ("reference", engine))
    assert found.statuses == [Status.OK]
    np.testing.assert_array_equal(found.results, expected.results)


def test_a_quantised_network_may_have_its_state_on_two_scales(tmp_path):
    build = Builder(seed=3)
    x, state = build.input((1, 2)), build.input((1, 5))
    after = build.add("TANH", [build.add("ADD", [build.dense(x, 5), build.dense(state, 5)])])
    assert after.quantisation != state.quantisation
    (tmp_path / "m.tflite").write_bytes(write_tflite(build.finish()[0]))
    names = f'state_inputs = ["{state.name}"]\nstate_outputs = ["{after.name}"]'
    exported(tmp_path, tmp_path / "m.tflite", names)
    bundle = Bundle.open(tmp_path / "bundle")
    expected, found = (reply_of(bundle.path, e, with_a_gap()) for e in ("reference", "host"))
    np.testing.assert_array_equal(found.results, expected.results)

    graph, ports, results = bundle.graph(), bundle.detector().ports, found.results[:20]
    given = ports["scale"].real(results["scale"]).reshape(20, 2)
    outputs = ports["network"].real(results["network"])
    (following,) = zoo.run_real(graph, [given[1:], outputs[:-1]])
    assert np.median(np.abs(following - outputs[1:])) == 0


@pytest.mark.parametrize("state", ["left out", "zeros", "given"])
def test_arrays_can_calibrate_a_streaming_pipeline(state, tmp_path, caplog):
    random = np.random.default_rng(0)
    x = random.normal(size=(64, 2)).astype(np.float32)
    held = random.uniform(-9, 9, (64, 6)).astype(np.float32) * (state == "given")
    arrays = [x] if state == "left out" else [held, x, held]
    made = exported(tmp_path, Remembering(2), calibrate=arrays, example_inputs=first_inputs(2))
    h = made["inputs"][0]
    lowest = (np.iinfo(h["dtype"]).min - h["zero_point"]) * h["scale"]
    assert lowest < -8 if state == "given" else -2 < lowest < -0.05
    assert "constant" not in caplog.text


@pytest.mark.parametrize(
    ("state", "complaint"),
    [
        ("", r"3 inputs \('h', 'x', 'c'\).*`state_inputs`"),
        ('state_inputs = ["h", "c"]', "outputs are 'c_next', 'score', 'h_next'"),
        (STATE.replace("h_next", "h_nxt"), "no output 'h_nxt'.*h_next"),
        (STATE.replace('"c"', '"h"'), "names 'h' twice"),
        (STATE.replace("h_next", "score"), r"'score' is \(1,\), so it can't be the next 'h'"),
    ],
)
def test_state_that_does_not_fit_is_refused(state, complaint, tmp_path):
    with pytest.raises(InputError, match=f"pipeline.toml, stage 'network': .*{complaint}"):
        exported(tmp_path, Remembering(2), state, example_inputs=first_inputs(2))
