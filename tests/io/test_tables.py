from datetime import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from longhippo.configs.loader import load_settings, preset_names
from longhippo.configs.settings import Settings
from longhippo.core.errors import DatasetError, UsageError
from longhippo.io.tables.columns import read_columns
from longhippo.io.tables.dates import parse_dates
from longhippo.io.tables.tsv import format_cell
from longhippo.io.tables.values import match_labels, parse_numbers


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@given(
    st.lists(st.integers(1, 9999).map(lambda n: n / 100), min_size=1, max_size=5),
    st.sampled_from([("\t", "."), ("\t", ","), (";", ","), (",", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([("participant_id", "age"), ("Participant ID", " AGE ")]),
    st.sampled_from([[], ["My study", ""]]),
)
def test_a_table_reads_the_same_however_it_was_saved(folder, ages, marks, encoding, newline, header, title):
    separator, decimal = marks
    rows = [f"sub-{n}{separator}{age:.2f}".replace(".", decimal) for n, age in enumerate(ages)]
    (folder / "t.tsv").write_bytes(
        newline.join([*title, separator.join(header), *rows, "", separator]).encode(encoding)
    )
    table = read_columns(folder / "t.tsv")
    assert table.columns["participant_id"] == [f"sub-{n}" for n in range(len(ages))]
    assert table.parse("age", parse_numbers) == ages


def test_a_workbook_reads_like_text(folder):
    book = openpyxl.Workbook()
    for row in (["Visits"], ["Subject", "Date"], [7, datetime(2020, 4, 3)]):
        book.active.append(row)
    book.save(folder / "t.xlsx")
    table = read_columns(folder / "t.xlsx")
    assert match_labels(table.columns["subject"], ["sub-007", "sub-070"]) == ["sub-007"]
    assert table.parse("date", parse_dates) == [datetime(2020, 4, 3)]


@given(
    st.binary(max_size=60), st.sampled_from([b"", b"participant_id\tage\n", b"PK\x03\x04", b"[mesh]\nk0 = "])
)
def test_any_bytes_are_read_or_refused_by_name(folder, content, start):
    (folder / "any").write_bytes(start + content)
    for reader in (read_columns, load_settings):
        try:
            reader(folder / "any")
        except (DatasetError, UsageError) as error:
            assert str(folder / "any") in str(error)


@given(
    st.dates(datetime(1900, 1, 1).date(), datetime(2099, 1, 1).date()),
    st.sampled_from(["%Y-%m-%d", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]),
)
def test_plain_dates(day, form):
    assert parse_dates([day.strftime(form)])[0].date() == day


def test_the_column_settles_what_a_cell_leaves_open():
    assert parse_dates(["03/04/2020", "25/04/2021"])[0].month == 4
    assert parse_numbers(["1,234", "0,5"]) == [1.234, 0.5]
    for parser, cells in ((parse_dates, ["03/04/2020", "05/06/2021"]), (parse_numbers, ["1,234"])):
        with pytest.raises(ValueError, match="may mean"):
            parser(cells)


@given(st.text(max_size=8))
def test_no_written_cell_breaks_a_row_or_starts_a_formula(text):
    cell = format_cell(f"={text}")
    assert cell.lstrip('"').startswith("'=")
    assert not {"\t", "\n", "\r"} & set(cell)


@pytest.mark.parametrize("name", preset_names())
def test_each_preset_changes_something(name):
    assert (load_settings(name) == Settings()) == (name == "default")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[mesh]\nkk0 = 1", "Did you mean k0"),
        ("k1 = 1", "mesh.k1"),
        ("[mesh]\nk0 = -1", "k0 and k1"),
        ("[dbm]\nrigid = 3", "region"),
        ("format_version = 2", "Upgrade"),
    ],
)
def test_a_wrong_setting_is_named(folder, text, named):
    (folder / "c.toml").write_text(text)
    with pytest.raises(UsageError, match=named):
        load_settings(folder / "c.toml")
