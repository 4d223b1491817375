"""Makes functions of a stage's statements, and says above them what the stage reads and writes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from implantc.core._face import indent
from implantc.pipeline._detector import BoundStage
from implantc.pipeline._stage import Port, StageCode

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)


@dataclass(frozen=True)
class WrittenStage:
    stage: BoundStage
    code: StageCode
    ports: Mapping[str, Port]
    scratch: str  # where its scratch memory lies
    constants: str  # the definitions that stand beside it

    @property
    def function(self) -> str:
        return f"icc_stage_{self.stage.name}"

    @property
    def comment(self) -> str:
        rows = [f"/* {self.code.about}"]
        for verb, names in (("reads ", self.stage.inputs), ("writes", self.stage.outputs)):
            if names:
                rows.append(f" *   {verb} {', '.join(map(self._with_shape, names))}")
        return "\n".join(rows) + " */"

    def body(self, statements: str, *, read_only: bool = False) -> str:
        """The statements, after a declaration of each pointer that they use."""
        code, const = self.code, "const " if read_only else ""
        pointers = {
            "result": ("icc_result_t", "detector->result"),
            "passing": ("icc_passing_t", "detector->scratch.icc_passing.results"),
            code.state_name: (
                self._type(code.state_type, "state"),
                f"detector->state.{self.stage.name}",
            ),
            code.scratch_name: (self._type(code.scratch_type, "scratch"), self.scratch),
        }
        # A word after `.` or `->` is a member, and no variable.
        used = set(re.findall(r"(?<![\w.>])\w+", _COMMENT.sub("", statements)))
        declarations = [
            f"{const}{c_type} *{name} = &{place};"
            for name, (c_type, place) in pointers.items()
            if name in used
        ]
        # A long function has its declarations set apart.
        gap = [""] if len(declarations) > 1 and "\n" in statements else []
        return indent("\n".join([*declarations, *gap, statements]))

    def _type(self, c_type: str, role: str) -> str:
        return c_type if c_type.isidentifier() else f"{self.function}_{role}_t"

    def _with_shape(self, name: str) -> str:
        port = self.ports[name]
        return name + "".join(f"[{size}]" for size in port.shape if port.size > 1)
