"""Sending the engines' logs and the libraries' warnings to a file, and not to the terminal."""

import logging
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

_LOGGERS = ("longhippo", "nipype", "pydra", "py.warnings")


class _Handler(logging.StreamHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Stay silent: a full disk is reported once, by the step that meets it, and not with every line."""


def new_log_path(output: Path) -> Path:
    """Name a new log by time, host and process, as array tasks start in the same second on many hosts."""
    return output / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}_{socket.gethostname()}_{os.getpid()}.log"


@contextmanager
def log_to_stream(stream: TextIO, verbosity: int = 0) -> Iterator[None]:
    """Send the logs and warnings to a stream for as long as the block runs.

    Nipype adds its own handler, on standard output, only if it finds none when it is imported.

    With `verbosity` 1 the terminal gets the log too, and with 2 the log has the debugging messages.
    """
    handlers: list[logging.Handler] = [_Handler(stream), *([_Handler(sys.stderr)] if verbosity else [])]
    for handler in handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(process)d %(name)s %(levelname)s %(message)s"))
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    before = [(logger.handlers, logger.level, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers = handlers
        logger.propagate = False
        logger.setLevel(logging.DEBUG if verbosity > 1 else logging.INFO)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        for logger, (handlers, level, propagate) in zip(loggers, before, strict=True):
            logger.handlers = handlers
            logger.propagate = propagate
            logger.setLevel(level)


@contextmanager
def log_to_file(path: Path, verbosity: int = 0) -> Iterator[None]:
    """Append the logs and warnings to `path` for as long as the block runs."""
    path.parent.mkdir(parents=True, exist_ok=True)
    stream = path.open("a", encoding="utf-8", errors="backslashreplace")
    try:
        with log_to_stream(stream, verbosity):
            yield
    finally:
        with suppress(OSError):
            stream.close()
