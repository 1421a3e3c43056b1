"""The BIDS App as other tools call it and read it: flags, the descriptor, the lock file, the validator."""

import configparser
import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from pathspec import GitIgnoreSpec

from longhippo.cli.boutiques import descriptor
from longhippo.cli.main import main
from longhippo.cli.parser import build_parser
from longhippo.results.derivatives.dataset import IGNORED, describe_dataset
from tests.helpers import ROOT
from tests.studies import visits, write_study


def installed(command, *words):
    program = Path(sys.executable).with_name(command)
    return subprocess.run([program, *words], capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize(
    ("words", "unused"),
    [
        ("participant --skip_bids_validator --skip-bids-validation --nprocs 1", []),
        ("participant --group_column=sex --keep-failed", ["--group-column", "--keep-failed"]),
        ("participant --group-column sex --job-array jobs.sh", []),
        ("group --skip-bids-validator --participant-label 01 --reference a", []),
        ("group --visit-table t --engine nipype -w scratch", ["--visit-table", "--engine", "-w"]),
    ],
)
def test_a_flag_that_the_level_does_not_use_says_so(tmp_path, capsys, words, unused):
    write_study(tmp_path / "bids", visits("M00"))
    main([str(tmp_path / "bids"), str(tmp_path / "out"), *words.split(), "--dry-run"])
    assert re.findall(r"level does not use (\S+)\.", capsys.readouterr().err) == unused


def test_the_descriptor_is_valid_and_current():
    assert json.loads((ROOT / "boutiques.json").read_text()) == descriptor(), "run `make descriptor`"
    assert installed("bosh", "validate", ROOT / "boutiques.json").stdout.strip() == "OK"


def test_every_input_of_the_descriptor_reaches_the_parser(tmp_path):
    examples = {"Flag": True, "Number": 2, "File": "a file", "String": "2"}
    invocation = {}
    for entry in descriptor()["inputs"]:
        value = entry.get("value-choices", [examples[entry["type"]]])[-1]
        invocation[entry["id"]] = [value, value] if entry.get("list") else value
    invocation["sbatch_args"] = "--qos=long"
    (tmp_path / "invocation.json").write_text(json.dumps(invocation))
    printed = installed(
        "bosh", "exec", "simulate", ROOT / "boutiques.json", "-i", tmp_path / "invocation.json"
    )
    command = shlex.split(printed.stdout.strip().splitlines()[-1])
    parser = build_parser()
    args = parser.parse_args(command[1:])
    assert (args.bids, args.participant_label, args.sbatch_args) == (Path("a file"), ["2", "2"], "--qos=long")
    assert [name for name, value in vars(args).items() if value is None or value is False] == []


def test_the_lock_file_meets_every_requirement_and_names_no_index():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    lock = (ROOT / "requirements.lock").read_text()
    pinned = dict(re.findall(r"^([\w-]+)==(\S+)", lock, re.MULTILINE))
    for requirement in map(Requirement, setup["options"]["install_requires"].strip().splitlines()):
        assert requirement.specifier, f"{requirement.name} has no lower bound"
        assert pinned[requirement.name.lower()] in requirement.specifier, "run `make lock`"
    assert "://" not in lock


def validate(folder):
    report = json.loads(installed("bids-validator-deno", folder, "--json").stdout)
    assert report["summary"]["totalFiles"] > 10
    return report["issues"]["issues"]


def errors(issues):
    return [issue for issue in issues if issue["severity"] == "error"]


def test_the_simulated_study_is_valid(demo):
    assert errors(validate(demo / "simulated")) == []


def test_the_results_are_valid_and_only_lack_authors(demo):
    assert {issue["code"] for issue in validate(demo / "results")} <= {"TOO_FEW_AUTHORS"}


def test_only_what_the_schema_cannot_name_is_ignored(demo, tmp_path):
    output = shutil.copytree(demo / "results", tmp_path / "out", ignore=shutil.ignore_patterns(".*"))
    files = [path.relative_to(output).as_posix() for path in output.glob("sub-*/**/*.*")]
    refused = {issue["location"].lstrip("/") for issue in errors(validate(output))}
    hidden = set(GitIgnoreSpec.from_lines(IGNORED).match_files(files))
    assert hidden == refused & set(files)
    manual = (ROOT / "docs/outputs.md").read_text()
    assert [pattern for pattern in IGNORED if f"`{pattern}`" not in manual] == []


def test_ignored_images_have_valid_metadata(demo, tmp_path):
    """Under names that BIDS has, the validator checks their sidecars too."""
    output = shutil.copytree(demo / "results", tmp_path / "out")
    for path in list(output.glob("sub-*/**/*_hemi-L_*")):
        name = (
            path.name.replace("_hemi-L", "").replace("_statmap", "_T1w").replace("seg-subfields", "seg-left")
        )
        shutil.copyfile(path, path.with_name(name.replace("desc-hippocampus", "desc-left")))
    assert errors(validate(output)) == []
    references = {json.loads(path.read_text())["SpatialReference"] for path in output.glob("**/anat/*.json")}
    assert {reference.partition(":")[0] for reference in references} == {"bids", "https"}


def test_the_users_readme_and_ignored_files_stay(tmp_path):
    write_study(tmp_path / "bids", {})
    (tmp_path / "README").write_text("mine")
    (tmp_path / ".bidsignore").write_text("*_hemi-*\nnotes.txt\n")
    describe_dataset(tmp_path, tmp_path / "bids")
    assert [path.read_text() for path in tmp_path.glob("README*")] == ["mine"]
    assert (tmp_path / ".bidsignore").read_text().split() == [*IGNORED, "notes.txt"]
