"""Read your own copy of a FreeSurfer mesh atlas into a model."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from longhippo.cli.arguments import add_credits, model_info
from longhippo.core.errors import UsageError

_TEMPLATES = ("AtlasDump.mgz", "template.nii.gz", "template.nii")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare FreeSurfer's atlas files and the model folder."""
    parser.add_argument("mesh", type=Path, metavar="MESH", help="AtlasMesh.gz")
    parser.add_argument(
        "lookup", type=Path, nargs="?", metavar="LOOKUP", help="default: compressionLookupTable.txt beside it"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="MODEL", help="a new or existing model folder"
    )
    parser.add_argument(
        "--template", type=Path, metavar="IMAGE", help="places the mesh (default: AtlasDump.mgz beside it)"
    )
    parser.add_argument(
        "--table", type=Path, metavar="TSV", help="what the labels are, if they are not FreeSurfer's"
    )
    add_credits(parser)


def run(args: argparse.Namespace) -> int:
    """Convert the mesh and its labels, and save them as a part of the model."""
    from longhippo.segmentation.mesh.atlas import save_mesh
    from longhippo.segmentation.mesh.freesurfer import imported, label_of, read_gems, read_lookup
    from longhippo.segmentation.mesh.label_table import read_label_table

    mesh = read_gems(args.mesh)
    entries = read_lookup(
        args.lookup or args.mesh.with_name("compressionLookupTable.txt"), mesh.alphas.shape[1]
    )
    labels = [label_of(entry) for entry in entries]
    if args.table:
        table = read_label_table(args.table)
        given = {value: table.labels[place] for value, place in table.values["L"].items()}
        labels = [given.get(entry.value, label) for entry, label in zip(entries, labels, strict=True)]
    try:
        atlas = imported(mesh, labels, _affine(args))
    except ValueError as error:
        raise UsageError(
            f"{args.mesh} cannot be used: {error}.\n"
            f"Give a hippocampal atlas, or name its subfields with --table."
        ) from error
    save_mesh(args.out, atlas, model_info(args))
    print(f"{args.out}: {len(atlas.points)} nodes, with {', '.join(atlas.subfields)}.")
    return 0


def _affine(args: argparse.Namespace) -> Any:
    import nibabel as nib

    path = args.template or next((p for p in map(args.mesh.with_name, _TEMPLATES) if p.exists()), None)
    if path is None:
        raise UsageError(
            f"{args.mesh} has no {_TEMPLATES[0]} beside it to tell its size and sides.\nPass --template."
        )
    try:
        return nib.load(path).affine  # type: ignore[attr-defined]
    except (OSError, EOFError, ValueError, nib.filebasedimages.ImageFileError) as error:
        raise UsageError(
            f"{path} is not a readable image: {error}.\nCopy it again from FreeSurfer."
        ) from error
