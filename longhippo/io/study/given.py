"""Reading the decisions that one command brings: folders of edits, plain lists and tables of marks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from longhippo.io.study.decisions import Decision, Decisions, short_name
from longhippo.io.study.edits import edit_decision, find_edits
from longhippo.io.study.exclusions import labels_of, people_listed, scans_listed
from longhippo.io.study.layout import Folder
from longhippo.io.study.marks import Mark, read_marks
from longhippo.study import Problem


@dataclass
class Given:
    """The decisions of one command, checked against the data set `root` with its `people`.

    `unfit` edits are never kept: they stop their person in this run alone. `adopted` decisions come from
    the results of an earlier release.
    """

    root: Folder
    people: Sequence[str]
    decisions: list[Decision] = field(default_factory=list)
    unfit: list[Decision] = field(default_factory=list)
    adopted: list[Decision] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def read_edits(self, folders: Sequence[Path], known: Sequence[Decision] = ()) -> None:
        """Take the edits in the folders of --edits. Two that differ, of one visit, are both unfit."""
        paths = [path for folder in folders for path in find_edits(folder, set(self.people), self.warnings)]
        edits = [edit_decision(path, self.root, known) for path in paths]
        distinct = {(edit.name, edit.file_sha256): edit for edit in edits}.values()
        counts = Counter(short_name(edit.name) for edit in distinct)
        for edit in distinct:
            fits = edit.scan and counts[short_name(edit.name)] == 1
            (self.decisions if fits else self.unfit).append(edit)

    def read_list(self, path: Path, of_people: bool) -> list[Mark]:
        """Take a plain list of people or of scans, or else a table of marks, and return those."""
        marks = read_marks(path)
        if marks is not None:
            labels = labels_of([mark.person for mark in marks], self.people, path.name, self.warnings)
            marks = [replace(mark, person=labels.get(mark.person, mark.person)) for mark in marks]
            self.marks += marks
        elif of_people:
            self.decisions += people_listed(path, self.people, self.warnings)
        else:
            self.decisions += scans_listed(path, self.root, self.people, self.warnings)
        return marks or []

    def with_unfit(self, decisions: Decisions) -> Decisions:
        """Let the unfit edits stand in for the kept ones, so that reading their person names the fault."""
        names = {short_name(edit.name) for edit in self.unfit}
        others = [one for one in decisions.record if short_name(one.name) not in names]
        return replace(decisions, record=others + self.unfit)


def with_files(
    decisions: Decisions,
    root: Folder,
    people: Sequence[str],
    edits: Path | None,
    scan_list: Path | None,
    problems: list[Problem],
) -> Decisions:
    """Add a folder of edits and a list of scans for one reading of the data set. Nothing is kept."""
    given = Given(root, people)
    given.read_edits([Path(edits).absolute()] if edits else [])
    if scan_list:
        given.read_list(Path(scan_list), of_people=False)
    problems += [Problem(None, text) for text in given.warnings]
    combined = given.with_unfit(decisions)
    combined.add(given.decisions, given.marks)
    return combined
