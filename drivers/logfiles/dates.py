"""Dates and times written as text."""

import math
import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drivers.logfiles.cells import Cells, as_floats, clean, distinct, sample, words
from models.arrays import Floats, Integers
from models.log_format import DateOrder

DAY_S = 86_400
FIRST_YEAR, LAST_YEAR = 1900, 2200

# These patterns are run both by Python and by Arrow.
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
_PARTS = rf"^(?P<before>.*?)(?P<clock>{_CLOCK})(?P<after>.*)$"
_RESPELLINGS = (
    (r"^((?:19|20)\d{6})[T _:-]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^((?:19|20)\d{6})[T _:-](\d\d)(\d\d)", r"\1 \2:\3"),
    (r"^(\S{8,10}[ T_]\d\d?)[.-](\d\d)[.-](\d\d)$", r"\1:\2:\3"),
    (r"^(\S{8,10}[ T_]\d\d?)[.h-](\d\d)$", r"\1:\2"),
    (r"(?i)^((?:[^:]* )?\d\d?)\.(\d\d) ?([ap]m)$", r"\1:\2 \3"),
    (r"^(\d\d?)h(\d\d)$", r"\1:\2"),
    (r"^([01]\d|2[0-3]) ?- ?(?:[01]\d|2[0-4])h?$", r"\1:00"),
    (r"^(\S{8,10}[ T]\d\d?)h?$", r"\1:00"),
    (r"(?i)^((?:[^:]* )?\d\d?) ?([ap]m)$", r"\1:00 \2"),
    (r"(:\d\d[^:]*?)(?: - | to | a |~|" "\N{EN DASH}" r").*\d:\d\d.*$", r"\1"),
)
_MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt",
    "apr abr avr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug ago aou",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dic dez",
)
_MONTH_OF = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "pst": -8, "pdt": -7, "mst": -7}
_ZONE_HOURS |= {"mdt": -6, "aest": 10, "aedt": 11, "clt": -4, "clst": -3, "nzst": 12, "nzdt": 13}
_OFFSET = re.compile(r"(?<![\d/.-])([+-])(\d\d?):?(\d\d)?(?![\d/.-])")
_WEEKDAY = re.compile("mon|tue|wed|thu|fri|sat|sun|lun|mar|mie|jue|vie|sab|dom")
_HALF_DAY = re.compile(r"(?i)^\s*([ap])\.?\s?m\b\.?")


class WrittenDate(NamedTuple):
    """Three numbers as they were written, and their order if the spelling shows it."""

    numbers: tuple[int, int, int]
    order: DateOrder | None = None
    usual: DateOrder | None = None
    """The order that this spelling has wherever it is used."""

    def midnight_s(self, order: DateOrder) -> float:
        part = dict(zip(self.order or order, self.numbers, strict=True))
        year = part["y"] + (0 if part["y"] > 99 else 2000 if part["y"] < 70 else 1900)
        try:
            days = (date(year, part["m"], part["d"]) - date(1970, 1, 1)).days
        except (ValueError, OverflowError):
            return math.nan
        return days * DAY_S if FIRST_YEAR <= year <= LAST_YEAR else math.nan


@dataclass(frozen=True)
class Stamps:
    """A column of times, before the order of day and month is known."""

    seconds: Floats
    """Since the row's date, or since 1970 where there are no `dates`."""
    offset_s: Floats | None = None
    """Ahead of UTC; NaN in rows that do not say."""
    dates: tuple[WrittenDate | None, ...] = ()
    date_index: Integers | None = None

    def midnights_s(self, order: DateOrder) -> Floats:
        return np.array([day.midnight_s(order) if day else np.nan for day in self.dates])[self.date_index]


def read_date(text: str) -> WrittenDate | None:
    if compact := re.fullmatch(r"\s*((?:19|20)\d\d)(\d\d)(\d\d)[\sT]*", text):
        return WrittenDate((int(compact[1]), int(compact[2]), int(compact[3])), "ymd")
    digits = re.findall(r"\d+", text)
    names = re.findall(r"[a-z]{3,}", words(text)) if re.search(r"[A-Za-z]", text) else []
    months = [month for name in names if (month := _MONTH_OF.get(name[:4]) or _MONTH_OF.get(name[:3]))]
    if len(names) > 3 or any(len(number) not in (1, 2, 4) for number in digits):
        return None
    numbers = [int(number) for number in digits]
    if (
        len(digits) == 3
        and re.search(r"\d(?:[-/._ ]+|年)\d\d?(?:[-/._ ]+|月)\d", text)
        and all(map(_WEEKDAY.match, names))
    ):
        if len(digits[0]) < 4 and len(digits[2]) < 2:
            return None
        order: DateOrder | None = "ymd" if len(digits[0]) == 4 else None
        return WrittenDate(
            (numbers[0], numbers[1], numbers[2]), order, "dmy" if text.count(".") > 1 else None
        )
    if months and len(digits) == 2:
        return WrittenDate((numbers[0], months[-1], numbers[1]), "ymd" if len(digits[0]) == 4 else "dmy")
    if len(names) == len(months) == len(digits) == 1 and len(digits[0]) == 4:
        return WrittenDate((numbers[0], months[0], 1), "ymd")
    if re.fullmatch(r"\s*(\d{4}[-/]\d\d|\d\d?/\d{4})\s*", text):
        return WrittenDate((max(numbers), min(numbers), 1), "ymd")
    return None


