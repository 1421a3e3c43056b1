"""DBM between two scans, in the regions of the user's own label map."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from longhippo.configs.settings import Settings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.errors import InputError
from longhippo.core.findings import Check, Findings
from longhippo.core.image import Grid, Image, resample, translation
from longhippo.dbm.regions import comparable_pair
from longhippo.io.images.overlay import labels_over
from longhippo.preprocess.harmonise.geometry import find_geometry
from longhippo.results.qc.focal import focal_findings
from longhippo.results.trend import Change, fit_change
from longhippo.tools.loose_scans import Aligned, checks_of

# Regions further apart than twice this are aligned and registered apart, as the two hippocampi are.
_APART_MM = 4.0
# The joint fit holds a flow for each label, so the labels of a larger block are measured one by one.
_LARGEST_JOINT_MM3 = 250_000.0


@dataclass(frozen=True, eq=False)
class PairChanges:
    """By label. The Jacobian maps lie in the first scan's space, one for each cluster of labels."""

    changes: dict[int, Change]
    volumes_mm3: dict[int, Array]
    log_jacobians: list[Image]
    findings: Findings
    """Of the scans and of all regions."""
    checks: dict[int, list[Check]]
    """Those that bear on each label: of the scans, and of its cluster."""


def read_regions(path: Path, first: Path, only: list[int] | None) -> Image:
    """Read the label map of the `first` scan, and keep `only` those labels, if any are named."""
    labels = labels_over(path, first)
    present = np.unique(labels.data[labels.data > 0]).tolist()
    if missing := [value for value in only or [] if value not in present]:
        raise InputError(f"{path} has no label {missing[0]}.\nCheck --only.")
    if not present:
        raise InputError(f"{path} marks no region.\nGive a label map with values above 0.")
    return labels.with_data(np.where(np.isin(labels.data, only or present), labels.data, 0))


def region_changes(scans: Aligned, labels: Image, settings: Settings, backend: Backend) -> PairChanges:
    """Measure each label's change between the two scans, in one ROI for each cluster of labels."""
    values, codes = np.unique(np.append(labels.data, 0), return_inverse=True)
    numbered = labels.with_data(codes[:-1].reshape(labels.data.shape).astype(np.int32))
    clusters = _clusters(numbered.moved(scans.subject_from_scan[0]), settings.dbm.chosen_engine == "joint")
    images = [scans.image(0), scans.image(1)]
    centres_mm = [cluster.grid.corners_mm().mean(axis=0) for cluster in clusters]
    geometry = find_geometry(images, scans.subject_from_template, centres_mm) if scans.undistort else None
    findings = of_scans = scans.findings + (geometry.findings if geometry else Findings())
    checks = {}
    changes = {}
    volumes = {}
    jacobians = []
    for place, cluster in enumerate(clusters):
        stretches = [of_visit[place] for of_visit in geometry.stretches] if geometry else [np.eye(4)] * 2
        undone = np.linalg.inv(stretches)
        moved = [image.moved(move) for image, move in zip(images, undone, strict=True)]
        pair = comparable_pair(moved, cluster.moved(undone[0]), settings, backend)
        structures = {str(values[code]): [code] for code in np.unique(cluster.data[cluster.data > 0])}
        result = pair.measure(structures, backend)
        of_cluster = pair.findings
        if scans.prepared:
            of_cluster += focal_findings(moved, cluster.moved(undone[0]))
        for name, mm3 in result.volumes_mm3.items():
            errors_pct = result.errors_pct.get(name)
            if errors_pct is not None and geometry:
                errors_pct = np.hypot(errors_pct, geometry.errors_pct[:, place])
            changes[int(name)] = fit_change(None, mm3.tolist(), errors_pct)
            volumes[int(name)] = mm3
            checks[int(name)] = checks_of(of_scans + of_cluster)
        scan_from_undone = np.linalg.inv(scans.subject_from_scan[0]) @ stretches[0]
        jacobians.append(result.log_jacobian.moved(scan_from_undone))
        findings += of_cluster
    return PairChanges(changes, volumes, jacobians, findings, checks)


def log_jacobian_on(grid: Grid, result: PairChanges) -> Array:
    """Put the clusters' Jacobian maps together on the first scan's grid, with 0 between them."""
    whole = Image(np.zeros(grid.shape, np.float32), grid.affine)
    for of_cluster in result.log_jacobians:
        block = whole.cropped_to(of_cluster.grid)
        np.copyto(block.data, resample(of_cluster, block.grid).data, where=block.data == 0)
    return whole.data


def _clusters(numbered: Image, joint: bool) -> list[Image]:
    """Split the labels into blocks that lie close together, and are measured together."""
    codes = numbered.data
    size = 2 * np.ceil(_APART_MM / numbered.grid.spacing_mm).astype(int) + 1
    clusters = ndimage.label(ndimage.maximum_filter(codes > 0, size))[0]
    # A label in several clusters joins them.
    for code, block in enumerate(ndimage.find_objects(codes), start=1):
        joined = np.unique(clusters[block][codes[block] == code])
        if len(joined) > 1:
            clusters[np.isin(clusters, joined)] = joined[0]
    found = []
    for cluster in _blocks(numbered, clusters):
        too_large = joint and cluster.data.size * cluster.grid.voxel_mm3 > _LARGEST_JOINT_MM3
        found += _blocks(cluster, cluster.data) if too_large else [cluster]
    return found


def _blocks(image: Image, groups: Array) -> list[Image]:
    """For each group above 0, the smallest block that holds it, with everything else blanked."""
    found = []
    for group, block in enumerate(ndimage.find_objects(groups), start=1):
        if block is not None:
            affine = image.affine @ translation([axis.start for axis in block])
            found.append(Image(image.data[block] * (groups[block] == group), affine))
    return found
