"""Every engine gives the reference's bits, and counts a window's work alike."""

from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import TypeAdapter

from implantc.core import InputError
from implantc.export._bundle import Bundle
from implantc.pipeline import _commands as say
from implantc.sim import replay
from implantc.sim._cost import Cost, merge_costs
from implantc.sim._engines import MeasuredSession, open_session, run_network, why_unavailable
from implantc.sim._engines.bundles import Firmware
from implantc.sim._targets import load_target
from support.bundles import graph_bundle, network_bundle, with_code
from support.cprogram import TARGETS
from support.detectors import RATE_HZ, background, to_counts, write_recording
from support.few_shot import enrolling_bundle
from support.graphs import Builder
from support.tools import need_module, need_program

MACHINES = [
    ("tflm", "nrf52840", "clang"),
    ("host", "nrf52840", "clang"),
    *(("sim", target, "clang") for target in list(TARGETS.values())[:3]),
    *(("qemu", target, "clang") for target in TARGETS.values()),
    ("host", "nrf52840", "gcc"),
    ("sim", "nrf52840", "gcc"),
    ("qemu", "apollo510", "gcc"),
]
ONE_OF_EACH_ENGINE = [(engine, "nrf52840", "clang") for engine in ("tflm", "host", "sim", "qemu")]


@pytest.fixture(params=MACHINES, ids="-".join)
def machine(request):
    engine, target, toolchain = request.param
    if engine == "tflm":
        need_module("tflite_micro")
    if engine == "qemu":
        need_program("qemu-system-arm")
    if toolchain == "gcc":
        need_program("gcc" if engine == "host" else "arm-none-eabi-gcc")
    return {"engine": engine, "target": target, "toolchain": toolchain}


@pytest.fixture(scope="module")
def tiny(tiny):
    return Bundle.open(tiny)


@pytest.fixture(scope="module")
def bridging(bridging):
    return Bundle.open(bridging)


@pytest.fixture(scope="module")
def enrolling(tmp_path_factory):
    return Bundle.open(enrolling_bundle(tmp_path_factory.mktemp("enrolling")))


def push(seconds, seed=0):
    return say.Push(to_counts(background(seconds, seed=seed)))


def test_a_network_of_two_inputs_and_outputs_gives_the_references_bits(tmp_path, machine):
    builder = Builder(seed=1)
    hidden = builder.dense(builder.input((1, 19)), 7)
    builder.add("ADD", [hidden, builder.input((1, 7))])
    builder.dense(hidden, 3)
    bundle, inputs = graph_bundle(tmp_path, builder, "pair")
    expected = run_network(bundle, inputs, engine="reference")
    assert len(expected) == 2
    for got, wanted in zip(run_network(bundle, inputs, **machine), expected, strict=True):
        np.testing.assert_array_equal(got, wanted, strict=True)


def converse(session):
    """Every command, with its errors, over several calls."""
    first = session.send(
        [
            say.Enroll(1),
            push(3.3),
            say.Enroll(1),
            say.Enroll(9),
            say.Skip(70),
            push(9, 1),
            say.Save(),
        ]
    )
    blob = first.blobs[0]
    spoiled = [blob[:-1], blob + bytes(500), bytes(len(blob)), b""]
    later = [
        [say.SeizureEnd(), push(9, 2), say.EnrollReset(), push(1.5, 3), say.Save()],
        [],
        [*map(say.Restore, spoiled), push(1, 4), say.Restore(blob), push(2, 5), say.Save()],
        [say.Skip(0), say.Push(np.zeros((0, 2), np.int16)), say.Skip(2**32 - 1), push(2, 6)],
        [say.SelfTest(), push(2, 7)],
    ]
    return [
        (by_field(reply.results), reply.statuses, reply.blobs)
        for reply in [first, *map(session.send, later)]
    ]


def by_field(results):
    return {name: results[name].tobytes() for name in results.dtype.names}


def test_every_command_gets_the_references_reply(enrolling, machine):
    with open_session(enrolling, "reference") as reference:
        expected = converse(reference)
    assert len({status for _, statuses, _ in expected for status in statuses}) >= 4
    with open_session(enrolling, **machine) as session:
        assert converse(session) == expected


