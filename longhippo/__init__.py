"""Longitudinal hippocampal volumetry, subfields and atrophy from BIDS MRI."""

__version__ = "0.3.0"
