"""A t-map over the template."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from longhippo.group.maps import GroupMap
from longhippo.models.template import template_box


def slices(own: GroupMap) -> Figure:
    """Draw a group's t-map in four coronal slices from head to tail, and a sagittal one."""
    figure = Figure(figsize=(11, 1.9), layout="constrained")
    inside = np.argwhere(own.mask)
    across = slice(None, None, 1 if own.hemi == "L" else -1)
    cuts = [np.s_[across, int(y), :] for y in np.percentile(inside[:, 1], [85, 62, 38, 12])]
    cuts.append(np.s_[int(np.median(inside[:, 0])), :, :])  # type: ignore[arg-type]
    limit = max(4.0, float(np.percentile(np.abs(own.t[own.mask]), 95)))
    for axes, cut in zip(figure.subplots(1, len(cuts), width_ratios=[52] * 4 + [68]), cuts, strict=True):
        axes.imshow(template_box().data[cut].T, cmap="gray", origin="lower", interpolation="bicubic")
        picture = axes.imshow(
            np.ma.array(own.t, mask=~own.mask)[cut].T, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower"
        )
        if (own.p_fwe[cut] < 0.05).any():
            axes.contour(own.p_fwe[cut].T < 0.05, [0.5], colors="yellow", linewidths=1)
        axes.set_axis_off()
    figure.colorbar(picture, ax=figure.axes, label="t", shrink=0.9)
    return figure
