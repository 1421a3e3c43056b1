"""The participant level of the `longhippo` command."""

from __future__ import annotations

import argparse
from dataclasses import replace

from rich.console import Console

from longhippo.cli.execution import execution_of
from longhippo.cli.folders import require_writable
from longhippo.cli.job_array import write_job_array
from longhippo.cli.plan import print_plan, print_problems
from longhippo.cli.progress import PeopleProgress
from longhippo.cli.review import refresh_review
from longhippo.cli.selection import keeping_wider_results, selected_study
from longhippo.cli.summary import print_revisions, print_summary
from longhippo.configs.loader import load_settings
from longhippo.core.backends.cpu import use_threads
from longhippo.core.backends.opencl import choose_backend
from longhippo.core.backends.optional import require_ants
from longhippo.core.errors import DatasetError, Failure, OutputError
from longhippo.models.folder import read_manifest
from longhippo.results.derivatives.dataset import describe_dataset
from longhippo.results.derivatives.revisions import latest_revisions
from longhippo.results.norms import read_norms
from longhippo.workflows.running.allocation import allowed_cpus
from longhippo.workflows.running.execution import Execution, Method
from longhippo.workflows.running.study_run import StudyRun


def run_participant_level(args: argparse.Namespace) -> int:
    """Check the data set and process the selected people, or only plan that. Return the exit code."""
    console = _plain_console(stderr=False)
    errors = _plain_console(stderr=True)
    settings = load_settings(args.config)
    require_ants(settings.dbm.engine)
    norms = read_norms(args.norms) if args.norms else None
    execution = execution_of(args, settings.slurm)
    method, device = _method(args, execution, Method(settings, args.model))
    study = selected_study(args)
    if args.dry_run:
        print_plan(study, console)
        return DatasetError.exit_code if not study.usable else int(bool(study.refused))
    print_problems(study, errors)
    if not study.usable:
        return DatasetError.exit_code
    for folder in filter(None, (args.output, args.work_dir)):
        require_writable(folder)
    describe_dataset(args.output, args.bids)
    if args.job_array:
        console.print(write_job_array(args, study, method, execution))
        if study.refused:
            # No task will be submitted for them.
            refresh_review(args.output, study)
        return int(bool(study.refused))
    console.print(f"Kernels run on: {device}. {execution.plugin}, {execution.cpus} threads.")
    known = latest_revisions(args.output, [person.label for person in study.people])
    with (
        keeping_wider_results(args, study),
        PeopleProgress(len(study.people), console) as progress,
        use_threads(allowed_cpus(execution.threads)),
    ):
        run = StudyRun(args.bids, args.output, method, execution, progress)
        for label in study.refused:
            run.refuse(label, Failure("The files cannot be used; the cause is given above."))
        run.run(study.people)
    if norms:
        # Only this needs the group level's libraries, which take a second to import.
        from longhippo.cli.norms import add_norms

        measured = run.outcome.finished + run.outcome.up_to_date
        console.print("\n".join(add_norms(args.bids, args.output, measured, norms, args.norms)))
    page = refresh_review(args.output, study, run.outcome.failed)
    print_summary(run.outcome, args.output, console, errors)
    latest = latest_revisions(args.output, run.outcome.finished + run.outcome.up_to_date)
    print_revisions(known, latest, args.output, console, errors)
    if page:
        console.print(f"Review: {page}")
    failures = run.outcome.failed.values()
    return OutputError.exit_code if any(failure.cannot_write for failure in failures) else int(bool(failures))


def _plain_console(stderr: bool) -> Console:
    """Make a console that prints paths and labels as they are, with no markup and no wrapping."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def _method(args: argparse.Namespace, execution: Execution, method: Method) -> tuple[Method, str]:
    """Check the user's model, choose the backend, and name its device.

    A login node need not have the GPU that the jobs will get.
    """
    if args.model:
        from longhippo.segmentation.mesh.atlas import load_mesh
        from longhippo.segmentation.multiatlas.atlas import load_atlases

        read_manifest(args.model)
        load_atlases(args.model).maps_for(method.settings.outline.prior)
        load_mesh(args.model)
    if execution.on_cluster or args.job_array:
        backend = "gpu" if args.backend == "gpu" else "cpu"
        return replace(method, backend=backend), f"each job's {backend.upper()}"  # type: ignore[arg-type]
    backend, device = choose_backend(args.backend)
    return replace(method, backend=backend), device
