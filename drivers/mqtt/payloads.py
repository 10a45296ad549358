"""Numbers in MQTT payloads: bare, or under a key in JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

_WORDS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}


def parse(payload: bytes) -> Any:
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        return payload.decode(errors="replace")


def number_in(document: Any, key: str | None) -> float | None:
    """NaN for anything but a number, such as null or "unavailable". None if an object leaves the key out."""
    for part in key.split(".") if key else ():
        if not isinstance(document, dict):
            return math.nan
        if part not in document:
            return None
        document = document[part]
    if isinstance(document, str):
        document = _WORDS.get(document.strip().lower(), document)
    try:
        return float(document) if math.isfinite(float(document)) else math.nan
    except (TypeError, ValueError, OverflowError):
        return math.nan


def compose(values: Mapping[str | None, float]) -> str:
    """One payload, from numbers by key. Whole numbers have no point, as some devices insist."""
    document: dict[str, Any] = {}
    for key, value in values.items():
        number = None if not math.isfinite(value) else int(value) if value == int(value) else value
        if key is None:
            return json.dumps(number)
        *parents, last = key.split(".")
        inner = document
        for parent in parents:
            inner = inner.setdefault(parent, {})
        inner[last] = number
    return json.dumps(document)
