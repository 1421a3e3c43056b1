"""Which files each of a person's visits has to offer, after the user's filters and lists."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from longhippo.core.errors import InputError
from longhippo.io.study.exclusions import Exclusions
from longhippo.io.study.filters import Query
from longhippo.io.study.layout import BidsFile, Session, read_metadata
from longhippo.io.study.series import filter_advice, shared_series
from longhippo.io.study.suitability import in_unknown_space, is_enhanced, is_slab, template_of
from longhippo.io.text import listed

T1_SUFFIXES = ("t1w", "unit1")

_NATIVE_CURE = "Give the scans as they came from the scanner."


@dataclass
class Offer:
    """The files of one suffix by visit, and what is to be said if they are the ones used."""

    files: dict[str, list[BidsFile]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    explained: set[str] = field(default_factory=set)
    warped: list[str] = field(default_factory=list)

    def skip(self, session: Session, message: str) -> None:
        """Leave a visit out, and give the reason as a warning."""
        self.warnings.append(message)
        self.explained.add(session.name)


@dataclass
class Candidates:
    """The scans of one person that the filters and exclusions leave to choose from.

    `filtered` becomes true once the user's own choice has left a visit with no T1w.
    """

    person: str
    sessions: list[Session]
    exclusions: Exclusions
    warnings: list[str]
    filtered: bool = False

    @property
    def t1_images(self) -> list[BidsFile]:
        """Every T1-weighted file of the person, before any is filtered out."""
        return [file for session in self.sessions for file in session.images if file.suffix in T1_SUFFIXES]

    def t1w(self, query: Query) -> dict[str, list[BidsFile]]:
        """Offer the T1w files, or MP2RAGE's uniform images where those serve the visits better."""
        offers = [self._offer(suffix, query) for suffix in T1_SUFFIXES]
        offer = max(offers, key=lambda one: (len(one.files), bool(shared_series(one.files.values()))))
        other = offers[offer is offers[0]]
        if not offer.files and (warped := offer.warped + other.warped):
            raise InputError(
                f"A template's space holds no native volume or change, and there is only {listed(warped)}.\n"
                f"{_NATIVE_CURE}"
            )
        self.warnings += offer.warnings
        if offer is offers[1] and other.files:
            example = next(iter(other.files.values()))[0]
            self.warnings.append(
                "The UNIT1 series is used, since more visits share it than any T1w.\n"
                f"For the T1w, {filter_advice(example, self.t1_images)}"
            )
        for session in self.sessions:
            if session.name not in offer.files and session.name not in offer.explained:
                self._explain_skipped(session, query, other)
        return offer.files

    def t2w(self, query: Query) -> dict[str, list[BidsFile]]:
        """Offer the T2w files, with a contrast agent only where there is nothing else."""
        offered = {}
        for session in self.sessions:
            present = _magnitudes(session, "t2w")
            passing = [file for file in present if _passes(file, session, query)]
            if (
                not passing
                and (query.names("ses", session.label) or present)
                and self._asks_for(session, query)
            ):
                self.warnings.append(
                    f"{session.path} has no T2w that passes --bids-filter-file.\nCheck the filter's t2w."
                )
            wanted = self._wanted(passing, self.warnings)
            files = [file for file in wanted if not template_of(file, _metadata(file, session))]
            if warped := [file.path.name for file in wanted if file not in files]:
                self.warnings.append(f"Not used, being in a template's space: {listed(warped)}.")
            offered[session.name] = [file for file in files if not is_enhanced(file)] or files
        return offered

    def _asks_for(self, session: Session, query: Query) -> bool:
        return query.allows("ses", session.label) and query.allows("sub", self.person)

    def _offer(self, suffix: str, query: Query) -> Offer:
        offer = Offer()
        for session in self.sessions:
            passing = [file for file in _magnitudes(session, suffix) if _passes(file, session, query)]
            wanted = self._wanted(passing, offer.warnings)
            if passing and not wanted:
                self.filtered = True
                offer.skip(session, f"{session.path} is skipped: --exclude-scans leaves it no T1w.")
            if files := _native(session, wanted, offer):
                offer.files[session.name] = files
        self._drop_slabs(offer)
        return offer

    def _wanted(self, files: list[BidsFile], warnings: list[str]) -> list[BidsFile]:
        """Leave out what the user listed.

        .bidsignore also serves to hide sound scans with unusual names, so it never takes a visit's last.
        """
        if excluded := [file.path.name for file in files if file.path in self.exclusions.excluded]:
            warnings.append(f"Left out by --exclude-scans: {listed(excluded, 20)}.")
        files = [file for file in files if file.path not in self.exclusions.excluded]
        kept = [file for file in files if not self.exclusions.is_ignored(file.path)]
        ignored = listed([file.path.name for file in files if file not in kept], 20)
        if ignored and kept:
            warnings.append(f"Left out by .bidsignore: {ignored}.")
        elif ignored:
            warnings.append(
                f".bidsignore lists {ignored}, which is used all the same: the visit has no other.\n"
                "To leave it out, list it in --exclude-scans."
            )
        return kept or files

    def _drop_slabs(self, offer: Offer) -> None:
        """Drop the slabs, if any visit has a series of the whole brain."""
        files = [file for found in offer.files.values() for file in found]
        if len({file.entities.get("acq") for file in files}) < 2:
            return
        slabs = [file for file in files if "acq" in file.entities and is_slab(file)]
        if not 0 < len(slabs) < len(files):
            return
        names = listed(file.path.name for file in slabs)
        offer.warnings.append(f"Not used, showing only a part of the brain: {names}.")
        for session in self.sessions:
            if session.name in offer.files:
                offer.files[session.name] = [f for f in offer.files[session.name] if f not in slabs]
                if not offer.files[session.name]:
                    del offer.files[session.name]
                    offer.skip(session, f"{session.path} is skipped: it has no T1w of the whole brain.")

    def _explain_skipped(self, session: Session, query: Query, other: Offer) -> None:
        present = [file for suffix in T1_SUFFIXES for file in _magnitudes(session, suffix)]
        if session.name in other.files:
            advice = filter_advice(other.files[session.name][0], self.t1_images)
            self.warnings.append(
                f"{session.path} is skipped: T1w and UNIT1 scans are not compared with each other.\n"
                f"For its kind, {advice}"
            )
        elif session.name in other.explained:
            self.warnings.append(f"{session.path} is skipped: its UNIT1 or T1w is left out.")
        elif present or not self._asks_for(session, query):
            self.filtered = True
            if self._asks_for(session, query):
                self.warnings.append(
                    f"{session.path} is skipped: no T1w passes --bids-filter-file.\n"
                    f"It has {listed((file.path.name for file in present), 4)}."
                )
        else:
            names = [name for name in session.folders[-1].names if not name.endswith(".json")]
            self.warnings.append(
                f"{session.path} is skipped: it has no magnitude T1w"
                f"{f', only {listed(names, 4)}' if names else ''}.\nIf there is one, name it "
                f"anat/{'_'.join(filter(None, [self.person, session.label]))}_T1w.nii.gz."
            )


