"""Under [trial], on files: pairing the visits before the stages, and a report that keeps what they found.

A *part* is the baseline alone, or its pair with one follow-up. All that the report needs of a part is kept
in the output folder, by content, so that a later run measures only the parts that are new.
"""

import os
import shutil
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from longhippo.configs.settings import Settings
from longhippo.core.backends import Backend
from longhippo.core.errors import InputError
from longhippo.core.findings import Check, Findings, Volume
from longhippo.core.image import Image, resample
from longhippo.core.structures import Label
from longhippo.interfaces.keys import content_key, person_code_digest
from longhippo.interfaces.report import Report, ReportOutputs, load_results, load_set, publish, write_visit
from longhippo.interfaces.stage import Listing, Stage
from longhippo.interfaces.store import read_record, stored
from longhippo.io.files import read_findings, read_image, read_json, write_findings, write_image, write_json
from longhippo.io.images.nifti import stored_grid
from longhippo.results.derivatives.maps import MapWriter
from longhippo.results.person import Results, Side
from longhippo.results.qc.judge import check_person
from longhippo.results.qc.trial import joined_checks
from longhippo.results.report.pictures import VisitPictures
from longhippo.results.sets import further_sets
from longhippo.results.trial import in_baseline_box, joined
from longhippo.study import Person

FORMAT_VERSION = 1

_EDITED_FOLLOW_UP = (
    "A follow-up's volumes are the baseline's times the change between the two. So a correction of the "
    "follow-up moves the region in which change is measured. To change the volumes, correct the baseline."
)


class PairsOutputs(TypedDict):
    """The inputs of the same names, as a list over the parts of lists over their visits."""

    images: list[list[Path]]
    poses: list[list[Path]]
    ceilings: list[list[Path | None]]
    findings: list[list[Path]]
    edits: list[list[Path | None]]
    t2: list[list[Path | None]]
    t2_findings: list[list[Path | None]]


def pairs(
    *,
    person: Person,
    with_baseline: bool = True,
    images: list[Path],
    poses: list[Path],
    ceilings: list[Path | None],
    findings: list[Path],
    edits: list[Path | None],
    t2: list[Path | None] | None = None,
    t2_findings: list[Path | None] | None = None,
) -> PairsOutputs:
    """Pair the first visit with each of the others, after the first alone if that is to be measured."""
    if len(person.visits) > 1 and not person.ordered:
        raise InputError(
            f"{person.label}: the order of the visits is unknown, so [trial] finds no baseline.\n"
            f"Add acq_time to {person.label}/{person.label}_sessions.tsv, or pass --visit-table."
        )
    parts = [[0]] * with_baseline + [[0, visit] for visit in range(1, len(images))]

    def paired(values: list[Any] | None) -> list[list[Any]]:
        return [[values[visit] if values else None for visit in part] for part in parts]

    return PairsOutputs(
        images=paired(images),
        poses=paired(poses),
        ceilings=paired(ceilings),
        findings=paired(findings),
        edits=paired(edits),
        t2=paired(t2),
        t2_findings=paired(t2_findings),
    )


class Pairs(Listing, function=pairs, publishes=True):
    """Turn lists over a person's visits into lists over the parts."""


@dataclass(frozen=True)
class KeptParts:
    """The folders of the visits' parts. A change to anything that a part rests on gives it another one."""

    person: Person
    output: Path
    settings: Settings
    model: Path | None
    backend: Backend

    def person_of(self, visit: int) -> Person:
        """Give the person as a visit's part sees them."""
        baseline = self.person.visits[0]
        visits = (baseline, self.person.visits[visit]) if visit else (replace(baseline, years=None),)
        return Person(self.person.label, visits)

    def folder(self, visit: int) -> Path:
        """Name the folder of a visit's part."""
        key = content_key(
            person_code_digest(), self.person_of(visit), self.settings, self.backend, model=self.model
        )
        return self.output / ".longhippo" / self.person.label / f"trial-{FORMAT_VERSION}" / key

    def missing(self) -> list[int]:
        """List the visits whose parts are absent or damaged."""
        return [visit for visit in range(len(self.person.visits)) if read_record(self.folder(visit)) is None]


def trial_report(
    *,
    person: Person,
    output: Path | None = None,
    bids_root: Path,
    settings: Settings,
    model: Path | None = None,
    backend: Backend = "cpu",
    measured: list[dict[str, Any]] | None = None,
    measured_visits: list[int] | None = None,
    out_dir: Path | None = None,
) -> ReportOutputs:
    """Keep the parts that were measured now, and replace the person's files by those of all parts."""
    output = output or (out_dir or Path.cwd()) / "derivatives"
    kept = KeptParts(person, output, settings, model, backend)
    visits = range(len(person.visits))
    fresh = dict(zip(visits if measured_visits is None else measured_visits, measured or [], strict=True))

    def keep(visit: int, baseline: Results | None, out_dir: Path) -> dict[str, Any]:
        if visit not in fresh:
            raise InputError(f"{kept.folder(visit)} was damaged or removed during the run.\nRun again.")
        return _keep_part(kept.person_of(visit), fresh[visit], baseline, bids_root, out_dir)

    records = [stored(kept.folder(0), partial(keep, 0, None))]
    baseline = _read_part(kept.person_of(0), records[0], None)
    records += [stored(kept.folder(visit), partial(keep, visit, baseline)) for visit in visits[1:]]
    follow_ups = [_read_part(kept.person_of(visit), records[visit], baseline) for visit in visits[1:]]
    results = joined(person, baseline, follow_ups)
    if any(visit.edit for visit in person.visits[1:]):
        results = replace(results, findings=results.findings + Findings(notes=[_EDITED_FOLLOW_UP]))
    checks = [[Check(**row) for row in read_json(record["checks"])] for record in records]

    def copy_visits(staging: Path) -> tuple[list[VisitPictures], list[Check]]:
        for visit, record in enumerate(records):
            for path in record["maps"]:
                target = staging / os.path.relpath(path, kept.folder(visit) / "maps")
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, target)
        pictures = [VisitPictures.from_json(read_json(record["pictures"])) for record in records]
        return pictures, joined_checks(results, checks)

    return publish(results, copy_visits, output, bids_root, settings, model, backend)


