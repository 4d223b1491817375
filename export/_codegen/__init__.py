"""Turns a quantised graph into C: it runs the passes, joins the kernels and plans the memory."""

from implantc.export._codegen.network import NetworkCode, write_network
from implantc.export._codegen.reusing_network import write_reusing_network

__all__ = ["NetworkCode", "write_network", "write_reusing_network"]
