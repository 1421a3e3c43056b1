"""On files: one side's crops, made comparable in sharpness, contrast, bias field and ghosts."""

from pathlib import Path
from typing import TypedDict

from longhippo.configs.harmonise import HarmoniseSettings
from longhippo.core.backends import Backend
from longhippo.core.box import BOX_GRID
from longhippo.core.findings import Findings
from longhippo.core.image import Image
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, write_findings, write_image
from longhippo.preprocess.harmonise.matching import TooLittleShared, harmonise_series
from longhippo.preprocess.locate import core_mask


class HarmoniseOutputs(TypedDict):
    """What `Harmonise` hands on; its docstring describes each output."""

    images: list[Path]
    findings: Path


def harmonise(
    *, images: list[Path], settings: HarmoniseSettings, backend: Backend = "cpu", out_dir: Path
) -> HarmoniseOutputs:
    """Harmonise one side's crops. The results are crops again, on the same voxels."""
    findings = Findings()
    if settings.enabled and len(images) > 1:
        try:
            result = harmonise_series(
                [read_image(path) for path in images], Image(core_mask(), BOX_GRID.affine), backend
            )
        except TooLittleShared as error:
            findings = Findings(notes=[str(error)])
        else:
            findings = Findings(measures=result.measures())
            images = [write_image(out_dir / f"even-{n}.nii", crop) for n, crop in enumerate(result.images)]
    return HarmoniseOutputs(images=images, findings=write_findings(out_dir / "findings.json", findings))


class Harmonise(Stage, function=harmonise):
    """Bring one side's visits to a common sharpness, contrast and bias field.

    Parameters
    ----------
    settings : the [harmonise] table of the settings
    backend : "cpu" or "gpu"
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : one side's ROI at each visit, in any order

    Outputs
    -------
    images : the harmonised ROIs; the same files if there is one visit, or the settings turn this off
    findings : what was harmonised, and each visit's noise and motion (JSON)
    """

    needs = Needs(2, 0.35, gb_per_visit=0.03, threads=2, fewest_visits=2)
