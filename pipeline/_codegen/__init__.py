"""Writes the C that joins a detector's stages."""
