"""The arguments that say how and where the participant level runs."""

import argparse
import re
from pathlib import Path

from longhippo.cli.arguments import Parser, add_nprocs, positive_float, positive_int

# All of Nipype's plugins, each with the command by which it submits jobs.
PLUGINS = {
    **dict.fromkeys(("MultiProc", "Linear", "LegacyMultiProc", "Debug", "IPython", "SomaFlow")),
    **dict.fromkeys(("SLURM", "SLURMGraph"), "sbatch"),
    **dict.fromkeys(("SGE", "SGEGraph", "PBS", "PBSGraph"), "qsub"),
    "LSF": "bsub",
    "OAR": "oarsub",
    "Condor": "condor_qsub",
    "CondorDAGMan": "condor_submit_dag",
}
_GB_PER_UNIT = {"K": 2**-20, "M": 2**-10, "G": 1, "T": 2**10}


def memory_gb(text: str) -> float:
    """Read a size such as 8G or 8GB. A bare number is in megabytes, as for fMRIPrep and sbatch."""
    found = re.fullmatch(r"([\d.]+) ?(?:([KMGT])I?B?)?", text.upper())
    if not found:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 8000, 8000M or 8G")
    return positive_float(found[1]) * _GB_PER_UNIT[found[2] or "M"]


def add_run_arguments(parser: Parser) -> None:
    """Add the flags for the engine, the resources, the work folder and SLURM."""
    run = parser.add_argument_group("how to run")
    run.add_argument("--engine", choices=("nipype", "pydra"), default="nipype", help="default: nipype")
    run.add_argument(
        "--plugin",
        choices=tuple(PLUGINS),
        metavar="NAME",
        help=f"Nipype's: {', '.join(PLUGINS)} (default: MultiProc)",
    )
    run.add_argument(
        "--use-plugin", type=Path, metavar="YAML", help="plugin and plugin_args, as for fMRIPrep"
    )
    add_nprocs(run)
    run.add_argument(
        "--omp-nthreads", type=positive_int, metavar="N", help="the maximum threads for one process"
    )
    run.add_argument(
        "--mem-gb", type=positive_float, metavar="G", help="memory in all (default: what is allowed)"
    )
    run.add_argument(
        "--mem",
        "--mem-mb",
        type=memory_gb,
        dest="mem_gb",
        metavar="MB",
        help="the same in MB, or with a unit: 8G",
    )
    run.add_argument("-w", "--work-dir", type=Path, metavar="WORK", help="for work files (default: OUT/work)")
    run.add_argument("--keep-work", action="store_true", help="keep the work files of people who finished")
    run.add_argument("--stop-on-first-crash", action="store_true", help="stop everyone when one person fails")
    run.add_argument(
        "-v", "--verbose", action="count", default=0, help="show the log; twice, with debugging messages"
    )
    run.add_argument("--notrack", action="store_true", help="changes nothing: no usage data is ever sent")

    cluster = parser.add_argument_group("SLURM")
    cluster.add_argument(
        "--job-array",
        type=Path,
        metavar="SCRIPT",
        help="run nothing, but write a script that submits the people as an array, and then the group level",
    )
    cluster.add_argument(
        "--launcher",
        metavar="COMMAND",
        help="what starts longhippo in the tasks of --job-array, as --launcher='apptainer run longhippo.sif'",
    )
    cluster.add_argument("--slurm-partition", metavar="NAME")
    cluster.add_argument("--slurm-account", metavar="NAME")
    cluster.add_argument(
        "--sbatch-args", metavar="TEXT", help="more for sbatch, as --sbatch-args='--qos=long'"
    )
