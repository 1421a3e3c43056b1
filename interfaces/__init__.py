"""Stages as files in and files out, and their Nipype and Pydra adapters.

The adapters are imported on first use, so that a stage function can be called without an engine.
"""

import importlib
import os
from typing import Any

# Nipype and Pydra ask a server for their latest version unless these are set.
os.environ.setdefault("NIPYPE_NO_ET", "1")
os.environ.setdefault("NO_ET", "1")

__all__ = [
    "Align",
    "Atrophy",
    "Coregister",
    "FilterVisits",
    "Gdiseg",
    "Locate",
    "Outline",
    "Prepare",
    "Report",
    "Subfields",
    "pydra_task",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "pydra_adapter" if name == "pydra_task" else "nipype_interfaces"
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
