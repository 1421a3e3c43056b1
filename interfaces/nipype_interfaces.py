"""One Nipype interface for each stage. Lists run over a person's visits, in order of time."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, TraitedSpec, traits

from longhippo.configs.settings import Settings
from longhippo.interfaces import stages
from longhippo.interfaces.nipype_adapter import StageInputs, StageInterface
from longhippo.study import Person

_DEFAULTS = Settings()


class _OrNone(traits.TraitType):
    """Unlike `traits.Either`, this keeps the inner trait's conversion of a Path and its message."""

    def __init__(self, inner: Any, **metadata: Any) -> None:
        self.inner = inner
        super().__init__(None, **metadata)

    def validate(self, spec: Any, name: str, value: Any) -> Any:
        return None if value is None else self.inner.validate(spec, name, value)


def _file(desc: str = "", **metadata: Any) -> Any:
    return File(exists=True, resolve=False, desc=desc, **metadata)


def _files(desc: str, **metadata: Any) -> Any:
    return traits.List(_file(), desc=desc, **metadata)


def _some_files(desc: str) -> Any:
    return traits.Union(None, traits.List(_OrNone(_file())), usedefault=True, desc=f"{desc}, or None")


def _settings(default: Any) -> Any:
    return traits.BaseInstance(type(default), factory=lambda: default, args=(), usedefault=True)


def _years() -> Any:
    return traits.Union(None, traits.List(traits.CFloat), usedefault=True, desc="times; None if unknown")


def _model() -> Any:
    return _OrNone(Directory(exists=True), usedefault=True, desc="model folder; None is the bundled one")


def _backend() -> Any:
    return traits.Enum("cpu", "gpu", usedefault=True, desc="where the kernels run")


class _Outputs(TraitedSpec):
    findings = _file("volumes, quality measures and notes (JSON)")


class _PrepareInputs(StageInputs):
    stage = stages.PREPARE
    scans = _files("the T1w runs of one visit", mandatory=True)
    settings = _settings(_DEFAULTS.prepare)


class _PrepareOutputs(_Outputs):
    image = _file("bias corrected, with white matter at 1")
    pose = _file("scan_from_template (JSON)")


class Prepare(StageInterface):
    """Correct the bias of one visit's scan, scale it and find the head's pose."""

    input_spec, output_spec = _PrepareInputs, _PrepareOutputs


class _CoregisterInputs(StageInputs):
    stage = stages.COREGISTER
    t2w = _OrNone(_file(), desc="the visit's T2w; with None, the outputs are None")
    image = _file("the visit's prepared T1w", mandatory=True)
    pose = _file("its pose", mandatory=True)


class _CoregisterOutputs(TraitedSpec):
    t2 = _OrNone(_file(), desc="normalised, with an affine into the T1w's scanner space")
    findings = _OrNone(_file(), desc="quality measures and notes (JSON)")


