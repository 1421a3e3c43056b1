"""Faults that the user can cure. Each message names the file, the cause and the cure."""


class LonghippoError(Exception):
    """Shown as its message alone, with no traceback."""

    exit_code = 1


class InputError(LonghippoError):
    """A scan, label map or person that cannot be used."""


class UsageError(LonghippoError):
    """A bad argument, setting or model."""

    exit_code = 2


class DatasetError(LonghippoError):
    """Not a usable BIDS data set."""

    exit_code = 16


class NothingSelectedError(LonghippoError):
    """The filters select nothing."""

    exit_code = 18


class OutputError(LonghippoError):
    """The output cannot be written."""

    exit_code = 73
