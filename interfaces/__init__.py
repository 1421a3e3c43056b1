"""Stages as files in and files out, and their Nipype and Pydra adapters."""
