"""A methods paragraph that states what was done for one person."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from longhippo import __version__
from longhippo.derivatives.results import Results

REFERENCES = {
    "Chincarini 2016": "Chincarini et al. (2016). Integrating longitudinal information in hippocampal volume "
    "measurements for the early detection of Alzheimer's disease. NeuroImage.",
    "Das 2012": "Das et al. (2012). Measuring longitudinal change in the hippocampal formation from in vivo "
    "high-resolution T2-weighted MRI. NeuroImage.",
    "Iglesias 2016": "Iglesias et al. (2016). Bayesian longitudinal segmentation of hippocampal "
    "substructures in brain MRI using subject-specific atlases. NeuroImage.",
    "Roy 2016": "Roy et al. (2016). Temporal filtering of longitudinal brain magnetic resonance images for "
    "consistent segmentation. NeuroImage: Clinical.",
    "Wisse 2021": "Wisse et al. (2021). Hippocampal subfield volumetry from structural isotropic 1 mm³ MRI "
    "scans: a note of caution. Human Brain Mapping.",
    "Zarpalas 2014": "Zarpalas et al. (2014). Accurate and fully automatic hippocampus segmentation using "
    "subject-specific 3D optimal local maps into a hybrid active contour model. IEEE Journal of "
    "Translational Engineering in Health and Medicine.",
}

_PRIORS = {
    "weighted": "correlation-weighted fusion",
    "joint": "joint label fusion",
    "corrected": "joint label fusion with a learned corrector",
}


@dataclass(frozen=True)
class Methods:
    paragraph: str
    references: list[str]


def methods_text(results: Results, settings: dict[str, Any]) -> Methods:
    """`settings` has one entry for each section of the settings, as in the provenance."""
    visits, outline = results.person.visits, settings["outline"]
    used = {method for _, _, method in results.volumes}
    level_set = ", refined by a level set with optimal local maps" if outline["level_set_iterations"] else ""
    undistorted = any(measure.metric == "corrected_scale_pct" for measure in results.findings.measures)
    sentences = {
        f"T1-weighted scans were analysed with longhippo {__version__}.": True,
        "Each was corrected for bias with N4 and scaled to its white matter.": True,
        "Runs of one visit were aligned and averaged.": any(len(visit.t1w) > 1 for visit in visits),
        "Visits were aligned rigidly in a mean space that favours none of them.": len(visits) > 1,
        "An affine fit to the MNI152 2009a template located each hippocampus and gave the intracranial "
        "volume.": True,
        "The scanner's scale and distortion were estimated from the skull and undone.": undistorted,
        "Around each hippocampus, the visits were brought to one sharpness, contrast and shading, by a "
        "method of longhippo's own.": results.harmonised,
        "For segmentation, the scans were filtered over time with a robust autoregressive patch model "
        "(Roy 2016).": any(side.filtered for side in results.sides.values()),
        f"The whole hippocampus was outlined by {_PRIORS[outline['prior']]}{level_set} "
        f"(Zarpalas 2014).": True,
        "Some outlines were corrected by hand.": any(visit.edit for visit in visits),
        "Subfields were segmented with a Bayesian tetrahedral mesh atlas (Iglesias 2016); at 1 mm their "
        "inner borders follow the atlas, not the scan (Wisse 2021).": "mesh" in used,
        "Change was measured by symmetric deformation-based morphometry on the unfiltered scans "
        "(Das 2012).": "dbm" in used and results.has_change,
        "In place of that paper's registration, longhippo's own least-squares fit gave the deformation, "
        "and its misfit the 95% intervals.": bool(results.errors_pct),
        "Volumes were also measured with GDIseg (Chincarini 2016).": any("gdiseg" in name for name in used),
    }
    paragraph = " ".join(sentence for sentence, applies in sentences.items() if applies)
    return Methods(paragraph, [text for name, text in REFERENCES.items() if name in paragraph])
