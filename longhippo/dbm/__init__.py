"""Unbiased deformation-based morphometry (Das 2012)."""