def _magnitudes(session: Session, suffix: str) -> list[BidsFile]:
    """Without phase, real and imaginary parts."""
    files = [file for file in session.images if file.suffix == suffix]
    return [file for file in files if file.entities.get("part", "mag").lower() == "mag"]


def _metadata(file: BidsFile, session: Session) -> dict[str, Any]:
    """Read a scan's sidecars quietly. A damaged one is reported later, if its scan is chosen."""
    return read_metadata(file, session.folders, [])


def _passes(file: BidsFile, session: Session, query: Query) -> bool:
    return query.accepts(file, session.label, _metadata(file, session) if query.fields else {})


def _native(session: Session, files: list[BidsFile], offer: Offer) -> list[BidsFile]:
    """Drop the scans in a template's space, and those in an unknown one if others remain."""
    kept = [file for file in files if not template_of(file, _metadata(file, session))]
    warped = [file.path.name for file in files if file not in kept]
    offer.warped += warped
    if warped and not kept:
        cause = f"it has only {listed(warped)}, in a template's space"
        offer.skip(session, f"{session.path} is skipped: {cause}.\n{_NATIVE_CURE}")
    kept = [file for file in kept if not in_unknown_space(file)] or kept
    if kept and (dropped := [file.path.name for file in files if file not in kept]):
        offer.warnings.append(f"Not used, being outside the person's own space: {listed(dropped)}.")
    return kept
