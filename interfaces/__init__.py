"""Stages as files in and files out: each module holds a function and its Nipype interface.

The modules are imported on first use, as Nipype and the science are slow to load.
"""

import importlib
import os
from typing import Any

# Nipype and Pydra ask a server for their latest version unless these are set.
os.environ.setdefault("NIPYPE_NO_ET", "1")
os.environ.setdefault("NO_ET", "1")

STAGE_MODULES = {
    "Prepare": "prepare",
    "Coregister": "coregister",
    "Align": "align",
    "Locate": "locate",
    "Harmonise": "harmonise",
    "FilterVisits": "temporal",
    "Outline": "outline",
    "OutlineAlone": "alone",
    "Gdiseg": "gdiseg",
    "Subfields": "subfields",
    "SubfieldsAlone": "alone",
    "Atrophy": "atrophy",
    "Neighbours": "neighbours",
    "Brain": "brain",
    "FitChange": "change",
    "Report": "report",
    "TrialReport": "trial",
    "Adopt": "adopt",
    "PlaceLabels": "place_labels",
}

__all__ = [*STAGE_MODULES, "pydra_task"]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{STAGE_MODULES.get(name, 'pydra_adapter')}"), name)
