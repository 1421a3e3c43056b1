"""A person's results under [trial], from the baseline alone and from its pair with each follow-up.

A follow-up's volume is the baseline's times the ratio within its pair, so no other follow-up can move it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from longhippo.core.findings import Findings, Measure, Volume
from longhippo.core.image import Image, resample
from longhippo.core.structures import Hemi
from longhippo.results.person import Results, Side, geometry_errors_pct
from longhippo.results.trend import rise_weights
from longhippo.study import Person


def in_baseline_box(pair: Results, baseline: Mapping[str, Side]) -> Results:
    """Move a pair's images to where the baseline's lie. Only the subfields are resampled, to one layout."""
    moves = {
        hemi: baseline[hemi].box_from_scan[0] @ side.scan_from_box(0) for hemi, side in pair.sides.items()
    }

    def moved(images: Sequence[Image], hemi: Hemi) -> list[Image]:
        return [image.moved(moves[hemi]) if hemi else image for image in images]

    sides = {}
    for hemi, side in pair.sides.items():
        layout = baseline[hemi].subfields[0].grid
        sides[hemi] = replace(
            side,
            box_from_scan=[moves[hemi] @ box_from_scan for box_from_scan in side.box_from_scan],
            crops=moved(side.crops, hemi),
            outlines=moved(side.outlines, hemi),
            subfields=[resample(labels, layout, order=0) for labels in moved(side.subfields, hemi)],
            jacobian=side.jacobian and side.jacobian.moved(moves[hemi]),
        )
    further = [
        replace(measured, maps={hemi: moved(images, hemi) for hemi, images in measured.maps.items()})
        for measured in pair.further
    ]
    return replace(pair, sides=sides, further=further)


def joined(person: Person, baseline: Results, pairs: Sequence[Results]) -> Results:
    """Join the baseline and the pairs, which lie in its box. Of the images, only the baseline's remain."""
    names = [visit.session or "" for visit in person.visits[1:]]
    head = _joined_findings(baseline.findings, [pair.findings for pair in pairs], names)
    sides = {
        hemi: replace(
            side,
            findings=_joined_findings(side.findings, [pair.sides[hemi].findings for pair in pairs], names),
            jacobian=_fitted_jacobian([pair.sides[hemi].jacobian for pair in pairs], person.years),
        )
        for hemi, side in baseline.sides.items()
    }
    further = []
    for index, measured in enumerate(baseline.further):
        findings = {
            hemi: _joined_findings(alone, [pair.further[index].findings[hemi] for pair in pairs], names)
            for hemi, alone in measured.findings.items()
        }
        errors_pct = geometry_errors_pct(head) if measured.structure_set.in_boxes else {}
        further.append(replace(measured, person=person, findings=findings, geometry_errors_pct=errors_pct))
    poses = [baseline.scan_from_template[0], *(pair.scan_from_template[1] for pair in pairs)]
    return Results(person, sides, head, poses, further, list(pairs))


def _joined_findings(alone: Findings, pairs: Sequence[Findings], names: Sequence[str]) -> Findings:
    everywhere = [
        note for found in pairs for note in found.notes if all(note in pair.notes for pair in pairs)
    ]
    notes = alone.notes + everywhere
    for name, pair in zip(names, pairs, strict=True):
        notes += [f"{name}: {note}" for note in pair.notes if note not in notes]
    return Findings(
        volumes=[volume for baseline in alone.volumes for volume in _volumes(baseline, pairs)],
        measures=_measures(alone, pairs),
        notes=notes,
        facts=[fact for found in (alone, *pairs) for fact in found.facts],
    )


def _volumes(baseline: Volume, pairs: Sequence[Findings]) -> list[Volume]:
    """Follow one series. For the fitted line, the baseline's error is the mean of those in its pairs."""
    series = (baseline.hemi, baseline.structure, baseline.method)
    follow_ups = []
    baseline_errors_pct = []
    for visit, pair in enumerate(pairs, start=1):
        found = {v.visit: v for v in pair.volumes if (v.hemi, v.structure, v.method) == series}
        if len(found) == 2 and found[0].volume_mm3 > 0:
            ratio = found[1].volume_mm3 / found[0].volume_mm3
            follow_ups.append(replace(found[1], visit=visit, volume_mm3=baseline.volume_mm3 * ratio))
            if found[0].error_pct is not None and np.isfinite(found[0].error_pct):
                baseline_errors_pct.append(found[0].error_pct)
    error_pct = fmean(baseline_errors_pct) if baseline_errors_pct else None
    return [replace(baseline, error_pct=error_pct), *follow_ups]


def _measures(alone: Findings, pairs: Sequence[Findings]) -> list[Measure]:
    """Give a pair's measures to its follow-up. Those of the baseline are averaged over the pairs."""
    in_pairs: dict[str, list[float]] = {}
    follow_ups = []
    for visit, pair in enumerate(pairs, start=1):
        for measure in pair.measures:
            if measure.visit == 0:
                in_pairs.setdefault(measure.metric, []).append(measure.value)
            else:
                follow_ups.append(replace(measure, visit=visit))
    baseline = {measure.metric: measure.value for measure in alone.measures}
    baseline |= {metric: fmean(values) for metric, values in in_pairs.items()}
    return [Measure(0, metric, value) for metric, value in baseline.items()] + follow_ups


def _fitted_jacobian(jacobians: Sequence[Image | None], years: Sequence[float] | None) -> Image | None:
    """Fit a line through the pairs' log ratios, which are 0 at the baseline, and give its rise."""
    maps = [image for image in jacobians if image is not None]
    if not maps:
        return None
    weights = rise_weights(years, len(maps) + 1)[1:]
    on_one_grid = [maps[0].data, *(resample(image, maps[0].grid).data for image in maps[1:])]
    return maps[0].with_data(np.tensordot(weights, on_one_grid, 1).astype(np.float32))
