"""Dates as tables spell them. Whether the day or the month comes first is never guessed."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta

from longhippo.io.tables.values import plain

DAYS_PER_YEAR = 365.25
YEARS_PER_UNIT = {"years": 1.0, "months": 1 / 12, "weeks": 7 / DAYS_PER_YEAR, "days": 1 / DAYS_PER_YEAR}

_UNIT_SPELLINGS = {
    "years": ("y", "yr", "yrs", "year", "years"),
    "months": ("m", "mo", "mos", "mon", "mth", "month", "months"),
    "weeks": ("w", "wk", "wks", "week", "weeks"),
    "days": ("d", "day", "days"),
}
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
# dcm2niix does not pad the seconds.
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?|_)(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:([+-]\d\d):?(\d\d)?)?$"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?(?:\.\d+)?z?)?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_YEARS = range(1700, 2300)
_ORDERS = ("ymd", "dmy", "mdy")


def parse_dates(cells: Iterable[str]) -> list[datetime | None]:
    """Read a column of dates, with or without times. A time zone is converted to UTC; ``""`` gives None."""
    texts = [plain(cell) for cell in cells]
    readings = {text: _readings(text.casefold()) for text in texts if text}
    orders = set(_ORDERS)
    for text, options in readings.items():
        if not options:
            raise ValueError(f"{text!r} is not a date.\nWrite dates as YYYY-MM-DD, or n/a if one is missing.")
        if not orders & options.keys():
            raise ValueError(f"{text!r} has day and month in another order than the rest.\nUse YYYY-MM-DD.")
        orders &= options.keys()
    dates = {}
    for text, options in readings.items():
        dates[text], *others = sorted({options[order] for order in orders})
        if others:
            raise ValueError(
                f"{text!r} is ambiguous: it may mean {dates[text]:%Y-%m-%d} or {others[0]:%Y-%m-%d}.\n"
                "Write dates as YYYY-MM-DD."
            )
    return [dates.get(text) for text in texts]


def in_years(moment: datetime) -> float:
    """Turn a moment into years from an arbitrary origin, so that only differences mean anything."""
    return (moment - _SPREADSHEET_EPOCH) / timedelta(days=DAYS_PER_YEAR)


def day_of(years: float) -> date:
    """Recover the calendar day of a time that `in_years` gave."""
    return (_SPREADSHEET_EPOCH + timedelta(seconds=round(years * DAYS_PER_YEAR * 86400))).date()


def time_unit(word: str) -> str | None:
    """Find the key of `YEARS_PER_UNIT` that a word such as ``mo`` or ``Year`` spells."""
    return next((unit for unit, words in _UNIT_SPELLINGS.items() if word.strip().casefold() in words), None)


def compact_date(text: str) -> datetime | None:
    """Read ``20190304``, perhaps followed by a time, as DICOM and session labels spell a date."""
    if (match := _COMPACT.fullmatch(text.casefold())) and int(match[1]) in _YEARS:
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
        with suppress(ValueError):
            return datetime(year, month, day, hour, minute, second)
    return None


def _readings(text: str) -> dict[str, datetime]:
    """Read a date under each order of day, month and year that makes sense of the text."""
    if moment := compact_date(text) or _serial_date(text):
        return dict.fromkeys(_ORDERS, moment)
    clock = timedelta()
    if match := _CLOCK.search(text):
        if int(match[1]) > 24 or int(match[2]) > 59:
            return {}
        text = text[: match.start()]
        clock = _time_of_day(match)
    days = _days(_WEEKDAY.sub("", text))
    return {order: day + clock for order, day in days.items()}


def _serial_date(text: str) -> datetime | None:
    """Read a spreadsheet's count of days. Counts that could be a bare year are not taken for one."""
    if re.fullmatch(r"\d{4,5}([.,]\d+)?", text) and 2300 <= (days := float(text.replace(",", "."))) < 80000:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86400))
    return None


def _time_of_day(match: re.Match[str]) -> timedelta:
    hour, minute, second, half, zone_hours, zone_minutes = match.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_hours[:1] + (zone_minutes or "0")))
    return timedelta(hours=hours, minutes=int(minute), seconds=float(second.replace(",", ".") or 0)) - zone


def _days(text: str) -> dict[str, datetime]:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text)
    parts = re.findall(r"[0-9]+|[^\W0-9_]+", text)
    if len(parts) != 3 or re.search(r"[^\w ./,-]", text):
        return {}
    if words := [part for part in parts if not part.isdecimal()]:
        months = [
            n for n, name in enumerate(_MONTHS.split(), 1) if len(words[0]) > 2 and name.startswith(words[0])
        ]
        if len(words) > 1 or not months:
            return {}
        first, last = (part for part in parts if part.isdecimal())
        day = _day(first, str(months[0]), last) if len(first) == 4 else _day(last, str(months[0]), first)
        return dict.fromkeys(_ORDERS, day) if day else {}
    a, b, c = parts
    if len(a) == 4:
        return dict.fromkeys(_ORDERS, day) if (day := _day(a, b, c)) else {}
    options = {"dmy": _day(c, b, a)}
    if "." not in text:  # No country that writes dates with dots puts the month first.
        options["mdy"] = _day(c, a, b)
    if "-" in text:
        options["ymd"] = _day(a, b, c)
    return {order: day for order, day in options.items() if day}


def _day(year: str, month: str, day: str) -> datetime | None:
    if len(year) not in (2, 4) or max(len(month), len(day)) > 2:
        return None
    number = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 69 else 2000)
    with suppress(ValueError):
        return datetime(number, int(month), int(day)) if number in _YEARS else None
    return None
