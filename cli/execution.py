"""Settling how the participant level runs, from the flags, the plugin file and the settings."""

from __future__ import annotations

import argparse
import os
import shlex
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from longhippo.cli.run_arguments import PLUGINS
from longhippo.configs.slurm import SlurmSettings
from longhippo.core.backends.processes import child_environment
from longhippo.core.errors import UsageError
from longhippo.workflows.running.allocation import allowed_cpus, allowed_memory_gb
from longhippo.workflows.running.execution import LOCAL_PLUGINS, Execution
from longhippo.workflows.running.sbatch import check_user_args

_THREADS_OF_A_JOB = 2
_EXAMPLE = "Write it as:\nplugin: MultiProc\nplugin_args: {n_procs: 4}"


def execution_of(args: argparse.Namespace, slurm: SlurmSettings) -> Execution:
    """Settle the plugin and its resources. A flag overrules the plugin file, as in fMRIPrep."""
    named, plugin_args = _read_plugin_file(args.use_plugin) if args.use_plugin else ("MultiProc", {})
    plugin = args.plugin or named
    _check_plugin(plugin, args)
    extra = words_of(plugin_args.pop("sbatch_args", ""), f"sbatch_args in {args.use_plugin}")
    slurm = replace(
        slurm,
        partition=args.slurm_partition or slurm.partition,
        account=args.slurm_account or slurm.account,
        sbatch_args=(*slurm.sbatch_args, *extra, *words_of(args.sbatch_args or "", "--sbatch-args")),
    )
    if args.job_array or plugin.startswith("SLURM"):
        check_user_args(slurm.sbatch_args)
    elif plugin not in LOCAL_PLUGINS:
        # Nipype's plugins hand our own environment to their jobs, which must import the same longhippo.
        os.environ.update(child_environment())
        # They name their jobs after this.
        os.environ.setdefault("LOGNAME", "longhippo")
    nprocs = args.nprocs or plugin_args.get("n_procs") or plugin_args.get("nprocs")
    if args.job_array or plugin not in LOCAL_PLUGINS:
        cpus = nprocs or args.omp_nthreads or _THREADS_OF_A_JOB
    else:
        cpus = allowed_cpus(nprocs)
    return Execution(
        engine=args.engine,
        plugin=plugin,
        plugin_args=plugin_args,
        cpus=cpus,
        threads=min(args.omp_nthreads or cpus, cpus),
        memory_gb=allowed_memory_gb(args.mem_gb or plugin_args.get("memory_gb")),
        slurm=slurm,
        work=args.work_dir,
        keep_work=args.keep_work,
        stop_on_first_crash=args.stop_on_first_crash,
        verbosity=args.verbose,
    )


def words_of(text: str, source: str) -> list[str]:
    """Split text into words as a shell does. `source` names where it came from, for the error."""
    try:
        return shlex.split(text)
    except ValueError as error:
        raise UsageError(f"{source} cannot be split into words: {error}.\nClose its quotes.") from error


def _check_plugin(plugin: str, args: argparse.Namespace) -> None:
    if args.engine == "pydra" and plugin != "MultiProc":
        raise UsageError(
            "--plugin is Nipype's.\nLeave it out with --engine pydra; on a cluster, use --job-array."
        )
    if args.launcher and not args.job_array:
        raise UsageError(
            "--launcher starts the tasks of a job array.\nPass --job-array too, or leave it out."
        )
    if args.dry_run or plugin in LOCAL_PLUGINS:
        return
    if args.job_array:
        raise UsageError("Each task of --job-array runs on its own node.\nLeave out --plugin.")
    commands = ("sbatch", "squeue", "scancel") if plugin.startswith("SLURM") else (PLUGINS[plugin],)
    for command in filter(None, commands):
        if shutil.which(command) is None:
            raise UsageError(
                f"The {plugin} plugin needs `{command}`, which is not on the PATH.\n"
                "Run on a cluster's login node, or pass --plugin MultiProc."
            )
    folder = args.work_dir or args.output
    if not plugin.startswith("SLURM") and set(str(folder)) & set(" '\"\\$;&[]()*?"):
        raise UsageError(
            f"Nipype's {plugin} plugin pastes paths into scripts unquoted, and cannot work in {folder}.\n"
            "Pass -w with a folder whose path has no spaces, quotes or brackets."
        )


def _read_plugin_file(path: Path) -> tuple[str, dict[str, Any]]:
    try:
        content = yaml.safe_load(path.expanduser().read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise UsageError(f"{path} cannot be read as YAML: {error}\n{_EXAMPLE}") from error
    if not isinstance(content, dict) or not isinstance(content.get("plugin_args") or {}, dict):
        raise UsageError(f"{path} does not hold a plugin and its plugin_args.\n{_EXAMPLE}")
    if unknown := set(content) - {"plugin", "plugin_args"}:
        raise UsageError(f"{path} has the unknown key {unknown.pop()}.\n{_EXAMPLE}")
    plugin = str(content.get("plugin"))
    plugin_args = content.get("plugin_args") or {}
    if plugin not in PLUGINS:
        raise UsageError(f"{path} names the plugin {plugin}.\nChoose one of {', '.join(PLUGINS)}.")
    for key, kind in (("n_procs", int), ("nprocs", int), ("max_jobs", int), ("memory_gb", int | float)):
        if key in plugin_args and not (isinstance(plugin_args[key], kind) and plugin_args[key] > 0):
            raise UsageError(f"{path} gives {key} as {plugin_args[key]!r}.\nGive a number above 0.")
    for key in ("template", "sbatch_args"):
        if not isinstance(plugin_args.get(key, ""), str):
            raise UsageError(f"{path} gives {key} as {plugin_args[key]!r}.\nGive it as one string.")
    template = plugin_args.get("template")
    if template and not template.startswith("#"):
        try:
            plugin_args["template"] = Path(template).expanduser().read_text()
        except OSError as error:
            raise UsageError(
                f"The template in {path} cannot be read: {error}\nGive a file, or a script with its #!."
            ) from error
    return plugin, plugin_args
