import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from hypothesis import settings

from longhippo.core.backends.processes import ONE_THREAD
from tests.helpers import QUICK, longhippo, tools

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")


def pytest_configure():
    """Give BLAS one thread in each test process, as idle ones spin and take time from the other."""
    os.environ.update(ONE_THREAD)
    # Else PoCL compiles each kernel anew for every size of array.
    os.environ["POCL_WORK_GROUP_SPECIALIZATION"] = "0"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Send the tests that share a module's fixture to one process, so that it is made once."""
    for item in items:
        fixtures = item._fixtureinfo.name2fixturedefs.values()
        shares = any(definitions[-1].scope == "module" for definitions in fixtures)
        if shares and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.fixture(scope="session")
def data_dir():
    folder = Path(os.environ.get("LONGHIPPO_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real scans are absent: set LONGHIPPO_DATA")
    return folder


@pytest.fixture(scope="session")
def gpu():
    from longhippo.core.backends.opencl import choose_backend
    from longhippo.core.errors import UsageError

    try:
        return choose_backend("gpu")[0]
    except UsageError:
        pytest.skip("no OpenCL device: install pocl-opencl-icd")


@pytest.fixture(scope="session")
def chromium():
    if not shutil.which("chromium"):
        pytest.skip("no chromium")


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """Fills a folder once, for all of the run's processes."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def folder(name, fill):
        with FileLock(shared / f"{name}.lock"):
            if not (shared / f"{name}.done").exists():
                (shared / name).mkdir(exist_ok=True)
                fill(shared / name)
                (shared / f"{name}.done").touch()
        return shared / name

    return folder


@pytest.fixture(scope="session")
def quick(once):
    return once("config", lambda folder: (folder / "quick.toml").write_text(QUICK)) / "quick.toml"


@pytest.fixture(scope="session")
def rescan(data_dir):
    """A real person's two scans, and the manual labels of the first."""
    test = data_dir / "miccai2012" / "test"
    return test / "images" / "1018.nii.gz", test / "images" / "1038.nii.gz", test / "labels" / "1018.nii.gz"


@pytest.fixture(scope="session")
def real_output(once, data_dir):
    """That person through the main job, with the default settings."""
    return once(
        "real",
        lambda out: longhippo(data_dir / "bids-rescan", out, "participant", "--participant_label", "1018"),
    )


@pytest.fixture(scope="session")
def quick_job(data_dir, quick):
    return lambda out: [
        data_dir / "bids-rescan",
        out,
        "participant",
        "--participant-label",
        "1018",
        "--config",
        quick,
    ]


@pytest.fixture(scope="session")
def quick_output(once, quick_job):
    return once("quick", lambda out: longhippo(*quick_job(out)))


@pytest.fixture(scope="session")
def demo(once):
    """The demo's folder. What it printed is in printed.txt."""
    return once("demo", lambda out: (out / "printed.txt").write_text(tools("demo", out)))


@pytest.fixture(scope="session")
def template_box():
    """The template's left hippocampus at a real head's size: its crop and its outline."""
    from longhippo.configs.outline import OutlineSettings
    from longhippo.core.box import template_from_box
    from longhippo.models.template import template
    from longhippo.preprocess.locate import crop
    from longhippo.segmentation.multiatlas.atlas import load_atlases
    from longhippo.segmentation.multiatlas.outline import outline_visits

    scan = template().with_data((template().data / 0.87) ** 1.6)
    image = crop(scan, np.diag([0.92, 0.92, 0.92, 1]) @ np.linalg.inv(template_from_box("L")))
    return image, outline_visits([image], load_atlases(None), OutlineSettings(atlases=3)).mean
