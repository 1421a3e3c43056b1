"""Calling a stage, and keeping its results under the key of its inputs.

A stage works in a hidden folder, which gets its final name once it is whole. So a folder that has its
name is finished, whenever a run was killed and however many run at once.
"""

import logging
import shutil
import time
import uuid
from pathlib import Path
from typing import Any

from longhippo.interfaces.digests import file_digest, has_digest
from longhippo.interfaces.nested import leaves, replace_leaves
from longhippo.interfaces.stages import Stage
from longhippo.io.files import read_json, write_json

FORMAT_VERSION = 1
RECORD = "outputs.json"

logger = logging.getLogger(__name__)


def run_stage(
    stage: Stage, arguments: dict[str, Any], *, cache_dir: Path | None = None, threads: int | None = None
) -> dict[str, Any]:
    """Without `cache_dir`, files go to the current folder. Without `threads`, the caller's budget holds."""
    if cache_dir is None or stage.writes_derivatives:
        return _call(stage, arguments, Path.cwd(), threads)
    if (outputs := stored_outputs(stage, arguments, cache_dir)) is not None:
        return outputs
    folder = stored_folder(stage, arguments, cache_dir)
    partial = cache_dir / f".partial-{uuid.uuid4().hex[:8]}-{folder.name}"
    try:
        partial.mkdir(parents=True)
        _write_record(partial, _call(stage, arguments, partial, threads), arguments)
        if _read_record(folder, arguments) is None:
            shutil.rmtree(folder, ignore_errors=True)
            _rename_unless_beaten(partial, folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    if (outputs := _read_record(folder, arguments)) is None:
        raise RuntimeError(f"{folder} was changed or removed while it was in use")
    return outputs


def stored_folder(stage: Stage, arguments: dict[str, Any], cache_dir: Path) -> Path:
    return cache_dir / f"{stage.name}-{stage.key(arguments)}"


def stored_outputs(stage: Stage, arguments: dict[str, Any], cache_dir: Path) -> dict[str, Any] | None:
    return _read_record(stored_folder(stage, arguments, cache_dir), arguments)


def _call(stage: Stage, arguments: dict[str, Any], out_dir: Path, threads: int | None) -> dict[str, Any]:
    from threadpoolctl import threadpool_limits

    from longhippo.backends.cpu import use_threads

    started, cpu_started = time.monotonic(), time.process_time()
    function = stage.function
    with threadpool_limits(1) if threads is None else use_threads(threads):
        outputs = function(out_dir=out_dir, **arguments)
    seconds, cpu_seconds = time.monotonic() - started, time.process_time() - cpu_started
    logger.info("%s took %.1f s and %.1f CPU-seconds in %s", stage.name, seconds, cpu_seconds, out_dir)
    return dict(outputs)


def _rename_unless_beaten(partial: Path, folder: Path) -> None:
    try:
        partial.rename(folder)
    except OSError:
        if not (folder / RECORD).exists():
            raise


def _input_files(arguments: dict[str, Any]) -> list[Path]:
    return [leaf for leaf in leaves(dict(sorted(arguments.items()))) if isinstance(leaf, Path)]


def _write_record(folder: Path, outputs: dict[str, Any], arguments: dict[str, Any]) -> None:
    """No path is absolute: an input that the stage handed on is written as its place among the inputs."""
    inputs, digests = _input_files(arguments), {}

    def written(path: Path) -> str | int:
        if path in inputs:
            return inputs.index(path)
        name = str(path.relative_to(folder))
        digests[name] = file_digest(path)
        return name

    record = {"format_version": FORMAT_VERSION, "outputs": replace_leaves(outputs, Path, written)}
    write_json(folder / RECORD, {**record, "digests": digests})


def _read_record(folder: Path, arguments: dict[str, Any]) -> dict[str, Any] | None:
    """None also if a file was lost or damaged since, as scratch disks are purged file by file."""
    try:
        record = read_json(folder / RECORD)
    except (OSError, ValueError):
        return None
    if not all(has_digest(folder / name, digest) for name, digest in record["digests"].items()):
        return None
    outputs = replace_leaves(record["outputs"], str, folder.joinpath)
    return replace_leaves(outputs, int, _input_files(arguments).__getitem__)
