"""A run that changes a person's numbers keeps the earlier ones, and says what moved and why."""

import json
import shutil
from types import SimpleNamespace

import pytest

from longhippo.results.derivatives.causes import causes_between
from longhippo.results.derivatives.folder import remove_person, replacing_person
from longhippo.results.derivatives.moves import compare_tables
from longhippo.results.derivatives.revisions import read_revisions, record_revision
from longhippo.results.report.page import environment
from tests.helpers import ROOT

RELEASED = ROOT / "tests/fixtures/format-1/derivatives"


def tables(volumes=(4000, 3900), change=-2.5):
    span = len(volumes) - 1
    rows = [f"ses-{n + 1}\t{n}\tL\thippocampus\tolm-acm\t{mm3}\n" for n, mm3 in enumerate(volumes)]
    fit = [span, change, change / span, change - 1, change + 1, (change - 1) / span, (change + 1) / span]
    header = "span_years change_pct rate_pct_per_year change_low change_high rate_low rate_high"
    return {
        "volumes": "".join(["session_id\tyears\themi\tstructure\tmethod\tvolume_mm3\n", *rows]).encode(),
        "change": f"hemi structure method {header}\nL hippocampus dbm {' '.join(map(str, fit))}\n".replace(
            " ", "\t"
        ).encode(),
    }


def visit(number, **more):
    scan = f"bids:raw:sub-01/{number}.nii"
    return {
        "session_id": f"ses-{number}",
        "years": number - 1,
        "t1w": [scan],
        "t2w": None,
        "edit": None,
    } | more


def record(**more):
    usual = {"version": "0.3.0", "settings": {"mesh": {"rounds": 2}}, "model": {"mesh": "a"}}
    return json.dumps(usual | {"visits": [visit(1), visit(2)], "sha256": {"1.nii": "a"}} | more).encode()


def publish(output, content, provenance=None, label="sub-01", then=lambda: None):
    with replacing_person(output, label) as staging:
        (staging / label).mkdir(parents=True)
        for name, text in content.items():
            (staging / label / f"{label}_{name}.tsv").write_bytes(text)
        (staging / label / f"{label}_provenance.json").write_bytes(provenance or record())
        revisions = record_revision(output, staging, label)
        then()
    assert revisions == read_revisions(output, label)
    return revisions


def kept_volumes(output):
    return [path.read_bytes() for path in sorted(output.glob("revisions/*/*_volumes_v*.tsv"))]


def test_every_version_is_kept_and_a_run_that_changes_nothing_adds_none(tmp_path):
    first = tables()
    second = tables((4010, 3900))
    assert publish(tmp_path, first) == publish(tmp_path, first) == []
    assert not (tmp_path / "revisions").exists()
    told = publish(tmp_path, second)
    assert publish(tmp_path, second, record(version="0.3.1")) == told
    assert [revision.version for revision in publish(tmp_path, first)] == [2, 1]
    assert kept_volumes(tmp_path) == [first["volumes"], second["volumes"]]
    assert len(list(tmp_path.rglob("*_volumes.tsv"))) == 1


@pytest.mark.parametrize(
    ("later", "beyond"),
    [
        (tables((4070, 3900), -3.4), []),
        (tables((4090, 3900)), ["volume_mm3"]),
        (tables(change=-3.6), ["change_pct", "rate_pct_per_year"]),
        (tables((4000, 3900, 3800), -5.2), []),
        (tables((4000, 3900, 3600), -10), ["rate_pct_per_year"]),
    ],
)
def test_only_a_move_beyond_the_error_is_large_and_a_longer_follow_up_is_none(later, beyond):
    moves, gone = compare_tables(tables(), later)
    assert moves
    assert not gone
    assert sorted(move.column for move in moves if move.in_errors > 1) == beyond


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"visits": [visit(1), visit(2), visit(3)]}, "ses-3 added"),
        ({"visits": [visit(2, years=0)]}, "ses-1 left out"),
        ({"visits": [visit(1), visit(2, years=1.5)]}, "other visit times"),
        ({"visits": [visit(1, edit="file:///e.nii"), visit(2)]}, "a correction by hand of ses-1"),
        ({"sha256": {"1.nii": "b"}}, "other scans at ses-1"),
        ({"settings": {"mesh": {"rounds": 3, "new": 1}}}, "settings: mesh.rounds from 2 to 3"),
        ({"model": {"mesh": "b"}}, "another model for mesh"),
        ({"version": "0.4.0", "code_digest": "b"}, "longhippo 0.4.0 in place of 0.3.0"),
        ({"code_digest": "b"}, "another build of longhippo 0.3.0"),
    ],
)
def test_each_cause_is_named_alone(change, cause):
    assert causes_between(record(), record(**change)) == [cause]


def test_under_trial_any_move_of_a_visit_is_a_warning(tmp_path):
    trial = record(settings={"trial": {"enabled": True}})
    publish(tmp_path, tables(), trial)
    longer = publish(tmp_path, tables((4000, 3900, 3800), -5.2), trial)[0]
    assert not longer.is_warning
    assert longer.extent.startswith("No visit's volume or change from baseline moved.")
    preset_forgotten = publish(tmp_path, tables((4001, 3900, 3800), -5.2))[0]
    assert preset_forgotten.is_warning
    assert not preset_forgotten.beyond_error


def test_numbers_that_a_failure_withdrew_are_still_the_earlier_ones(tmp_path):
    publish(tmp_path, tables())
    remove_person(tmp_path, "sub-01")
    remove_person(tmp_path, "sub-01")
    assert publish(tmp_path, tables()) == []
    remove_person(tmp_path, "sub-01")
    (revision,) = publish(tmp_path, tables((3000, 3900)))
    assert [(move.before, move.after) for move in revision.beyond_error] == [(4000, 3000)]
    assert kept_volumes(tmp_path) == [tables()["volumes"]]


def test_a_revision_that_was_never_published_is_not_told(tmp_path):
    publish(tmp_path, tables())
    with pytest.raises(ZeroDivisionError):
        publish(tmp_path, tables((3000, 3900)), then=lambda: 1 / 0)
    assert publish(tmp_path, tables()) == []
    (revision,) = publish(tmp_path, tables((4001, 3900)))
    assert [move.after for move in revision.moves] == [4001]


def test_damaged_results_are_kept_and_stop_nothing(tmp_path):
    damaged = {"volumes": tables()["volumes"][:-14], "change": b"\xff\0"}
    publish(tmp_path, damaged, b"{")
    (revision,) = publish(tmp_path, tables((4001, 3900)))
    assert "damaged" in revision.causes[0]
    assert kept_volumes(tmp_path) == [damaged["volumes"]]


def test_the_first_release_is_understood_and_the_page_warns(tmp_path):
    folder = shutil.copytree(RELEASED / "sub-sim2", tmp_path / "sub-sim2")
    content = {name: (folder / f"sub-sim2_{name}.tsv").read_bytes() for name in ("volumes", "change", "qc")}
    content["volumes"] = content["volumes"].replace(b"3864.567", b"3500")
    provenance = (folder / "sub-sim2_provenance.json").read_bytes().replace(b'"0.1.0"', b'"<0.3>"')
    revisions = publish(tmp_path, content, provenance, "sub-sim2")
    template = environment().get_template("person-revisions.html")
    page = template.render(revisions=revisions, person=SimpleNamespace(label="sub-sim2"))
    for words in ("Warning", "&lt;0.3&gt; in place of 0.1.0", "3865 to 3500 mm³ (−9.43%)", "1 number moved"):
        assert words in page
