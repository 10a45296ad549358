"""What the reader understood of a log: as a table, as JSON, and as a page beside the cleaned series."""

from pathlib import Path
from typing import Any

import numpy as np

from drivers.logfiles import Log
from drivers.logfiles.notes import count, duration, instant, when
from drivers.logfiles.units import split_unit
from drivers.outputs import csv_text, json_text, write_text
from ems.report import charts
from ems.report.blocks import Chart, Report, Table
from models.arrays import Floats

_CHART_POINTS = 3000


def sentence(log: Log) -> str:
    return (
        f"{count(log.rows_read, 'row')} from {when(log.start_s)} to {when(log.end_s)} UTC, "
        f"as {count(log.rows, 'step')} of {duration(log.step_s)}."
    )


def _tidy(number: float | None) -> float | None:
    """Without the rounding noise of a long sum."""
    return None if number is None else round(number, 7) + 0.0


def _shown(log: Log, name: str) -> tuple[Floats, str | None]:
    """A column in kW if it has an energy, and otherwise as it is."""
    has_energy = log.energy_kwh(name) is not None
    return (log.power_kw(name), "kW") if has_energy else (log.values(name), log.unit(name))


def _about(log: Log, name: str) -> dict[str, Any]:
    column, (values, _) = log.column(name), _shown(log, name)
    known = values[np.isfinite(values)]
    return {
        "unit": column.unit,
        "kind": column.kind or "unknown",
        "role": column.role if column.role and log.find(column.role) == name else None,
        "energy_kwh": _tidy(log.energy_kwh(name)),
        "filled_kwh": _tidy(log.filled_kwh(name)),
        "total": _tidy(log.resampled[name].read_h) if column.kind in ("energy", "counter") else None,
        **{
            key: _tidy(float(getattr(known, key)())) if len(known) else None for key in ("min", "mean", "max")
        },
        "missing_steps": len(values) - len(known),
    }


def as_json(log: Log) -> dict[str, Any]:
    return {
        "rows": log.rows_read,
        "start": instant(log.start_s).isoformat(),
        "end": instant(log.end_s).isoformat(),
        "step_s": log.step_s,
        "steps": log.rows,
        "columns": {name: _about(log, name) for name in log.names},
        "warnings": log.warnings,
    }


def table(log: Log) -> Table:
    shown = {"Unit": "unit", "Kind": "kind", "Taken as": "role", "kWh": "energy_kwh"}
    shown |= {"Least": "min", "Mean": "mean", "Most": "max", "Steps missing": "missing_steps"}
    abouts = {name: _about(log, name) for name in log.names}
    rows = [[name, *(about[key] for key in shown.values())] for name, about in abouts.items()]
    return Table("Columns", ["Name", *shown], rows, "Least, mean and most are in kW wherever kWh are given.")


def write(log: Log, folder: Path) -> None:
    from ems.report.page import render

    series: dict[str, Any] = {
        "time": np.char.add(log.time_s.astype("datetime64[s]").astype(str), "Z").tolist()
    }
    for name in log.names:
        values, unit = _shown(log, name)
        series[name if unit in (None, split_unit(name)[1]) else f"{name} [{unit}]"] = values.tolist()
    write_text(folder / "log.csv", csv_text(series))
    write_text(folder / "log.json", json_text(as_json(log)))
    write_text(folder / "report.html", render(report(log)))


def report(log: Log) -> Report:
    return Report("What the log holds", sentence(log), [table(log), *_charts(log)], log.warnings)


def _charts(log: Log) -> list[Chart]:
    """One for each unit, of the columns that have an energy or a role."""
    every = -(-log.rows // _CHART_POINTS)
    starts = np.arange(0, log.rows, every)
    axis = charts.clock_axis(log.time_s[starts], "UTC")
    traces: dict[str, list[charts.Trace]] = {}
    for name, column in log.columns.items():
        values, unit = _shown(log, name)
        if unit == "kW" or column.role or len(log.names) < 8:
            readings = np.add.reduceat(np.isfinite(values).astype(float), starts)
            means = np.add.reduceat(np.nan_to_num(values), starts) / np.where(readings, readings, np.nan)
            traces.setdefault(unit or "no unit", []).append(charts.line(name, axis, means, steps=True))
    note = f"Means over {duration(every * log.step_s)}."
    return [
        Chart(f"Columns in {unit}", charts.figure(lines, "UTC", unit), note) for unit, lines in traces.items()
    ]
