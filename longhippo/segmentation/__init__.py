"""Segmenting the hippocampus, its subfields and the structures around it."""
