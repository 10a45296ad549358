"""From files to series on the UTC clock: one for each set of columns, however many files hold it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path, PurePath
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from drivers.logfiles import limits
from drivers.logfiles.cells import cell_text, clean, words
from drivers.logfiles.clock import on_utc
from drivers.logfiles.date_order import date_orders
from drivers.logfiles.dates import DAY_S, FIRST_YEAR, LAST_YEAR, read_offset_s
from drivers.logfiles.files import read_tables
from drivers.logfiles.headings import Heading, printable
from drivers.logfiles.notes import Notes, count, listing, quoted
from drivers.logfiles.numbers import conversion
from drivers.logfiles.series import Series, split_series, unfold_days
from drivers.logfiles.table import NoTableError, Table, no_rows
from drivers.logfiles.time_columns import Times, find_times
from drivers.logfiles.units import split_unit
from drivers.logfiles.zones import numbered_periods_s
from models.arrays import Flags
from models.errors import InputError
from models.log_format import DateOrder, LogFormat

_EARLIEST_S, _LATEST_S = ((year - 1970) * 365.25 * DAY_S for year in (FIRST_YEAR, LAST_YEAR))
_ZONE_NAME = r"\b(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)(?:/[A-Za-z_-]+)+"


def gather(paths: Sequence[Path], log_format: LogFormat, zone: str, notes: Notes) -> tuple[list[Series], int]:
    """The series, and how many rows of data the files hold."""
    timed = _timed_tables(read_tables(paths, log_format, notes), log_format.time_column, notes)
    orders = date_orders([t for t, _ in timed], [t.stamps for _, t in timed], log_format.date_order, notes)
    found: list[Series] = []
    rows = 0
    for (table, times), order in zip(timed, orders, strict=True):
        table, empty = _dated_rows(table, times, order, log_format.timezone or zone, notes)
        rows += len(table.lines)
        found += map(_oldest_first, split_series(table, empty, times.used, log_format.decimal, notes))
    found = _with_readings(_joined(_same_names(_kept_apart(found, notes))), notes)
    if not found:
        raise no_rows(timed[0][0].label)
    limits.COLUMNS.check(
        len({heading.name for series in found for heading in series.headings}), found[0].label
    )
    return on_utc(found, log_format, zone, notes), rows


def _timed_tables(tables: list[Table], time_column: str | None, notes: Notes) -> list[tuple[Table, Times]]:
    timed, untimed = [], []
    for table in map(unfold_days, tables):
        try:
            timed.append((table, find_times(table, time_column)))
        except NoTableError as error:
            untimed.append(error)
    if not timed:
        raise untimed[0]
    for skipped in untimed:
        notes.add("skipped files", f"skipped {skipped}")
    if len(timed) > 1 and (elapsed := [table.label for table, times in timed if times.is_elapsed]):
        raise InputError(
            f"{elapsed[0]}: has no dates, so it cannot be placed among other files; read it alone"
        )
    return timed


def _dated_rows(
    table: Table, times: Times, order: DateOrder, zone: str, notes: Notes
) -> tuple[Table, Series]:
    """The rows that have a time, and a series of those times."""
    stamps = times.stamps
    local_s = stamps.midnights_s(order) + stamps.seconds if stamps.dates else stamps.seconds
    dated = (local_s > _EARLIEST_S) & (local_s < _LATEST_S)
    heading = table.headings[times.leading]
    if times.period_s and dated.any():
        local_s[dated] = numbered_periods_s(stamps.midnights_s(order)[dated], stamps.seconds[dated], zone)
    offset_s, stated_zone = stamps.offset_s, _stated_zone(table, heading)
    if offset_s is None and not stated_zone and np.isfinite(fixed_s := _stated_offset_s(table, heading)):
        offset_s = np.full(len(local_s), fixed_s)
    ends = times.ends
    if stamps.dates and (stamps.seconds == DAY_S).any() and not (stamps.seconds[dated] == 0).any():
        ends = ends or "its days close at 24:00"
    series = Series(table.label, [], [], local_s, offset_s, stated_zone, ends, is_elapsed=times.is_elapsed)
    if dated.all():
        return table, series
    _report_undated(table, times, dated, notes)
    kept = replace(table, columns=[cells.filter(dated) for cells in table.columns], lines=table.lines[dated])
    return kept, series.take(dated)


def _stated_zone(table: Table, heading: Heading) -> str | None:
    if table.said_to_be_in(heading).upper() == "UTC":
        return "UTC"
    found = re.search(_ZONE_NAME, f"{heading.name}\n{table.said_to_be_in(heading)}\n{table.titles}")
    try:
        return ZoneInfo(found[0]).key if found else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _stated_offset_s(table: Table, heading: Heading) -> float:
    """From a header such as `Time (UTC)`, or a line such as `Time zone: GMT-05:00`."""
    lines = re.findall(r"(?im)^\W*(?:time ?zone|zona horaria)\b(.*)", table.titles)
    text = " ".join([heading.name, heading.context, *lines]).replace("_", " ")
    found = re.search(r"(?i)\b(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?|\b)", text)
    return read_offset_s(found[0]) if found else np.nan


def _report_undated(table: Table, times: Times, dated: Flags, notes: Notes) -> None:
    written = np.zeros(len(dated), bool)
    for cells in table.columns:
        written |= cells.is_valid().to_numpy(zero_copy_only=False)
    suspects = np.flatnonzero(written & ~dated)
    rows = {
        int(i): [clean(cell_text(cells[int(i)].as_py())) for cells in table.columns] for i in suspects[:1000]
    }
    texts = {i: " ".join(filter(None, row)) for i, row in rows.items() if any(row)}
    skipped = len(suspects) - len(rows) + len(texts)
    names = [words(heading.name) for heading in table.headings]
    for i in texts:
        plain = [words(cell) for cell in rows[i]]
        is_header = names[times.leading] in plain and sum(map(bool, plain)) > 1 and dated[i : i + 4].any()
        if is_header and plain != names and texts[i] not in table.titles.splitlines():
            raise InputError(
                f"{table.label}, line {table.lines[i]}: a second table with other columns starts here; "
                "save each as a file of its own, and give them all"
            )
    first = next(iter(texts), 0)
    example = f"line {table.lines[first]}, {quoted(texts.get(first, ''))}"
    # A footer may be longer than the data, but lines among the data may not outnumber it.
    if not dated.any() or (skipped > dated.sum() and np.median(suspects) < np.flatnonzero(dated)[-1]):
        raise InputError(
            f"{table.label}: no time can be read in most rows (first: {example}); "
            "write times like 2024-03-31 14:30"
        )
    if texts:
        lines = count(skipped, "line")
        notes.add("lines with no time", f"{table.label}: skipped {lines} with no time (first: {example})")


def _oldest_first(series: Series) -> Series:
    earlier_s, later_s = series.time_s[:-1], series.time_s[1:]
    is_newest_first = np.count_nonzero(later_s < earlier_s) > 3 * np.count_nonzero(later_s > earlier_s)
    return series.take(slice(None, None, -1)) if is_newest_first else series


def _by_columns(found: list[Series]) -> list[list[Series]]:
    groups = defaultdict(list)
    for series in sorted(found, key=lambda series: series.time_s[0]):
        groups[frozenset(h.name for h in series.headings), series.offset_s is None, series.zone].append(
            series
        )
    place = {id(series): i for i, series in enumerate(found)}
    return sorted(groups.values(), key=lambda group: min(place[id(series)] for series in group))


def _kept_apart(found: list[Series], notes: Notes) -> list[Series]:
    """Files with one header and period but other readings are of different things, and name them."""
    apart = []
    for group in _by_columns(found):
        stems = [printable(PurePath(series.label).name.partition(".")[0]) for series in group]
        if len(set(stems)) == len(group) and any(_disagree(one, other) for one, other in pairwise(group)):
            notes.add("names", f"{listing(stems)} differ over the same period, so each names its own columns")
            group = [
                replace(series, headings=[replace(h, name=f"{stem} {h.name}") for h in series.headings])
                for series, stem in zip(group, stems, strict=True)
            ]
        apart += group
    return apart


def _disagree(one: Series, other: Series) -> bool:
    if other.time_s[0] >= one.time_s[-1] or one.headings != other.headings:
        return False
    shared, mine, theirs = np.intersect1d(one.time_s, other.time_s, return_indices=True)
    differ = [(np.abs(a[mine] - b[theirs]) > 0).sum() for a, b in zip(one.values, other.values, strict=True)]
    return 2 * len(shared) > max(len(one.time_s), len(other.time_s)) and 4 * max(differ, default=0) > len(
        shared
    )


def _same_names(found: list[Series]) -> list[Series]:
    """A column keeps its first name and unit through files that spell it otherwise."""
    known: dict[str, list[tuple[str, Heading]]] = defaultdict(list)
    renamed = []
    for series in found:
        headings: list[Heading] = []
        values = []
        own = {heading.name for heading in series.headings}
        for heading, column in zip(series.headings, series.values, strict=True):
            namesakes = known[words(split_unit(heading.name)[0])]
            fitting = [
                first
                for label, first in namesakes
                if first.name == heading.name
                or (label != series.label and first.name not in own and first not in headings)
                if np.isfinite(conversion(heading.unit, first.unit))
            ]
            if not fitting:
                clashes = any(first.name == heading.name for _, first in namesakes)
                fitting = [replace(heading, name=f"{heading.name} [{heading.unit}]") if clashes else heading]
                namesakes.append((series.label, fitting[0]))
            factor = conversion(heading.unit, fitting[0].unit)
            headings.append(fitting[0])
            values.append(column if factor == 1 else column * factor)
        renamed.append(replace(series, headings=headings, values=values))
    return renamed


def _joined(found: list[Series]) -> list[Series]:
    return [group[0] if len(group) == 1 else _join(group) for group in _by_columns(found)]


def _join(group: list[Series]) -> Series:
    first = group[0]
    columns = [{h.name: values for h, values in zip(s.headings, s.values, strict=True)} for s in group]
    others = len({series.label for series in group}) - 1
    return replace(
        first,
        label=f"{first.label} and {count(others, 'other file')}" if others else first.label,
        values=[np.concatenate([each[heading.name] for each in columns]) for heading in first.headings],
        time_s=np.concatenate([series.time_s for series in group]),
        offset_s=None
        if first.offset_s is None
        else np.concatenate([s.offset_s for s in group if s.offset_s is not None]),
        ends=next((series.ends for series in group if series.ends), None),
    )


def _with_readings(found: list[Series], notes: Notes) -> list[Series]:
    kept, blank = [], []
    for series in found:
        has_any = [bool(np.isfinite(values).any()) for values in series.values]
        blank += [heading.name for heading, has in zip(series.headings, has_any, strict=True) if not has]
        places = np.flatnonzero(has_any)
        if len(places):
            kept.append(
                replace(
                    series,
                    headings=[series.headings[i] for i in places],
                    values=[series.values[i] for i in places],
                )
            )
    if blank:
        notes.add("blank columns", f"left out for having no readings: {listing(blank)}")
    return kept
