"""Stage 9 on files: a person's tables, label maps, checks and page."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from longhippo.configs.settings import Settings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.findings import Check, Findings
from longhippo.core.image import Image
from longhippo.core.structures import Hemi, Label, StructureSet
from longhippo.interfaces.keys import person_code_digest
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_findings, read_image, read_json, write_json, write_text
from longhippo.io.images.nifti import load_scan, stored_grid
from longhippo.results.derivatives.dataset import describe_dataset
from longhippo.results.derivatives.folder import edited_in_place, person_file, replacing_person, rescued_path
from longhippo.results.derivatives.maps import MapWriter
from longhippo.results.derivatives.provenance import provenance
from longhippo.results.derivatives.revisions import record_revision
from longhippo.results.derivatives.tables import write_tables
from longhippo.results.person import Results, SetResults, Side, geometry_errors_pct
from longhippo.results.qc.judge import check_person
from longhippo.results.qc.rules import RULES, describe_metrics
from longhippo.results.report.person import person_page
from longhippo.results.report.pictures import VisitPictures, hippocampi_in_head, set_tiles, side_tiles
from longhippo.results.sets import further_sets
from longhippo.study import Person


class ReportOutputs(TypedDict):
    """What `Report` hands on; its docstring describes each output."""

    files: list[Path]


def report(
    *,
    person: Person,
    output: Path | None = None,
    bids_root: Path,
    settings: Settings,
    model: Path | None = None,
    backend: Backend = "cpu",
    visit_findings: list[Path],
    t2_findings: list[Path | None] | None = None,
    person_findings: list[Path],
    location: Path,
    left: dict[str, Any],
    right: dict[str, Any],
    sets: dict[str, Any] | None = None,
    out_dir: Path | None = None,
) -> ReportOutputs:
    """Replace all of the person's files under `output`, which by default lies in `out_dir`."""
    output = output or (out_dir or Path.cwd()) / "derivatives"
    results = load_results(person, visit_findings, t2_findings, person_findings, location, left, right, sets)
    frames = {hemi: side.outlines for hemi, side in results.sides.items()}

    def write_visits(staging: Path) -> tuple[list[VisitPictures], list[Check]]:
        maps = MapWriter(staging, bids_root, results)

        def write(visit: int) -> VisitPictures:
            for hemi, files in (("L", left), ("R", right)):
                if files["posteriors"]:
                    maps.posteriors(visit, hemi, read_image(files["posteriors"][visit]))
                if files["weights"]:
                    maps.filter_weights(visit, hemi, read_image(files["weights"][visit]))
            return write_visit(maps, visit, frames)

        pictures = parallel_map(write, range(len(person.visits)))
        return pictures, check_person(results, [stored_grid(visit.t1w[0]) for visit in person.visits])

    return publish(results, write_visits, output, bids_root, settings, model, backend)


def write_visit(maps: MapWriter, visit: int, frames: Mapping[str, Sequence[Image]]) -> VisitPictures:
    """Write a visit's label maps, and draw them. Each side's slices are placed around its `frames`."""
    results = maps.results
    scan = load_scan(results.person.visits[visit].t1w[0])
    hippocampi = maps.hippocampus(visit, scan.stored)
    sides = {}
    for hemi, side in results.sides.items():
        if side.subfields:
            maps.subfields(visit, hemi)
        sides[hemi] = side_tiles(hemi, side, visit, frames[hemi])
    sets = {}
    for measured in results.further:
        labels = maps.further_set(measured, visit, hippocampi)
        sets[measured.structure_set.name] = set_tiles(results, measured, visit, scan.image, labels)
    return VisitPictures(
        hippocampi_in_head(scan.image, hippocampi, results.scan_from_template[visit]), sides, sets
    )


def publish(
    results: Results,
    write_visits: Callable[[Path], tuple[list[VisitPictures], list[Check]]],
    output: Path,
    bids_root: Path,
    settings: Settings,
    model: Path | None,
    backend: Backend,
) -> ReportOutputs:
    """Replace the person's files. `write_visits` puts the visits' maps into a folder, and checks them."""
    person = results.person
    results = replace(results, findings=results.findings + _rescue_notes(output, person))
    record = provenance(results, bids_root, settings, model, backend, person_code_digest(), checked=RULES)
    describe_dataset(output, bids_root)
    with replacing_person(output, person.label) as staging:
        pictures, checks = write_visits(staging)
        maps = MapWriter(staging, bids_root, results)
        maps.jacobians()
        maps.color_tables()
        write_tables(staging, results, checks, describe_metrics())
        write_json(person_file(staging, person, "provenance.json"), record)
        revisions = record_revision(output, staging, person.label)
        write_text(
            staging / f"{person.label}.html", person_page(results, checks, pictures, record, revisions)
        )
        written = sorted(output / path.relative_to(staging) for path in staging.rglob("*") if path.is_file())
    return ReportOutputs(files=written)


