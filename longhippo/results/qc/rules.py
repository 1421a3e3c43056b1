"""Every quality rule, causes before their effects. docs/quality.md shows the data behind the limits."""

from longhippo.core.rules import Rule, at_least, at_most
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
        "The skull's size differs between visits, so the scanner's scale changed. That can look like atrophy "
        "or hide it: set correct_scaling in the settings' [dbm] section.",
        (-0.4, 0.4),
    ),
    "shape_change_pct": Rule(
        "In skull-stripped scans: the brain's shear or uneven stretch relative to its mean shape.",
        "The brain's shape differs between visits, as with gradient distortion. Without the skull that "
        "cannot be corrected, and it can look like atrophy or hide it. Give whole heads, or scans corrected "
        "for distortion.",
        at_most(0.4),
    ),
    "geometry_error_pct": Rule(
        "The standard error that the scanner's scale and distortion leave in a visit's volumes.",
        "The scanner's scale may differ between visits, and cannot be measured well enough to be corrected. "
        "The interval of dbm allows for it; the other methods do not.",
        at_most(0.6),
    ),
    "t2_fit": Rule(
        "Correlation of the T2w with what the T1w predicts, once aligned.",
        "The T2w could not be aligned with the T1w, and is not used. Confirm that both are of one session.",
        at_least(0.4),
    ),
    "box_similarity": Rule(
        "Correlation around the hippocampus with the person's most typical visit.",
        "The temporal lobe differs between visits: another person, bad alignment, an artefact or surgery.",
        at_least(0.8),
        at_least(0.6),
    ),
    "noise_similarity": Rule(
        "Highest correlation of the finest detail, which is mostly noise, with another visit.",
        "Two visits have the same noise, so one scan is probably a copy of the other.",
        at_most(0.9),
        at_most(0.995),
    ),
    "coverage": Rule(
        "Fraction of the segmentation and a 2 mm margin that is in the field of view.",
        "The field of view cuts the hippocampus or ends right beside it, so its volume may be too small.",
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
        "Vessels or the choroid plexus are bright, as after a contrast agent. Volumes can be a tenth too "
        "small, or more, and change cannot be trusted. Use a scan from before the injection.",
        at_most(0.005),
    ),
    "noise": Rule(
        "Spread of white matter intensity near the hippocampus, as a fraction of that intensity.",
        "The scan is noisy, or has motion artefacts. Look at the segmentation, and consider a repeat.",
        at_most(0.12),
        at_most(0.3),
    ),
    "blur_mm": Rule(
        "Gaussian width of the strongest edges near the hippocampus.",
        "The scan is blurred, by motion, thick slices or resampling. Blur makes volumes too small, by a "
        "tenth or more. Look at the segmentation, and consider leaving the visit out.",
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
        "One visit is less sharp than another, as after motion. That can look like atrophy or hide it.",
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
    "motion": Rule(
        "Disagreement with the other visits along one direction of k-space, as a fraction of the common "
        "signal.",
        "The head probably moved during a scan, which can look like atrophy. With two visits, both get this "
        "check: use the flicker between visits to see which scan it was.",
        at_most(0.25),
    ),
    "box_fit": Rule(
        "Correlation of the hippocampus and its rim with the template, after warping.",
        "The ROI does not look like a hippocampus: it may be misplaced, damaged or removed.",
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
        "The segmentation contains a lot of CSF: it leaks into the ventricle, or the hippocampus is missing.",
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
        "Some slices differ too much between visits, as after motion. They are left out of the change.",
        at_most(0),
    ),
    "closure_error_pct": Rule(
        "Largest difference between change measured directly (A→C) and through the visits between (A→B→C).",
        "The changes between pairs of visits do not add up, so a registration failed. Look at the flicker.",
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
