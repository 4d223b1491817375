"""Reuse between overlapping windows: what the last window computed is not computed again.

A column is one index of a tensor's time axis. tracks.py finds the tensors whose columns move with
the signal, schedule.py chooses which of them to keep, graphs.py writes the network again for a
first window and for one that follows, and the code generator turns the two into C.
"""

from implantc.export._passes.reuse.schedule import Schedule, plan_reuse
from implantc.export._passes.reuse.tracks import Motion

__all__ = ["Motion", "Schedule", "plan_reuse"]
