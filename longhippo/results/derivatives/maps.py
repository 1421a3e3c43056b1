"""A person's label maps and other images, each with its sidecar."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.box import BOX_GRID, template_from_box
from longhippo.core.image import Grid, Image
from longhippo.core.structures import SIDE_NAMES, Label
from longhippo.io.digests import file_digest
from longhippo.io.files import write_image, write_json
from longhippo.io.images.nifti import write_like
from longhippo.results.derivatives.dataset import source_uri
from longhippo.results.derivatives.folder import anat_file, person_file, sibling
from longhippo.results.derivatives.labels import (
    HIPPOCAMPUS_INDEX,
    hippocampus_labels,
    set_labels,
    write_dseg_table,
    write_freeview_table,
    write_itksnap_table,
)
from longhippo.results.person import Results, SetResults

TEMPLATE_SPACE = "MNI152NLin2009aSym"
# BIDS asks for the address of a reference image, not for its name.
TEMPLATE_URI = (
    f"https://templateflow.s3.amazonaws.com/tpl-{TEMPLATE_SPACE}/tpl-{TEMPLATE_SPACE}_res-1_T1w.nii.gz"
)

HIPPOCAMPUS_LABELS = (
    Label(HIPPOCAMPUS_INDEX["L"], "Left-Hippocampus", "#ffa63d"),
    Label(HIPPOCAMPUS_INDEX["R"], "Right-Hippocampus", "#4cc9f0"),
)


def right_handed(image: Image) -> Image:
    """Undo a mirror by reversing the first axis. No voxel moves in the world."""
    if np.linalg.det(image.affine) > 0:
        return image
    reverse = np.diag([-1.0, 1.0, 1.0, 1.0])
    reverse[0, 3] = image.data.shape[0] - 1
    return Image(image.data[::-1], image.affine @ reverse)


class MapWriter:
    """Writes under `root`, and names the sources relative to `bids_root`."""

    def __init__(self, root: Path, bids_root: Path, results: Results) -> None:
        self.root = root
        self.bids_root = bids_root
        self.results = results
        self.person = results.person

    def hippocampus(self, visit: int, stored: Grid) -> Image:
        """Write a visit's label map of both hippocampi on the raw scan's grid, and return it."""
        session = self.person.visits[visit]
        outlines = {h: s.outlines[visit].moved(s.scan_from_box(visit)) for h, s in self.results.sides.items()}
        labels = hippocampus_labels(outlines, stored)
        path = anat_file(self.root, self.person, session, "seg-hippocampus_dseg.nii.gz")
        write_like(path, labels.data, session.t1w[0])
        write_dseg_table(sibling(path, ".tsv"), HIPPOCAMPUS_LABELS)
        description = "The whole hippocampus by OLM-ACM, on the grid of the raw scan."
        self._sidecar(path, description, visit, Manual=session.edit is not None, SHA256=file_digest(path))
        return labels

    def further_set(self, measured: SetResults, visit: int, hippocampus: Image) -> Image:
        """Write a set's label map on the grid of the visit's label map `hippocampus`, and return it."""
        session = self.person.visits[visit]
        structure_set = measured.structure_set
        labels = set_labels(self.results, measured, visit, hippocampus)
        path = anat_file(self.root, self.person, session, f"seg-{structure_set.name}_dseg.nii.gz")
        write_like(path, labels.data, session.t1w[0])
        write_dseg_table(sibling(path, ".tsv"), structure_set.labels)
        self._sidecar(path, f"{structure_set.description} On the grid of the raw scan.", visit, Manual=False)
        return labels

    def jacobians(self) -> None:
        """Write each side's Jacobian map, if it has one."""
        for hemi, side in self.results.sides.items():
            if side.jacobian is not None:
                self._jacobian(hemi, side.jacobian)

    def color_tables(self) -> None:
        """Write each label map's colours for ITK-SNAP and Freeview."""
        tables = {"hippocampus": HIPPOCAMPUS_LABELS, "subfields": self.results.sides["L"].labels}
        for measured in self.results.further:
            tables[measured.structure_set.name] = measured.structure_set.labels
        for name, labels in tables.items():
            write_itksnap_table(person_file(self.root, self.person, f"seg-{name}_itksnap.txt"), labels)
            write_freeview_table(person_file(self.root, self.person, f"seg-{name}_freeview.txt"), labels)

    def subfields(self, visit: int, hemi: str) -> None:
        """Write a visit's label map of one side's subfields."""
        side = self.results.sides[hemi]
        path = self._over_scan(visit, hemi, "seg-subfields_dseg", side.subfields[visit])
        write_dseg_table(sibling(path, ".tsv"), side.labels)
        self._sidecar(
            path,
            f"The most probable subfields of the {SIDE_NAMES[hemi]} hippocampus, by the mesh model. "
            "All visits of a person share one voxel layout.",
            visit,
        )

    def posteriors(self, visit: int, hemi: str, image: Image) -> None:
        """Write a visit's probabilities of one side's subfields."""
        path = self._over_scan(visit, hemi, "seg-subfields_probseg", image)
        names = [label.name for label in self.results.sides[hemi].labels]
        self._sidecar(path, "The posterior probability of each subfield.", visit, LabelMap=names)

    def filter_weights(self, visit: int, hemi: str, image: Image) -> None:
        """Write how far the temporal filter trusted its fit at a visit."""
        path = self._over_scan(visit, hemi, "desc-filterweight_statmap", image)
        self._sidecar(path, "Trust in the temporal model: 1 takes its fit, and 0 keeps the scan.", visit)

    def _jacobian(self, hemi: str, image: Image) -> None:
        """Once over the first visit's scan, and once on the template's box for group maps."""
        description = "The fitted log volume ratio from the first visit to the last. Loss is negative."
        side = self.results.sides[hemi]
        native = anat_file(self.root, self.person, None, f"hemi-{hemi}_desc-logjacobian_statmap.nii.gz")
        write_image(native, right_handed(image.moved(side.scan_from_box(0))))
        self._sidecar(native, description, None)
        self._on_template(hemi, "desc-logjacobian_statmap", side.on_template(image), description)
        partial_volume = np.mean([side.on_template(outline) for outline in side.outlines], axis=0)
        source = (
            "The baseline's segmentation." if self.results.pairs else "The mean segmentation of all visits."
        )
        self._on_template(hemi, "desc-hippocampus_mask", partial_volume >= 0.5, source)

    def _on_template(self, hemi: str, ending: str, data: Array, description: str) -> None:
        path = anat_file(self.root, self.person, None, f"hemi-{hemi}_space-{TEMPLATE_SPACE}_{ending}.nii.gz")
        write_image(path, Image(data, template_from_box(hemi) @ BOX_GRID.affine))
        self._sidecar(path, description, None, SpatialReference=TEMPLATE_URI)

    def _over_scan(self, visit: int, hemi: str, ending: str, image: Image) -> Path:
        path = anat_file(self.root, self.person, self.person.visits[visit], f"hemi-{hemi}_{ending}.nii.gz")
        return write_image(path, right_handed(image.moved(self.results.sides[hemi].scan_from_box(visit))))

    def _sidecar(self, path: Path, description: str, visit: int | None, **more: Any) -> None:
        """Every visit is a source of every map, because they are all analysed together."""
        sources = [source_uri(scan, self.bids_root) for each in self.person.visits for scan in each.t1w]
        reference = source_uri(self.person.visits[visit or 0].t1w[0], self.bids_root)
        content: dict[str, Any] = {
            "Description": description,
            "Sources": sources,
            "SpatialReference": reference,
            **more,
        }
        if path.name.endswith("_mask.nii.gz"):
            content["Type"] = "ROI"
        if path.name.endswith("_statmap.nii.gz"):
            content["SkullStripped"] = False
        write_json(sibling(path, ".json"), content)
