"""Replays recordings under rising disturbances, to find where a detector breaks."""
