"""What the columns of the group's tables mean."""

from collections.abc import Iterable
from typing import Any

from longhippo.derivatives.tables import COLUMNS

_SHARED = {
    "participant_id": "The person.",
    "group": "The group in participants.tsv; all if there is one; n/a for someone outside the statistics.",
    "n_people": "People in this row.",
    "icv": "Intracranial volume, in mm³.",
}
_OWN = {
    "people": {
        "status": "The worst of the person's checks.",
        "left_out": "Why the person is in no other table.",
    },
    "lme": {
        "rate_pct_per_year": "The group's slope over its intercept, at mean covariates, in % a year.",
        "p_value": "Two-sided, of the slope in mm³ a year against the reference group's. Satterthwaite's df.",
        "p_fdr": "p_value after Benjamini-Hochberg, over all sides, structures and groups of one method.",
        "rate_low": "The lower end of the rate's 95% interval.",
        "rate_high": "The upper end of the rate's 95% interval.",
        "p_change": "Two-sided, of the slope against 0.",
        "intercept_mm3": "The group's volume at the first visit, at mean covariates.",
        "slope_mm3_per_year": "The group's slope.",
        "slope_error": "The slope's standard error.",
        "df": "The slope's degrees of freedom.",
        "n_visits": "Visits in this row.",
        "status": "ok, or why there is no estimate.",
    },
    "power": {
        "effect_size": "How much faster the group loses volume than relative_to, in its own SDs (Das "
        "2012, eq 5).",
        "sample_size": "People in each arm of a trial as long as this study; n/a where there is no loss "
        "to slow.",
        "effect_low": "The lower end of the 95% bootstrap interval; n/a under five people.",
        "effect_high": "The upper end of that interval.",
        "sample_low": "The sample size at effect_high.",
        "sample_high": "The sample size at effect_low; n/a if it has no bound.",
        "mean_rate": "The mean of the people's rates, in % a year.",
        "sd_rate": "Their SD.",
        "relative_to": "The group whose rate cannot be slowed; n/a if all atrophy counts.",
        "sides": "Of the trial's test.",
        "alpha": "The trial's significance level.",
        "power": "The trial's power.",
        "slowing": "The share of the atrophy that the treatment prevents.",
    },
    "classification": {
        "marker": "First volume, slope, or both by a linear SVM; over icv, with age removed.",
        "auc": "Cross-validated area under the ROC curve, against the reference group.",
        "auc_low": "The lower end of the 95% bootstrap interval, with the cross-validated scores held fixed.",
        "auc_high": "The upper end of that interval.",
        "p_against_volume": "Hanley and McNeil's two-sided test of this AUC against the volume's.",
        "n_reference": "People in the reference group.",
    },
    "reliability": {
        "icc": "ICC(2,1) between scan and rescan. dbm's volumes share one outline, which makes theirs "
        "meaningless.",
        "mean_abs_difference_pct": "The mean absolute difference, as a share of the pair's mean.",
        "sd_difference_pct": "The SD of the signed difference.",
        "dice": "Mean overlap of the two visits' label maps.",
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
    own = {name: {"Description": text} for name, text in (_SHARED | _OWN.get(table, {})).items()}
    known = COLUMNS | own
    return {
        name: known.get(name) or {"Description": f"{_WIDE[table]} {name.replace('_', ' ')}."}
        for name in columns
    }
