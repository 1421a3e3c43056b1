"""Nipype workflows, and running them. The builders are imported on first use, as Nipype is slow to load."""

import importlib
from typing import TYPE_CHECKING, Any

import longhippo.interfaces  # noqa: F401 (it turns the engines' telemetry off)

if TYPE_CHECKING:
    from longhippo.workflows.participant import *  # noqa: F403 (for editors)
    from longhippo.workflows.stages import *  # noqa: F403


def _builders() -> dict[str, Any]:
    modules = [importlib.import_module(f"{__name__}.{module}") for module in ("stages", "participant")]
    return {
        name: value for module in modules for name, value in vars(module).items() if name.startswith("init_")
    }


def __dir__() -> list[str]:
    return sorted(_builders())


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    if name.startswith("init_") and name in _builders():
        return _builders()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
