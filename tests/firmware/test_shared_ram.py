"""Under --optimize memory, results that only pass on to the network share RAM and change no bit."""

import numpy as np
import pytest

from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.pipeline._commands import Push, SelfTest, Status
from implantc.sim import Budget, profile, replay
from support.bundles import reply_of
from support.detectors import eventful_signal, tiny_bundle, write_recording

HEAD = """
[input]
device = "subq"
channels = ["Fp2-F8", "T8-F8"]

[window]
seconds = 1
hop_seconds = 0.5
"""


def stages(*kinds):
    return "".join(f'[[stage]]\nkind = "{kind}"\n' for kind in kinds)


@pytest.mark.parametrize(
    ("pipeline", "width", "activations", "passing"),
    [
        (stages("zscore", "scale", "network"), 414, "int8", ("zscore", "scale")),
        # It runs once for each channel, and another stage has its scratch while the result waits.
        (stages("zscore", "quality", "network") + 'inputs = ["zscore"]', 207, "int16", ("zscore",)),
        (
            stages("zscore", "scale", "network", "score") + 'inputs = ["zscore"]',
            414,
            "int8",
            ("scale",),
        ),
    ],
)
def test_every_other_result_is_as_it_was(tmp_path, pipeline, width, activations, passing):
    fast = tiny_bundle(
        tmp_path, pipeline=HEAD + pipeline, widths=(width, 4), activations=activations
    )
    export(fast, tmp_path / "lean", optimize="memory")
    assert Bundle.open(tmp_path / "lean").detector().passing == passing
    commands = [SelfTest(), *map(Push, eventful_signal(0, 4))]
    whole = reply_of(fast, "reference", commands).results
    for engine in ("reference", "host"):
        reply = reply_of(tmp_path / "lean", engine, commands)
        assert reply.statuses == [Status.OK]
        assert set(whole.dtype.names) - set(reply.results.dtype.names) == set(passing)
        for name in reply.results.dtype.names:
            assert np.array_equal(reply.results[name], whole[name]), name


def test_a_network_that_takes_time_first_is_fed_rightly_and_the_report_is_written(tmp_path):
    torch = pytest.importorskip("torch")
    (tmp_path / "pipeline.toml").write_text(HEAD + stages("zscore", "scale", "network"))
    network = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(414, 1))
    recording = write_recording(tmp_path / "night.edf")
    options = {"example_inputs": torch.zeros(1, 207, 2), "pipeline": tmp_path / "pipeline.toml"}
    export(network, tmp_path / "lean", calibrate=[recording], optimize="memory", **options)
    result = replay(tmp_path / "lean", [recording], max_seconds=10, output=tmp_path / "report")
    assert result["passed"]
    # Exporting for speed brings the results back.
    export(tmp_path / "lean", tmp_path / "fast")
    assert profile(tmp_path / "fast")["ram_bytes"] - result["cost"]["ram_bytes"] > 4 * 414


def test_a_budget_that_only_shared_results_can_meet_names_the_option(tmp_path):
    fast = tiny_bundle(
        tmp_path, pipeline=HEAD + stages("zscore", "scale", "network"), widths=(414, 4)
    )
    export(fast, tmp_path / "lean", optimize="memory")
    lean = profile(tmp_path / "lean")
    budget = Budget(ram_bytes=lean["ram_bytes"] + lean["stack_bytes"])
    assert profile(fast, budget=budget)["fitting_optimize"] == "memory"
