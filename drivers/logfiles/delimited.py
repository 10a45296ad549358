"""CSV and its kin: find the separator and the table in the first lines, then let Arrow read the rest."""

import csv
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from drivers.logfiles import limits
from drivers.logfiles.cells import Cells, clean
from drivers.logfiles.dates import time_shape
from drivers.logfiles.headings import read_headings
from drivers.logfiles.notes import Notes, count
from drivers.logfiles.numbers import is_number
from drivers.logfiles.plain_csv import plain_columns
from drivers.logfiles.table import HEAD_ROWS, NoTableError, Table, first_data_row, no_rows, title_text
from models.arrays import Integers
from models.errors import InputError

_SEPARATORS = "\t;,| "
_HEAD_BYTES = 2**21
_TRIAL_ROWS = 40
# InfluxDB starts a new table, with a header of its own, after a blank line.
_NEXT_TABLE = re.compile(rb"(?<=\n\n)(?=#group,|#datatype,|,result,table,)")
# A spreadsheet that did not know the separator saves each line as one cell.
_QUOTED_LINES = re.compile(rb'(?:"(?:[^"\n]|"")*+"\n){8}')


def delimited_tables(text: bytes, label: str, notes: Notes) -> list[Table]:
    if not re.search(rb"\S", text):
        raise NoTableError(f"{label}: the file is empty; export it again")
    if _QUOTED_LINES.match(text):
        text = re.sub(rb'(?m)^"(.*)"$', lambda line: line[1].replace(b'""', b'"'), text)
    tables, line = [], 1
    for part in _NEXT_TABLE.split(text) if b",result,table," in text[:4096] else [text]:
        line_count = part.count(b"\n")
        limits.ROWS.check(line_count, label)
        tables.append(_table(part, label, line, line_count + (not part.endswith(b"\n")), notes))
        line += line_count
    return tables


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"), [])
    except csv.Error:
        return []


def _records(lines: list[str], separator: str) -> list[list[str]]:
    """One record per line. A quoted cell that goes on over lines is kept whole on the first of them."""
    records: list[list[str]] = []
    while (first := len(records)) < len(lines):
        last = first
        if lines[first].count('"') % 2:
            ends = (i for i in range(first + 1, min(first + 20, len(lines))) if lines[i].count('"') % 2)
            last = next(ends, first)
            # A row of data inside the quotes shows that the quote was a stray one.
            if any(
                time_shape(cell) for line in lines[first + 1 : last + 1] for cell in line.split(separator)
            ):
                last = first
        joined = " ".join(lines[first : last + 1])
        records.append(_split(joined.replace('"', "") if joined.count('"') % 2 else joined, separator))
        records += [[] for _ in range(last - first)]
    return records


def _separator(lines: list[str]) -> str:
    """The one that turns the most lines into times and numbers and nothing else."""
    if declared := re.match(r'(?i)"?sep=([\t;,|:])', lines[0]):
        return declared[1]
    trial = [line for line in lines if line.strip()]
    trial = trial[:: len(trial) // _TRIAL_ROWS + 1]

    def merit(separator: str) -> float:
        rows = [[c for c in _split(line, separator)[:30] if clean(c)] for line in trial if separator in line]
        rows = [row for row in rows if len(row) > 1]
        read = [[bool(time_shape(cell) or is_number(cell)) for cell in row] for row in rows]
        split_wrongly = [any(re.search(r"[\t;|]", cell) for cell in row) for row in rows]
        return sum(sum(cells) >= 2 and not wrong for cells, wrong in zip(read, split_wrongly, strict=True))

    merits = {separator: merit(separator) for separator in _SEPARATORS[:-1]}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best] or any(best in line for line in lines[-2:]) or not merit(" ") else " "


