"""Which group, or which category of a predictor, the others are compared with."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from longhippo.core.errors import DatasetError, UsageError
from longhippo.io.text import listed, suggestion

# The best word comes first. Each is matched against a whole name in lower case, with no spaces or hyphens.
_REFERENCE_WORDS = (
    r"(healthy|normal|elderly|older|old|young|matched|agematched)*(control|ctrl|ctl|ctr|con|cont|cntrl)s?"
    r"(group|subjects?)?",
    r"cn|cu|nl|hc|nc|nci|hv|hcs|ohc|oc|cog(nitively)?(normal|unimpaired|healthy|intact)|unimpaired"
    r"|no(n|t)?(demented|impaired)|no(dementia|cognitiveimpairment|impairment)|nd|normalcognition"
    r"|(healthy|normal)(elderly|older|old|aging|ageing|adults?|volunteers?)*|unaffected|cdr0",
    r"placebo|sham|untreated|reference",
    r"no(n|t)?carriers?|(amyloid|abeta|ab|tau)?neg(ative)?|no|none|false|absent|never|[eε]?3[eε]?3",
)


def likely_reference(levels: Sequence[str]) -> str | None:
    """Find the first of `levels` that is named as cohorts name their controls."""
    for words in _REFERENCE_WORDS:
        for level in levels:
            if re.fullmatch(words, re.sub(r"[\s_/()-]", "", level.casefold())):
                return level
    return None


def choose_reference(path: Path, levels: list[str], asked: str | None, notes: list[str]) -> str:
    """Find the reference among the sorted `levels` of the table at `path`, and note how it was found."""
    folded = [level.casefold() for level in levels]
    if twins := [level for level in levels if folded.count(level.casefold()) > 1]:
        raise DatasetError(
            f"{path} has the groups {listed(twins)}, which differ in case alone.\nSpell each one way."
        )
    if asked is not None:
        if asked.casefold() not in folded:
            raise UsageError(
                f"--reference {asked} is the group of nobody who has results.\n{suggestion(asked, levels)}"
            )
        return levels[folded.index(asked.casefold())]
    if len(levels) == 1:
        return levels[0]
    if chosen := likely_reference(levels):
        notes.append(f"The reference group is {chosen}. Pass --reference for another.")
        return chosen
    notes.append(
        f"The reference group is {levels[0]}, taken by name: it is the first in alphabetical order, and no "
        "group is named like a control group. Pass --reference to choose."
    )
    return levels[0]
