"""Pieces of a stage's C, which leave out what a person would: a loop of one turn, or a `* 1`."""

import textwrap
from dataclasses import dataclass

from implantc.core._face import indent

FRAMES = "ICC_WINDOW_FRAMES"


def lines(*parts: str) -> str:
    """Joins statements, leaving out empty ones. A part may be a block in triple quotes."""
    return "\n".join(textwrap.dedent(part).strip("\n") for part in parts if part)


def block(head: str, *body: str) -> str:
    return f"{head} {{\n{indent(lines(*body))}\n}}"


def struct(*members: str) -> str:
    return block("struct", *members)


def initialised(declaration: str, **members: object) -> str:
    """Defines a struct, with a line for each member."""
    body = (f".{name} = {value}," for name, value in members.items())
    return block(f"{declaration} =", *body) + ";"


def element(array: str, *terms: str | int) -> str:
    """The value whose index is the sum of these terms."""
    return f"{array}[{' + '.join(str(term) for term in terms if term) or 0}]"


def starting_at(array: str, *terms: str | int) -> str:
    """The rest of an array, from that value on."""
    return f"&{element(array, *terms)}" if any(terms) else array


@dataclass(frozen=True)
class Loop:
    counter: str
    turns: int
    bound: str = ""  # a macro for `turns`

    @classmethod
    def over_channels(cls, channels: int) -> "Loop":
        return cls("channel", channels, "ICC_CHANNELS")

    def times(self, stride: int | str) -> str | int:
        """The counter times `stride`, as a term of an index."""
        if self.turns == 1:
            return 0
        return self.counter if stride == 1 else f"{self.counter} * {stride}"

    @property
    def index(self) -> str | int:
        return self.times(1)

    def around(self, *body: str) -> str:
        if self.turns == 1:
            return lines(*body)
        name = self.counter
        return block(f"for (int {name} = 0; {name} < {self.bound or self.turns}; {name}++)", *body)
