"""The arguments of the `longhippo` command. Imports nothing heavy, so that --help answers at once."""

from pathlib import Path

from longhippo import __version__
from longhippo.cli.arguments import Parser, add_backend, add_config, add_model, add_nprocs, positive_float

PLUGINS = ("MultiProc", "Linear", "SLURM", "SLURMGraph")


def build_parser() -> Parser:
    parser = Parser(
        prog="longhippo",
        description="Hippocampal volumes, subfields and atrophy from repeated MRI in a BIDS folder.",
        epilog="Exit codes: 0 done; 1 someone failed and the others finished; 2 bad arguments; 16 not "
        "a usable "
        "BIDS data set; 18 the filters select nothing; 73 the output cannot be written.",
    )
    parser.add_argument("bids", type=Path, metavar="BIDS", help="the data set, which is never written to")
    parser.add_argument("output", type=Path, metavar="OUT", help="the folder for the results")
    parser.add_argument("level", choices=("participant", "group"), help="run participant first")
    parser.add_argument("--version", action="version", version=f"longhippo {__version__}")

    select = parser.add_argument_group("what to process")
    select.add_argument(
        "--participant-label", nargs="+", action="extend", metavar="L", help="with or without sub-"
    )
    select.add_argument(
        "--session-label", nargs="+", action="extend", metavar="S", help="with or without ses-"
    )
    select.add_argument(
        "--bids-filter-file", type=Path, metavar="F", help="JSON that picks among several series"
    )
    select.add_argument(
        "--visit-table", type=Path, metavar="TSV", help="the visits' times, or a FreeSurfer qdec table"
    )
    select.add_argument("--edits", type=Path, metavar="DIR", help="outlines that you corrected by hand")
    select.add_argument(
        "--dry-run", action="store_true", help="check the data set, show what would be used, and stop"
    )

    method = parser.add_argument_group("the method")
    add_config(method)
    add_model(method)
    add_backend(method)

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

    group = parser.add_argument_group("the group level")
    group.add_argument(
        "--group-column", metavar="NAME", help="of participants.tsv (default: group, if there is one)"
    )
    group.add_argument("--reference", metavar="LEVEL", help="the group that the others are tested against")
    group.add_argument("--covariates", nargs="+", action="extend", metavar="NAME", help="besides icv and age")
    group.add_argument("--exclude", type=Path, metavar="FILE", help="people to leave out, one to a line")
    group.add_argument("--keep-failed", action="store_true", help="keep people whose quality checks fail")
    group.add_argument(
        "--allow-mixed", action="store_true", help="pool results of different models or settings"
    )
    return parser
