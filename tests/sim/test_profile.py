import subprocess

import numpy as np
import pytest

from implantc.export._bundle import Bundle
from implantc.sim import profile, targets
from implantc.sim._cost.work import Spread
from implantc.sim._engines import run_network
from implantc.sim._engines.bundles import Firmware
from implantc.sim._targets import load_target
from support.bundles import network_bundle, with_code
from support.detectors import PIPELINE, tiny_bundle
from support.tools import need_program

OWN_CHIP = """
core = "m4"
clock_mhz = 10
flash_bytes = {flash}
ram_bytes = {ram}

[power]
volts = 2.0
run_ua_per_mhz = 100
sleep_ua = 5
"""


@pytest.fixture(scope="module")
def dense(dense):
    return dense[0].path


@pytest.fixture(scope="module")
def figures(tiny):
    return profile(tiny)


def own_chip(folder, *, flash=2**20, ram=2**18):
    (folder / "mine.toml").write_text(OWN_CHIP.format(flash=flash, ram=ram))
    return folder / "mine.toml"


def table(rows, column):
    return {row["name"]: row[column] for row in rows}


def test_the_parts_add_up_to_the_whole(figures):
    for parts in ("stages", "functions"):
        cycles = table(figures[parts], "cycles").values()
        assert sum(cycles) == pytest.approx(figures["cycles"], abs=len(cycles))
    kinds = [figures[f"{kind}_cycles"] for kind in ("zero_wait", "stall", "wait")]
    assert sum(kinds) == pytest.approx(figures["cycles"], abs=2)
    assert figures["instructions"] < figures["zero_wait_cycles"] < figures["cycles"]
    assert figures["median_cycles"] <= figures["p99_cycles"] <= figures["worst_cycles"]


def test_the_stages_add_up_even_if_one_is_named_like_the_push_call(tmp_path):
    figures = profile(tiny_bundle(tmp_path, pipeline=PIPELINE.replace('"decision"', '"push"')))
    cycles = table(figures["stages"], "cycles").values()
    assert sum(cycles) == pytest.approx(figures["cycles"], abs=len(cycles))


def test_work_is_charged_to_the_stage_and_the_function_that_did_it(tiny, figures, tmp_path):
    # 50,000 cycles, for each of the two channels.
    spin = '__asm__ volatile("movw r3, #12500\\n 1: subs r3, #1\\n bne 1b" ::: "r3", "cc");'
    slower = profile(with_code(tiny, tmp_path, "tiny_net_invoke", spin))
    before, after = (table(each["stages"], "cycles") for each in (figures, slower))
    assert list(after) == ["push", *Bundle.open(tiny).detector().stage_names, "other"]
    assert after["network"] - before["network"] == pytest.approx(100_000, rel=0.01)
    assert after["features"] == pytest.approx(before["features"], rel=0.02)
    assert table(slower["functions"], "cycles")["tiny_net_invoke"] >= 100_000
    layers = table(slower["layers"], "cycles")
    assert [name[0] for name in layers] == ["0", "1", "2"]
    assert 0 < sum(layers.values()) < before["network"]


def test_the_worst_window_covers_the_hard_signals(tiny, tmp_path):
    slow_when_loud = (
        "const int32_t sample = detector->result.window[500] / 256;"
        "if (sample > 5000 || sample < -5000) {"
        "for (volatile int i = 0; i < 200000; i++) {} }"
    )
    figures = profile(with_code(tiny, tmp_path, "tiny_stage_vote", slow_when_loud))
    hard = table(figures["hard_signals"], "cycles")
    assert figures["worst_cycles"] == max(hard.values()) > 2 * figures["p99_cycles"]


def test_sizes_are_those_that_binutils_gives(tiny, figures):
    need_program("arm-none-eabi-size")
    image = Firmware(Bundle.open(tiny), load_target("nrf52840"), "clang", whole=True).image
    listing = subprocess.check_output(["arm-none-eabi-size", image.path], text=True)
    text, data, bss = map(int, listing.splitlines()[1].split()[:3])
    flash, ram = table(figures["flash"], "bytes"), table(figures["ram"], "bytes")
    assert figures["flash_bytes"] == sum(flash.values()) == text + data
    assert figures["ram_bytes"] == sum(ram.values()) == data + bss
    assert flash["network weights"] >= 2 * 14 * 8
    assert flash.get("padding and unnamed", 0) < 0.05 * text
    assert ram["result"] == Bundle.open(tiny).detector().result_dtype.itemsize


def test_power_follows_from_a_targets_own_file(cli, tiny, tmp_path):
    figures = cli(
        "profile", tiny, "--target", own_chip(tmp_path), "--battery-mah", 24, "--json"
    ).json
    awake = figures["cycles"] / 10e6 / 2.5
    microamps = awake * 1000 + (1 - awake) * 5
    expected = {
        "latency_ms": figures["worst_cycles"] / 10e3,
        "duty_cycle": awake,
        "energy_uj": awake * 2.5 * 1000 * 2,
        "power_uw": 2 * microamps,
        "battery_days": 1000 / microamps,
        "wait_cycles": 0,
    }
    assert {key: figures[key] for key in expected} == pytest.approx(expected)
    assert figures["target"] == "mine"


