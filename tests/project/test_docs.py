"""Runs the manual: each page's `sh` and `python` blocks, in order, among the files that they name."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from docs import build
from tests.helpers import QUICK, ROOT, longhippo, make_bids

PAGES = {str(path.relative_to(ROOT)).removeprefix("docs/"): path for path in build.files(*build.PAGES)}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def desk(once, rescan):
    def fill(folder):
        make_bids(folder / "bids", {"sub-01/ses-1": rescan[0], "sub-01/ses-2": rescan[1]})
        (folder / "bids/participants.tsv").write_text("participant_id\tdiagnosis\tsex\nsub-01\tcontrol\tF\n")
        (folder / "bids/sub-01/sub-01_sessions.tsv").write_text(
            "session_id\tacq_time\nses-1\t2020-01-01\nses-2\t2021-01-01\n"
        )
        (folder / "study.toml").write_text(QUICK)
        longhippo(folder / "bids", folder / "out", "participant")

    return once("desk", fill)


@pytest.fixture
def folder(desk, data_dir, rescan, demo, tmp_path):
    own = shutil.copytree(desk, tmp_path / "desk")
    for name, source in zip(("first", "second", "first_labels"), rescan, strict=True):
        shutil.copyfile(source, own / f"{name}.nii.gz")
    for number, source in enumerate(sorted((demo / "simulated/sub-sim1").rglob("*.nii.gz"))):
        shutil.copyfile(source, own / f"visit{number + 1}.nii.gz")
    (own / "demo").symlink_to(demo)
    for kind in ("images", "labels"):
        (own / kind).mkdir()
        for path in sorted((data_dir / "msd/train" / kind).iterdir())[:5]:
            shutil.copyfile(path, own / kind / path.name)
    (own / "labels.tsv").write_text(blocks("models.md", "tsv")[0])
    shutil.copytree(data_dir / "gems-mesh", own / "atlas", copy_function=shutil.copyfile).chmod(0o755)
    (own / "atlas/atlas.txt.gz").rename(own / "atlas/AtlasMesh.gz")
    (own / "atlas/compressionLookupTable.txt").write_text("0 0 Unknown 0 0 0 0\n206 1 CA1 255 0 0 255\n")
    return own


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh") or blocks(page, "python")])
def test_the_commands_run(page, folder):
    if "SLURM" in "".join(blocks(page, "sh")) and not os.environ.get("LONGHIPPO_TEST_SLURM"):
        pytest.skip("no Slurm")
    # `make` would start these tests again.
    scripts = [
        ["bash", "-ec", re.sub("(?m)^make ", f"make --dry-run -C '{ROOT}' ", text)]
        for text in blocks(page, "sh")
    ]
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for command in [*scripts, *([sys.executable, "-c", text] for text in blocks(page, "python"))]:
        result = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900
        )
        assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-4000:]


@pytest.mark.parametrize("page", PAGES)
def test_tables_are_filled_and_settings_load(page, tmp_path):
    from longhippo.configs.loader import load_settings

    assert "-->\n<!-- end -->" not in PAGES[page].read_text()
    for block in blocks(page, "toml"):
        (tmp_path / "block.toml").write_text(block)
        assert load_settings(tmp_path / "block.toml") != load_settings()


def test_the_site_builds_with_no_broken_link_and_finds_what_is_generated(tmp_path):
    build.build_site(tmp_path)
    index = (tmp_path / "search" / "search_index.json").read_text()
    assert all(
        word in index for word in ("init_outline_alone_wf", "--stop-on-first-crash", "atlas_agreement")
    )


def test_the_manual_stays_short():
    written = [
        re.sub(r"(?s)<!-- table.*?<!-- end -->", "", path.read_text())
        for path in build.files("README.md", "docs/*.md")
    ]
    assert len(re.findall(r"\S*\w\S*", "".join(written))) <= 18_000