@pytest.mark.parametrize("machine", ONE_OF_EACH_ENGINE, indirect=True, ids="-".join)
def test_gaps_shorter_and_longer_than_the_bridge_give_the_references_windows(bridging, machine):
    bridge = bridging.detector().context.bridge_frames
    gaps = [[1], [bridge - 1], [bridge], [bridge + 1], [bridge // 2] * 3, [2**32 - 1, 5]]
    # A call for each command, so that a window must come from the very one that completes it.
    commands = [say.Skip(3), push(4.9)]
    for seed, pieces in enumerate(gaps):
        commands += [*map(say.Skip, pieces), push(7.4, seed)]

    def results(session):
        return [session.send([command]).results for command in commands]

    with open_session(bridging, "reference") as reference:
        expected = results(reference)
    from_gaps = [r for c, r in zip(commands, expected, strict=True) if isinstance(c, say.Skip)]
    assert sum(map(len, from_gaps)) >= 3
    assert sum(each["restarted"].sum() for each in expected) == 4
    with open_session(bridging, **machine) as session:
        assert list(map(by_field, results(session))) == list(map(by_field, expected))


def test_more_samples_than_a_pipe_holds_pass_through_the_host(tiny):
    with open_session(tiny, "host") as session:
        results = session.send([push(600)]).results
    assert results["end_frame"][-1] == 600 * RATE_HZ
    assert len(results) == 239


def test_the_float_engine_runs_the_model_as_trained(tiny):
    with open_session(tiny, "float") as real, open_session(tiny, "reference") as integer:
        scores = [session.send([push(30)]).results["score"] for session in (real, integer)]
    np.testing.assert_allclose(tiny.detector().ports["score"].real(scores[1]), scores[0], rtol=0.2)


def test_a_printf_in_the_bundle_is_shown_and_does_no_harm(tiny, tmp_path, caplog):
    code = 'extern int puts(const char *); puts("hello from init");'
    edited = Bundle.open(with_code(tiny.path, tmp_path, "tiny_init", code))
    with caplog.at_level("INFO", "implantc"), open_session(edited, "host") as session:
        assert len(session.send([push(10)]).results) == 3
    assert "hello from init" in caplog.text


def measure(bundle, commands, **options):
    with open_session(bundle, **{"engine": "sim", **options}) as session:
        session.send(commands)
        return session.cost(hard_signals=False)


def test_a_window_after_a_gap_costs_no_more_than_its_hop(tiny):
    commands = [push(10), say.SelfTest(), push(7.5), say.Skip(9), push(4), say.Skip(9), push(10)]
    spread = measure(tiny, commands).work.spread
    assert spread.windows == 8
    assert spread.most < 1.05 * spread.least


def test_a_bridged_gap_takes_nothing_from_a_windows_cost(bridging):
    whole = measure(bridging, [push(20)]).work.spread
    broken = measure(bridging, [push(7.3), say.Skip(2), push(12.7)]).work.spread
    assert broken.windows == whole.windows
    assert broken.least == pytest.approx(whole.least, rel=0.05)


def test_the_costs_of_recordings_merge_and_survive_json(tiny):
    short, long = measure(tiny, [push(5)]), measure(tiny, [push(12.5, seed=1)])
    adapter = TypeAdapter(Cost)
    merged = merge_costs(adapter.validate_json(adapter.dump_json(cost)) for cost in (short, long))
    assert merged.work.windows == 5
    assert merged.cycles == pytest.approx((short.cycles + 4 * long.cycles) / 5, abs=1)
    assert merged.worst_cycles == max(short.worst_cycles, long.worst_cycles)


def test_a_session_with_no_window_has_sizes_but_no_time(tiny):
    figures = measure(tiny, [push(1)]).to_json()
    assert figures["flash_bytes"] > 0
    assert {figures[key] for key in ("cycles", "p99_cycles", "latency_ms", "power_uw")} == {None}


def test_qemu_counts_a_windows_instructions_as_the_simulator_does(tiny):
    need_program("qemu-system-arm")
    with open_session(tiny, "qemu") as machine:
        session = MeasuredSession(machine)
        session.send([push(15)])
        theirs = session.cost(hard_signals=False)
    ours = measure(tiny, [push(15)])
    assert theirs.instructions == pytest.approx(ours.instructions, rel=0.005)


def test_an_engine_that_cannot_run_says_why(tiny, monkeypatch):
    assert "use the qemu engine" in why_unavailable("sim", "apollo510")
    assert "did you mean 'qemu'" in why_unavailable("qemo")
    monkeypatch.setenv("PATH", "")
    assert why_unavailable("sim") is None
    with pytest.raises(InputError, match="apt install qemu-system-arm"), open_session(tiny, "qemu"):
        pass


def test_an_engine_that_windows_lacks_drops_out_of_the_defaults(
    tiny, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr("implantc.sim._harness.qemu.sys", SimpleNamespace(platform="win32"))
    data = [write_recording(tmp_path / "night.edf", background(10))]
    assert list(replay(tiny.path, data, target="apollo510")["parity"]) == ["reference", "host"]
    assert "without the qemu engine" in caplog.text
    with pytest.raises(InputError, match="doesn't run on Windows"):
        replay(tiny.path, data, engines=["reference", "qemu"])


def test_only_the_m55s_board_has_ram_for_a_very_large_bundle(tmp_path):
    need_program("qemu-system-arm")
    bundle, inputs = network_bundle(tmp_path)
    ballast = "static volatile char ballast[100 << 20]; ballast[sizeof ballast - 1] = 1;"
    large = Bundle.open(with_code(bundle.path, tmp_path, "dense_net_invoke", ballast))
    np.testing.assert_array_equal(
        run_network(large, inputs, engine="qemu", target="apollo510"),
        run_network(bundle, inputs, engine="reference"),
    )
    with pytest.raises(InputError, match="4 MiB of RAM; use the host engine, or an M55 target"):
        run_network(large, inputs, engine="qemu", target="nrf52840")


def test_the_patience_for_billions_of_multiplies_overflows_nothing(tmp_path, machine, monkeypatch):
    monkeypatch.setattr(Firmware, "multiplies", 10**11)
    bundle, inputs = network_bundle(tmp_path)
    np.testing.assert_array_equal(
        run_network(bundle, inputs, **machine), run_network(bundle, inputs, engine="reference")
    )


def test_a_detector_far_too_large_for_its_chip_is_spared_the_hard_signals(tiny, monkeypatch):
    small = load_target("nrf52840").model_copy(update={"flash_bytes": 1024})
    with open_session(tiny, "sim", target=small) as session:
        session.send([push(5)])
        assert session.cost().work.hard_signals
        monkeypatch.setattr("implantc.sim._engines.bundles._MOST_MULTIPLIES_UNFITTED", 1)
        spared = session.cost().to_json()
    assert (spared["hard_signals"], spared["fits"]) == ([], False)
    assert spared["cycles"] > 0
