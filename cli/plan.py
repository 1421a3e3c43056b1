"""What a run would use, and what is wrong with the data set."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from rich.console import Console
from rich.text import Text

from longhippo.cli.exits import printable
from longhippo.io.text import listed
from longhippo.study import Person, Problem, Study, Visit


def print_plan(study: Study, console: Console) -> None:
    """Print people, visits, times and scans, then the problems.

    No line is wrapped, so each can be searched for.
    """
    for person in study.people:
        console.print(Text("\n").join(_person_lines(person)), soft_wrap=True)
    if study.people:
        console.print()
    print_problems(study, console)
    console.print(Text(_summary(study), "bold"), soft_wrap=True)


def print_problems(study: Study, console: Console) -> None:
    """Print the warnings, and last the errors, where they are seen.

    A warning that several people have stands once.
    """
    alike: dict[str, list[Problem]] = defaultdict(list)
    for problem in study.problems:
        if not problem.fatal:
            alike[problem.message.replace(problem.person or "sub-X", "sub-X")].append(problem)
    for general, problems in alike.items():
        message = general if len(problems) > 1 else problems[0].message
        _print(console, ("warning: ", "bold yellow"), problems, message)
    for problem in study.problems:
        if problem.fatal:
            _print(console, ("error: ", "bold red"), [problem], problem.message)


def _print(console: Console, heading: tuple[str, str], problems: list[Problem], message: str) -> None:
    labels = [problem.person for problem in problems if problem.person]
    text = f"{listed(labels, len(labels))}: {message}" if labels else message
    console.print(Text.assemble(heading, printable(text).replace("\n", "\n  ")), soft_wrap=True)


def _counted(count: int, one: str, many: str) -> str:
    return f"{count} {one if count == 1 else many}"


def _person_lines(person: Person) -> Iterator[Text]:
    yield Text.assemble((person.label, "bold"), f"  {_timing(person)}")
    width = max(len(visit.session or "") for visit in person.visits)
    for visit in person.visits:
        years = "n/a" if visit.years is None else f"{visit.years:.3f} y"
        start = f"  {visit.session or '':{width}}  {years:>8}  "
        for kind, name in _files(visit):
            yield Text.assemble(start, (f"{kind:4} ", "dim"), printable(name))
            start = " " * len(start)


def _timing(person: Person) -> str:
    visits = _counted(len(person.visits), "visit", "visits")
    if len(person.visits) == 1:
        return f"{visits}: volumes only"
    if not person.ordered:
        return f"{visits} in unknown order: volumes only"
    if person.visits[0].years is None:
        return f"{visits} in the order of their labels: no rate"
    return f"{visits}, times from {person.time_source}"


def _files(visit: Visit) -> Iterator[tuple[str, str]]:
    yield from (("T1w", path.name) for path in visit.t1w)
    if visit.t2w:
        yield "T2w", visit.t2w.name
    if visit.edit:
        yield "edit", str(visit.edit)


def _summary(study: Study) -> str:
    if not study.usable:
        return "Nothing can run until the error that concerns the whole data set is fixed."
    people = _counted(len(study.people), "person", "people")
    visits = _counted(sum(len(person.visits) for person in study.people), "visit", "visits")
    refused = f"; {_counted(len(study.refused), 'person', 'people')} cannot" if study.refused else ""
    return f"{people} with {visits} can be processed{refused}."
