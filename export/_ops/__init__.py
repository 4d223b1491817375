"""The operators: each is defined once, with its shape, its arithmetic and its rules for scales."""

from implantc.export._ops.checks import check_graph, why_unsupported
from implantc.export._ops.operator import Operator
from implantc.export._ops.table import OPERATORS, operators

__all__ = ["OPERATORS", "Operator", "check_graph", "operators", "why_unsupported"]