def _keep_part(
    person: Person, files: dict[str, Any], baseline: Results | None, bids_root: Path, folder: Path
) -> dict[str, Any]:
    """Check a part, draw its last visit and write that visit's maps. Of its ROIs, little need be kept."""
    results = load_results(person, **files)
    sides = {"L": files["left"], "R": files["right"]}
    checks = check_person(results, [stored_grid(visit.t1w[0]) for visit in person.visits])
    shown = in_baseline_box(results, baseline.sides) if baseline else results
    frames = {hemi: side.outlines for hemi, side in (baseline or results).sides.items()}
    last = len(person.visits) - 1
    maps = MapWriter(folder / "maps", bids_root, shown)
    pictures = write_visit(maps, last, frames)
    record: dict[str, Any] = {"sides": {}}
    for hemi, side in shown.sides.items():
        if sides[hemi]["posteriors"]:
            move = side.box_from_scan[last] @ results.sides[hemi].scan_from_box(last)
            posteriors = read_image(sides[hemi]["posteriors"][last]).moved(move)
            maps.posteriors(
                last, hemi, resample(posteriors, side.subfields[last].grid) if last else posteriors
            )
        record["sides"][hemi] = _keep_side(side, sides[hemi], folder / hemi)
    record["sets"] = {}
    for measured in results.further:
        name = measured.structure_set.name
        written = {
            hemi: {"findings": write_findings(folder / (hemi or "") / f"{name}.json", findings), "maps": []}
            for hemi, findings in measured.findings.items()
        }
        record["sets"][name] = written.get(None, written)
    return record | {
        "findings": write_findings(folder / "findings.json", results.findings),
        "location": Path(shutil.copyfile(files["location"], folder / "location.json")),
        "checks": write_json(folder / "checks.json", list(map(asdict, checks))),
        "pictures": write_json(folder / "pictures.json", pictures.as_json()),
        "maps": sorted(path for path in (folder / "maps").rglob("*") if path.is_file()),
    }


def _keep_side(side: Side, files: dict[str, Any], folder: Path) -> dict[str, Path]:
    """Keep a pair's Jacobian map, or the baseline's images that place the maps and pictures of all visits."""
    findings = side.findings
    if side.jacobian is not None:
        images = {"jacobian": side.jacobian}
    else:
        images = {"outline": side.outlines[0], "subfields": side.subfields[0], "warp": side.template_warp}
        findings += _region_volumes(read_image(files["regions"]), read_json(files["table"])["regions"])
    return {
        **{name: write_image(folder / f"{name}.nii.gz", image) for name, image in images.items()},
        "labels": write_json(folder / "labels.json", list(map(asdict, side.labels))),
        "findings": write_findings(folder / "findings.json", findings),
    }


def _region_volumes(regions: Image, structures: dict[str, list[int]]) -> Findings:
    """Give the volumes from which `dbm` starts. Its stage measures nothing in a single visit."""
    mm3 = {
        name: np.isin(regions.data, labels).sum() * regions.grid.voxel_mm3
        for name, labels in structures.items()
    }
    return Findings([Volume(0, name, "dbm", float(value)) for name, value in mm3.items()])


def _read_part(person: Person, record: dict[str, Any], baseline: Results | None) -> Results:
    location = read_json(record["location"])
    sides = {}
    for hemi, files in record["sides"].items():
        findings = read_findings(files["findings"])
        if baseline:
            sides[hemi] = replace(
                baseline.sides[hemi], findings=findings, jacobian=read_image(files["jacobian"])
            )
        else:
            sides[hemi] = Side(
                box_from_scan=list(np.array(location["box_from_scan"][hemi])),
                crops=[],
                outlines=[read_image(files["outline"])],
                template_warp=read_image(files["warp"]),
                findings=findings,
                subfields=[read_image(files["subfields"])],
                labels=[Label(**entry) for entry in read_json(files["labels"])],
            )
    head = read_findings(record["findings"])
    poses = np.array(location["scan_from_subject"]) @ np.array(location["subject_from_template"])
    sets = record["sets"]
    further = [
        load_set(known, sets[known.name], person, head) for known in further_sets() if known.name in sets
    ]
    return Results(person, sides, head, list(poses), further)


class TrialReport(Stage, function=trial_report, publishes=True):
    """Write one person's derivatives under [trial], in place of `Report`.

    Parameters
    ----------
    output : the derivatives folder, which keeps the parts; None is one in the node's folder
    settings : all settings
    model : the model folder
    backend : the backend
    measured_visits : the visits whose parts are in `measured`; None is all
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    person : who was scanned when: a `longhippo.study.Person`
    bids_root : the folder that the sources are named relative to
    measured : for each part that is not kept yet, the inputs that `Report` would get of the stages

    Outputs
    -------
    files : all files that were written
    """

    needs = Report.needs
