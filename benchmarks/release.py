"""The last release, run from git beside the current code."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks.harness import CACHE, CORES, ROOT

RELEASE = "b0e6eb0"
_ENTRY_POINTS = {"longhippo": "longhippo.cli.main", "longhippo-tools": "longhippo.cli.tools"}


@dataclass(frozen=True)
class Version:
    """A source tree of longhippo."""

    source: Path

    def command(self, program: str, *words: object) -> list[str]:
        """Spell out a command that runs this tree's program, and fails if another tree is imported."""
        package = str(self.source / "longhippo")
        script = (
            f"import sys, longhippo; assert longhippo.__file__.startswith({package!r}); "
            f"from {_ENTRY_POINTS[program]} import main; sys.exit(main())"
        )
        return [sys.executable, "-P", "-c", script, *map(str, words)]

    def options(self, cores: int = CORES, first: int = 0, **variables: str) -> dict:
        """Return the arguments for `Popen` that confine the command to so many cores."""
        environment = os.environ | {"PYTHONPATH": str(self.source)} | variables
        chosen = sorted(os.sched_getaffinity(0))[first : first + cores]
        return {"env": environment, "preexec_fn": partial(os.sched_setaffinity, 0, chosen)}


def versions() -> tuple[Version, Version]:
    """Return the release and the current code, both with bytecode, as after an install."""
    folder = CACHE / RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
        if archive.returncode:
            raise SystemExit(
                f"{ROOT} lacks the commit {RELEASE}.\nRun this in a full clone of the repository."
            )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    for source in (folder, ROOT):
        for package in ("longhippo", "cli", "configs", "interfaces", "workflows"):
            compileall.compile_dir(source / package, quiet=1)
    return Version(folder), Version(ROOT)
