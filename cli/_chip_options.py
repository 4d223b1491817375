"""The options of the commands that build for a chip, and hold it to a budget."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from implantc.core import InputError

if TYPE_CHECKING:
    from implantc.sim import Budget

Target = Annotated[
    str, typer.Option(metavar="NAME|FILE.toml", help="The chip; see `implantc targets`.")
]
Toolchain = Annotated[str, typer.Option(metavar="clang|gcc", help="The C compiler.")]
MaxFlash = Annotated[
    str | None,
    typer.Option(metavar="BYTES", help="Budget for flash, such as 64K.  [default: the chip's]"),
]
MaxRam = Annotated[
    str | None,
    typer.Option(metavar="BYTES", help="Budget for RAM and stack.  [default: the chip's]"),
]
MaxLatency = Annotated[
    float | None,
    typer.Option(
        metavar="MS", help="Budget for the worst window.  [default: a quarter of the hop]"
    ),
]
MaxPower = Annotated[float | None, typer.Option(metavar="UW", help="Budget for mean power, in µW.")]
Battery = Annotated[
    float | None, typer.Option(metavar="MAH", help="Also give the days on a battery of this size.")
]


def read_budget(
    flash: str | None, ram: str | None, latency_ms: float | None, power_uw: float | None
) -> "Budget":
    from implantc.sim import Budget

    return Budget(_bytes("--max-flash", flash), _bytes("--max-ram", ram), latency_ms, power_uw)


def _bytes(option: str, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) ?(?:([km])i?)?b?", text.strip().lower())
    if match is None:
        raise InputError(f"{option} is '{text}'; give bytes, as in 40960, 40K or 1.5M.")
    return round(float(match[1]) * {None: 1, "k": 2**10, "m": 2**20}[match[2]])
