"""One workflow for each stage. Its inputnode and outputnode hold the inputs and outputs of its interface."""

from nipype import Workflow

from longhippo import interfaces
from longhippo.core.backends import Backend
from longhippo.workflows.docstrings import documented_by
from longhippo.workflows.resources import Size
from longhippo.workflows.wiring import Config, Folder, Options, loaded, stage_wf


@documented_by(interfaces.Prepare)
def init_prepare_wf(
    *,
    name: str = "prepare_wf",
    cache_dir: Folder = None,
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Prepare` on each visit. Its inputs and outputs are lists over them."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    fixed = {"cache_dir": cache_dir, "weigh_runs": options.settings.harmonise.enabled}
    return stage_wf(interfaces.Prepare, name, options, fixed, per_visit=True)


@documented_by(interfaces.Coregister)
def init_coregister_wf(
    *,
    name: str = "coregister_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Coregister` on each visit. Its inputs and outputs are lists over them."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Coregister, name, options, per_visit=True)


@documented_by(interfaces.Align)
def init_align_wf(
    *,
    name: str = "align_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Align`, to register a person's visits to their mean space."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    fixed = {
        "correct_scaling": options.settings.dbm.correct_scaling,
        "undistort": options.settings.harmonise.undistorts,
    }
    return stage_wf(interfaces.Align, name, options, fixed)


@documented_by(interfaces.Locate)
def init_locate_wf(
    *,
    name: str = "locate_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Locate`, to crop an ROI around each hippocampus."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Locate, name, options)


@documented_by(interfaces.Harmonise)
def init_harmonise_wf(
    *,
    name: str = "harmonise_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Harmonise`, to make one side's visits comparable."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Harmonise, name, options)


@documented_by(interfaces.FilterVisits)
def init_filter_wf(
    *,
    name: str = "filter_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `FilterVisits`, to filter one side's visits over time."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.FilterVisits, name, options, {"ordered": True})


@documented_by(interfaces.Outline)
def init_outline_wf(
    *,
    name: str = "outline_wf",
    hemi: str = "L",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Outline`, to segment one hippocampus at every visit."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Outline, name, options, {"hemi": hemi})


@documented_by(interfaces.OutlineAlone)
def init_outline_alone_wf(
    *,
    name: str = "outline_alone_wf",
    hemi: str = "L",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `OutlineAlone`, to segment each visit from its own scan alone."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.OutlineAlone, name, options, {"hemi": hemi})


@documented_by(interfaces.Gdiseg)
def init_gdiseg_wf(
    *,
    name: str = "gdiseg_wf",
    hemi: str = "L",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Gdiseg`, to measure one hippocampus as Chincarini 2016 did."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Gdiseg, name, options, {"hemi": hemi})


@documented_by(interfaces.Subfields)
def init_mesh_wf(
    *,
    name: str = "mesh_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Subfields`, to segment one side's subfields at all visits at once."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Subfields, name, options, {"dbm": options.settings.dbm})


@documented_by(interfaces.SubfieldsAlone)
def init_mesh_alone_wf(
    *,
    name: str = "mesh_alone_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `SubfieldsAlone`, to segment the subfields of each visit alone."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.SubfieldsAlone, name, options)


@documented_by(interfaces.Atrophy)
def init_dbm_wf(
    *,
    name: str = "dbm_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Atrophy`, to measure change by deformation-based morphometry."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Atrophy, name, options)


@documented_by(interfaces.Neighbours)
def init_neighbours_wf(
    *,
    name: str = "neighbours_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Neighbours`, for the amygdala, temporal horn and parahippocampal gyrus."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Neighbours, name, options)


@documented_by(interfaces.Brain)
def init_brain_wf(
    *,
    name: str = "brain_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Brain`, for the whole brain and the lateral ventricles."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Brain, name, options)


@documented_by(interfaces.FitChange)
def init_change_wf(
    *,
    name: str = "change_wf",
    hemi: str = "L",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `FitChange`, for the change and its interval in a stage's findings."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.FitChange, name, options, {"hemi": hemi})


@documented_by(interfaces.Report)
def init_report_wf(
    *,
    name: str = "report_wf",
    output_dir: Folder = None,
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Report`, to write one person's derivatives."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Report, name, options, {"output": output_dir})


@documented_by(interfaces.Adopt)
def init_adopt_wf(
    *,
    name: str = "adopt_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `Adopt` on each visit. Its inputs and outputs are lists over them."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.Adopt, name, options, per_visit=True)


@documented_by(interfaces.PlaceLabels)
def init_place_labels_wf(
    *,
    name: str = "place_labels_wf",
    hemi: str = "L",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    size: Size = Size(),
) -> Workflow:
    """Build a workflow that runs `PlaceLabels`, for a segmentation that was made elsewhere."""
    options = Options(loaded(settings), model, backend, num_threads, size)
    return stage_wf(interfaces.PlaceLabels, name, options, {"hemi": hemi})
