"""DBM between two scans, in the regions of the user's own label map."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy import ndimage

from longhippo.backends import Backend
from longhippo.configs.dbm import DbmSettings
from longhippo.dbm.series import Atrophy, measure_series
from longhippo.errors import InputError
from longhippo.image import Image, translation
from longhippo.interfaces.loose_scans import Aligned
from longhippo.io.images.nifti import load_labels, stored_grid

# Regions further apart than twice this are aligned and registered apart, as the two hippocampi are.
_APART_MM = 4.0


def read_regions(path: Path, first: Path, only: list[int] | None) -> Image:
    labels = load_labels(path)
    if not labels.grid.matches(stored_grid(first)):
        raise InputError(f"{path} does not lie on the grid of {first}.\nGive the labels of the first scan.")
    present = np.unique(labels.data[labels.data > 0]).tolist()
    if missing := [value for value in only or [] if value not in present]:
        raise InputError(f"{path} has no label {missing[0]}.\nCheck --only.")
    if not present:
        raise InputError(f"{path} marks no region.\nGive a label map with values above 0.")
    return labels.with_data(np.where(np.isin(labels.data, only or present), labels.data, 0))


def region_changes(scans: Aligned, labels: Image, settings: DbmSettings, backend: Backend) -> list[Atrophy]:
    """One result for each cluster of regions, with the labels as its structures."""
    values, codes = np.unique(np.append(labels.data, 0), return_inverse=True)
    numbered = codes[:-1].reshape(labels.data.shape).astype(np.int32)
    size = 2 * np.ceil(_APART_MM / labels.grid.spacing_mm).astype(int) + 1
    clusters = ndimage.label(ndimage.maximum_filter(numbered > 0, size))[0]
    # A label in several clusters joins them.
    for code, block in enumerate(ndimage.find_objects(numbered), start=1):
        joined = np.unique(clusters[block][numbered[block] == code])
        if len(joined) > 1:
            clusters[np.isin(clusters, joined)] = joined[0]
    images, results = [scans.image(0), scans.image(1)], []
    for cluster, block in enumerate(ndimage.find_objects(clusters), start=1):
        if block is not None:
            own = numbered[block] * (clusters[block] == cluster)
            regions = Image(
                own, scans.subject_from_scan[0] @ labels.affine @ translation([s.start for s in block])
            )
            structures = {str(values[code]): [code] for code in np.unique(own[own > 0])}
            results.append(
                measure_series(images, None, regions, structures, settings, backend, drawn_on_first=True)
            )
    return results
