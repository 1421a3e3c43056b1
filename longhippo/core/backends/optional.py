"""Libraries that some platforms lack, and that only some settings need."""

import importlib.util

from longhippo.core.errors import UsageError


def require_ants(engine: str) -> None:
    """Refuse the DBM engine ``ants`` where antspyx is not installed."""
    if engine == "ants" and importlib.util.find_spec("ants") is None:
        raise UsageError(
            'These settings run ANTs (dbm.engine = "ants", as in the presets das2012 and das2012-t2), and '
            "antspyx is not installed: it has no wheels for Linux on arm64 or for Python 3.14.\n"
            'Use another platform, or set engine = "longhippo" under [dbm] in a settings file.'
        )
