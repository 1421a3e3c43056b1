"""Settings of GDIseg and its four longitudinal methods."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GdisegSettings:
    pass
