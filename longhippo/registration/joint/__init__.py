"""Explain the difference between two aligned scans as a small deformation plus a change of appearance."""
