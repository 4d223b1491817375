"""How a node becomes C.

A writer is a function that takes a `Layer`, asks it for pointers and constants, and emits the body
of the layer's C function. Pointers are that function's parameters and equal constants are defined
once, so layers that turn out the same, like the steps of an unrolled GRU, share one function.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from implantc.core._face import Constants, c_identifier, c_type
from implantc.export._graph import Node, Tensor

ALIGNMENT = 4  # of every pointer that a layer is given, and of every array that it defines


@dataclass(frozen=True)
class Parameter:
    name: str
    declaration: str
    tensor: Tensor


class SharedConstants:
    """The network's constants, each defined once however many layers ask for it."""

    def __init__(self) -> None:
        self.constants = Constants()
        self._by_content: dict[object, str] = {}
        self._names: set[str] = set()

    def define(self, content: object, name: str, define: Callable[[str], str]) -> str:
        if content not in self._by_content:
            while name in self._names:
                name += "_"
            self._names.add(name)
            self._by_content[content] = define(name)
        return self._by_content[content]


class Layer:
    def __init__(self, node: Node, number: int, optimize: str, shared: SharedConstants) -> None:
        self.node = node
        self.optimize = optimize  # "speed" or "size"
        self.number = number
        self.includes: set[str] = set()
        self.parameters: list[Parameter] = []
        self.statements: list[str] = []
        self.helpers: list[str] = []
        self.scratches: list[Tensor] = []
        self.overwritable: list[Tensor] = []
        self._shared = shared

    def repeated_for(self, node: Node, number: int) -> "Layer":
        """The same code, for a node that differs from this one only in where its tensors are."""
        layer = Layer(node, number, self.optimize, self._shared)
        layer.includes, layer.statements = self.includes, self.statements
        layer.scratches = [replace(tensor) for tensor in self.scratches]
        mine = [*self.node.inputs, *self.node.outputs, *self.scratches]
        theirs = [*node.inputs, *node.outputs, *layer.scratches]
        twins = {old: new for old, new in zip(mine, theirs, strict=True) if old and new}
        layer.parameters = [replace(item, tensor=twins[item.tensor]) for item in self.parameters]
        layer.overwritable = [twins[tensor] for tensor in self.overwritable]
        return layer

    def include(self, *headers: str) -> None:
        """Use library modules, such as "icc_conv.h"."""
        self.includes.update(headers)

    def emit(self, *lines: str) -> None:
        """Add C to the function's body. It may hold #if lines, and is indented later."""
        self.statements += lines

    def helper(self, name: str, definition: str) -> str:
        """Define a function or type before the layer's function, and return its name.

        `$name` in the definition stands for that name. Equal definitions are made once.
        """

        def define(unique: str) -> str:
            self.helpers.append(definition.replace("$name", unique))
            return unique

        return self._shared.define(definition, self._name(name), define)

    def read(self, tensor: Tensor, name: str = "input") -> str:
        """A pointer to const for an input, whether that is computed or a constant."""
        if tensor.data is not None:
            return self.array(name, np.asarray(tensor.data, tensor.dtype))
        return self._parameter(tensor, name, "const ")

    def write(self, tensor: Tensor, name: str = "output") -> str:
        """A pointer to an output, or to a variable tensor."""
        return self._parameter(tensor, name, "")

    def scratch(self, count: int, dtype: DTypeLike, name: str = "scratch") -> str:
        """A pointer to `count` elements that are the layer's own while it runs, on every core."""
        tensor = Tensor(name, (count,), np.dtype(dtype))
        self.scratches.append(tensor)
        return self._parameter(tensor, name, "")

    def may_overwrite(self, *inputs: Tensor) -> None:
        """The code is still right if the first output starts where one of these inputs does."""
        self.overwritable += inputs

    def array(
        self, name: str, values: NDArray[Any], *, note: str = "", when: str = "", align: int = 0
    ) -> str:
        """A constant array's name. `when` is the #if condition under which it is used."""
        align = max(align, ALIGNMENT)
        return self._shared.define(
            (values.dtype.str, values.tobytes(), when, align),
            self._name(name),
            lambda unique: self._shared.constants.array(
                unique, values, note=note, when=when, align=align
            ),
        )

    def struct(
        self, name: str, type_name: str, fields: Mapping[str, int], *, when: str = ""
    ) -> str:
        """A constant struct's name. All its fields are int32_t, and are given in their order."""
        return self._shared.define(
            (type_name, tuple(fields.items()), when),
            self._name(name),
            lambda unique: self._shared.constants.struct(unique, type_name, fields, when=when),
        )

    def _name(self, name: str) -> str:
        return f"layer{self.number}_{c_identifier(name)}"

    def _parameter(self, tensor: Tensor, name: str, qualifier: str) -> str:
        for parameter in self.parameters:
            if parameter.tensor is tensor:
                return parameter.name
        taken = {parameter.name for parameter in self.parameters}
        unique = name if name not in taken else f"{name}{len(taken) + 1}"
        declaration = f"{qualifier}{c_type(tensor.dtype)} *{unique}"
        self.parameters.append(Parameter(unique, declaration, tensor))
        return unique


Writer = Callable[[Layer], None]
