"""Stage 10 on files: writing a study's tables, maps and page."""

import dataclasses
import math
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from filelock import FileLock

from longhippo import __version__
from longhippo.core.errors import OutputError
from longhippo.core.image import Image
from longhippo.group.parts import File, Part, Picture, Provenance, Table
from longhippo.group.report.figures import Drawing, draw
from longhippo.group.report.page import group_page
from longhippo.group.study import Study
from longhippo.io.files import atomic_path, read_json, write_image, write_json, write_text
from longhippo.io.tables.tsv import MISSING, format_cell

FORMAT_VERSION = 1
_OF_EARLIER_RELEASES = re.compile(r"desc-[a-z]+_(volumes|change)\.(tsv|json)|group-.*_statmap\.nii\.gz")


def write_group(study: Study, parts: list[Part]) -> None:
    """Replace the study's tables, figures, maps, provenance and page as a whole. The user's own files stay.

    All is written aside first. The old page goes first and the new one comes last, so that no page ever
    stands beside another analysis's tables.
    """
    folder = study.output / "group"
    page = study.output / "group.html"
    staging = folder / ".partial"
    drawings = draw(part for part in parts if isinstance(part, Picture))
    text = group_page(study, parts, drawings)
    lock = study.output / ".longhippo" / "group.lock"
    try:
        lock.parent.mkdir(exist_ok=True)
        with FileLock(lock):
            shutil.rmtree(staging, ignore_errors=True)
            try:
                names = _write_files(staging, study, parts, drawings.values())
                with atomic_path(page) as temporary:
                    temporary.write_text(text, encoding="utf-8", newline="\n")
                    stale = _earlier_files(folder)
                    page.unlink(missing_ok=True)
                    for path in stale:
                        path.unlink()
                    for name in names:
                        (folder / name).parent.mkdir(exist_ok=True)
                        (staging / name).replace(folder / name)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise OutputError(
            f"{folder} cannot be written: {error.strerror or error}.\n"
            "Free some space, or choose a folder that you may write to."
        ) from error


def _write_files(folder: Path, study: Study, parts: list[Part], drawings: Iterable[Drawing]) -> list[str]:
    """Fill an empty folder, and name its files. provenance.json, which lists them, is the first."""
    record = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "settings": dataclasses.asdict(study.settings),
        "reference": study.design.reference,
        "covariates": list(study.covariates.columns),
        "participant_level": study.provenance,
        "notes": study.notes,
    }
    (folder / "figures").mkdir(parents=True)
    for drawing in drawings:
        (folder / "figures" / f"{drawing.name}.svg").write_bytes(drawing.svg)
        (folder / "figures" / f"{drawing.name}.png").write_bytes(drawing.png)
    for part in parts:
        if isinstance(part, Table):
            _write_table(folder / f"{part.name}.tsv", part.rows)
            write_json(folder / f"{part.name}.json", part.dictionary())
        elif isinstance(part, File) and isinstance(part.content, Image):
            write_image(folder / part.name, part.content)
        elif isinstance(part, File):
            write_json(folder / part.name, part.content)
        elif isinstance(part, Provenance):
            record |= part
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    write_json(folder / "provenance.json", record | {"files": names})
    return ["provenance.json", *names]


def _earlier_files(folder: Path) -> list[Path]:
    """List what an earlier analysis wrote. Before version 0.3, only maps and sets could outlive their run."""
    names = []
    with suppress(OSError, ValueError, KeyError, TypeError):
        names = list(read_json(folder / "provenance.json")["files"])
    return [
        path
        for path in [*folder.glob("*"), *folder.glob("figures/*")]
        if path.relative_to(folder).as_posix() in names or _OF_EARLIER_RELEASES.fullmatch(path.name)
    ]


def _float_cell(value: float) -> str:
    return f"{value + 0.0:.7g}" if math.isfinite(value) else MISSING


def _write_table(path: Path, table: pd.DataFrame) -> None:
    """Write as `write_tsv` does, but format each distinct value once: there may be millions of cells."""
    columns = []
    for name, values in table.items():
        places, distinct = pd.factorize(values, use_na_sentinel=False)
        texts = np.array(
            list(map(_float_cell if values.dtype == float else format_cell, distinct.tolist())), object
        )
        columns.append([format_cell(name), *texts[places]])
    write_text(path, "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True)))
