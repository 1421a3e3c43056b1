"""Graphs of stages, and running them."""
