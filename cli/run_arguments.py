"""The arguments that say how and where the participant level runs."""

from pathlib import Path

from longhippo.cli.arguments import Parser, add_nprocs, positive_float

PLUGINS = ("MultiProc", "Linear", "SLURM", "SLURMGraph")


def add_run_arguments(parser: Parser) -> None:
    run = parser.add_argument_group("how to run")
    run.add_argument("--engine", choices=("nipype", "pydra"), default="nipype", help="default: nipype")
    run.add_argument("--plugin", choices=PLUGINS, default="MultiProc", help="Nipype's (default: MultiProc)")
    add_nprocs(run)
    run.add_argument(
        "--mem-gb", type=positive_float, metavar="G", help="memory in all (default: what is allowed)"
    )
    run.add_argument("-w", "--work-dir", type=Path, metavar="WORK", help="for work files (default: OUT/work)")
    run.add_argument("--keep-work", action="store_true", help="keep the work files of people who finished")

    cluster = parser.add_argument_group("SLURM")
    cluster.add_argument(
        "--job-array",
        type=Path,
        metavar="SCRIPT",
        help="run nothing, but write a script that submits one task for each person and then the group level",
    )
    cluster.add_argument("--slurm-partition", metavar="NAME")
    cluster.add_argument("--slurm-account", metavar="NAME")
    cluster.add_argument(
        "--sbatch-args", metavar="TEXT", help="more for sbatch, as --sbatch-args='--qos=long'"
    )
