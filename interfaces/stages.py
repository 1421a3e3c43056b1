"""The stages by name, so that a graph can be described without importing their science."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from longhippo.interfaces.digests import content_key, file_digest
from longhippo.models.folder import PartName, folder_for, read_manifest


@dataclass(frozen=True)
class Stage:
    """`name` is the module in this package. `model_parts` are the parts of the model that it reads."""

    name: str
    function_name: str
    model_parts: tuple[PartName, ...] = ()
    writes_derivatives: bool = False

    @property
    def function(self) -> Callable[..., dict[str, Any]]:
        return getattr(importlib.import_module(f"longhippo.interfaces.{self.name}"), self.function_name)

    def key(self, arguments: dict[str, Any]) -> str:
        """Equal keys give equal results, wherever those are written."""
        model = [_model_part(arguments.get("model"), part) for part in self.model_parts]
        return content_key([self.name, {**arguments, "output": None}, model])


def _model_part(model: Path | None, part: PartName) -> list[Any]:
    folder = folder_for(model, part)
    return [read_manifest(folder)["parts"][part], file_digest(folder / f"{part}.npz")]


PREPARE = Stage("prepare", "prepare")
COREGISTER = Stage("coregister", "coregister")
ALIGN = Stage("align", "align")
LOCATE = Stage("locate", "locate")
FILTER = Stage("temporal", "filter_visits")
OUTLINE = Stage("outline", "outline", ("outline",))
GDISEG = Stage("gdiseg", "gdiseg", ("outline",))
SUBFIELDS = Stage("subfields", "subfields", ("mesh",))
ATROPHY = Stage("atrophy", "atrophy")
REPORT = Stage("report", "report", ("outline", "mesh"), writes_derivatives=True)

STAGES = (PREPARE, COREGISTER, ALIGN, LOCATE, FILTER, OUTLINE, GDISEG, SUBFIELDS, ATROPHY, REPORT)
