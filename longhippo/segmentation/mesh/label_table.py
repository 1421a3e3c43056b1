"""The table that says what a lab's labels are, for building a mesh atlas."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from longhippo.core.errors import DatasetError, UsageError
from longhippo.io.tables.columns import read_columns
from longhippo.segmentation.mesh.atlas import MAX_LABELS, MeshLabel

_FORM = (
    "Give the columns index, name, tissue and subfield; optional are part, color, right_index, in_outline."
)


@dataclass(frozen=True)
class LabelTable:
    """A lab's labels. `values` maps each side's label values to places in `labels`."""

    labels: list[MeshLabel]
    values: dict[str, dict[int, int]]


def read_label_table(path: Path) -> LabelTable:
    """Read a table of labels. Rows of one name are one label."""
    try:
        table = read_columns(path, ["index"])
    except DatasetError as error:
        raise UsageError(str(error)) from error
    labels: dict[str, MeshLabel] = {}
    values: dict[str, dict[int, int]] = {"L": {}, "R": {}}
    for line, *cells in zip(table.lines, *table.columns.values(), strict=True):
        row = {name: cell for name, cell in zip(table.columns, cells, strict=True) if cell}
        try:
            part = row["part"].lower() if "part" in row else None
            in_outline = row.get("in_outline", "yes").lower()
            if in_outline not in ("yes", "no", "only"):
                raise ValueError(f"in_outline is {in_outline}, and must be yes, no or only")
            described = row["name"], row["tissue"].lower(), row.get("subfield"), part, row.get("color")
            label = MeshLabel(*described, in_outline=in_outline != "no", outline_only=in_outline == "only")
            if labels.setdefault(label.name, label) != label:
                raise ValueError(f"{label.name} is described in two ways")
            for hemi, column in (("L", "index"), ("R", "right_index")):
                place = list(labels).index(label.name)
                if column in row and values[hemi].setdefault(int(row[column]), place) != place:
                    raise ValueError(f"{row[column]} has two names")
        except KeyError as error:
            raise UsageError(f"{path}, line {line}: there is no {error.args[0]}.\n{_FORM}") from error
        except ValueError as error:
            raise UsageError(f"{path}, line {line}: {error}.\n{_FORM}") from error
    if not any(x.subfield and x.in_outline for x in labels.values()) or len(labels) > MAX_LABELS - 3:
        raise UsageError(f"{path} names no subfield, or over {MAX_LABELS - 3} labels.\n{_FORM}")
    return LabelTable(list(labels.values()), values)
