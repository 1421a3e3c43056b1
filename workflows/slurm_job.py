"""One SLURM job: it runs the nodes in a pickle, and writes how that went beside it."""

import dataclasses
import pickle
import sys
from pathlib import Path

from longhippo.io.files import write_json
from longhippo.workflows.allocation import allowed_cpus
from longhippo.workflows.logs import log_to_stream
from longhippo.workflows.nipype_nodes import run_node


def outcome_path(nodes_path: Path) -> Path:
    return nodes_path.with_suffix(".json")


def run_job(nodes_path: Path) -> int:
    from longhippo.backends.cpu import use_threads

    nodes = pickle.loads(nodes_path.read_bytes())
    with log_to_stream(sys.stderr), use_threads(allowed_cpus()):
        failure = next(filter(None, map(run_node, nodes)), None)
    write_json(outcome_path(nodes_path), {"failure": failure and dataclasses.asdict(failure)})
    return 1 if failure else 0


if __name__ == "__main__":
    sys.exit(run_job(Path(sys.argv[1])))
