"""The code keeps one idea to a line, and its docstrings say first what a thing does."""

import ast

import pytest

from tests.project import style


def test_nothing_offends():
    files = style.python_files([*style.PACKAGE, "benchmarks", "bundled_model", "tests"])
    assert len(files) > 300
    assert [offence for file in files for offence in style.offences(file)] == []


@pytest.mark.parametrize(
    ("line", "packed"),
    [
        ("notes, count = [], 0", True),
        ("old, new = new, step(new)", True),
        ("files, poses = map(list, zip(*rows))", True),
        ("first, second = second, first", False),
        ("low, high = interval(values)", False),
    ],
)
def test_an_assignment_is_packed_if_separate_lines_would_do(line, packed):
    assert bool(list(style.packed_assignments(ast.parse(line)))) == packed


@pytest.mark.parametrize(
    ("docstring", "footnote"),
    [
        ("All lie in one space.", True),
        ("`years` may be None.", True),
        ("Of two masks.", True),
        ("Measure each region. All lie in one space.", False),
    ],
)
def test_a_docstring_may_not_open_with_a_footnote(docstring, footnote):
    assert bool(list(style.footnotes(ast.parse(f"def measure(): {docstring!r}")))) == footnote
