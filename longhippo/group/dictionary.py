"""What the columns of the group's tables mean."""

from collections.abc import Iterable
from typing import Any

from longhippo.results.derivatives.tables import COLUMNS, NEIGHBOUR_COLUMNS, NEIGHBOURS

_SHARED = {
    "participant_id": "The person.",
    "group": "The group in participants.tsv; all if there is one; n/a for someone outside the statistics.",
    "n_people": "People in this row.",
    "icv": "Intracranial volume, in mm³.",
    "against": "The group compared with.",
    "low": "The lower end of the 95% interval.",
    "high": "The upper end of the 95% interval.",
    "rate_low": "The lower end of the rate's 95% interval.",
    "rate_high": "The upper end of the rate's 95% interval.",
    "change_low": "The lower end of the change's 95% interval.",
    "change_high": "The upper end of the change's 95% interval.",
    "error": "The standard error.",
    "df": "Satterthwaite's degrees of freedom.",
    "mean_rate": "The mean of the people's rates, in % a year.",
    "sd_rate": "Their SD.",
    "relative_to": "The group whose rate cannot be slowed; n/a if all atrophy counts.",
}
_STATUS = {"status": "ok, or why there is no estimate."}
_RATE = {"rate_pct_per_year": "The group's slope divided by its intercept, at mean covariates, in % a year."}
_SIDES = {
    "Description": "The hemisphere; LR is both together.",
    "Levels": {"L": "left", "R": "right", "LR": "both"},
}
_OF_ALL_STRUCTURES = {
    "structure": {"Description": f"{COLUMNS['structure']['Description']} Or a neighbour's name."},
}
_PEOPLES_OWN = ("people", "volumes", "volumes_wide", "change", "change_wide", "qc")
_OWN = {
    "people": {
        "status": "The worst of the person's checks.",
        "left_out": "Why the person is in no other table.",
    },
    "lme": {
        **_RATE,
        "p_value": "Two-sided, of the rate in % a year against the reference group's, adjusted for the "
        "covariates.",
        "p_fdr": "p_value after Benjamini-Hochberg, over all hemispheres, structures and groups of one "
        "method. The neighbours are a family of their own.",
        "p_change": "Two-sided, of the rate against 0.",
        "intercept_mm3": "The group's volume at the first visit, at mean covariates.",
        "slope_mm3_per_year": "The group's slope.",
        "slope_error": "The slope's standard error.",
        "df": "The slope's degrees of freedom.",
        "n_visits": "Visits in this row.",
        **_STATUS,
        "p_slope_mm3": "Two-sided, of the slope in mm³ a year against the reference group's, with covariates "
        "on the intercept alone (Iglesias 2016). It is no test of the rate.",
    },
    "contrasts": {
        "difference_pct_per_year": "The rate of group minus that of against. Negative is a faster loss.",
        "p_value": "Two-sided, against no difference.",
        "p_fdr": "p_value after Benjamini-Hochberg, over all hemispheres, structures and pairs of one "
        "method. The neighbours are a family of their own.",
        **_STATUS,
    },
    "predictors": {
        "predictor": "The column that was tested, beside the groups and covariates.",
        "effect_pct_per_year": "The change of the rate for one unit of a number, or in category over "
        "against. Negative is a faster loss.",
        "p_value": "Two-sided, against no effect.",
        "p_fdr": "p_value after Benjamini-Hochberg, over all rows of one method and predictor. The "
        "neighbours are a family of their own.",
        "category": "n/a for a number.",
        "against": "The category compared with.",
        **_STATUS,
    },
    "sensitivity": {
        "without": "Who is left out: nobody, or the people with a scanner change, with a check, or with "
        "results of an earlier release.",
        **_RATE,
        "difference_pct_per_year": "The rate minus the reference group's.",
        "p_value": "Two-sided, of that difference.",
        "p_unlike_others": "Kolmogorov-Smirnov, of the rates of those left out against their group's others.",
        **_STATUS,
    },
    "trial": {
        "years": "The trial's length.",
        "n_visits": "Its evenly spaced visits, with the first.",
        "dropout": "The fraction of people who leave before the last visit, as many between any two visits.",
        "sample_size": "People to enrol in each arm, by Edland's formula.",
        "high": "The upper end of the 95% interval; n/a if it has no bound.",
        "loss_pct_per_year": "The loss of which the treatment prevents a fraction; for the temporal horn, "
        "the growth.",
        "between_sd_pct_per_year": "The SD of true rates between people, beside the covariates.",
        "within_sd_pct": "The SD of one visit's volume about the person's line.",
        **_STATUS,
    },
    "summary": {
        "group": "The group; n/a for all groups together.",
        "p_change": "Two-sided one-sample t-test of the people's rates.",
        "p_value": "Welch's two-sided t-test of the people's rates against the reference's. No covariates.",
        "mean_first_mm3": "The mean volume at the first visit.",
        "sd_first_mm3": "Its SD.",
        "mean_slope_mm3": "The mean of rate times first volume, in mm³ a year.",
        "sd_slope_mm3": "Its SD.",
        "r_slope_volume": "Pearson's correlation of that slope with the first volume.",
        "p_slope_volume": "Two-sided, of that correlation.",
    },
    "apv": {
        "n_intervals": "Intervals of 90 days or more between two visits in a row.",
        "median_apv": "The median absolute change over those, in % of the fitted first volume a year.",
        "lower_quartile": "Its 25th percentile.",
        "upper_quartile": "Its 75th percentile.",
        "p_value": "Two-sided Mann-Whitney test of the people's mean APVs.",
        "p_intervals": "The same over all intervals, as in Roy 2016. One person's intervals are not "
        "independent, so it is too small.",
    },
    "cutoffs": {
        "criterion": "The best accuracy, 95% sensitivity, or 95% specificity.",
        "rate_pct_per_year": "A person with this rate or a lower one counts as one of the group.",
        "sensitivity": "The fraction of the group that is detected (sensitivity), among the people who set "
        "the cut-off.",
        "specificity": "The fraction of the reference group above the cut-off (specificity).",
        "accuracy": "The fraction of both groups that is classified correctly.",
        "auc": "The area under the ROC curve of the people's rates.",
    },
    "agreement": {
        "against": "The method compared with.",
        "run": "The folder of --compare that holds it; n/a for this run.",
        "measure": "The person's rate, or between their rescans the absolute difference, Dice or coefficient "
        "of variation.",
        "mean": "The measure's mean by method.",
        "mean_against": "Its mean by against, in the same people.",
        "difference": "mean less mean_against.",
        "p_value": "Two-sided paired t-test.",
        "p_wilcoxon": "Two-sided signed-rank test.",
        "n_lower": "People whose measure is lower by method.",
        "r": "Pearson's correlation between the two.",
    },
    "power": {
        "effect_size": "How much faster the group loses volume than relative_to, in its own SDs (Das "
        "2012, eq 5). For the temporal horn: how much faster it grows.",
        "sample_size": "People in each arm of a trial as long as this study; n/a where there is no loss "
        "to slow, or under five people.",
        "sample_size_mm3": "The same from the people's slopes in mm³ a year (Chincarini 2016).",
        "effect_low": "The lower end of the 95% bootstrap interval; n/a under five people.",
        "effect_high": "The upper end of that interval.",
        "sample_low": "The sample size at effect_high.",
        "sample_high": "The sample size at effect_low; n/a if it has no bound.",
        "sides": "Of the trial's test.",
        "alpha": "The trial's significance level.",
        "power": "The trial's power.",
        "slowing": "The fraction of the atrophy that the treatment prevents.",
    },
    "classification": {
        "marker": "First volume, slope, or both by a linear SVM; over icv, with age removed.",
        "auc": "Cross-validated area under the ROC curve, against the reference group.",
        "auc_low": "The lower end of the 95% bootstrap interval, with the cross-validated scores held fixed.",
        "auc_high": "The upper end of that interval.",
        "p_against_volume": "Hanley and McNeil's two-sided test of this AUC against the volume's.",
        "n_reference": "People in the reference group.",
        "p_against_slope": "The same test of both markers' AUC against the slope's.",
        "p_against_chance": "Two-sided, of the AUC against 0.5.",
        "auc_given_covariates": "The AUC once a regression on all covariates is taken from the marker.",
        "auc_given_volume": "The slope's AUC once a regression on the volume is taken from it.",
    },
    "reliability": {
        "icc": "ICC(2,1) between scan and rescan. dbm's volumes share one segmentation, which makes theirs "
        "meaningless.",
        "mean_abs_difference_pct": "The mean absolute difference, in % of the pair's mean.",
        "sd_difference_pct": "The SD of the signed difference.",
        "dice": "Mean overlap of the two visits' label maps; for LR, the mean of both sides.",
        "sd_abs_difference_pct": "The SD of the absolute difference.",
        "sd_difference_mm3": "The SD of the signed difference, in mm³.",
        "sd_dice": "The SD of the overlap.",
        "mean_cov_pct": "The mean coefficient of variation over a person's visits within 90 days.",
        "sd_cov_pct": "Its SD.",
    },
    "bias": {
        "test": "rescan: change within 90 days. intercept: change against interval, carried to no interval.",
        "bias_pct": "The change where there should be none.",
        "bias_low": "The lower end of its 95% interval.",
        "bias_high": "The upper end of that interval.",
        "p_value": "Two-sided, against 0.",
    },
}
_WIDE = {"volumes_wide": "Volume in mm³ of", "change_wide": "change_pct of"}


def data_dictionary(table: str, columns: Iterable[str]) -> dict[str, Any]:
    """Describe the columns of one of the group's tables."""
    own = {name: {"Description": text} for name, text in (_SHARED | _OWN.get(table, {})).items()}
    known = COLUMNS | own
    if table in _PEOPLES_OWN or table.startswith(NEIGHBOURS):
        known |= {name: COLUMNS[name] for name in _SHARED if name in COLUMNS}
    else:
        known |= {"hemi": _SIDES, **_OF_ALL_STRUCTURES}
    if table.startswith(NEIGHBOURS):
        known |= NEIGHBOUR_COLUMNS
    return {
        name: known.get(name) or {"Description": f"{_WIDE[table]} {name.replace('_', ' ')}."}
        for name in columns
    }
