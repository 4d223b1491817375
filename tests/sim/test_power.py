from pathlib import Path

import pytest

from implantc.core import InputError
from implantc.sim import profile
from implantc.sim._cost import Budget, Cost
from implantc.sim._cost.work import Work
from implantc.sim._targets import load_target

RELEASED = Path(__file__).parents[1] / "stored" / "1" / "target.toml"
CHIP = """
core = "m4"
clock_mhz = 100
flash_bytes = 65536
ram_bytes = 4096
temperature_c = 40

[power]
volts = 2
at_c = 25
warm_c = 55
run_ua_per_mhz = 40
warm_run_ua_per_mhz = 90
sleep_ua = 1
warm_sleep_ua = 4
banks = [{ bytes = 1024, count = 4, sleep_ua = 1, warm_sleep_ua = 4 }]
settings = [
    { name = "half", clock_mhz = 50, run_ua_per_mhz = 30, warm_run_ua_per_mhz = 30 },
    { name = "slow", clock_mhz = 10, run_ua_per_mhz = 20, warm_run_ua_per_mhz = 20 },
    { name = "leaky", clock_mhz = 5, run_ua_per_mhz = 50, warm_run_ua_per_mhz = 50 },
]
"""


@pytest.fixture
def chip(tmp_path):
    def load(old="", new=""):
        (tmp_path / "chip.toml").write_text(CHIP.replace(old, new))
        return load_target(tmp_path / "chip.toml")

    return load


def figures(target, *, ram=1000, cycles=1_000_000, **limits):
    """Of one window a second, with 24 bytes of stack."""
    work = Work(totals={"cycles": cycles}, stack_bytes=24)
    work.spread.add(cycles)
    return Cost(target, None, {}, {"state": ram}, work, 1.0, Budget(**limits)).to_json()


@pytest.mark.parametrize(
    ("wanted", "known", "running", "asleep"),
    [(25, 25, 40, 2), (40, 40, 60, 4), (55, 55, 90, 8), (0, 25, 40, 2), (90, 55, 90, 8)],
)
def test_currents_grow_by_a_factor_and_are_not_extrapolated(chip, wanted, known, running, asleep):
    cost = figures(chip("temperature_c = 40", f"temperature_c = {wanted}"))
    assert (cost["temperature_c"], cost["power_temperature_c"]) == (wanted, known)
    assert cost["power_uw"] == pytest.approx(2 * (running + 0.99 * asleep))


@pytest.mark.parametrize(("ram", "banks"), [(1000, 1), (1001, 2), (4000, 4), (9000, 4)])
def test_only_the_banks_under_the_state_and_the_stack_are_kept(chip, ram, banks):
    cost = figures(chip(), ram=ram)
    assert cost["kept_ram_bytes"] == 1024 * banks
    assert cost["power_uw"] == pytest.approx(2 * (60 + 0.99 * (2 + 2 * banks)))
    assert cost["all_ram_power_uw"] == pytest.approx(2 * (60 + 0.99 * 10))


@pytest.mark.parametrize(("limit_ms", "mhz"), [(None, 10), (100, 10), (99, 50), (19, 100), (9, 0)])
def test_the_cheapest_setting_meets_the_latency(chip, limit_ms, mhz):
    cheapest = figures(chip(), latency_ms=limit_ms)["cheapest_setting"]
    assert (cheapest["clock_mhz"] if cheapest else 0) == mhz


def test_a_setting_that_falls_behind_the_windows_is_never_the_cheapest(chip):
    cost = figures(chip(), cycles=20_000_000, latency_ms=60_000)
    assert [each["in_time"] for each in cost["settings"]] == [True, True, False, False]
    assert cost["cheapest_setting"]["power_uw"] == pytest.approx(2 * (20 * 30 + 0.6 * 4))


def test_a_released_file_gives_the_power_that_it_always_gave():
    cost = figures(load_target(RELEASED))
    assert cost["power_uw"] == pytest.approx(3 * (45 + (1 - 1 / 160) * 8.9))
    assert cost["power_temperature_c"] is cost["kept_ram_bytes"] is None


def test_the_stm32u575s_banks_add_up_to_its_datasheets_headline():
    chip = load_target("stm32u575")
    assert chip.power.asleep(25, chip.ram_bytes) == pytest.approx(8.95, rel=0.05)


def test_profile_says_what_its_power_is_for(cli, tiny):
    cost = profile(tiny, target="stm32u575")
    assert cost["cheapest_setting"]["power_uw"] < cost["power_uw"] < cost["all_ram_power_uw"]
    text = cli("profile", tiny, "--target", "stm32u575", "--full").out
    for part in (
        "temperature   37 °C\n",
        "65,536 bytes are kept",
        "at 24 MHz (range 4)",
        "range 3",
    ):
        assert part in text
    assert "25 °C; at 37 °C the power is higher" in cli("profile", tiny).out


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("at_c = 25", "", "needs an at_c that is lower"),
        ("at_c = 25", "at_c = 55", "needs an at_c that is lower"),
        ("warm_c = 55", "", "warm_run_ua_per_mhz needs both"),
        (", warm_sleep_ua = 4", "", "needs a warm_sleep_ua"),
        (", warm_run_ua_per_mhz = 20", "", "needs a warm_run_ua_per_mhz"),
        ("count = 4", "count = 5", "5,120 bytes, which is more than ram_bytes"),
        ("count = 4", "cuont = 4", "did you mean 'count'"),
    ],
)
def test_currents_that_do_not_fit_together_are_refused(chip, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        chip(old, new)
