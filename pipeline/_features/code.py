"""Collects the C of the chosen features, so that shared work is written once and no other is."""

from dataclasses import dataclass

from implantc.core._face import Constants, indent
from implantc.pipeline._stage import Context, Port, Site, StageCode


@dataclass(frozen=True)
class FeatureCode:
    """`definitions` needs `scratch_type` to have been named `<prefix>_scratch_t`, and defines
    `void function(const int32_t *window, <prefix>_scratch_t *scratch, int32_t *out)`.
    """

    includes: tuple[str, ...]
    scratch_type: str
    definitions: str
    function: str

    def for_each_channel(self, site: Site, context: Context, output: Port) -> StageCode:
        """A stage that calls the function on each channel of the window."""
        window = f"&{site.inputs[0]}[channel * {context.window_samples}]"
        values = f"&{site.output}[channel * {output.size // context.channels}]"
        return StageCode(
            run=f"for (int channel = 0; channel < {context.channels}; channel++) {{\n"
            f"    {self.function}({window}, {site.scratch},\n        {values});\n"
            "}",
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
        return f"{self.samples}, {self.length}"

    def include(self, module: str) -> None:
        self._includes.add(f"icc_{module}.h")

    def run(self, statement: str) -> None:
        self._statements[statement] = None

    def let(self, c_type: str, name: str, expression: str) -> str:
        self.run(f"const {c_type} {name} = {expression};")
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
            members.append("union {\n" + indent("\n".join(self._temporary)) + "\n} work;")
        statements = list(self._statements)
        if not members:
            members.append("uint8_t unused;")
            statements.insert(0, "(void)scratch;")
        function = f"{self.prefix}_of_channel"
        parameters = f"const int32_t *window, {self.prefix}_scratch_t *scratch, int32_t *out"
        body = indent("\n".join(statements))
        return FeatureCode(
            includes=tuple(sorted(self._includes)),
            scratch_type="struct {\n" + indent("\n".join(members)) + "\n}",
            definitions=f"static void {function}(\n    {parameters}) {{\n{body}\n}}",
            function=function,
        )
