"""Columns of cells as Arrow arrays: text as a file wrote it, or numbers and times where it typed them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from models.arrays import Floats, Integers

Cells: TypeAlias = Any
"""An Arrow array, whole or in chunks."""

_CHUNK = 2**16
_CAMEL_HUMP = re.compile(r"(?:(?<=[a-z]{2})|(?<=To))(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type))


def as_floats(cells: Cells, convert: Callable[[Cells], Cells] = lambda chunk: chunk) -> Floats:
    """NaN where a cell is null. Converting a chunk at a time spares a long log whole copies of itself."""
    floats = np.empty(len(cells))
    for first in range(0, len(cells), _CHUNK):
        chunk = convert(cells[first : first + _CHUNK]).cast(pa.float64(), safe=False)
        floats[first : first + _CHUNK] = chunk.to_numpy(zero_copy_only=False)
    return floats


def distinct(cells: Cells) -> tuple[list[str], Integers]:
    """The different texts, and which of them each row has. Slow parsing is done once for each."""
    whole = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    coded = whole.cast(pa.string()).fill_null("").dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)


def sample(cells: Cells, size: int = 60) -> list[str]:
    """Cleaned texts that are not blank, from the top of a column and from all along it."""
    spread = np.linspace(0, len(cells) - 1, min(size, len(cells))).astype(int).tolist()
    rows = sorted({*range(min(len(cells), size // 4)), *spread})
    texts = [cell_text(cells[row].as_py()) for row in rows]
    if not any(texts):
        texts = distinct(cells)[0][:size]
    return [cleaned for text in texts if (cleaned := clean(text))]


def clean(text: str) -> str:
    """Without padding, quotes, or the ="..." that keeps a spreadsheet from converting a cell."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    text = text.strip()
    return (text[1:] if text.startswith('="') else text).strip("\"' ")


def words(text: str) -> str:
    """A name as plain lower-case words, whatever its case, accents and punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    spaced = _CAMEL_HUMP.sub(" ", plain)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, datetime):
        # Spreadsheets keep times as fractions of a day, which fall just short of the second.
        near_second = value.microsecond >= 998_000 and value.year < 9999
        return (value + timedelta(microseconds=10**6 - value.microsecond) * near_second).isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).removesuffix(".0")


def typed_cells(values: Sequence[Any]) -> Cells:
    """A column of a workbook or of JSON."""
    if all(value is None or value == "" or _is_number(value) for value in values):
        return pa.array([float(value) if _is_number(value) else None for value in values], pa.float64())
    return pa.array([_exact_text(value) for value in values], pa.string())


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e300)


def _exact_text(value: Any) -> str:
    text = cell_text(value)
    # The exponent keeps a typed 1.234 among text from being taken for a thousand and more.
    return f"{text}e0" if isinstance(value, float) and "." in text and "e" not in text else text
