"""Reaches a harness on real hardware, over a serial line."""