def load_results(
    person: Person,
    visit_findings: Sequence[Path],
    t2_findings: Sequence[Path | None] | None,
    person_findings: Sequence[Path],
    location: Path,
    left: dict[str, Any],
    right: dict[str, Any],
    sets: Mapping[str, Any] | None,
) -> Results:
    """Read what the stages wrote for one person."""
    head = Findings()
    for visit, path in [*enumerate(visit_findings), *enumerate(t2_findings or [])]:
        if path:
            head += read_findings(path).of_visit(visit)
    head = sum(map(read_findings, person_findings), head)
    place = read_json(location)
    sides = {"L": left, "R": right}
    loaded = {
        hemi: _load_side(files, list(np.array(place["box_from_scan"][hemi])), person.ordered)
        for hemi, files in sides.items()
    }
    scan_from_template = np.array(place["scan_from_subject"]) @ np.array(place["subject_from_template"])
    sets = sets or _sets_among(sides)
    further = [
        load_set(known, sets[known.name], person, head) for known in further_sets() if known.name in sets
    ]
    return Results(person, loaded, head, list(scan_from_template), further)


def load_set(
    structure_set: StructureSet, files: dict[str, Any], person: Person, head: Findings
) -> SetResults:
    """Read what the stage of a further set wrote."""
    parts: dict[Hemi, dict[str, Any]] = dict(files.items()) if structure_set.in_boxes else {None: files}
    return SetResults(
        structure_set,
        person,
        findings={hemi: read_findings(part["findings"]) for hemi, part in parts.items()},
        maps={hemi: [read_image(path) for path in part["maps"]] for hemi, part in parts.items()},
        geometry_errors_pct=geometry_errors_pct(head) if structure_set.in_boxes else {},
    )


def _sets_among(sides: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Find the set that programs written for version 0.2 pass among each side's files."""
    given = {
        hemi: {"maps": files["neighbours"], "findings": files["neighbour_findings"]}
        for hemi, files in sides.items()
        if files.get("neighbours")
    }
    return {"neighbours": given} if given else {}


def _load_side(files: dict[str, Any], box_from_scan: list[Array], ordered: bool) -> Side:
    table = read_json(files["table"])["labels"] if files["labels"] else []
    return Side(
        box_from_scan=box_from_scan,
        crops=[read_image(path) for path in files["crops"]],
        outlines=[read_image(path) for path in files["outlines"]],
        template_warp=read_image(files["template_warp"]),
        findings=sum(map(read_findings, files["findings"]), Findings()),
        subfields=[read_image(path) for path in files["labels"]],
        labels=[Label(entry["index"], entry["name"], entry["color"]) for entry in table],
        jacobian=read_image(files["jacobian"]) if files["jacobian"] and ordered else None,
    )


def _rescue_notes(output: Path, person: Person) -> Findings:
    folders = {path: rescued_path(output, path).parent for path in edited_in_place(output, person.label)}
    return Findings(
        notes=[
            f"{path.name} had been edited in the output folder, and is now replaced. "
            f"The edit is kept in {folder.relative_to(output)}: pass that folder to --edits to use it."
            for path, folder in folders.items()
        ]
    )


class Report(Stage, function=report, publishes=True):
    """Write one person's tables, label maps, quality checks and page.

    Parameters
    ----------
    output : the derivatives folder; None is one in the node's folder
    settings : all settings, for the provenance and the methods text
    model : the model folder, for the provenance
    backend : the backend, for the provenance
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    person : who was scanned when: a `longhippo.study.Person`
    bids_root : the folder that the sources are named relative to
    visit_findings : each visit's findings, from `Prepare`
    t2_findings : optional: each visit's findings, from `Coregister`
    person_findings : the findings of `Align` and `Locate`
    location : the ROIs' transforms, from `Locate`
    left : the left side's files by name: crops, outlines, template_warp, labels, table, posteriors, weights,
        jacobian and findings
    right : the same of the right side
    sets : optional: for each further set of structures, by name, its stage's `maps` and `findings`; under L
        and R if the stage runs for each side

    Outputs
    -------
    files : all files that were written
    """

    needs = Needs(2.5, 0.5, gb_per_visit=0.02, gb_per_megavoxel=0.01, threads=2)
