"""--norms at the participant level: placing people on a reference's curves, from their finished tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from longhippo.core.errors import DatasetError
from longhippo.group.design import described_people
from longhippo.group.gather import Gathered, gather, people_in
from longhippo.group.pooling import difference
from longhippo.group.traits import measures_of, traits_of
from longhippo.group.variables import read_variables
from longhippo.io.files import write_text
from longhippo.io.text import listed
from longhippo.results.norms import Curve, Norms, Traits
from longhippo.results.qc.verdict import verdict
from longhippo.results.report.norms import Place, shown_curves, with_norms
from longhippo.workflows.running.ledger import Ledger


def add_norms(bids: Path, output: Path, labels: Sequence[str], norms: Norms, source: Path) -> list[str]:
    """Add the section to the page of each of `labels` who has results, and return lines to print."""
    gathered = gather(output, sorted(set(labels) & set(people_in(output))), {}, keep_failed=True)
    people = pd.Index(gathered.included)
    if people.empty:
        return gathered.damaged
    notes = list(gathered.damaged)
    known = sorted({*people, *(path.name for path in bids.glob("sub-*") if path.is_dir())})
    try:
        described = described_people(read_variables(bids, known, gathered.visits, [], notes), people)
    except DatasetError as error:
        notes.append(str(error))
        described = {}
    traits = traits_of(gathered, described, norms.sexes, people, norms.head_source)
    measures = measures_of(gathered, people)
    curves = [curve for curve in shown_curves(norms) if curve.key in measures]
    checks = dict(iter(gathered.tables["qc"].groupby("participant_id")))
    said = defaultdict(list)
    for number, label in enumerate(people):
        of_person = {name: values[number : number + 1] for name, values in traits.items()}
        values = {curve.key: measures[curve.key][number] for curve in curves}
        rows = checks[label].to_dict("records") if label in checks else []
        places = [
            _place(gathered, label, curve, values[curve.key], of_person, rows)
            for curve in curves
            if np.isfinite(values[curve.key])
        ]
        cautions = list(_cautions(norms, gathered.records[label].method, places))
        for text in [
            *cautions,
            *dict.fromkeys(f"{place.words.capitalize()}." for place in places if place.obstacle),
        ]:
            said[text].append(label)
        page = output / f"{label}.html"
        if page.exists():
            with Ledger(output, label).amending(page):
                write_text(
                    page, with_norms(page.read_text(encoding="utf-8"), norms, source.name, places, cautions)
                )
    notes += [f"Norms, {listed(named)}: {text}" for text, named in said.items()]
    return [*notes, f"The pages of {listed(people)} show the norms of {source}."]


def _place(
    gathered: Gathered, label: str, curve: Curve, value: float, traits: Traits, checks: list[dict]
) -> Place:
    """Place a volume at every visit that has a time, and a rate at the first."""
    found = verdict(checks, curve.hemi)
    unusable = found.volumes if curve.measure == "volume" else found.change
    obstacle = f"not measurable ({unusable})" if unusable else str(curve.obstacles(traits)[0])
    later = np.flatnonzero(gathered.visits["participant_id"] == label)[1:]
    rows = later if curve.measure == "volume" else later[:0]
    years = np.append(0, gathered.visits["years"].to_numpy()[rows])
    values = np.append(value, gathered.volumes[curve.key[:3]][rows])
    known = np.isfinite(years) & np.isfinite(values)
    return Place(curve, traits, traits["age"] + years[known], values[known], obstacle)


def _cautions(norms: Norms, method: dict, places: list[Place]) -> Iterator[str]:
    if method != norms.participant_level:
        yield (
            f"These results and the reference's differ {difference(method, norms.participant_level)}. That "
            "alone can move a centile: measure both with one version, model and settings."
        )
    if not places:
        yield "The norms have no curve for any of these results."
