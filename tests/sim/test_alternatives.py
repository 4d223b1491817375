import pytest

from implantc.export import export
from implantc.export._tflite import write_tflite
from implantc.sim import Budget, profile
from support.graphs import Builder, indices


@pytest.fixture(scope="module")
def bundles(tmp_path_factory):
    folder, build = tmp_path_factory.mktemp("optimize"), Builder(0)
    x = build.input((1, 1, 512, 2))
    for taps in (7, 5):
        weights = build.weights(x, (16, 1, taps, x.shape[-1]))
        x = build.add("CONV_2D", [x, *weights], padding="SAME")
    build.add("MEAN", [x, indices([1, 2])])
    (folder / "cnn.tflite").write_bytes(write_tflite(build.finish()[0]))
    for optimize in ("speed", "memory"):
        export(folder / "cnn.tflite", folder / optimize, optimize=optimize)
    return folder


def test_a_failed_budget_names_the_option_that_then_fits_in_few_more_cycles(cli, bundles):
    outcome = cli("profile", bundles / "speed", "--max-ram", "4K", "--json")
    assert (outcome.status, outcome.json["fitting_optimize"]) == (1, "memory")
    assert "It fits if exported with --optimize memory." in outcome.err

    smaller = profile(bundles / "memory", budget=Budget(ram_bytes=4096))
    assert (smaller["within_budget"], smaller["fitting_optimize"]) == (True, None)
    assert outcome.json["cycles"] < smaller["cycles"] <= 1.15 * outcome.json["cycles"]


def test_no_option_is_named_if_it_would_break_another_limit(bundles):
    speed = profile(bundles / "speed")
    limits = Budget(ram_bytes=4096, flash_bytes=speed["flash_bytes"])
    cost = profile(bundles / "speed", budget=limits)
    assert (cost["within_budget"], cost["fitting_optimize"]) == (False, None)


def test_a_bundle_in_strips_that_is_too_slow_is_pointed_back_to_speed(bundles):
    limits = Budget(latency_ms=profile(bundles / "speed")["latency_ms"])
    assert profile(bundles / "memory", budget=limits)["fitting_optimize"] == "speed"
