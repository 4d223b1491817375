"""Prints what firmware costs."""

from collections.abc import Mapping, Sequence
from typing import Any

from implantc.cli._console import show_table
from implantc.core._quick_face import counted, printable

_VERDICTS = {
    True: "Within budget.",
    False: "Over budget.",
    None: "Nothing known is over budget, but its stack, time or power on this chip is unknown.",
}


def show_cost(figures: Mapping[str, Any], *, rows: int | None = 0) -> None:
    """The figures and the stages, then other tables of at most `rows` rows; None for all."""
    from implantc.sim._face import CORE_NAMES

    built = f", built with {figures['toolchain']}" if figures["toolchain"] else ""
    chip = f"{CORE_NAMES[figures['core']]} at {figures['clock_mhz']:g} MHz{built}"
    print(f"Cost on {printable(figures['target'])} ({chip}). Cycles, time and power are estimates.")
    for label, text in [*_time_lines(figures), *_memory_lines(figures), *_power_lines(figures)]:
        print(f"  {label:<14}{text}")

    if rows is None and len(figures["settings"]) > 1:
        _show_settings(figures["settings"])
    if len(figures["stages"]) > 1:
        _show_parts("stage", figures["stages"], "cycles", None)
    if rows != 0:
        _show_parts("layer", figures["layers"], "cycles", rows)
        _show_parts("function", figures["functions"], "cycles", rows)
        _show_parts("flash", figures["flash"], "bytes", rows)
        _show_parts("RAM", figures["ram"], "bytes", rows)
    if rows is None and figures["stack_bounds"]:
        print()
        bounds = [
            (each["name"], " > ".join(each["through"]), each["bytes"])
            for each in figures["stack_bounds"]
        ]
        show_table(("call", "deepest through", "stack bound"), bounds, text=2)
    print(f"\n{_VERDICTS[figures['within_budget']]}")


def show_board(board: Mapping[str, Any], cost: Mapping[str, Any] | None) -> None:
    """The cycles that a board counted, beside the estimate."""
    retries = f"{counted(board['retries'], 'packet')} had to be sent again"
    print(f"The board ran {counted(board['windows'], 'window')}; {retries}.")
    if board["cycles"] is None:
        print("Its cycle counter stood still, so no cycles were measured; see board_read_cycles.")
        return
    keys = {"mean": "cycles", "median": "median_cycles", "99th percentile": "p99_cycles"}
    rows = [(title, board[key], cost and cost[key]) for title, key in keys.items()]
    show_table(("cycles a window", "measured", "estimated"), rows)
    if board["estimate_error"] is not None:
        print(f"The estimate of the mean is off by {board['estimate_error']:+.1%}.")
        if not board["estimate_of_same_windows"]:
            print("It is for simulated background EEG; add the sim engine for these very windows.")


def show_comparison(costs: Sequence[Mapping[str, Any]]) -> None:
    from implantc.sim._face import CORE_NAMES

    def columns(cost: Mapping[str, Any]) -> dict[str, object]:
        return {
            "target": cost["target"],
            "core": CORE_NAMES[cost["core"]].removeprefix("Cortex-"),
            "instructions": cost["instructions"],
            "cycles": cost["cycles"],
            "worst ms": _number(cost["latency_ms"]),
            "flash": cost["flash_bytes"],
            "RAM+stack": cost["ram_bytes"] + (cost["stack_bytes"] or 0),
            "µW": _number(cost["power_uw"]),
            "at °C": cost["power_uw"] and _degrees(cost["power_temperature_c"]),
            **({"days": _number(cost["battery_days"])} if cost["battery_mah"] else {}),
            "fits": cost["fits"],
            "in budget": cost["within_budget"],
        }

    show_table(list(columns(costs[0])), [list(columns(cost).values()) for cost in costs], text=2)
    print("\nCycles, time and power are estimates. A dash is unknown.")
    for cost in costs:
        for sentence in cost["overruns"]:
            print(f"{cost['target']}: {printable(sentence)}")


