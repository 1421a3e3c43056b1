"""Faults that a scan brings from its conversion or export: found, and mended where that is safe."""
