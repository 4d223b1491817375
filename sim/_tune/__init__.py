"""Sweeps one of a patient's settings over their recordings."""
