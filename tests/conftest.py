import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data_dir():
    folder = Path(os.environ.get("LONGHIPPO_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real scans are absent: set LONGHIPPO_DATA")
    return folder


@pytest.fixture(scope="session")
def gpu():
    from longhippo.backends.opencl import choose_backend
    from longhippo.errors import UsageError

    try:
        return choose_backend("gpu")[0]
    except UsageError:
        pytest.skip("no OpenCL device: install pocl-opencl-icd")
