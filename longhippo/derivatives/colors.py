"""Colour tables, as BIDS, ITK-SNAP and Freeview read them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from longhippo.derivatives.results import Label
from longhippo.derivatives.tsv import write_tsv
from longhippo.io.files import write_text


def write_dseg_table(path: Path, labels: Sequence[Label]) -> Path:
    """Write the labels' names and colours as BIDS's ``dseg.tsv``."""
    return write_tsv(path, ("index", "name", "color"), [(x.index, x.name, x.color) for x in labels])


def write_itksnap_table(path: Path, labels: Sequence[Label]) -> Path:
    """Write the labels as a label description file of ITK-SNAP."""
    lines = ["# index red green blue opacity visible mesh name", '0 0 0 0 0 0 0 "Clear Label"']
    for label in labels:
        name = " ".join(label.name.replace('"', "'").split())
        lines.append('{} {} {} {} 1 1 1 "{}"'.format(label.index, *label.rgb, name))
    return write_text(path, "\n".join(lines) + "\n")


def write_freeview_table(path: Path, labels: Sequence[Label]) -> Path:
    """Write the labels as a FreeSurfer lookup table, where a name is one word."""
    lines = ["# index name red green blue transparency", "0 Unknown 0 0 0 0"]
    lines += ["{} {} {} {} {} 0".format(x.index, "-".join(x.name.split()), *x.rgb) for x in labels]
    return write_text(path, "\n".join(lines) + "\n")