@pytest.mark.parametrize(
    ("option", "limit", "words"),
    [
        ("--max-flash", "4K", ["Flash is over budget by", "limit is 4,096", "features stage"]),
        ("--max-ram", "10000", ["RAM is over budget by", "the largest part is result"]),
        ("--max-latency-ms", "0.5", ["Latency is over budget by", "the largest part is features"]),
        ("--max-power-uw", "10", ["Power is over budget by", "limit is 10;"]),
    ],
)
def test_a_budget_that_is_exceeded_exits_1_and_says_by_how_much(cli, tiny, option, limit, words):
    outcome = cli("profile", tiny, option, limit)
    assert outcome.status == 1
    assert "estimates" in outcome.out
    assert [part for part in words if part not in outcome.err] == []


def test_the_ram_budget_counts_the_stack_to_the_byte(cli, dense):
    figures = cli("profile", dense, "--json").json
    needed = figures["ram_bytes"] + figures["stack_bytes"]
    assert cli("profile", dense, "--max-ram", needed).status == 0
    outcome = cli("profile", dense, "--max-ram", needed - 1, "--json")
    assert (outcome.status, outcome.json["within_budget"], outcome.json["fits"]) == (1, False, True)


def test_a_network_alone_has_power_only_once_it_has_a_hop(dense):
    assert profile(dense)["power_uw"] is None
    often = profile(dense, hop_s=0.00001)
    assert often["power_uw"] == pytest.approx(52 * 64 * 3)
    assert often["overruns"][0].startswith("Latency is over budget")


def test_a_bundle_whose_stack_is_unknown_is_not_called_within_budget(dense, monkeypatch):
    monkeypatch.setattr("implantc.sim._profile.why_no_qemu", lambda: "QEMU isn't installed.")
    figures = profile(dense, target="apollo510")
    assert (figures["stack_bytes"], figures["within_budget"]) == (None, None)


def test_a_bundle_too_large_for_its_chip_still_runs(cli, tmp_path, monkeypatch):
    bundle, inputs = network_bundle(tmp_path, widths=(400, 30, 5))
    chip = own_chip(tmp_path, flash=4096, ram=256)
    np.testing.assert_array_equal(
        run_network(bundle, inputs, engine="sim", target=chip),
        run_network(bundle, inputs, engine="reference"),
    )
    outcome = cli("profile", bundle.path, "--target", chip, "--json")
    assert (outcome.status, outcome.json["fits"]) == (1, False)
    assert outcome.json["cycles"] > 12_000 / 2
    assert "Flash is over" in outcome.err
    assert "RAM is over" in outcome.err

    monkeypatch.setattr("implantc.sim._engines.bundles._MOST_MULTIPLIES_UNFITTED", 1000)
    unrun = profile(bundle.path, target=chip)
    assert (unrun["cycles"], unrun["flash_bytes"]) == (None, outcome.json["flash_bytes"])


def test_all_targets_shows_which_chips_a_bundle_fits(cli, dense, tmp_path):
    need_program("qemu-system-arm")
    big_frame = "volatile char frame[50000]; volatile int first = 0; frame[first] = 1;"
    edited = with_code(dense, tmp_path, "dense_net_invoke", big_frame)
    outcome = cli("profile", edited, "--target", "all", "--json")
    found = {each["target"]: each for each in outcome.json["targets"]}
    assert outcome.status == 0
    assert [name for name, each in found.items() if not each["fits"]] == ["stm32u073"]
    assert list(found) == [chip["name"] for chip in targets()]
    helium = found["apollo510"]
    assert helium["cycles"] is helium["power_uw"] is None
    assert helium["instructions"] > 100
    assert helium["stack_bytes"] > 50_000

    outcome = cli("profile", edited, "--target", "all", "--max-flash", 100)
    assert outcome.status == 1
    assert "stm32u073: Flash is over" in outcome.out


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--max-flash", "lots"], "give bytes"),
        (["--max-latency-ms", "0"], "give a number above 0"),
        (["--battery-mah", "nan"], "give a number above 0"),
        (["--max-power-uw", "50"], "give --hop"),
        (["--max-power-uw", "50", "--hop", "1", "--target", "stm32l4r5"], "aren't known"),
        (["--max-latency-ms", "5", "--target", "apollo510"], "no timing model"),
        (["--from", "main"], "is a bundle"),
        (["--target", "absent.toml"], "absent.toml"),
        (["--toolchain", "iar"], "choose from clang, gcc"),
    ],
)
def test_a_bad_option_gets_one_sentence(cli, dense, options, complaint):
    outcome = cli("profile", dense, *options)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert complaint in outcome.err


def test_percentiles_are_within_a_thousandth_in_bounded_memory():
    counts = np.random.default_rng(0).lognormal(13, 0.3, 50_000).astype(int)
    halves = Spread(), Spread()
    for index, count in enumerate(counts.tolist()):
        halves[index % 2].add(count)
    spread = halves[0].joined(halves[1])
    assert (spread.least, spread.most) == (counts.min(), counts.max())
    for percent in (50, 99):
        exact = np.percentile(counts, percent, method="inverted_cdf")
        assert spread.percentile(percent) == pytest.approx(exact, rel=0.001)
    assert len(spread.histogram) < 4000
