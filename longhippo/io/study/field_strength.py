"""The field strength that Clinica writes to scans.tsv, for scans that it gives no sidecar."""

from __future__ import annotations

from contextlib import suppress
from pathlib import PurePosixPath

from longhippo.errors import DatasetError
from longhippo.io.study.layout import BidsFile, Session
from longhippo.io.study.session_tables import find_table
from longhippo.io.tables.columns import read_columns
from longhippo.io.tables.values import parse_numbers


def listed_field_strength(file: BidsFile, session: Session) -> dict[str, float]:
    """Give the scan's `mri_field` as a sidecar's field, or nothing. Reading the times reports a bad table."""
    if (scans := find_table(session.folders[-2], "scans")) is None:
        return {}
    with suppress(DatasetError, ValueError):
        table = read_columns(scans.path, ["filename"])
        names = table.columns[table.find(["filename"]) or ""]
        for name, cell in zip(names, table.columns.get("mri_field", []), strict=False):
            if PurePosixPath(name).name == file.path.name and (tesla := parse_numbers([cell])[0]):
                return {"MagneticFieldStrength": tesla}
    return {}
