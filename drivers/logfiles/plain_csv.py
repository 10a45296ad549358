"""The fast way through a clean CSV: its text goes straight to numbers, and is never held as cells."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.csv

from drivers.logfiles.cells import Cells
from drivers.logfiles.numbers import proved_mark

_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?")
_NUMBER = re.compile(r"(-?(0|[1-9]\d{0,11})(\.\d+)?)?")


def plain_columns(
    body: memoryview, first_rows: Sequence[Sequence[str]], separator: str, row_count: int
) -> list[Cells] | None:
    """None unless every row holds only ISO times, blanks, and numbers with a proved decimal point."""
    kinds = [_kind(cells) for cells in zip(*first_rows, strict=False)]
    if None in kinds or not any(
        proved_mark(cell) == "." for row in first_rows for cell in row if _NUMBER.fullmatch(cell)
    ):
        return None
    types = {str(i): kind for i, kind in enumerate(kinds)}
    columns = [np.empty(row_count, float if kind == pa.float64() else "datetime64[us]") for kind in kinds]
    done = 0
    try:
        for batch in pyarrow.csv.open_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=list(types), use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=[""]),
        ):
            for column, cells in zip(columns, batch.columns, strict=True):
                column[done : done + len(batch)] = cells.to_numpy(zero_copy_only=False)
            done += len(batch)
    except pa.ArrowException:
        return None
    return [pa.array(column, from_pandas=True) for column in columns] if done == row_count else None


def _kind(cells: Sequence[str]) -> pa.DataType | None:
    if all(map(_ISO_TIME.fullmatch, cells)):
        return pa.timestamp("us")
    return pa.float64() if all(map(_NUMBER.fullmatch, cells)) else None
