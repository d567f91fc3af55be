"""The usual spellings of one date and of one clock time."""

import datetime as dt
import re
from typing import NamedTuple

SECOND = 1_000_000  # times are counted in microseconds
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEARS = range(1950, 2200)

_MONTH_NAMES = (
    "january januar jänner janvier januari",
    "february februar février februari",
    "march märz mrz mars maart mrt",
    "april avril",
    "may mai mei",
    "june juni juin",
    "july juli juillet",
    "august août augustus",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
_MONTHS = {
    spelling: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"
}
# Abbreviation: its offset in hours, and a place that keeps it, to tell whether it is in season.
ZONE_NAMES = {
    "wet": (0, "Europe/Lisbon"),
    "west": (1, "Europe/Lisbon"),
    "bst": (1, "Europe/London"),
    "cet": (1, "Europe/Berlin"),
    "cest": (2, "Europe/Berlin"),
    "mez": (1, "Europe/Berlin"),
    "mesz": (2, "Europe/Berlin"),
    "eet": (2, "Europe/Helsinki"),
    "eest": (3, "Europe/Helsinki"),
    "est": (-5, "America/New_York"),
    "edt": (-4, "America/New_York"),
    "cst": (-6, "America/Chicago"),
    "cdt": (-5, "America/Chicago"),
    "mst": (-7, "America/Denver"),
    "mdt": (-6, "America/Denver"),
    "pst": (-8, "America/Los_Angeles"),
    "pdt": (-7, "America/Los_Angeles"),
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK_BEGINS = re.compile(r"(?:^|[ ,_t])(?=\d{1,3}(?::\d\d|h\d\d| ?[ap]\.?m|\.\d\d(?: ?[ap]m| uhr)?$))")
_CLOCK = re.compile(
    r"(?P<hour>\d{1,3})(?:[:h.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d{1,9})?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)? ?\(?(?P<zone>[a-z]{1,4})? ?"
    r"(?:(?P<sign>[-+\u2212])(?P<hours>0?\d|1[0-4])(?::?(?P<minutes>[0-5]\d))?)?\)?(?:\[[\w/]+\])?",
    re.ASCII,
)


class Clock(NamedTuple):
    since_midnight: int
    offset: int | None = None
    place: str = ""


def split_time(text: str) -> tuple[str, str]:
    """The date and the clock time of a cell; either may be empty."""
    text = " ".join(text[:80].lower().split())
    if compact := re.fullmatch(r"((?:19|20)\d{6})[t _]?(\d\d)(\d\d)(\d\d)?(z|[-+][\d:]+)?", text):
        return compact[1], f"{compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5] or ''}"
    if re.fullmatch(r"1\d{9}(\d{3})?", text, re.ASCII):  # Unix time, in seconds or milliseconds
        instant = dt.datetime.fromtimestamp(int(text[:10]), dt.UTC)
        return f"{instant:%Y-%m-%d}", f"{instant:%H:%M:%S}.{text[10:] or 0}z"
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text, re.ASCII):  # a spreadsheet's date that lost its format
        seconds = round(float(text.replace(",", ".")) * 86_400)
        date, clock = str(dt.datetime(1899, 12, 30) + dt.timedelta(seconds=seconds)).split()
        return date, clock
    if found := _CLOCK_BEGINS.search(text):
        return text[: found.start()].removesuffix(" at").strip(" ,-"), text[found.end() :]
    return text, ""


def read_clock(text: str) -> Clock | None:
    if not text:
        return Clock(0)
    found = _CLOCK.fullmatch(" ".join(text.lower().split()))
    if not found or not (found["minute"] or found["half"]):
        return None
    hour = int(found["hour"])
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    seconds = float((found["second"] or "0").replace(",", "."))
    time = hour * HOUR + int(found["minute"] or 0) * MINUTE + round(seconds * SECOND)
    if found["zone"] in ZONE_NAMES and not found["sign"]:
        hours, place = ZONE_NAMES[found["zone"]]
        return Clock(time, hours * HOUR, place)
    if found["zone"] not in (None, "z", "utc", "gmt"):
        return None
    offset = int(found["hours"] or 0) * HOUR + int(found["minutes"] or 0) * MINUTE
    return Clock(
        time, (offset if found["sign"] == "+" else -offset) if found["zone"] or found["sign"] else None
    )


def read_date(text: str, order: str) -> int | None:
    """Midnight of the date. `order` matters only where the spelling leaves it open."""
    text = _WEEKDAY.sub("", text)
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text, re.ASCII):
        text = "-".join(compact.groups())
    parts = re.split(r"[-/., ]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text).strip(". "))
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0] in _MONTHS or parts[1] in _MONTHS:
        order = "mdy" if parts[0] in _MONTHS else "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if not (year.isdecimal() and len(year) in (2, 4) and day.isdecimal()):
        return None
    try:
        date = dt.date(int(year) + 2000 * (len(year) == 2), _MONTHS.get(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return (date - dt.date(1970, 1, 1)).days * DAY if date.year in YEARS else None
