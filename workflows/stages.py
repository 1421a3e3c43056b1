"""One workflow for each stage. Its inputnode and outputnode hold the inputs and outputs of its interface.

Each takes the options `settings` (a preset's name, a TOML file or a `Settings`), `model`, `backend`,
`num_threads` and `size`. Lists run over a person's visits, in order of time.
"""

from pathlib import Path
from typing import Any

from nipype import Workflow

from longhippo import interfaces
from longhippo.workflows.wiring import loaded, stage_wf


def init_prepare_wf(
    *, name: str = "prepare_wf", cache_dir: str | Path | None = None, **options: Any
) -> Workflow:
    """`Prepare` for each visit: from `scans`, the runs of each, to `image` and `pose`."""
    fixed = {"cache_dir": cache_dir, "weigh_runs": loaded(options.get("settings")).harmonise.enabled}
    return stage_wf(interfaces.Prepare, name, fixed, per_visit=True, **options)


def init_coregister_wf(*, name: str = "coregister_wf", **options: Any) -> Workflow:
    """`Coregister` for each visit: from `t2w`, `image` and `pose` to `t2`."""
    return stage_wf(interfaces.Coregister, name, per_visit=True, **options)


def init_align_wf(*, name: str = "align_wf", **options: Any) -> Workflow:
    """`Align`: from `images` and `poses` to `alignment`."""
    settings = loaded(options.get("settings"))
    fixed = {"correct_scaling": settings.dbm.correct_scaling, "undistort": settings.harmonise.undistorts}
    return stage_wf(interfaces.Align, name, fixed, **options)


def init_locate_wf(*, name: str = "locate_wf", **options: Any) -> Workflow:
    """`Locate`: from `images` and `alignment` to the crops `left` and `right`, and their `location`."""
    return stage_wf(interfaces.Locate, name, **options)


def init_harmonise_wf(*, name: str = "harmonise_wf", **options: Any) -> Workflow:
    """`Harmonise`: from one side's `images` to `images` of one sharpness and contrast."""
    return stage_wf(interfaces.Harmonise, name, **options)


def init_filter_wf(*, name: str = "filter_wf", **options: Any) -> Workflow:
    """`FilterVisits`: from one side's `images` and `years` to filtered `images`."""
    return stage_wf(interfaces.FilterVisits, name, {"ordered": True}, **options)


def init_outline_wf(*, name: str = "outline_wf", hemi: str = "L", **options: Any) -> Workflow:
    """`Outline`: from one side's `images` to `outlines` and `mean_outline`."""
    return stage_wf(interfaces.Outline, name, {"hemi": hemi}, **options)


def init_outline_alone_wf(*, name: str = "outline_alone_wf", hemi: str = "L", **options: Any) -> Workflow:
    """`OutlineAlone`: from the `prepared` scans, `poses` and `location` to independent `outlines`."""
    return stage_wf(interfaces.OutlineAlone, name, {"hemi": hemi}, **options)


def init_gdiseg_wf(*, name: str = "gdiseg_wf", hemi: str = "L", **options: Any) -> Workflow:
    """`Gdiseg`: from one side's `images`, and the `prepared` scans with their `poses`, to `findings`."""
    return stage_wf(interfaces.Gdiseg, name, {"hemi": hemi}, **options)


def init_mesh_wf(*, name: str = "mesh_wf", **options: Any) -> Workflow:
    """`Subfields`: from one side's `images` and `mean_outline` to `labels` and `regions`."""
    return stage_wf(interfaces.Subfields, name, **options)


def init_mesh_alone_wf(*, name: str = "mesh_alone_wf", **options: Any) -> Workflow:
    """`SubfieldsAlone`: from the `boxes` and `mean_outline` of `OutlineAlone` to independent `labels`."""
    return stage_wf(interfaces.SubfieldsAlone, name, **options)


def init_dbm_wf(*, name: str = "dbm_wf", **options: Any) -> Workflow:
    """`Atrophy`: from one side's `images` and `regions` to `jacobian` and `findings`."""
    # The joint fit has no GPU kernels, so its job must not wait for a GPU.
    joint = loaded(options.get("settings")).dbm.chosen_engine == "joint"
    return stage_wf(interfaces.Atrophy, name, {"backend": "cpu"} if joint else {}, **options)


def init_report_wf(
    *, name: str = "report_wf", output_dir: str | Path | None = None, **options: Any
) -> Workflow:
    """`Report`: from all stages' files to the derivatives in `output_dir`, listed in `files`."""
    return stage_wf(interfaces.Report, name, {"output": output_dir}, **options)


def init_adopt_wf(*, name: str = "adopt_wf", **options: Any) -> Workflow:
    """`Adopt` for each visit: from the lab's own preprocessed `scan` to `image` and `pose`."""
    return stage_wf(interfaces.Adopt, name, per_visit=True, **options)


def init_place_labels_wf(*, name: str = "place_labels_wf", hemi: str = "L", **options: Any) -> Workflow:
    """`PlaceLabels`: from the lab's own `labels`, their `values` and the `location` to `mean_outline`."""
    return stage_wf(interfaces.PlaceLabels, name, {"hemi": hemi}, **options)
