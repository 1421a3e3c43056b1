"""Learn a mesh atlas of subfields from your own label maps."""

import argparse
from pathlib import Path

from longhippo.cli.arguments import add_credits, model_info, positive_int


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the label maps, their table, the size of the mesh and the model folder."""
    parser.add_argument(
        "--labels", type=Path, required=True, metavar="DIR", help="label maps, in the scanner's space"
    )
    parser.add_argument(
        "--table", type=Path, required=True, metavar="TSV", help="index, name, tissue, subfield, ..."
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="MODEL", help="a new or existing model folder"
    )
    parser.add_argument(
        "--images",
        type=Path,
        metavar="DIR",
        help="T1w scans of the same names: unlabelled voxels then become CSF, cortex or white matter",
    )
    parser.add_argument(
        "--nodes", type=positive_int, default=4000, metavar="N", help="about this many (default: 4000)"
    )
    add_credits(parser)


def run(args: argparse.Namespace) -> int:
    """Build the mesh from the label maps, and save it as a part of the model."""
    from longhippo.cli.tasks import task_progress
    from longhippo.segmentation.mesh.atlas import save_mesh
    from longhippo.segmentation.mesh.build import build_mesh
    from longhippo.segmentation.mesh.label_table import read_label_table
    from longhippo.tools.atlas_maps import load_maps

    maps, labels = load_maps(args.labels, args.images, read_label_table(args.table))
    with task_progress() as progress:
        atlas = build_mesh(maps, labels, args.nodes, progress)
    save_mesh(args.out, atlas, {"label_maps": len(maps), **model_info(args)})
    print(
        f"{args.out}: {len(atlas.points)} nodes and {len(atlas.tetrahedra)} tetrahedra from {len(maps)} "
        f"hippocampi."
    )
    return 0
