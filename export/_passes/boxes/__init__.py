"""Finds which part of each tensor a part of an output depends on, and computes only that.

A box is a range of indices on each axis. A rule says which boxes of its inputs a node needs for a
box of its output. `propagate` applies rules from the last node to the first, and `Parts` then
shrinks the nodes from the first to the last.
"""

from implantc.export._passes.boxes.box import Box, along, hull, shape_of, size_of, slices, whole
from implantc.export._passes.boxes.rules import Crop, Rule
from implantc.export._passes.boxes.sweeps import Parts, propagate

__all__ = [
    "Box",
    "Crop",
    "Parts",
    "Rule",
    "along",
    "hull",
    "propagate",
    "shape_of",
    "size_of",
    "slices",
    "whole",
]
