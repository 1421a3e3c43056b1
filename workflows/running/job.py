"""Running nodes in another process: a worker, or a SLURM job, which gets them in a pickle."""

import dataclasses
import errno
import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

from filelock import FileLock

from longhippo.core.errors import FAILURE, Failure, LonghippoError
from longhippo.io.files import read_json, write_json
from longhippo.workflows.running.logs import log_to_stream

# About the largest file that a stage writes. The one that did not fit has been deleted again.
_PROBE_BYTES = 2**25


def failure_of(node: Any, error: BaseException | None) -> Failure:
    """Read the failure that the node's stage wrote down, as Nipype keeps only the text of a traceback."""
    for path in sorted(Path(node.output_dir()).rglob(FAILURE)):
        return Failure(**read_json(path))
    failure = Failure.of(error) if error else Failure("The job ended with no result.\nThe log says more.")
    return failure if isinstance(error, LonghippoError) else unless_full(failure, Path(node.output_dir()))


def unless_full(failure: Failure, folder: Path) -> Failure:
    """Blame a full disk for an unexplained failure, as no cause can be written down on one."""
    cause = lack_of_space(failure.details)
    try:
        existing = next(path for path in (folder, *folder.parents) if path.is_dir())
        with tempfile.TemporaryFile(dir=existing) as probe:
            probe.write(os.urandom(_PROBE_BYTES))
    except OSError as error:
        cause = cause or lack_of_space(str(error))
    if cause is None:
        return failure
    return Failure(f"{folder} cannot be written: {cause}.", failure.details, cannot_write=True)


def lack_of_space(text: str) -> str | None:
    """Find, in the text of an error, the system's words for a disk or a quota that is full."""
    causes = map(os.strerror, (errno.ENOSPC, errno.EDQUOT, errno.EFBIG))
    return next((cause for cause in causes if cause in text), None)


def run_node(node: Any) -> Failure | None:
    """Run a node under a lock on its folder, and return its failure if it has one."""
    try:
        # A job of a run that was killed may still be at work in this folder.
        with FileLock(f"{node.output_dir()}.lock"):
            node.run()
    except Exception as error:
        return failure_of(node, error)
    return None


def run_job(nodes_path: Path) -> int:
    """Run the nodes in order, and write how that went beside them."""
    with log_to_stream(sys.stderr):
        failure = next(filter(None, map(run_node, pickle.loads(nodes_path.read_bytes()))), None)
    write_json(nodes_path.with_suffix(".json"), {"failure": failure and dataclasses.asdict(failure)})
    return 1 if failure else 0


if __name__ == "__main__":
    sys.exit(run_job(Path(sys.argv[1])))
