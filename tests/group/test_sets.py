"""The neighbours at the group level: further series, which change nothing of the hippocampus's."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.group.cohorts import Cohort, draw
from benchmarks.group.studies import write_study
from longhippo.core.structures import Structure, StructureSet
from longhippo.results import sets
from tests.helpers import table

STATISTICS = ("lme", "contrasts", "power", "trial", "summary", "sensitivity")


@pytest.fixture
def study(tmp_path):
    cohorts = [Cohort(people=8, rate=rate, years=3, visits=4) for rate in (-0.5, -4.0)]
    write_study(tmp_path, draw(cohorts, 0), ["CN", "AD"], [("L", "hippocampus", "dbm")])
    return tmp_path / "out"


def add_neighbours(folder):
    """The amygdala follows the hippocampus, and the horn mirrors it."""
    volumes = table(folder / f"{folder.name}_volumes.tsv").query("structure == 'hippocampus'")
    change = table(folder / f"{folder.name}_change.tsv")
    mirrored = {
        "volumes": volumes.assign(volume_mm3=2 * volumes.volume_mm3.iloc[0] - volumes.volume_mm3),
        "change": change.assign(change_pct=-change.change_pct, rate_pct_per_year=-change.rate_pct_per_year),
    }
    for name, rows in (("volumes", volumes), ("change", change)):
        both = pd.concat(
            [rows.assign(structure="amygdala"), mirrored[name].assign(structure="temporal_horn")]
        )
        both.to_csv(folder / f"{folder.name}_desc-neighbours_{name}.tsv", sep="\t", index=False, na_rep="n/a")


def results(study, names):
    return {name: table(study / f"group/{name}.tsv") for name in names}


def test_the_neighbours_change_no_figure_of_the_hippocampus_and_the_horn_is_sized_by_its_growth(study, group):
    people = sorted(study.glob("sub-*"))
    group("--group-column", "dx")
    before = results(study, (*STATISTICS, "volumes", "change"))
    for folder in people:
        add_neighbours(folder)
    with (people[0] / f"{people[0].name}_qc.tsv").open("a") as file:
        file.write("n/a\tL\tneighbours_fit\t0.6\tcheck\n")
    group("--group-column", "dx")
    after = results(study, before)

    for name, rows in before.items():
        kept = after[name][after[name].structure.isin(["hippocampus", "icv"])].reset_index(drop=True)
        pd.testing.assert_frame_equal(kept, rows, check_dtype=False)
    assert len(after["volumes"]) == len(before["volumes"])
    assert set(after["sensitivity"].structure) == {"amygdala", "temporal_horn"}
    rates = after["lme"].query("group == 'AD'").set_index("structure").rate_pct_per_year
    assert rates["amygdala"] < -3 and rates["temporal_horn"] > 3
    sizes = after["power"].set_index("structure").sample_size
    assert sizes["temporal_horn"] == sizes["hippocampus"]
    planned = after["trial"].groupby("structure").sample_size.median()
    assert planned["temporal_horn"] == pytest.approx(planned["hippocampus"], rel=0.3)
    dictionary = json.loads((study / "group/desc-neighbours_volumes.json").read_text())
    assert "temporal_horn" in dictionary["structure"]["Levels"]


def test_whoever_lacks_neighbours_is_named_and_half_of_their_tables_is_damage(study, group):
    old, cut, *others = sorted(study.glob("sub-*"))
    for folder in (cut, *others):
        add_neighbours(folder)
    path = cut / f"{cut.name}_desc-neighbours_volumes.tsv"
    table(path).assign(volume_mm3=np.nan).to_csv(path, sep="\t", index=False, na_rep="n/a")
    said = " ".join(group().split())
    assert f"The results of {old.name} hold no neighbours" in said
    assert f"a structure of {cut.name} could not be measured" in said
    people = table(study / "group/lme.tsv").groupby("structure").n_people.sum()
    assert people["amygdala"] == people["hippocampus"] - 2

    path.unlink()
    assert path.name in group(code=1)


def test_a_further_sets_structure_with_no_side_reaches_the_tables_and_the_page(study, group, monkeypatch):
    pons = Structure("pons", "The pons.", {None: 1}, "#123456", (1, 1e6), (-10, 10))
    stem = StructureSet("stem", "Brainstem", "The brainstem.", (pons,), family="stem", stage="Stem")
    monkeypatch.setattr(sets, "STRUCTURE_SETS", [*sets.STRUCTURE_SETS, stem])
    for path in [*study.glob("sub-*/*_volumes.tsv"), *study.glob("sub-*/*_change.tsv")]:
        rows = table(path).query("structure == 'hippocampus'").assign(hemi="n/a", structure="pons")
        rows.to_csv(path.with_name(path.name.replace("_", "_desc-stem_")), sep="\t", index=False)
    group("--group-column", "dx", figures=True)
    rates = table(study / "group/lme.tsv").query("group == 'AD'").set_index("structure")
    assert rates.rate_pct_per_year["pons"] == rates.rate_pct_per_year["hippocampus"]
    assert pd.isna(rates.hemi["pons"])
    assert "pons_dbm" in table(study / "group/volumes_wide.tsv")
    page = (study / "group.html").read_text()
    assert "<td>pons</td>" in page and 'alt="Brainstem: each' in page
