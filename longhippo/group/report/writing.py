"""Stage 10 on files: writing a study's tables, maps and page."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd

from longhippo import __version__
from longhippo.group.analysis import Analysis
from longhippo.group.dictionary import data_dictionary
from longhippo.group.report.page import group_page
from longhippo.io.files import write_image, write_json, write_text
from longhippo.io.tables.tsv import format_cell
from longhippo.results.derivatives.maps import TEMPLATE_SPACE
from longhippo.results.derivatives.tables import NEIGHBOURS

FORMAT_VERSION = 1


def write_group(output: Path, analysis: Analysis) -> None:
    """Write the study's tables, maps, provenance and report, and remove the maps of an earlier analysis."""
    folder = output / "group"
    design = analysis.design
    page = group_page(analysis)
    maps = {}
    for name, table in analysis.tables.items():
        _write_table(folder / f"{name}.tsv", table)
        write_json(folder / f"{name}.json", data_dictionary(name, table.columns))
    for stale in folder.glob(f"{NEIGHBOURS}*"):
        if stale.stem not in analysis.tables and stale.suffix in (".tsv", ".json"):
            stale.unlink()
    for own in analysis.maps:
        label = f"{design.levels.index(own.group)}{re.sub('[^A-Za-z0-9]', '', own.group)[:40]}"
        for kind, image in own.images().items():
            name = f"group-{label}_hemi-{own.hemi}_space-{TEMPLATE_SPACE}_stat-{kind}_statmap.nii.gz"
            write_image(folder / name, image)
            maps[name] = {"group": own.group, "against": own.against, "people": own.people}
    for stale in folder.glob("group-*_statmap.nii.gz"):
        if stale.name not in maps:
            stale.unlink()
    record = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "settings": dataclasses.asdict(analysis.settings),
        "reference": design.reference,
        "covariates": analysis.covariates,
        "predictors": [predictor.name for predictor in analysis.predictors],
        "participant_level": analysis.study.provenance,
        "maps": maps,
        "notes": analysis.notes,
    }
    write_json(folder / "provenance.json", record)
    write_text(output / "group.html", page)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    """Write as `write_tsv` does, but format each distinct value once: there may be millions of cells."""
    columns = []
    for name, values in table.items():
        places, distinct = pd.factorize(values, use_na_sentinel=False)
        texts = np.array([format_cell(value) for value in distinct.tolist()], object)
        columns.append([format_cell(name), *texts[places]])
    write_text(path, "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True)))
