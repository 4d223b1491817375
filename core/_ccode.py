"""Pieces of generated C: safe names and comments, and constant tables.

All C, written or generated, uses the prefix `icc_` (`ICC_` in macros). The bundle's writer turns
that into the bundle's name, which is what lets two bundles link into one image.
"""

import re
import textwrap
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_INDENT = "    "
_WIDTH = 100
_MOST_SHORT_BYTES = 192

# Lower-case words that C, C++ or their compilers keep for themselves.
_KEYWORDS = """
    alignas alignof and asm assert auto bitand bitor bool break case catch char class compl concept
    const consteval constexpr constinit continue decltype default delete do double else enum errno
    explicit export extern false float for friend goto if inline int linux long mutable namespace
    new noexcept not nullptr offsetof operator or private protected public register requires
    restrict return short signed sizeof static stderr stdin stdout struct switch template this
    throw true try typedef typeid typename typeof union unix unsigned using virtual void volatile
    while xor
"""
C_KEYWORDS = frozenset(_KEYWORDS.split())


def c_type(dtype: DTypeLike) -> str:
    """The <stdint.h> name of a NumPy integer type."""
    return f"{np.dtype(dtype).name}_t"


def c_integer(value: int) -> str:
    # The most negative value has no literal of its own type.
    special = {-(2**31): "INT32_MIN", -(2**63): "INT64_MIN"}
    return special.get(int(value), str(int(value)))


def c_identifier(text: str) -> str:
    """Any text as letters, digits and underscores, to follow a prefix in an identifier."""
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_") or "unnamed"


def c_comment(text: str) -> str:
    """A one-line comment that no text can break out of."""
    plain = re.sub(r"[^A-Za-z0-9 _.,:;=+\-()\[\]<>%'/^]", "_", text.replace("µ", "u"))
    return f"/* {plain.replace('//', '/')} */"


def indent(code: str, levels: int = 1) -> str:
    """Indent every line but preprocessor directives."""
    return textwrap.indent(
        code, _INDENT * levels, lambda line: bool(line.strip()) and not line.startswith("#")
    )


@dataclass(frozen=True)
class _Constant:
    name: str
    definition: str
    crc: int
    when: str
    size: int  # in bytes


class Constants:
    """The constant tables of one generated file, with the code that checks them in flash.

    The firmware library holds no tables of its own, so the self-test covers every one.
    `when` is a preprocessor condition, for a table that only some cores need.
    """

    def __init__(self) -> None:
        self._constants: list[_Constant] = []
        self._unplaced: list[_Constant] = []
        self._shared: dict[tuple[str, bytes], str] = {}

    def array(
        self, name: str, values: NDArray[Any], *, note: str = "", when: str = "", align: int = 0
    ) -> str:
        """Define a flat array of the values' integer type, and return its name."""
        data = values.astype(values.dtype.newbyteorder("<")).tobytes()
        suffix = "u" if values.dtype.kind == "u" and values.dtype.itemsize >= 4 else ""
        numbers = ", ".join(c_integer(value) + suffix for value in values.ravel().tolist())
        body = textwrap.fill(numbers, _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)
        aligned = f" ICC_ALIGNED({align})" if align else ""
        head = f"static const {c_type(values.dtype)} {name}[{values.size}]{aligned} = {{"
        fits = len(f"{head}{numbers}}};") <= _WIDTH
        definition = f"{head}{numbers}}};" if fits else f"{head}\n{body}}};"
        return self._add(name, definition, data, note, when)

    def shared_array(self, name: str, values: NDArray[Any], *, note: str = "") -> str:
        """As `array`, but return the name of an equal array if one was shared before."""
        key = (values.dtype.str, values.tobytes())
        if key not in self._shared:
            self._shared[key] = self.array(name, values, note=note)
        return self._shared[key]

    def struct(
        self,
        name: str,
        type_name: str,
        fields: Mapping[str, int],
        *,
        note: str = "",
        when: str = "",
    ) -> str:
        """Define a struct, all of whose fields are int32_t and are given in their order."""
        data = np.array(list(fields.values()), dtype="<i4").tobytes()
        body = "".join(f"{_INDENT}.{key} = {c_integer(value)},\n" for key, value in fields.items())
        return self._add(name, f"static const {type_name} {name} = {{\n{body}}};", data, note, when)

    def take_short(self) -> str:
        """The short definitions since the last call, to stand beside the code that uses them."""
        short = [item for item in self._unplaced if item.size <= _MOST_SHORT_BYTES]
        self._unplaced = [item for item in self._unplaced if item.size > _MOST_SHORT_BYTES]
        return _definitions(short)

    def definitions(self) -> str:
        """All that weren't taken."""
        return _definitions(self._unplaced)

    def check_statements(self) -> str:
        """The body of a function that returns whether every constant is intact.

        It needs "icc_crc.h".
        """
        lines = ["uint32_t damage = 0;"]
        for item in self._constants:
            check = f"damage |= icc_crc32(&{item.name}, sizeof {item.name}) ^ 0x{item.crc:08x}u;"
            lines.append(_guard(check, item.when))
        return "\n".join([*lines, "return damage == 0;"])

    def _add(self, name: str, definition: str, data: bytes, note: str, when: str) -> str:
        if note:
            definition = f"{c_comment(note)}\n{definition}"
        constant = _Constant(name, definition, zlib.crc32(data), when, len(data))
        self._constants.append(constant)
        self._unplaced.append(constant)
        return name


def _definitions(constants: Iterable[_Constant]) -> str:
    return "\n\n".join(_guard(item.definition, item.when) for item in constants)


def _guard(code: str, when: str) -> str:
    return f"#if {when}\n{code}\n#endif" if when else code
