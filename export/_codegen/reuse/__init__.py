"""Reuse between overlapping windows: what the last window computed is not computed again.

A column is one index of a tensor's time axis. tracks.py finds the tensors whose columns move with
the signal, planning.py chooses which of them to keep, graphs.py writes the network again for a
first window and for one that follows, and writing.py turns the two into C.
"""

from implantc.export._codegen.reuse.planning import Schedule, plan_reuse
from implantc.export._codegen.reuse.tracks import Motion
from implantc.export._codegen.reuse.writing import write_reusing_network

__all__ = ["Motion", "Schedule", "plan_reuse", "write_reusing_network"]
