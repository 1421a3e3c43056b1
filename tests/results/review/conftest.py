import json
import re

import pytest

from longhippo.cli.review import refresh_review
from tests.results.review.browser import Browser
from tests.studies import anat, scan, sessions_tsv, write_study

# In the order of review, which is not that of their labels.
STATUSES = {"sub-03": "fail", "sub-01": "check", "sub-02": "pass"}
REASON = "The scan is <b>noisy</b></script>."
RUNS = [anat(2, f"run-{run}_T1w.nii.gz", "sub-01") for run in (1, 2)]


def copy_person(real_output, output, label, status="pass"):
    """Give `label` the real person's tables and report, with one more check."""
    (output / label).mkdir(parents=True)
    for ending in ("volumes.tsv", "change.tsv", "qc.tsv", "provenance.json"):
        text = (real_output / "sub-1018" / f"sub-1018_{ending}").read_text()
        (output / label / f"{label}_{ending}").write_text(text.replace("sub-1018", label))
    (output / f"{label}.html").write_text((real_output / "sub-1018.html").read_text())
    with (output / label / f"{label}_qc.tsv").open("a") as file:
        file.write(f"ses-2\tL\tnoise\t0.2\t{status}\t{REASON}\n")


def edit_visits(output, label, edit):
    path = output / label / f"{label}_provenance.json"
    record = json.loads(path.read_text())
    edit(record["visits"])
    path.write_text(json.dumps(record))


def reprocess(output, label):
    """Change a number in a person's tables, as a run with other settings would."""
    path = output / label / f"{label}_volumes.tsv"
    path.write_text(re.sub(r"(\ticv\t\w+\t).*", r"\g<1>1500000", path.read_text()))


@pytest.fixture
def bids(tmp_path):
    """Three people with two visits. One visit of sub-01 has two runs."""
    files = {anat(visit, person=label): scan() for label in STATUSES for visit in (1, 2)}
    del files[anat(2)]
    files |= dict.fromkeys(RUNS, scan())
    for label in STATUSES:
        files |= sessions_tsv((1, 2), label, acq_time=("2020-01-01", "2020-01-03"))
    return write_study(tmp_path / "bids", files)


@pytest.fixture
def output(real_output, tmp_path):
    """Their results, with a review page, in a folder whose name has to be quoted in a URL."""
    folder = tmp_path / "résultats #1 100%"
    for label, status in STATUSES.items():
        copy_person(real_output, folder, label, status)
    edit_visits(folder, "sub-01", lambda visits: visits[1].update(t1w=[f"bids:raw:{run}" for run in RUNS]))
    refresh_review(folder)
    return folder


@pytest.fixture(scope="session")
def _one_browser(chromium, tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.close()


@pytest.fixture
def browser(_one_browser):
    """All tests share its storage, as a user's studies do. None may cause an uncaught error."""
    _one_browser.faults.clear()
    _one_browser.frames.clear()
    yield _one_browser
    assert _one_browser.faults == []
