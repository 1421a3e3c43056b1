"""Nipype workflows, and running them. The builders are imported on first use, as Nipype is slow to load."""

import importlib
from typing import Any

import longhippo.interfaces  # noqa: F401 (it turns the engines' telemetry off)


def __getattr__(name: str) -> Any:
    if name == "__all__" or name.startswith("init_"):
        modules = [importlib.import_module(f"{__name__}.{module}") for module in ("stages", "participant")]
        builders = {
            key: value for one in modules for key, value in vars(one).items() if key.startswith("init_")
        }
        if name in builders or name == "__all__":
            return builders.get(name, sorted(builders))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
