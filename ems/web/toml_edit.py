"""Brings a TOML text to new values, and leaves all else as its author wrote it."""

import json
from collections.abc import Mapping
from datetime import date, time
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Array, InlineTable

from drivers.problems import InvalidFileError, Problem
from drivers.tomlfile import parse_table


def _as_json(value: Any) -> Any:
    def stamp(instant: date | time) -> str:
        return instant.isoformat()

    return json.loads(json.dumps(value, default=stamp), parse_constant=str)


def values_of(text: str, label: str) -> dict[str, Any]:
    """Dates and times become ISO text, which the schemas read too."""
    return _as_json(parse_table(text, label))


def edited(text: str, values: Mapping[str, Any], label: str) -> str:
    old = values_of(text, label)
    try:
        document = tomlkit.parse(text)
        _update_table(document, old, values)
        new_text = tomlkit.dumps(document)
        new_text.encode()
    except (TOMLKitError, ValueError, TypeError, RecursionError):
        message = "a value is empty, or not one that TOML can hold; fill it in or remove it"
        raise InvalidFileError(label, [Problem((), None, message)]) from None
    if values_of(new_text, label) != values:
        message = "this change cannot be made in the file's layout; make it in the file itself"
        raise InvalidFileError(label, [Problem((), None, message)])
    return new_text


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _update_table(table: Any, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    for key in old.keys() - new.keys():
        del table[key]
    for key, value in new.items():
        if key in old and old[key] == value:
            continue
        if isinstance(value, dict) and isinstance(old.get(key), dict):
            _update_table(table[key], old[key], value)
        elif _is_tables(value) and _is_tables(old.get(key)):
            _update_tables(table[key], list(old[key]), value)
        elif isinstance(value, list) and isinstance(table.get(key), Array) and not _is_tables(value):
            _update_array(table[key], old[key], value)
        else:
            table[key] = _inline(value) if isinstance(table, InlineTable) else value


def _update_array(array: Array, old: list[Any], new: list[Any]) -> None:
    """Item by item, since each line of a long one may have a comment."""
    for index in reversed(range(len(new), len(old))):
        del array[index]
    for index, value in enumerate(new):
        if index >= len(old):
            array.append(value)
        elif old[index] != value:
            array[index] = value


def _update_tables(tables: AoT | Array, old: list[dict[str, Any]], new: list[dict[str, Any]]) -> None:
    def likeness_without(gone: int) -> int:
        pairs = zip(old[:gone] + old[gone + 1 :], new, strict=False)
        return sum(before.get(key) == value for before, after in pairs for key, value in after.items())

    # The entries that go are those least like what stays, so that comments stay with their own.
    while len(old) > len(new):
        gone = max(range(len(old)), key=likeness_without)
        del tables[gone], old[gone]
    for table, before, after in zip(tables, old, new, strict=False):
        _update_table(table, before, after)
    for added in new[len(old) :]:
        tables.append(tomlkit.item(added) if isinstance(tables, AoT) else _inline(added))


def _inline(value: Any) -> Any:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _inline(item) for key, item in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    return value