class Coregister(StageInterface):
    """Put a visit's T2w over its T1w."""

    input_spec, output_spec = _CoregisterInputs, _CoregisterOutputs

    def _stage_outputs(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return super()._stage_outputs(arguments) if arguments.get("t2w") else {"t2": None, "findings": None}


class _AlignInputs(StageInputs):
    stage = stages.ALIGN
    images = _files("prepared scans", mandatory=True)
    poses = _files("their poses", mandatory=True)
    correct_scaling = traits.Bool(False, usedefault=True, desc="undo the scanner's scale by the skull")


class _AlignOutputs(_Outputs):
    alignment = _file("scan_from_subject of each visit, and subject_from_template (JSON)")


class Align(StageInterface):
    """Find the rigid mean space of a person's visits."""

    input_spec, output_spec = _AlignInputs, _AlignOutputs


class _LocateInputs(StageInputs):
    stage = stages.LOCATE
    images = _files("prepared scans", mandatory=True)
    alignment = _file("from Align", mandatory=True)
    t2 = _some_files("from Coregister")


class _LocateOutputs(_Outputs):
    left = _files("crops around the left hippocampus")
    right = _files("crops around the right hippocampus")
    left_t2 = _some_files("left crops of the T2w")
    right_t2 = _some_files("right crops of the T2w")
    location = _file("box_from_scan of each side and visit (JSON)")


class Locate(StageInterface):
    """Crop every visit around each hippocampus, and estimate the intracranial volume."""

    input_spec, output_spec = _LocateInputs, _LocateOutputs


class _SideInputs(StageInputs):
    images = _files("one side's crops", mandatory=True)
    backend = _backend()


class _FilterInputs(_SideInputs):
    stage = stages.FILTER
    years = _years()
    settings = _settings(_DEFAULTS.filter)


class _FilterOutputs(_Outputs):
    images = _files("filtered crops; the same files with fewer than three visits")
    weights = _files("how far the filter trusted its fit")


class FilterVisits(StageInterface):
    """Filter one side's visits over time (Roy 2016)."""

    input_spec, output_spec = _FilterInputs, _FilterOutputs


class _OutlineInputs(_SideInputs):
    stage = stages.OUTLINE
    model = _model()
    settings = _settings(_DEFAULTS.outline)
    edits = _some_files("corrected label maps on the raw scans")
    location = _OrNone(_file(), usedefault=True, desc="from Locate; needed for edits")
    hemi = traits.Enum("L", "R", usedefault=True, desc="needed for edits")


class _OutlineOutputs(_Outputs):
    outlines = _files("the share of each voxel that is hippocampus")
    mean_outline = _file("the same for the mean of the visits")
    template_warp = _file("where each voxel of the template's box lies in this person's, in mm")


class Outline(StageInterface):
    """Outline one hippocampus at every visit (OLM-ACM, Zarpalas 2014)."""

    input_spec, output_spec = _OutlineInputs, _OutlineOutputs


class _GdisegInputs(_SideInputs):
    stage = stages.GDISEG
    prepared = _files("prepared scans", mandatory=True)
    poses = _files("their poses", mandatory=True)
    hemi = traits.Enum("L", "R", mandatory=True)
    years = _years()
    model = _model()
    settings = _settings(_DEFAULTS.gdiseg)


class Gdiseg(StageInterface):
    """Measure one hippocampus by the four longitudinal methods of Chincarini 2016."""

    input_spec, output_spec = _GdisegInputs, _Outputs


class _SubfieldsInputs(_SideInputs):
    stage = stages.SUBFIELDS
    mean_outline = _file("from Outline", mandatory=True)
    outlines = _some_files("each visit's own, from Outline")
    t2 = _some_files("the side's T2w crops")
    model = _model()
    settings = _settings(_DEFAULTS.mesh)


class _SubfieldsOutputs(_Outputs):
    labels = _files("subfield label maps")
    regions = _file("label map of the person's own atlas")
    table = _file("names of the labels and regions (JSON)")
    posteriors = _files("4D probabilities, if the settings ask for them")


class Subfields(StageInterface):
    """Fit the mesh model to all visits of one side (Iglesias 2016)."""

    input_spec, output_spec = _SubfieldsInputs, _SubfieldsOutputs


class _AtrophyInputs(_SideInputs):
    stage = stages.ATROPHY
    years = _years()
    regions = _file("from Subfields, or any outline or label map in the images' space", mandatory=True)
    table = _OrNone(_file(), usedefault=True, desc="from Subfields; it names the regions")
    t2 = _some_files("the side's T2w crops")
    settings = _settings(_DEFAULTS.dbm)


class _AtrophyOutputs(_Outputs):
    jacobian = _OrNone(_file(), desc="log volume ratio from first to last visit; None for one visit")


class Atrophy(StageInterface):
    """Measure change in each region from the deformation between unfiltered visits (Das 2012)."""

    input_spec, output_spec = _AtrophyInputs, _AtrophyOutputs


class _ReportInputs(StageInputs):
    stage = stages.REPORT
    person = traits.Instance(Person, mandatory=True)
    output = Directory(desc="the derivatives folder; by default, one in the node's folder")
    bids_root = Directory(exists=True, mandatory=True, desc="sources are named relative to it")
    settings = _settings(_DEFAULTS)
    model = _model()
    backend = _backend()
    visit_findings = _files("of Prepare", mandatory=True)
    t2_findings = _some_files("of Coregister")
    person_findings = _files("of Align and Locate", mandatory=True)
    location = _file("from Locate", mandatory=True)
    left = traits.Dict(mandatory=True, desc="the left side's files, by name")
    right = traits.Dict(mandatory=True, desc="the right side's files, by name")


class _ReportOutputs(TraitedSpec):
    files = _files("all that was written")


class Report(StageInterface):
    """Write one person's tables, label maps, checks and page."""

    input_spec, output_spec = _ReportInputs, _ReportOutputs
    # Its files lie outside the node's folder, where Nipype would not see them go.
    _always_run = True

    def _stage_outputs(self, arguments: dict[str, Any]) -> dict[str, Any]:
        outputs = super()._stage_outputs({"output": Path.cwd() / "derivatives", **arguments})
        return {"files": outputs["files"]}


INTERFACES: dict[stages.Stage, type[StageInterface]] = {
    interface.input_spec.stage: interface for interface in StageInterface.__subclasses__()
}
