"""Small made-up BIDS data sets, for tests that read headers and tables alone."""

import json
import re

import nibabel as nib
import numpy as np

from longhippo.io.study.bids import read_study


def scan(shape=(64, 64, 64), voxel_mm=(2, 2, 2)):
    """A function that writes an image of that geometry."""

    def write(path):
        nib.Nifti1Image(np.ones(shape, np.uint8), np.diag([*voxel_mm, 1])).to_filename(path)

    return write


def write_study(root, files):
    """Each value is text, a dict for JSON, a list of rows for a TSV, or a function that writes the file."""
    for name, content in {"dataset_description.json": {}, **files}.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if callable(content):
            content(path)
        elif isinstance(content, dict):
            path.write_text(json.dumps(content))
        elif isinstance(content, list):
            path.write_text("".join("\t".join(map(str, row)) + "\n" for row in content))
        else:
            path.write_text(content)
    return root


def anat(visit, ending="T1w.nii.gz", person="sub-01"):
    return f"{person}/ses-{visit}/anat/{person}_ses-{visit}_{ending}"


def visits(*labels, ending="T1w.nii.gz", person="sub-01"):
    return {anat(label, ending, person): scan() for label in labels}


def sessions_tsv(labels, person="sub-01", **columns):
    rows = zip((f"ses-{label}" for label in labels), *columns.values(), strict=True)
    return {f"{person}/{person}_sessions.tsv": [("session_id", *columns), *rows]}


def scans_tsv(times, person="sub-01"):
    return {
        f"{person}/ses-{label}/{person}_ses-{label}_scans.tsv": [
            ("filename", "acq_time"),
            (f"anat/{person}_ses-{label}_T1w.nii.gz", time),
        ]
        for label, time in times.items()
    }


def read(root, files, **options):
    """Write and read a data set. Each option is the content of the file that it takes."""
    write_study(root, files | {f"code/{name}": content for name, content in options.items()})
    return read_study(root, **{name: root / "code" / name for name in options})


def said(study):
    return "\n".join(problem.message for problem in study.problems)


def years(study, person=0):
    """Each visit's time by its bare label, in the order of the visits."""
    return {visit.session[4:]: visit.years for visit in study.people[person].visits}


def used(study, person=0):
    """What follows the session in the name of each visit's T1w files."""
    return {
        visit.session[4:]: [re.sub(r"^[^_]+_[^_]+_|\.nii\.gz$", "", path.name) for path in visit.t1w]
        for visit in study.people[person].visits
    }
