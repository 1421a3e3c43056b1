"""Graphs of stages, and running them. The builders are imported on first use, as Nipype is slow to load."""

import importlib
from typing import Any

import longhippo.interfaces  # noqa: F401 (it turns the engines' telemetry off)

__all__ = [
    "init_atrophy_wf",
    "init_olm_acm_wf",
    "init_participant_wf",
    "init_subfields_wf",
    "init_temporal_filter_wf",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.builders"), name)