def _table(text: bytes, label: str, first_line: int, line_count: int, notes: Notes) -> Table:
    head = text[:_HEAD_BYTES].split(b"\n", HEAD_ROWS)[:HEAD_ROWS]
    lines = [line.decode(errors="ignore") for line in head]
    # Halved, because decimal commas may be among them.
    limits.COLUMNS.check(max(line.count(mark) for line in lines for mark in _SEPARATORS[:-1]) / 2, label)
    separator = _separator(lines)
    if separator == " " and (tabbed := _spaces_to_tabs(text)) != text:
        return _table(tabbed, label, first_line, line_count, notes)
    rows = _records(lines, separator)
    start = first_data_row(rows)
    if start is None:
        raise no_rows(label)
    usual = Counter(
        len(row) for row in rows[start : start + 20] if any(map(is_number, row)) or row is rows[start]
    ).most_common(1)[0][0]
    width = max(usual, len(next((row for row in reversed(rows[:start]) if any(row)), [])))
    limits.check_shape(line_count, width, label)
    _check_commas(rows, start, separator, label)
    body = memoryview(text)[sum(len(line) + 1 for line in head[:start]) :]
    first_rows = [row for row in rows[start:] if len(row) == usual]
    plain = plain_columns(body, first_rows, separator, line_count - start)
    columns, ragged = (plain, {}) if plain else _read_body(body, separator, usual, line_count - start)
    numbers = np.arange(first_line + start, first_line + line_count)
    columns += [pa.nulls(len(numbers) - len(ragged), pa.string()) for _ in range(width - usual)]
    if ragged:
        columns = _with_ragged(columns, _mended(ragged, usual, width, numbers, label, notes), len(numbers))
    return Table(
        label, read_headings(rows[:start], width), columns, numbers, title_text(rows[:start]), separator
    )


def _spaces_to_tabs(text: bytes) -> bytes:
    """Columns lined up with spaces. The space between a date and its time stays."""
    return re.sub(rb"(?m)^ +| +$", b"", re.sub(rb"(?<=\S)(?! \d\d?:\d\d) +(?=\S)", b"\t", text))


def _check_commas(rows: list[list[str]], start: int, separator: str, label: str) -> None:
    """Unquoted decimal commas between commas shift every column."""
    names = max((len(row) for row in rows[:start]), default=0)
    data = [row for row in rows[start : start + 20] if any(row)]
    extras = [[cell.strip() for cell in row[names:] if cell.strip()] for row in data]
    overflowing = [cells for cells in extras if cells and all(map(str.isdigit, cells))]
    if separator == "," and names > 1 and 2 * len(overflowing) > len(data):
        raise InputError(
            f"{label}, line {start + 1}: more cells than the header's {names}, as if commas were both "
            "separators and decimal marks; export it with semicolons, or name every column"
        )


def _read_body(
    body: memoryview, separator: str, width: int, line_count: int
) -> tuple[list[Cells], dict[int, list[str]]]:
    """The rows of the usual width as columns, and the others by their place."""
    ragged: dict[int, list[str]] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = _split(row.text, separator)
        return "skip"

    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
            ),
        )
        if table.num_rows + len(ragged) == line_count:
            return table.columns, ragged
    except pa.ArrowException:
        pass
    # Quotes span lines, on purpose or through damage.
    rows = _records(str(body, "utf-8", "replace").split("\n")[:line_count], separator)
    whole = [row for row in rows if len(row) == width]
    columns = [pa.array([row[i] or None for row in whole], pa.string()) for i in range(width)]
    return columns, {place: row for place, row in enumerate(rows) if len(row) != width}


def _mended(
    ragged: dict[int, list[str]], usual: int, width: int, lines: Integers, label: str, notes: Notes
) -> dict[int, list[str]]:
    """Short rows are padded. In a row that is too long no reading can be trusted to be in its column."""
    rows, short, long = {}, [], []
    for place, row in ragged.items():
        timed = [bool(time_shape(cell)) for cell in row[:width]]
        if any(map(str.strip, row[width:])) and any(timed):
            long.append(lines[place])
            row = [cell if is_time else "" for cell, is_time in zip(row, timed, strict=False)]
        elif len(row) < usual and any(timed):
            short.append(lines[place])
        rows[place] = (row + [""] * width)[:width]
    for found, trouble in (
        (short, "too few cells; the rest are"),
        (long, "too many cells; their readings are"),
    ):
        if found:
            notes.add(
                "damage",
                f"{label}: {count(len(found), 'row')} (first: line {found[0]}) with {trouble} taken as blank",
            )
    return rows


def _with_ragged(columns: list[Cells], ragged: dict[int, list[str]], row_count: int) -> list[Cells]:
    is_ragged = np.zeros(row_count, bool)
    is_ragged[list(ragged)] = True
    order = np.empty(row_count, np.int64)
    order[np.argsort(is_ragged, kind="stable")] = np.arange(row_count)
    merged = []
    for i, cells in enumerate(columns):
        extra = pa.array([row[i] or None for row in ragged.values()], pa.string())
        merged.append(pa.chunked_array([*getattr(cells, "chunks", [cells]), extra]).take(order))
    return merged