def _time_lines(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    if figures["instructions"] is None:
        return [("time", "not measured")]
    windows = figures["windows"]
    mean = f", the mean of {windows:,}" if windows > 1 else ""
    lines = [("instructions", f"{figures['instructions']:,}{mean}")]
    if figures["cycles"] is None:
        return [
            *lines,
            ("worst seen", f"{figures['worst_instructions']:,} instructions"),
            ("cycles", "unknown: there is no timing model for this core"),
        ]
    parts = (
        "{zero_wait_cycles:,} at zero wait + {stall_cycles:,} stalls + {wait_cycles:,} for flash"
    )
    lines.append(("cycles", f"{figures['cycles']:,} = {parts.format_map(figures)}"))
    if windows > 1 or figures["hard_signals"]:
        worst = figures["worst_cycles"]
        hard = [each["name"] for each in figures["hard_signals"] if each["cycles"] == worst]
        spread = "median {median_cycles:,}, 99th percentile {p99_cycles:,}".format_map(figures)
        lines.append(("spread", spread))
        lines.append(("worst seen", f"{worst:,} cycles" + (f", on {hard[0]}" if hard else "")))
    if (share := figures["awake_share"]) is not None:
        costs = [(figures[f"{kind}_cycles"], kind) for kind in ("asleep", "awake")]
        each = ", ".join(f"{cycles:,} cycles {kind}" for cycles, kind in costs if cycles)
        lines.append(("sleep", f"{each}; awake on {share:.1%} of these windows"))
    latency = _against(figures["latency_ms"], figures["budget"]["latency_ms"], "ms")
    return [*lines, ("latency", latency)]


def _memory_lines(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    budget, static, stack = figures["budget"], figures["ram_bytes"], figures["stack_bytes"]
    ram = _against(static + (stack or 0), budget["ram_bytes"], "bytes")
    parts = "without the stack" if stack is None else f"{static:,} static + {stack:,} of stack"
    flash = _against(figures["flash_bytes"], budget["flash_bytes"], "bytes")
    lines = [("flash", flash), ("RAM", f"{ram}: {parts}")]
    if (bound := figures["stack_bound_bytes"]) is not None:
        lines.append(("stack bound", f"{bound:,} bytes on any input, without interrupts"))
    return lines


def _power_lines(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    lines = []
    if figures["duty_cycle"] is not None:
        duty = f"{_number(100 * figures['duty_cycle'])}% of a {figures['hop_s']:g} s hop"
        lines.append(("duty cycle", duty))
    if figures["energy_uj"] is not None:
        lines.append(("energy", f"{_number(figures['energy_uj'])} µJ each time"))
    if figures["power_uw"] is not None:
        power = _against(figures["power_uw"], figures["budget"]["power_uw"], "µW")
        lines.append(("power", f"{power}, for the processor alone"))
        lines += _power_conditions(figures)
    elif figures["cycles"] is not None:
        reason = "give --hop" if figures["energy_uj"] else "this chip's currents aren't known"
        lines.append(("power", f"unknown: {reason}"))
    if figures["battery_days"] is not None:
        days = f"{_number(figures['battery_days'])} days on {figures['battery_mah']:g} mAh"
        lines.append(("battery", days))
    return lines


def _power_conditions(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    wanted, known = figures["temperature_c"], figures["power_temperature_c"]
    if known is None:
        temperature = "unknown: the target's file doesn't say what its currents are for"
    elif known == wanted:
        temperature = f"{known:g} °C"
    else:
        side = "higher" if wanted > known else "lower"
        temperature = f"{known:g} °C; at {wanted:g} °C the power is {side}, by an unknown amount"
    lines = [("temperature", temperature)]
    if (kept := figures["kept_ram_bytes"]) is not None:
        all_ram = f"with all RAM kept, the power is {_number(figures['all_ram_power_uw'])} µW"
        lines.append(("RAM asleep", f"{kept:,} bytes are kept; {all_ram}"))
    if len(figures["settings"]) > 1:
        lines.append(("cheapest", _setting(figures["cheapest_setting"])))
    return lines


def _setting(setting: Mapping[str, Any] | None) -> str:
    if setting is None:
        return "none: no setting meets the latency"
    name = f" ({printable(setting['name'])})" if setting["name"] else ""
    power, latency = _number(setting["power_uw"]), _number(setting["latency_ms"])
    return f"{power} µW at {setting['clock_mhz']:g} MHz{name}, with a latency of {latency} ms"


def _show_settings(settings: Sequence[Mapping[str, Any]]) -> None:
    rows = [
        (
            each["name"] or "full clock",
            f"{each['clock_mhz']:g}",
            _number(each["latency_ms"]),
            each["in_time"],
            _number(each["energy_uj"]),
            _number(each["power_uw"]),
        )
        for each in settings
    ]
    print()
    show_table(("setting", "MHz", "worst ms", "in time", "µJ", "µW"), rows)


def _show_parts(title: str, parts: list[dict[str, Any]], unit: str, most: int | None) -> None:
    total = sum(part[unit] or 0 for part in parts)
    if not total:
        return
    rows = [(part["name"], part[unit]) for part in parts]
    if most is not None and len(rows) > most + 1:
        rows = sorted(rows, key=lambda row: -row[1])
        rest = rows[most:]
        rows[most:] = [(f"({len(rest)} more)", sum(size for _, size in rest))]
    print()
    show_table([title, unit, "share"], [(name, size, f"{size / total:.1%}") for name, size in rows])


def _against(used: float, limit: float | None, unit: str) -> str:
    if limit is None:
        return f"{_number(used)} {unit}"
    return f"{_number(used)} of {_number(limit)} {unit} ({used / limit:.1%})"


def _degrees(value: float | None) -> str | None:
    return None if value is None else f"{value:g}"


def _number(value: float | None) -> str | None:
    if value is None:
        return None
    return f"{value:,.0f}" if isinstance(value, int) or value >= 100 else f"{value:.3g}"
