"""Collects the C of the chosen features, so that shared work is written once and no other is."""

from dataclasses import dataclass

from implantc.core._face import Constants
from implantc.pipeline._stage import Context, Port, Site, StageCode
from implantc.pipeline._statements import (
    FRAMES,
    Loop,
    block,
    initialised,
    lines,
    starting_at,
    struct,
)

_ABOUT = """
/* The values of one channel, with 16 fraction bits. A logarithm is taken of a quantity plus a
 * floor, and what is then added changes its unit from counts to microvolts. */
"""


@dataclass(frozen=True)
class FeatureCode:
    """`definitions` needs ICC_WINDOW_FRAMES, and `scratch_type` as `icc_<prefix>_scratch_t`. It has
    `void function(const int32_t *window, icc_<prefix>_scratch_t *scratch, int32_t *out)`.
    """

    includes: tuple[str, ...]
    scratch_type: str
    definitions: str
    function: str

    def for_each_channel(self, about: str, site: Site, context: Context, output: Port) -> StageCode:
        """A stage that calls the function on each channel of the window."""
        channel = Loop.over_channels(context.channels)
        window = starting_at(site.inputs[0], channel.times(FRAMES))
        values = starting_at(site.output, channel.times(output.size // context.channels))
        return StageCode(
            about,
            run=channel.around(f"{self.function}({window}, scratch, {values});"),
            includes=self.includes,
            scratch_type=self.scratch_type,
            definitions=self.definitions,
        )


class Code:
    """The body of the function. Asking twice for the same thing adds it once."""

    def __init__(self, constants: Constants, prefix: str, *, length: int, centred: bool) -> None:
        self.constants = constants
        self.prefix = prefix
        self.length = length
        self.centred = centred
        self.samples = "window"  # an array with 8 fraction bits
        # Dictionaries serve as ordered sets.
        self._statements: dict[str, None] = {}
        self._kept: dict[str, None] = {}
        self._temporary: dict[str, None] = {}
        self._includes = {"icc_fixed.h"}

    @property
    def window(self) -> str:
        """The two arguments that most kernels begin with."""
        return f"{self.samples}, {FRAMES}"

    def include(self, module: str) -> None:
        self._includes.add(f"icc_{module}.h")

    def run(self, statement: str) -> None:
        self._statements[statement] = None

    def let(self, c_type: str, name: str, expression: str) -> str:
        self.run(f"const {c_type} {name} = {expression};")
        return name

    def let_struct(self, c_type: str, name: str, /, **members: object) -> str:
        self.run(initialised(f"const {c_type} {name}", **members))
        return name

    def kept(self, c_type: str, name: str, count: int) -> str:
        """An array that lasts until the function returns."""
        self._kept[f"{c_type} {name}[{count}];"] = None
        return f"scratch->{name}"

    def temporary(self, c_type: str, name: str, count: int | str) -> str:
        """An array for one statement, which shares its memory with all others of the kind."""
        self._temporary[f"{c_type} {name}[{count}];"] = None
        return f"scratch->work.{name}"

    def finish(self) -> FeatureCode:
        members = list(self._kept)
        if self._temporary:
            members.append(block("union", *self._temporary) + " work;")
        statements = list(self._statements)
        if not members:
            members.append("uint8_t unused;")
            statements.insert(0, "(void)scratch;")
        function = f"icc_{self.prefix}_of_channel"
        parameters = f"const int32_t *window, icc_{self.prefix}_scratch_t *scratch, int32_t *out"
        return FeatureCode(
            includes=tuple(sorted(self._includes)),
            scratch_type=struct(*members),
            definitions=lines(_ABOUT, block(f"static void {function}({parameters})", *statements)),
            function=function,
        )
