"""Series in JSON, wherever they are nested: records, rows, parallel lists or values keyed by time."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.logfiles import limits
from drivers.logfiles.cells import cell_text, typed_cells
from drivers.logfiles.dates import time_shape
from drivers.logfiles.headings import named, numbered
from drivers.logfiles.table import NoTableError, Table
from drivers.logfiles.time_columns import has_dates
from drivers.logfiles.units import known_unit
from models.errors import InputError

Columns = dict[str, list[Any]]
_BETWEEN_DOCUMENTS = re.compile(r"(?:\s+|(?://|#|```).*)*")
_NAME_KEYS = ("type", "name", "label", "target", "title", "id")
_UNIT_KEYS = ("unit", "units", "unit_of_measurement", "uom")


def looks_like_json(text: bytes) -> bool:
    head = text[:4096].decode(errors="ignore")
    return re.match(r'\{\s*["}]|\[\s*[\[\]{]', head[_skip(head, 0) :]) is not None


def _skip(source: str, place: int) -> int:
    found = _BETWEEN_DOCUMENTS.match(source, place)
    return found.end() if found else place


def json_tables(text: bytes, label: str) -> list[Table]:
    try:
        found = [_table(columns, about, label) for columns, about in _series(_load(text, label), {}, label)]
    except RecursionError:
        raise InputError(f"{label}: JSON nested too deeply to be a log; export it as CSV") from None
    tables = [table for table in found if has_dates(table)] or found[:1]
    if not tables:
        raise NoTableError(
            f"{label}: no list of times and values in this JSON; check that the export holds data"
        )
    limits.COLUMNS.check(len(tables), label)
    return tables


def _load(text: bytes, label: str) -> Any:
    """One document, or one on each line."""
    decoder, source = json.JSONDecoder(), text.decode()
    documents, place = [], _skip(source, 0)
    try:
        while place < len(source):
            document, end = decoder.raw_decode(source, place)
            documents.append(document)
            place = _skip(source, end)
    except ValueError as error:
        raise InputError(f"{label}: not valid JSON ({error}); mend that place, or export it again") from None
    return documents[0] if len(documents) == 1 else documents


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_time_key(key: str) -> bool:
    return bool(time_shape(key) or re.fullmatch(r"\d{9,19}", key))


def _series(node: Any, about: dict[str, Any], label: str) -> Iterator[tuple[Columns, dict[str, Any]]]:
    """Each table under a node, with the plain values that stand around it."""
    if _is_plain(node) or not node:
        return
    if isinstance(node, dict):
        about = about | {key.lower(): value for key, value in node.items() if _is_plain(value)}
    if columns := (_of_mapping(node, label) if isinstance(node, dict) else _of_list(node, label)):
        yield columns, about
    elif isinstance(node, list):
        for item in node:
            yield from _series(item, about, label)
    else:
        for key, item in node.items():
            place = {} if key.lower() in ("values", "data", "datapoints") else {"key": key}
            yield from _series(item, about | place | {"unit of": node.get(f"{key}_units")}, label)


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _of_records(records: list[dict[str, Any]], label: str) -> Columns:
    flat = [_flat(record) for record in records]
    keys = dict.fromkeys(key for record in flat for key in record)
    limits.check_shape(len(flat), len(keys), label)
    return {key: [record.get(key) for record in flat] for key in keys}


def _holds_series(record: dict[str, Any]) -> bool:
    lists = (value for value in record.values() if isinstance(value, list))
    return any(len(value) > 3 or not all(map(_is_plain, value)) for value in lists)


def _of_list(items: list[Any], label: str, names: list[Any] | None = None) -> Columns:
    if all(isinstance(item, dict) for item in items):
        return {} if any(map(_holds_series, items[:50])) else _of_records(items, label)
    if not all(isinstance(item, list) and all(map(_is_plain, item)) for item in items):
        return {}
    if names is None and all(isinstance(cell, str) and not time_shape(cell) for cell in items[0]):
        names, items = items[0], items[1:]
    if names is None and len(items[0]) == 2:
        # Grafana puts the value first.
        names = ["time", "value"] if _is_time_key(cell_text(items[0][0])) else ["value", "time"]
    keys = numbered([cell_text(name) for name in names or [""] * len(items[0])]) if items else []
    limits.check_shape(len(items), len(keys), label)
    return {key: [row[i] if i < len(row) else None for row in items] for i, key in enumerate(keys)}


def _of_mapping(node: dict[str, Any], label: str) -> Columns:
    if all(map(_is_time_key, list(node)[:5])):
        records = [value if isinstance(value, dict) else {"value": value} for value in node.values()]
        return {"time": list(node)} | _of_records(records, label)
    rows = node.get("values", node.get("data"))
    if isinstance(node.get("columns"), list) and isinstance(rows, list) and rows:
        columns, index = _of_list(rows, label, node["columns"]), node.get("index")
        tags = _flat(node["tags"]) if isinstance(node.get("tags"), dict) else {}
        columns |= {key: [value] * len(rows) for key, value in tags.items()}
        return ({"index": index} if isinstance(index, list) else {}) | columns
    if all(isinstance(value, dict) and "0" in value for value in node.values()):
        return {key: [value.get(row) for row in next(iter(node.values()))] for key, value in node.items()}
    lists = {k: v for k, v in node.items() if isinstance(v, list) and v and all(map(_is_plain, v))}
    return lists if len(lists) > 1 else {}


def _table(columns: Columns, about: dict[str, Any], label: str) -> Table:
    rows = max(map(len, columns.values()))
    columns = {key: values for key, values in columns.items() if len(values) == rows}
    limits.check_shape(rows, len(columns), label)
    name = next((cell_text(about[key]) for key in (*_NAME_KEYS, "key") if about.get(key)), "value")
    shared = next((about[key] for key in _UNIT_KEYS if key in about), None)
    units = about["unit of"] if isinstance(about.get("unit of"), dict) else {}
    # SolarEdge's site energy and power, known by `timeUnit`, are those of the array.
    context = "solar" if "timeunit" in about and name in ("energy", "power") else ""
    headings = [
        named(name if key.lower() == "value" else key, known_unit(cell_text(units.get(key, shared))), context)
        for key in columns
    ]
    titles = "\n".join(f"{key}: {cell_text(value)}" for key, value in about.items() if "zone" in key)
    return Table(label, headings, [typed_cells(v) for v in columns.values()], np.arange(rows) + 1, titles)
