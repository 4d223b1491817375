"""Runs stretches of a network strip by strip, so that their large tensors never exist whole.

A stretch ends in one node, whose output is cut into strips along one axis. For each strip, the
nodes before it compute only the boxes that the strip depends on (cuts.py). Along time that
runs a chain of convolutions a few columns at a time, and along the steps of a transformer it runs
attention a few rows at a time. search.py picks the stretches, by the figures of estimates.py.
"""

from implantc.export._passes.strips.search import run_in_strips

__all__ = ["run_in_strips"]
