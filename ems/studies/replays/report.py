"""The comparison of many replays."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ems.report import charts
from ems.report.blocks import Chart, Report, Table
from ems.report.result import Result
from ems.studies.frame import columns_of, table_of

Row = dict[str, Any]
_HEADINGS = {
    "case": "Case",
    "controller": "Controller",
    "cost": "Cost",
    "currency": "Currency",
    "above_best_percent": "Above best, %",
    "fuel_l": "Fuel, l",
    "starts": "Starts",
    "unserved_kwh": "Unserved, kWh",
    "final_soc": "Final SoC",
}
_TIE = 1e-6


def _by_case(rows: Sequence[Row]) -> dict[str, list[Row]]:
    cases: dict[str, list[Row]] = {}
    for row in rows:
        cases.setdefault(row["case"], []).append(row)
    return cases


def _cheapest(rows: Sequence[Row]) -> list[Row]:
    """Among those that do not know the future, if any. A tie has several."""
    fair = [row for row in rows if not row["sees_future"]] or rows
    least = min(row["cost"] for row in fair)
    return [row for row in fair if row["cost"] <= least + _TIE * abs(least)]


def _answer(cases: Mapping[str, list[Row]]) -> str:
    wins = Counter(row["controller"] for rows in cases.values() for row in _cheapest(rows))
    (leader, most), *others = wins.most_common()
    rest = "".join(f", {name} in {count}" for name, count in others)
    ties = ", counting ties" * (wins.total() > len(cases))
    return f"{leader} costs least in {most} of {len(cases)} case{'s' * (len(cases) > 1)}{rest}{ties}."


def _chart(rows: Sequence[Row]) -> Chart:
    bars = []
    for controller in dict.fromkeys(row["controller"] for row in rows):
        own = [
            row for row in rows if row["controller"] == controller and row["above_best_percent"] is not None
        ]
        shares, names = [row["above_best_percent"] for row in own], [row["case"] for row in own]
        bars.append(charts.bars(controller, shares, names, horizontal=True))
    axis = {"autorange": "reversed", "type": "category"}
    figure = charts.figure(
        bars, "%", height=130 + 18 * len(rows), yaxis=axis, barmode="group", hovermode="y unified"
    )
    return Chart("Cost above the best of each case", figure)


def result_of(name: str, rows: list[Row], warnings: Sequence[str]) -> Result:
    cases = _by_case(rows)
    for own in cases.values():
        least = _cheapest(own)[0]["cost"]
        for row in own:
            row["above_best_percent"] = round(100 * (row["cost"] - least) / abs(least), 6) if least else None
    note = "The best of a case is its cheapest controller that does not know the future."
    blocks: list[Table | Chart | str] = [table_of("Replays", rows, _HEADINGS, note), _chart(rows)]
    blocks += [f"{row['case']}, {row['controller']}: {row['note']}" for row in rows if row["note"]]
    failed = [
        f"{row['case']}, {row['controller']}: {row['failed_plans']} plans failed"
        for row in rows
        if row["failed_plans"]
    ]
    keys = [
        key
        for key, value in rows[0].items()
        if all(key in row for row in rows) and not isinstance(value, dict)
    ]
    flat = [
        {key: row[key] for key in keys} | {f"cost_{k}": v for k, v in row["costs"].items()} for row in rows
    ]
    report = Report(name, _answer(cases), blocks, [*warnings, *failed])
    currencies = {row["currency"] for row in rows}
    figures = {"currency": currencies.pop() if len(currencies) == 1 else None, "replays": rows}
    return Result(report, figures, {"replays": columns_of(flat)})
