"""Turning the end of a command into a message and an exit code."""

import io
import os
import signal
import sys
from collections.abc import Callable
from types import FrameType

from longhippo.core.errors import LonghippoError


class Stopped(BaseException):
    """A signal asked us to stop. Unwinding removes half-written files and cancels jobs."""

    def __init__(self, number: int) -> None:
        self.number = number


def _stop(number: int, frame: FrameType | None) -> None:
    raise Stopped(number)


# A forked worker, as of Nipype's LegacyMultiProc, is ended by this signal and has nothing to unwind.
os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))


def printable(text: str) -> str:
    """Replace the control codes and undecodable bytes that a file name or a cell may hold."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


def exit_code_of(command: Callable[[], int]) -> int:
    """Run `command`. Faults that the user can cure end in their message alone, with no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A cluster's locale may have no ³, or none of a path's letters.
        sys.stdout.reconfigure(errors="replace")
    previous = signal.signal(signal.SIGTERM, _stop)
    try:
        return command()
    except LonghippoError as error:
        print(error, file=sys.stderr)
        return error.exit_code
    except (KeyboardInterrupt, Stopped) as stop:
        print("Stopped. Run the same command again to finish.", file=sys.stderr)
        return 128 + (stop.number if isinstance(stop, Stopped) else signal.SIGINT)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    finally:
        signal.signal(signal.SIGTERM, previous)
