import os
import shutil

import pytest

from tests.helpers import person_tables


@pytest.fixture
def slurm():
    if not os.environ.get("LONGHIPPO_TEST_SLURM"):
        pytest.skip("no Slurm: start one with .ci/slurm, and set SLURM_CONF and LONGHIPPO_TEST_SLURM")


@pytest.fixture
def same_tables(quick_output):
    return lambda folder: person_tables(folder, "sub-1018") == person_tables(quick_output, "sub-1018")


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Put a script on the PATH in place of a command, which it knows as `$real`. Calls go to `$0.calls`."""
    folder = tmp_path / "bin"
    folder.mkdir()
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", f"{folder}:{path}")

    def write(command, body):
        real = shutil.which(command, path=path)
        (folder / command).write_text(f'#!/bin/sh\nreal={real}\necho "$@" >> "$0.calls"\n{body}\n')
        (folder / command).chmod(0o755)
        return folder / f"{command}.calls"

    return write
