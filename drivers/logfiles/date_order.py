"""Whether 03/04/2024 is in April or in March."""

import re
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from drivers.logfiles.date_numbers import date_in_name
from drivers.logfiles.dates import DAY_S, Stamps, WrittenDate
from drivers.logfiles.notes import Notes, setting
from drivers.logfiles.table import Table
from models.errors import InputError
from models.log_format import DateOrder

_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_STATED: dict[DateOrder, str] = {
    "dmy": r"\b(dd|tt|jj)\W?mm\W?(yy|aa|jj)",
    "mdy": r"\bmm\W?dd\W?(yy|aa)",
    "ymd": r"\b(yy|aa)\W?mm\W?dd",
}


class _Evidence(NamedTuple):
    table: Table
    dates: set[WrittenDate]
    has_clock: bool
    orders: set[DateOrder]


def date_orders(
    tables: Sequence[Table], stamps: Sequence[Stamps], told: DateOrder | None, notes: Notes
) -> list[DateOrder]:
    """An order for each table. Files are judged together: the 13th of a month settles the days before it."""
    evidence = [_evidence(table, found) for table, found in zip(tables, stamps, strict=True)]
    if told:
        for each in evidence:
            _check_told(each, told)
        return [told] * len(tables)
    if set(_ORDERS).intersection(*(each.orders for each in evidence)):
        return [_choose(evidence, notes)] * len(tables)
    return [_choose([each], notes) for each in evidence]


def _real_dates(dates: set[WrittenDate], order: DateOrder) -> int:
    return sum(not np.isnan(day.midnight_s(order)) for day in dates)


def _evidence(table: Table, stamps: Stamps) -> _Evidence:
    dates = {day for day in stamps.dates if day and day.order is None}
    real = {order: _real_dates(dates, order) for order in _ORDERS}
    orders = {order for order in _ORDERS if real[order] == max(real.values())}
    if dates and len(orders) > 1:
        stated = {order for order in orders if re.search(_STATED[order], table.titles, re.I)}
        named = date_in_name(table.label)
        name_s = named.midnight_s("ymd") if named and named.order else None
        orders = stated or {o for o in orders if name_s in {day.midnight_s(o) for day in dates}} or orders
    return _Evidence(table, dates, bool(dates and (stamps.seconds > 0).any()), orders)


def _check_told(evidence: _Evidence, told: DateOrder) -> None:
    if _real_dates(evidence.dates, told) < max(_real_dates(evidence.dates, order) for order in _ORDERS):
        wrong = min(day.numbers for day in evidence.dates if np.isnan(day.midnight_s(told)))
        raise InputError(
            f"{evidence.table.label}: {'/'.join(map(str, wrong))} is no date when read {_IN_WORDS[told]}; "
            f"give {setting('date_order', min(evidence.orders))}"
        )


def _choose(evidence: Sequence[_Evidence], notes: Notes) -> DateOrder:
    dates = sorted({day for each in evidence for day in each.dates}, key=lambda day: day.numbers)
    orders = [order for order in _ORDERS if all(order in each.orders for each in evidence)]
    readings = {order: np.array([day.midnight_s(order) for day in dates]) for order in orders}
    if len(orders) == 1 or not any(np.isfinite(days).any() for days in readings.values()):
        return orders[0]
    label = next(each.table.label for each in evidence if each.dates)
    example = "/".join(f"{number:02}" for number in dates[0].numbers)
    spans_s = {order: np.nanmax(days) - np.nanmin(days) + DAY_S for order, days in readings.items()}
    likely = [order for order in orders if spans_s[order] < 3 * min(spans_s.values())]
    if not any(each.has_clock for each in evidence):
        # Rows on the first of each month would pass for the first days of January.
        monthly = [o for o in orders if len(dates) > 1 and all(d.numbers[o.index("d")] == 1 for d in dates)]
        likely = monthly if monthly and len(dates) > 12 else [o for o in orders if o in likely + monthly]
    if dates[0].usual in likely:
        likely = [dates[0].usual]
    likely = [order for order in likely if order != "ymd"] or likely
    if not np.array_equal(readings[likely[0]], readings[likely[-1]], equal_nan=True):
        raise InputError(
            f"{label}: dates such as {example} could be day first or month first, and nothing in the file "
            f"settles it; give {setting('date_order', 'dmy')}, or mdy for month first"
        )
    if len(likely) == 1:
        advice = (
            f"if that is wrong, give {setting('date_order', '|'.join(o for o in orders if o != likely[0]))}"
        )
        notes.add("dates", f"{label}: dates such as {example} are read {_IN_WORDS[likely[0]]}; {advice}")
    return likely[0]