def read_offset_s(text: str) -> float:
    """NaN if the text names no offset from UTC."""
    if found := _OFFSET.search(text):
        seconds = int(found[2]) * 3600 + int(found[3] or 0) * 60
        return math.nan if seconds > 15 * 3600 else seconds if found[1] == "+" else -seconds
    return next((_ZONE_HOURS[word] * 3600 for word in words(text).split() if word in _ZONE_HOURS), math.nan)


def _date_around_clock(before: str, after: str) -> WrittenDate | None:
    rest = re.sub(r"\b[A-Z]{3,4}\b|\(.*\)|\[.*\]", " ", _OFFSET.sub(" ", _HALF_DAY.sub(" ", after)))
    return read_date(before) or read_date(f"{before} {rest}")


def _respelled(text: str) -> str:
    for pattern, spelling in _RESPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text


@lru_cache(maxsize=4096)
def time_shape(cell: str) -> Literal["stamp", "date", "clock"] | None:
    """Whether a cell holds a date, a time of day or both."""
    text = clean(cell) if len(cell) < 80 else ""
    if len(text) < 4 or re.fullmatch(r"[-+]?\d*[.,]?\d*|\D*", text):
        return None
    if parts := re.match(_PARTS, _respelled(text)):
        if _date_around_clock(parts["before"], parts["after"]):
            return "stamp"
        return None if parts["before"].strip() or len(parts["after"]) > 12 else "clock"
    return "date" if read_date(text) and len(re.findall(r"[^\W\d]{3,}", text)) <= 2 else None


def read_stamps(cells: Cells) -> Stamps:
    """Times of day with no date come back with dates that are None."""
    if pa.types.is_timestamp(cells.type):
        seconds = _seconds(cells, cells.type)
        return Stamps(seconds, np.zeros(len(seconds)) if cells.type.tz else None)
    return _iso_stamps(cells) or _written_stamps(cells)


def _seconds(cells: Cells, kind: pa.TimestampType) -> Floats:
    seconds = as_floats(cells, lambda chunk: chunk.cast(kind).cast(pa.int64()))
    seconds /= {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[kind.unit]
    return np.round(seconds, 6, out=seconds) if kind.unit == "ns" else seconds


def _iso_stamps(cells: Cells) -> Stamps | None:
    """The fast way, for a column of nothing but ISO 8601."""
    for zone in (None, "UTC"):
        try:
            cells[:1].cast(pa.timestamp("us", zone))
            seconds = _seconds(cells, pa.timestamp("us", zone))
        except pa.ArrowException:
            continue
        if zone is None:
            return Stamps(seconds)
        tails, index = distinct(pc.utf8_slice_codeunits(cells, -6))
        offsets_s = [read_offset_s(re.sub(r"^[^+-]*", "", tail) or "Z") for tail in tails]
        offset_s = np.array(offsets_s)[index]
        return Stamps(seconds + offset_s, offset_s)
    return None


def _tidied(cells: Cells) -> Cells:
    """In the one spelling that `_PARTS` knows. A spelling that few rows have is damage, and stays."""
    texts = sample(cells)
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")
    cells = pc.utf8_trim(cells, " \t\"'=").fill_null("")
    for pattern, spelling in _RESPELLINGS:
        if 3 * sum(bool(re.search(pattern, text)) for text in texts) > len(texts):
            cells = pc.replace_substring_regex(cells, pattern, spelling)
    # 10:00-11:00 is an hour's interval, not an offset, if the second time moves with the first.
    if len({found[1] for text in texts if (found := re.search(r"\d:\d\d-(\d\d?:\d\d)$", text))}) > 2:
        cells = pc.replace_substring_regex(cells, r"-\d\d?:\d\d$", "")
    return cells


def _clock_s(text: str) -> float:
    if not text:
        return 0.0
    hours, minutes, seconds, *_ = [*map(float, text.replace(",", ".").split(":")), 0.0]
    return (
        hours * 3600 + minutes * 60 + seconds if hours <= 25 and minutes < 60 and seconds < 61 else math.nan
    )


def _written_stamps(cells: Cells) -> Stamps:
    cells = _tidied(cells)
    parts = pc.extract_regex(cells, _PARTS)
    before, clock, after = (pc.struct_field(parts, i) for i in range(3))
    clocks, clock_index = distinct(clock)
    rests, index = distinct(pc.coalesce(pc.binary_join_element_wise(before, after, "\n"), cells))
    around = [rest.partition("\n")[::2] for rest in rests]
    seconds = np.array([_clock_s(text) for text in clocks])[clock_index]
    halves = np.array([found[1].lower() if (found := _HALF_DAY.match(tail)) else "" for _, tail in around])
    if (halves != "").any():
        half = halves[index]
        seconds = np.where(half == "", seconds, seconds % (DAY_S / 2) + (half == "p") * DAY_S / 2)
    dates = tuple(_date_around_clock(*pair) for pair in around)
    if "" in clocks:
        # A bare date is midnight, but text with neither date nor clock is no time at all.
        undated = np.array([day is None for day in dates])[index]
        seconds[(clock_index == clocks.index("")) & undated] = np.nan
    offsets_s = np.array([read_offset_s(tail) for _, tail in around])
    return Stamps(seconds, None if np.isnan(offsets_s).all() else offsets_s[index], dates, index)
