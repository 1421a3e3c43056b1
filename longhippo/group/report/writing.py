"""Stage 10 on files: writing a study's tables, maps and page."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from longhippo import __version__
from longhippo.group.parts import File, Part, Provenance, Table
from longhippo.group.report.page import group_page
from longhippo.group.study import Study
from longhippo.io.files import write_image, write_json, write_text
from longhippo.io.tables.tsv import format_cell

FORMAT_VERSION = 1


def write_group(study: Study, parts: list[Part]) -> None:
    """Write the study's tables, maps, provenance and report, and remove those of an earlier analysis."""
    folder = study.output / "group"
    page = group_page(study, parts)
    record = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "settings": dataclasses.asdict(study.settings),
        "reference": study.design.reference,
        "covariates": list(study.covariates.columns),
        "participant_level": study.provenance,
        "notes": study.notes,
    }
    for stale in [
        *folder.glob("desc-*_*.tsv"),
        *folder.glob("desc-*_*.json"),
        *folder.glob("group-*_statmap.nii.gz"),
    ]:
        stale.unlink()
    for part in parts:
        if isinstance(part, Table):
            _write_table(folder / f"{part.name}.tsv", part.rows)
            write_json(folder / f"{part.name}.json", part.dictionary())
        elif isinstance(part, File):
            write_image(folder / part.name, part.content)
        elif isinstance(part, Provenance):
            record |= part
    write_json(folder / "provenance.json", record)
    write_text(study.output / "group.html", page)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    """Write as `write_tsv` does, but format each distinct value once: there may be millions of cells."""
    columns = []
    for name, values in table.items():
        places, distinct = pd.factorize(values, use_na_sentinel=False)
        texts = np.array([format_cell(value) for value in distinct.tolist()], object)
        columns.append([format_cell(name), *texts[places]])
    write_text(path, "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True)))
