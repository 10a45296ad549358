"""The last weeks of what forecasts learn from, at the planning step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from models.conditions import Conditions
from models.site import Site
from models.snapshot import Point
from models.timing import DAY_S

DAYS = 84


def forecast_points(site: Site) -> list[Point]:
    return [
        *((load.name, "demand_kw") for load in site.loads),
        *((source.name, "available_kw") for source in site.renewables),
        *((pump.name, "use_l_per_h") for pump in site.pumps),
    ]


class History:
    """A ring of fixed size, so memory does not grow and a clock that jumps only moves the pen."""

    def __init__(self, site: Site) -> None:
        self._step_s = site.planning.step_s
        points = forecast_points(site) + [(source.name, "curtailed") for source in site.renewables]
        self._rows = {point: row for row, point in enumerate(points)}
        self._length = round(DAYS * DAY_S / self._step_s)
        self._means = np.full((len(points), self._length), np.nan)
        self._steps = np.full(self._length, -1)
        """Which planning step since 1970 each column holds."""
        self._open_step = -1
        self._sums: dict[Point, list[float]] = {}

    def add(self, start_s: float, seconds: float, values: Mapping[Point, float]) -> None:
        """Note values that held for some time."""
        end_s = start_s + seconds
        while start_s < end_s - 1e-6:
            step = int((start_s + 1e-6) // self._step_s)
            part_s = min(end_s, (step + 1) * self._step_s) - start_s
            if step != self._open_step:
                self._store()
                self._open_step, self._sums = step, {}
            for point, value in values.items():
                sums = self._sums.setdefault(point, [0.0, 0.0])
                sums[0] += value * part_s
                sums[1] += part_s
            start_s += part_s

    def learn(self, conditions: Conditions, until_s: float) -> None:
        """Take in the rows of a log before an instant."""
        past = conditions.between(until_s - DAYS * DAY_S - self._step_s, until_s)
        if not len(past):
            return
        steps = self._steps_before(until_s)
        edges_s = np.append(steps, steps[-1] + 1) * self._step_s
        self._steps[steps % self._length] = steps
        for point, row in self._rows.items():
            self._means[row, steps % self._length] = (
                past.means(point, edges_s) if point in past.series else np.nan
            )

    def before(self, time_s: float) -> Conditions:
        """The whole planning steps before an instant."""
        self._store()
        steps = self._steps_before(time_s)
        columns = steps % self._length
        means = self._means[:, columns]
        means[:, self._steps[columns] != steps] = np.nan
        series = {point: means[row] for point, row in self._rows.items()}
        return Conditions(float(steps[0]) * self._step_s, self._step_s, series)

    def state(self, time_s: float) -> dict[str, Any]:
        past = self.before(time_s)
        series = [
            [*point, [None if v != v else v for v in values.round(3).tolist()]]
            for point, values in past.series.items()
        ]
        return {"start_s": past.start_s, "step_s": past.step_s, "series": series}

    def restore(self, state: Mapping[str, Any]) -> None:
        """It survives a change of planning step or of assets."""
        series = {(asset, kind): np.array(values, dtype=float) for asset, kind, values in state["series"]}
        past = Conditions(state["start_s"], state["step_s"], series)
        self.learn(past, past.end_s)

    def _steps_before(self, time_s: float) -> np.ndarray:
        now = int((time_s + 1e-6) // self._step_s)
        return np.arange(now - self._length, now)

    def _store(self) -> None:
        if self._sums:
            column = self._open_step % self._length
            self._steps[column] = self._open_step
            self._means[:, column] = np.nan
            for point, (total, seconds) in self._sums.items():
                self._means[self._rows[point], column] = total / seconds
