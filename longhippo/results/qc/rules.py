"""Every quality rule, causes before their effects. The benchmarks show the data behind the limits.

A reason opens with one sentence of what was seen, which is all that is left of it once a cause is found.
"""

from longhippo.core.rules import Rule, at_least, at_most
from longhippo.preprocess.faults.saturation import LEAST_RANGE_RATIO
from longhippo.results.qc.structures import set_rules
from longhippo.results.sets import further_sets

RULES: dict[str, Rule] = {
    "handedness_conflict": Rule(
        "1 where the header's qform and sform are mirror images.",
        "The scan's header is ambiguous about left and right. Confirm the sides, and repair the header.",
        at_most(0),
    ),
    "head_turn_degrees": Rule(
        "The rotation between the head's orientation in its header and the template's.",
        "The head's orientation is far from the one in its header. A header with its axes in the wrong order "
        "also mirrors the head, so left and right are in doubt. Confirm the sides, and repair the header.",
        at_most(50),
    ),
    "largest_voxel_mm": Rule(
        "The longest edge of a raw voxel.",
        "The slices are thick for a structure this small, so volumes are imprecise and subfields unreliable.",
        at_most(1.6),
        at_most(5.0),
    ),
    "saturated_fraction": Rule(
        "Fraction of the brain whose raw intensity is cut off at a ceiling.",
        "The scan is saturated: its white matter is cut off at a ceiling, as by an 8-bit export with a "
        "narrow window. That moves the borders of grey matter, and so the volumes. Export it again in full.",
        at_most(0),
    ),
    "white_matter_range": Rule(
        "The range of intensities within white matter, over that of the other visits.",
        "White matter is much flatter than at the other visits. The scan may be saturated, or its "
        "intensities were normalised by another tool. Give scans that were exported alike.",
        at_least(LEAST_RANGE_RATIO),
    ),
    "mended_slices": Rule(
        "Slices that were lost or doubled, and have been interpolated or dropped.",
        "The scan has too few or too many slices, as can happen in conversion from DICOM. It was mended for "
        "measuring, so the label maps lie up to a slice off the raw scan. Convert the scan again.",
        at_most(0),
    ),
    "damaged_slices": Rule(
        "Places where a slice differs abruptly from its neighbours in a way that cannot be mended.",
        "Some slices differ abruptly from their neighbours. The cause may be a zipper or stripe artefact, or "
        "slices that are blank, out of order, lost or doubled. Page through the scan, and convert it again "
        "or leave it out.",
        at_most(0),
    ),
    "slice_shift_mm": Rule(
        "The largest jump of the brain against the other visits, across one plane of the scan.",
        "The brain on one side of a plane is shifted against the other visits. Most likely a slice was lost "
        "or doubled; with two visits, it may be in either scan. Convert the scans again.",
        at_most(0.4),
    ),
    "focal_change_mm3": Rule(
        "Tissue of the hippocampus that changed in intensity since the visit before, in a patch at least 4 "
        "mm thick that no deformation explains.",
        "There is a focal change, which the measured change does not include. It may be a cavity, a lesion "
        "such as an infarct, surgery or a local artefact. Look at the flicker.",
        at_most(0),
    ),
    "focal_change_nearby_mm3": Rule(
        "The same of other tissue, in patches that come within 10 mm of the hippocampus.",
        "There is a focal change nearby, which can bias the measured change. It may be a lesion such as an "
        "infarct, a cavity, surgery or a local artefact. Look at the flicker.",
        at_most(0),
    ),
    "protocol_changes": Rule(
        "How many scanner and sequence fields, and voxel sizes, differ from the person's usual ones.",
        "The scanner or protocol changed between visits, which can look like atrophy or hide it.",
        at_most(0),
    ),
    "template_fit": Rule(
        "Correlation of the brain with the template, away from the ventricles.",
        "The brain fits the template badly. Confirm that the scan is T1-weighted and shows the whole brain.",
        at_least(0.38),
    ),
    "brain_shown": Rule(
        "Fraction of the template's brain, without its edge, that is in the field of view and not stripped "
        "off.",
        "Part of the brain is stripped off or out of view, and the model was made for whole brains. The "
        "intracranial volume is estimated from the rest. Look at the segmentations.",
        at_least(0.88),
    ),
    "icv_ml": Rule(
        "The intracranial volume.",
        "The head's size is not an adult's, and the model was made for adults. If this is not a child, "
        "confirm the voxel size. Look at the segmentations.",
        (1100, 2300),
    ),
    "visit_similarity": Rule(
        "Correlation of the whole brain's detail with the other visits.",
        "The brain differs from that of the other visits. It may be another person's, or a damaged scan.",
        at_least(0.8),
        at_least(0.6),
    ),
    "skull_scale_pct": Rule(
        "The volume within the skull, relative to its mean over the visits.",
        "The skull's size differs between visits. A change of the scanner's scale can look like atrophy or "
        "hide it: set correct_scaling in the settings' [dbm] section.",
        (-0.4, 0.4),
    ),
    "shape_change_pct": Rule(
        "In skull-stripped scans: the brain's shear or uneven stretch relative to its mean shape.",
        "The brain's shape differs between visits. The cause may be gradient distortion, another scanner, "
        "resampling or a lost slice. Without the skull it cannot be corrected, and it can look like atrophy"
        " or hide it. Give whole heads, or scans corrected for distortion.",
        at_most(0.4),
    ),
    "geometry_error_pct": Rule(
        "The standard error that the scanner's scale and distortion leave in a visit's volumes.",
        "The visits' geometry differs in a way that cannot be corrected. The cause may be the scanner's "
        "scale or distortion, or motion. The interval of dbm allows for it; the other methods do not.",
        at_most(0.6),
    ),
    "t2_fit": Rule(
        "Correlation of the T2w with what the T1w predicts, once aligned.",
        "The T2w could not be aligned with the T1w, and is not used. Confirm that both are of one session.",
        at_least(0.4),
    ),
    "box_similarity": Rule(
        "Correlation around the hippocampus with the person's most typical visit.",
        "The temporal lobe differs between visits. The cause may be another person's scan, bad alignment, "
        "an artefact, a lesion or surgery.",
        at_least(0.8),
        at_least(0.6),
    ),
    "noise_similarity": Rule(
        "Highest correlation of the finest detail, which is mostly noise, with another visit.",
        "Two visits have the same noise. One scan is probably a copy of the other.",
        at_most(0.9),
        at_most(0.995),
    ),
    "coverage": Rule(
        "Fraction of the segmentation and a 2 mm margin that is in the field of view.",
        "Part of the hippocampus or its margin is out of view or blank. Its volume may be too small.",
        at_least(0.995),
        at_least(0.95),
    ),
    "contrast": Rule(
        "How much darker the hippocampus is than the white matter near it, as a fraction of the latter.",
        "The contrast is not that of a good T1-weighted scan. Confirm the sequence, and look at the "
        "segmentation.",
        (0.1, 0.6),
        at_least(0.03),
    ),
    "bright_share": Rule(
        "Fraction of the hippocampus and its surroundings that is far brighter than white matter.",
        "Many voxels near the hippocampus are far brighter than white matter. The cause may be a contrast "
        "agent, a zipper or flow artefact, or a bright lesion. Volumes and change may be wrong: look at the"
        " scan. After a contrast agent, use a scan from before the injection.",
        at_most(0.005),
    ),
    "noise": Rule(
        "Spread of white matter intensity near the hippocampus, as a fraction of that intensity.",
        "White matter near the hippocampus is uneven. The cause may be noise, motion, another artefact or "
        "lesions. Look at the segmentation, and consider a repeat.",
        at_most(0.12),
        at_most(0.3),
    ),
    "blur_mm": Rule(
        "Gaussian width of the strongest edges near the hippocampus.",
        "The scan is blurred. The cause may be motion, thick slices, a filter or resampling. Strong blur "
        "makes volumes less accurate. Look at the segmentation, and consider leaving the visit "
        "out.",
        at_most(1.5),
        at_most(2.5),
    ),
    "contrast_change": Rule(
        "The contrast minus that of the person's most typical visit.",
        "The contrast changed between visits, which can look like atrophy or hide it.",
        (-0.06, 0.06),
    ),
    "blur_change_mm": Rule(
        "The blur minus that of the person's most typical visit.",
        "One visit is less sharp than another. The cause may be motion, a filter or resampling, and it can "
        "look like atrophy or hide it.",
        (-0.25, 0.25),
    ),
    "added_blur_mm": Rule(
        "The Gaussian smoothing that matched the visit to the least sharp one, along the direction that "
        "needed most.",
        "Another visit is much less sharp than this one. This was harmonised, but some false change may "
        "remain.",
        at_most(1.0),
    ),
    "grey_shift": Rule(
        "How much brighter grey matter was than its mean over the visits, as a fraction of white matter.",
        "The contrast changed a lot between visits. This was harmonised, but some false change may remain.",
        (-0.05, 0.05),
    ),
    "ghosting": Rule(
        "The fraction of a scan's difference from the other visits that steps along one axis of k-space "
        "explain.",
        "A scan has ghosts, as when the head moves during it. They were evened out as far as they can be, "
        "and the interval of dbm is wider for what remains.",
        at_most(0.04),
    ),
    "motion": Rule(
        "Disagreement with the other visits along one direction of k-space, as a fraction of the common "
        "signal.",
        "The visits disagree in fine detail along one direction. The cause may be motion during a scan, "
        "another scanner or protocol, an artefact or a lesion, and it can look like atrophy. With two "
        "visits, both get this check: use the flicker to see which scan is at fault.",
        at_most(0.25),
    ),
    "box_fit": Rule(
        "Correlation of the hippocampus and its rim with the template, after warping.",
        "The ROI does not look like a hippocampus. It may be misplaced, damaged or removed.",
        at_least(0.6),
        at_least(0.4),
    ),
    "atlas_fit": Rule(
        "Correlation with the best of the registered atlases.",
        "No atlas resembles this hippocampus. Look at the segmentation.",
        at_least(0.6),
    ),
    "atlas_agreement": Rule(
        "Overlap between the segmentations that the atlases propose.",
        "The atlases disagree on where the hippocampus lies. Look at the segmentation.",
        at_least(0.7),
    ),
    "unet_ratio": Rule(
        "Volume of the hippocampus by the U-Net, over that by the atlases.",
        "The U-Net finds much less hippocampus than the atlases do. If this fails, it sees none, as after a "
        "resection, and the volumes are only the atlases' guess. Look at the segmentation.",
        at_least(0.6),
        at_least(0.3),
    ),
    "re_voi": Rule(
        "Re_voi of Chincarini 2016: correlation with the most similar atlas, before warping.",
        "No atlas resembles this hippocampus, so the gdiseg volumes may be wrong.",
        at_least(0.4),
    ),
    "re_mask": Rule(
        "Re_mask of Chincarini 2016: correlation of GDIseg's segmentation with the most similar atlas's.",
        "GDIseg's segmentation resembles no atlas's, so the gdiseg volumes may be wrong.",
        at_least(0.7),
    ),
    "fluid_share": Rule(
        "Fraction of the segmentation that is as dark as CSF.",
        "The segmentation contains a lot of CSF. It may leak into the ventricle, or the hippocampus may "
        "have a cavity or be missing.",
        at_most(0.1),
        at_most(0.3),
    ),
    "mesh_dice": Rule(
        "Dice overlap of the whole-hippocampus segmentation (olm-acm) with the subfields together (mesh).",
        "The whole-hippocampus and the subfield segmentations disagree. Look at both.",
        at_least(0.75),
        at_least(0.5),
    ),
    "volume_mm3": Rule(
        "The whole hippocampus, by olm-acm.",
        "The volume is unusual for a hippocampus. Severe disease can explain a small one; look at the "
        "segmentation.",
        (1800, 5200),
        (700, 7500),
    ),
    "asymmetry_pct": Rule(
        "Left minus right volume, in % of their mean.",
        "The left and right hippocampus differ a lot in volume. Unilateral disease can explain that; look at "
        "both segmentations.",
        (-25, 25),
    ),
    "dbm_measured_share": Rule(
        "Fraction of the hippocampus that is in the field of view and registered in every pair of visits.",
        "DBM could measure only part of the hippocampus, and assumes that the rest changed in the same way.",
        at_least(0.97),
        at_least(0.5),
    ),
    "failed_slices": Rule(
        "Slices through the hippocampus that did not register in 2D.",
        "Some slices differ too much between visits, and are left out of the change. The cause may be "
        "motion or another artefact.",
        at_most(0),
    ),
    "closure_error_pct": Rule(
        "Largest difference between change measured directly (A→C) and through the visits between (A→B→C).",
        "The changes between pairs of visits do not add up. A registration may have failed: look at the "
        "flicker.",
        at_most(1.5),
    ),
    "interval_pct": Rule(
        "Half the width of the 95% interval of the hippocampus's change by dbm.",
        "The scans are too noisy or too different to measure a typical year's atrophy. Look at the flicker.",
        at_most(2.5),
    ),
    "excess_change_pct": Rule(
        "How far the change lies beyond a loss of 10% or a gain of 1% a year.",
        "The change is more than the time between visits explains. Confirm their dates and order, "
        "and look at the flicker.",
        (-3, 3),
        (-15, 15),
    ),
    "method_gap_pct": Rule(
        "Change by olm-acm minus change by dbm.",
        "The segmented volumes and deformation-based morphometry disagree on the change. Look at the "
        "segmentations and the flicker.",
        (-6, 6),
    ),
    "off_trend_pct": Rule(
        "Distance of a visit's volume from the straight line through all visits.",
        "A visit lies off the trend of the others. Confirm its date, and look at its scan.",
        (-3, 3),
    ),
}
for _structure_set in further_sets():
    RULES |= set_rules(_structure_set)


def describe_metrics() -> dict[str, str]:
    """Say what each check measures and what passes, for the data dictionary."""
    return {name: f"{rule.meaning} Passes: {rule.passing_range}." for name, rule in RULES.items()}
