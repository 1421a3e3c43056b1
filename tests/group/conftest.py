import pytest

from benchmarks.group.cohorts import Cohort, draw
from benchmarks.group.studies import write_study
from longhippo.cli.main import main
from longhippo.group import analyses
from tests.helpers import table

SERIES = [(hemi, name, "dbm") for hemi in "LR" for name in ("hippocampus", "CA1")]


@pytest.fixture
def study(tmp_path):
    cohorts = [Cohort(people=8, rate=rate, years=3, visits=4) for rate in (-0.5, -4.0)]
    write_study(tmp_path, draw(cohorts, 0), ["CN", "AD"], SERIES)
    return tmp_path


@pytest.fixture
def group(tmp_path, capsys, monkeypatch):
    """Runs the group level on tmp_path, and returns what it printed. `only` names the statistics to make."""

    def run(*words, code=0, figures=False, only=""):
        with monkeypatch.context() as patch:
            if only:
                patch.setattr(
                    "longhippo.cli.group.ANALYSES", [getattr(analyses, name).analyse for name in only.split()]
                )
            if not figures:
                patch.setattr("longhippo.group.report.writing.draw", lambda _: {})
            assert main([str(tmp_path / "bids"), str(tmp_path / "out"), "group", *map(str, words)]) == code
        return "".join(capsys.readouterr())

    return run


@pytest.fixture
def result(tmp_path):
    """Reads a table's rows of the whole hippocampus on one side, by default both together."""

    def read(name, hemi="LR"):
        rows = table(tmp_path / f"out/group/{name}.tsv")
        return rows[(rows.hemi == hemi) & (rows.structure == "hippocampus")]

    return read


@pytest.fixture
def participants(tmp_path):
    """Sets or drops (with None) columns of participants.tsv, as `DataFrame.assign` does."""

    def change(**columns):
        path = tmp_path / "bids/participants.tsv"
        rows = table(path).assign(**columns)
        rows = rows.drop(columns=[name for name, value in columns.items() if value is None])
        rows.to_csv(path, sep="\t", index=False, na_rep="n/a")
        return rows

    return change
