"""A person's page, in a real browser."""

from dataclasses import asdict

import numpy as np
import pytest

from longhippo.configs.settings import Settings
from longhippo.core.findings import Check
from longhippo.core.rules import Reading
from longhippo.results.qc.judge import judge
from longhippo.results.qc.rules import RULES
from longhippo.results.report.person import person_page
from longhippo.results.report.pictures import VisitPictures
from tests.results.made_up import person_of, results_of
from tests.results.review.browser import Browser

# A4 less Chromium's margins of 1 cm, in CSS pixels.
A4_WIDTH = 718
CUT_TABLES = """document.querySelectorAll("details").forEach((details) => (details.open = true));
    [...document.querySelectorAll("table")]
        .filter((table) => table.offsetWidth > table.parentNode.offsetWidth + 1
            || table.getBoundingClientRect().right > document.documentElement.clientWidth)
        .map((table) => table.closest("section").id)"""


@pytest.fixture(scope="module")
def show(chromium, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    browser = Browser(folder)

    def opened(results, checks=(), width=1280, media="screen"):
        sets = {measured.structure_set.name: {} for measured in results.further}
        pictures = [VisitPictures([], {"L": [], "R": []}, sets)] * len(results.person.visits)
        record = {"settings": asdict(Settings()), "model": {"outline": "a", "mesh": "b"}}
        page = folder / f"{len(list(folder.iterdir()))}.html"
        page.write_text(person_page(results, checks, pictures, record, []))
        browser.resize(width, 900)
        browser.call("Emulation.setEmulatedMedia", media=media)
        browser.call("Page.navigate", url=page.as_uri())
        browser.wait_until(
            lambda: browser.value("location.href + document.readyState") == f"{page.as_uri()}complete"
        )
        return browser

    yield opened
    browser.close()
    assert not browser.faults


def texts(browser, selector):
    found = browser.value(f"[...document.querySelectorAll({selector!r})].map((one) => one.textContent)")
    return [" ".join(text.split()) for text in found]


@pytest.mark.parametrize(("width", "media"), [(A4_WIDTH, "print"), (1024, "screen")])
@pytest.mark.parametrize("visits", [2, 4, 20])
def test_no_table_is_cut_on_a4_or_on_a_laptop(show, visits, width, media):
    person = person_of(list(range(visits)), "ses-followUpMonth{:03}")
    checks = [
        Check(visit, "L", metric, -1234.5, "check", "Why.") for metric in RULES for visit in range(visits)
    ]
    browser = show(results_of(person, np.linspace(1, 0.6, visits)), checks, width, media)
    assert browser.value(CUT_TABLES) == []
    assert browser.count("table") >= 8
    assert all(visit.session in " ".join(texts(browser, "#neighbours th")) for visit in person.visits)


def test_the_cards_name_their_structures_and_keep_each_interval_with_its_number(show):
    browser = show(results_of(person_of([0, 1, 2]), [1, 0.96, 0.92], [1, 1, 1], brain=[1, 0.99, 0.98]))
    cards = dict(zip(texts(browser, ".card > b"), texts(browser, ".card"), strict=True))
    assert "−8.0 % in total 95% interval −9.0 to −7.0%. A loss" in cards["Left hippocampus: change"]
    assert "−4.0% a year (95% interval −4.5 to −3.5)" in cards["Left hippocampus: change"]
    assert "cannot be told from no change" in cards["Right hippocampus: change"]
    assert "1 100 cm³ at ses-0 −2.0 %" in cards["Cerebrum"]
    assert "+10.6 %" in cards["Right big ventricle"]
    assert "−6.1 %" in cards["Left hippocampus relative to the cerebrum"]
    assert not [text for text in texts(browser, "td, th, .legend, .card") if "_" in text]


def test_left_and_right_are_drawn_on_one_scale_with_an_interval_at_each_visit(show):
    browser = show(results_of(person_of([0, 1, 2]), [1, 0.9, 0.8], [1, 1, 1.01]))
    ticks = texts(browser, ".charts figure:nth-child(2) [text-anchor=end]")
    assert ticks == texts(browser, ".charts figure:nth-child(3) [text-anchor=end]")
    assert browser.count(".charts .dbm .interval") == browser.count(".charts .interval") == 4
    assert texts(browser, "#trajectories > .scroll tr:first-child td")[1] == "−10.0 (−11.0 to −9.0)"


@pytest.mark.parametrize(
    ("reading", "why", "has_volumes"),
    [
        (Reading(1, None, "largest_voxel_mm", 3.0), "3 mm", True),
        (Reading(0, "L", "box_fit", 0.0), "box_fit", False),
    ],
)
def test_a_number_that_the_checks_rule_out_is_nowhere_on_the_page(show, reading, why, has_volumes):
    results = results_of(person_of([0, 2]), [1, 0.863], brain=[1, 0.863])
    plain = show(results).value("document.body.innerText")
    assert all(number in plain for number in ("−13.7", "−6.8", "3\u202f500"))
    browser = show(results, [judge(reading)])
    browser.value(CUT_TABLES)
    text = browser.value("document.body.innerText") + " ".join(texts(browser, "svg title"))
    assert "13.7" not in text and "−6.8" not in text
    assert ("3\u202f500" in text) == has_volumes
    assert why in texts(browser, ".card.L")[1]
