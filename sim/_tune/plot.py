"""Draws a sweep: events found against false alarms a day, and each against the setting."""

from collections import defaultdict
from pathlib import Path
from typing import Any

_INK, _BAD, _GOOD = "#27486b", "#b02a37", "#2a7a4b"


def draw(picture: Path, result: dict[str, Any]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    setting, rows = result["setting"], result["results"]
    values, found, alarms = (
        [row[key] for row in rows] for key in ("value", "found", "false_alarms_per_day")
    )
    name = f"{setting['name']} ({setting['unit']})" if setting["unit"] else setting["name"]
    figure = Figure(figsize=(10, 4.2), dpi=130, layout="constrained")
    axes = figure.subplot_mosaic([["trade", "found"], ["trade", "alarms"]])
    most_found = max(rows[0]["labelled"], 1)
    most_alarms = max(*alarms, 2 * result["max_false_alarms"], 1)
    found_title = f"events found, of {rows[0]['labelled']}"

    trade = axes["trade"]
    trade.plot(alarms, found, "o-", color=_INK)
    trade.axvline(result["max_false_alarms"], color=_BAD, linestyle=":", label="the limit")
    trade.set(xlabel="false alarms a day", ylabel=found_title)
    trade.set(
        xlim=(-0.05 * most_alarms, 1.2 * most_alarms), ylim=(-0.05 * most_found, 1.15 * most_found)
    )
    at_point = defaultdict(list)
    for value, *point in zip(values, alarms, found, strict=True):
        at_point[tuple(point)].append(f"{value:g}")
    for (x, y), texts in at_point.items():
        text = texts[0] if len(texts) == 1 else f"{texts[0]} to {texts[-1]}"
        trade.annotate(text, (x, y), xytext=(6, 6), textcoords="offset points", fontsize=8)

    axes["found"].plot(values, found, "o-", color=_INK)
    axes["found"].set(ylabel=found_title, ylim=(-0.1 * most_found, 1.1 * most_found))
    axes["alarms"].plot(values, alarms, "o-", color=_BAD)
    axes["alarms"].set(ylabel="false alarms a day", xlabel=name)
    axes["alarms"].set_ylim(-0.1 * most_alarms, 1.1 * most_alarms)
    if (suggested := result["suggested"]) is not None:
        place = values.index(suggested)
        trade.plot(alarms[place], found[place], "*", color=_GOOD, markersize=16, label="suggested")
        for lane in ("found", "alarms"):
            axes[lane].axvline(suggested, color=_GOOD, linewidth=1)
    trade.legend(loc="lower right", frameon=False)
    for lane in ("trade", "found"):
        axes[lane].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for each in axes.values():
        each.spines[["top", "right"]].set_visible(False)
    simulated = ", simulated" if result["simulated_recordings"] else ""
    figure.suptitle(f"{result['bundle']}: {name}, over {result['seconds'] / 3600:.1f} h{simulated}")
    figure.savefig(picture, metadata={"Software": None})
