"""Entries of the record as InfluxDB's line protocol."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from influxdb_client.client.write.point import Point

from drivers.record import Entry, point_of

_MEASUREMENTS = {
    "readings": "readings",
    "commands": "commands",
    "step": "steps",
    "plan": "plans",
    "alarm": "alarms",
    "action": "actions",
    "event": "events",
}


def lines_of(entry: Entry, site: str) -> Iterator[str]:
    """ASSET.QUANTITY becomes the field QUANTITY with the tag `asset`. A line may be sent twice."""
    # A repeated stamp overwrites, so the id keeps apart the entries of one cycle, or of a repeated hour.
    stamp_ns = round(entry.time_s * 1000) * 10**6 + (entry.id or 0) % 10**6
    by_asset: dict[str, dict[str, Any]] = defaultdict(dict)
    for label, value in entry.body.items():
        asset, field = point_of(label)
        if entry.kind == "readings" and isinstance(value, list):
            by_asset[asset][f"{field}_quality"] = value[1]
        else:
            by_asset[asset][field] = value
    tags = {"site": site} | ({"alarm": by_asset[""].pop("name")} if entry.kind == "alarm" else {})
    for asset, fields in by_asset.items():
        yield from _line(_MEASUREMENTS[entry.kind], tags | {"asset": asset}, fields, stamp_ns)
    if entry.kind == "plan":
        yield from _planned(entry.body, site)


def _planned(plan: Mapping[str, Any], site: str) -> Iterator[str]:
    """Each plan overwrites the future, which leaves in the past what was last planned for it."""
    by_asset: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for label, values in plan["series"].items():
        asset, field = point_of(label)
        by_asset[asset][field] = values
    for step, time_s in enumerate(plan["time_s"]):
        for asset, series in by_asset.items():
            fields = {field: values[step] for field, values in series.items()}
            yield from _line("planned", {"site": site, "asset": asset}, fields, round(time_s) * 10**9)


def tag_text(text: str) -> str:
    """Servers disagree on what a backslash in a tag means."""
    return text.replace("\\", "/")


def _line(measurement: str, tags: dict[str, str], fields: Mapping[str, Any], stamp_ns: int) -> Iterator[str]:
    point = Point(measurement).time(stamp_ns)
    for key, text in tags.items():
        point.tag(key, tag_text(text))
    for field, value in fields.items():
        # An integer would make a field of another type, with which later floats conflict.
        if isinstance(value, int | float):
            point.field(field, float(value))
        elif isinstance(value, str):
            point.field(field, " ".join(value.splitlines()))
    if line := point.to_line_protocol():
        yield line
