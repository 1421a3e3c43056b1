"""One study from its first delivery to a last run with no flags."""

import shutil

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from longhippo.cli.main import main
from longhippo.io.study.marks import Mark, write_marks
from longhippo.results.derivatives.revisions import read_revisions
from longhippo.results.review.entries import results_checksum
from longhippo.results.review.page import study_id
from tests.helpers import QUICK, make_bids, table, whole
from tests.studies import anat

PERSON = "sub-1018"
EDIT = f"{PERSON}_ses-1_seg-hippocampus_dseg.nii.gz"


class Study:
    """Runs the levels, and remembers every version of the tables that was there to be delivered."""

    def __init__(self, folder, config, capsys):
        self.folder = folder
        self.bids = folder / "bids"
        self.out = folder / "out"
        self.delivered = []
        self._config = config
        self._capsys = capsys

    def run(self, level, *words, code=0):
        resources = ["--plugin", "Linear", "--nprocs", 1] if level == "participant" else []
        words = [self.bids, self.out, level, "--config", self._config, *resources, *words]
        assert main(list(map(str, words))) == code
        tables = {path.stem: path.read_bytes() for path in (self.out / PERSON).glob("*.tsv")}
        if tables not in self.delivered[-1:]:
            self.delivered.append(tables)
        return "".join(self._capsys.readouterr())

    def table(self, name):
        return table(self.out / PERSON / f"{PERSON}_{name}.tsv")

    def review(self, reviewer, hour, *verdicts):
        time = f"2026-01-01T{hour}:00:00.000Z"
        seen = results_checksum(self.out, PERSON)
        marks = []
        for person, visit, verdict, comment in verdicts:
            target = (f"ses-{visit}", verdict, (anat(visit, person=person),)) if visit else ("", verdict, ())
            marks.append(
                Mark(person, *target, seen, comment, reviewer, time, time, reviewer, study_id(self.out))
            )
        return write_marks(self.folder / f"{reviewer}-{hour}.tsv", marks)


def rows_by_visit(tables):
    """The lines of the volume and from-baseline tables."""
    names = [name for name in tables if name.endswith(("volumes", "frombaseline_change"))]
    return {(name, line) for name in names for line in tables[name].splitlines()}


def erase_a_layer(source, folder):
    image = nib.load(source)
    data = np.asarray(image.dataobj).copy()
    data[(data == 17) & ~ndimage.binary_erosion(data == 17, np.ones((1, 1, 2)))] = 0
    folder.mkdir()
    nib.Nifti1Image(data, image.affine).to_filename(folder / source.name)
    return np.sum(data == 17) * np.prod(image.header.get_zooms())


def softened(source):
    image = nib.load(source)
    return nib.Nifti1Image(
        ndimage.gaussian_filter(image.get_fdata(dtype="f4"), 0.8), image.affine
    ).to_filename


@pytest.mark.parametrize("preset", ["default", "trial"])
def test_a_study_loses_no_decision_and_no_number(preset, data_dir, tmp_path, capsys):
    config = tmp_path / "settings.toml"
    config.write_text(('extends = "trial"\n' if preset == "trial" else "") + QUICK)
    study = Study(tmp_path, config, capsys)
    scans = {n: data_dir / "bids-rescan" / anat(n, person=PERSON) for n in (1, 2)}
    make_bids(study.bids, {f"{PERSON}/ses-{n}": path for n, path in scans.items()})
    times = study.bids / PERSON / f"{PERSON}_sessions.tsv"
    times.write_text("session_id\tacq_time\nses-1\t2020-01-01\nses-2\t2021-01-01\n")
    assert "revised" not in study.run("participant")
    automatic = study.table("volumes")

    # Two reviewers, of whom one rejects the only scan of a second person.
    make_bids(study.bids, {"sub-02/ses-1": scans[1]})
    ana = study.review("Ana", 10, (PERSON, None, "good", ""), ("sub-02", 1, "bad", "wrong patient"))
    ben = study.review("Ben", 11, (PERSON, None, "good", "left border is generous"))
    edited_mm3 = erase_a_layer(study.out / PERSON / "ses-1/anat" / EDIT, tmp_path / "edits")
    told = study.run(
        "participant", "--exclude-scans", ana, "--exclude-scans", ben, "--edits", tmp_path / "edits"
    )
    assert f"warning: {PERSON} is revised. Cause: a correction by hand of ses-1." in told
    assert "prepare done" not in told
    edited = study.table("volumes")
    assert edited.query("hemi == 'R'").equals(automatic.query("hemi == 'R'"))
    assert whole(edited, "mesh").volume_mm3.iloc[0] < 0.95 * whole(automatic, "mesh").volume_mm3.iloc[0]
    assert whole(study.table("change"), "olm-acm").change_pct.abs().max() < 3
    shutil.rmtree(tmp_path / "edits")

    make_bids(study.bids, {f"{PERSON}/ses-3": softened(scans[2])})
    times.write_text(times.read_text() + "ses-3\t2022-01-01\n")
    assert "Cause: ses-3 added." in study.run("participant")
    assert whole(study.table("volumes"), "olm-acm").volume_mm3.iloc[0] == pytest.approx(edited_mm3, rel=0.015)

    study.run("group", "--exclude", study.review("Ben", 12, (PERSON, 2, "bad", "ghosting")), code=18)
    assert "Cause: ses-2 left out." in study.run("participant")

    page = (study.out / f"{PERSON}.html").read_text()
    told = study.run("participant")
    for words in ("up to date", EDIT, "ghosting", "wrong patient", "An earlier run revised"):
        assert words in told
    assert (study.out / f"{PERSON}.html").read_text() == page
    assert "corrected by hand" in page
    assert all(cause in page for cause in ("a correction by hand of ses-1", "ses-3 added", "ses-2 left out"))
    volumes = whole(study.table("volumes"), "olm-acm")
    assert set(volumes.session_id) == {"ses-1", "ses-3"}
    assert volumes.volume_mm3.iloc[0] == pytest.approx(edited_mm3, rel=0.015)
    study.run("group")
    for name in ("group.html", "group/people.tsv"):
        assert all(reason in (study.out / name).read_text() for reason in ("ghosting", "wrong patient"))

    assert len(study.delivered) == 1 + len(read_revisions(study.out, PERSON)) == 4
    for version, tables in enumerate(study.delivered[:-1], 1):
        kept = study.out / "revisions" / PERSON
        for name in (name for name in tables if name.endswith(("volumes", "change", "qc"))):
            assert (kept / f"{name}_v{version}.tsv").read_bytes() == tables[name]
    _, two_visits, three_visits, without_second = map(rows_by_visit, study.delivered)
    assert (two_visits < three_visits and without_second < three_visits) == (preset == "trial")
