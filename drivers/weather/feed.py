"""Keeps the latest of a series from outside, with its past, across outages and restarts."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from drivers.outputs import plain
from drivers.state_file import DamagedStateError, load_state, save_state
from models.conditions import Conditions
from models.errors import InputError
from models.timing import DAY_S, HOUR_S

log = logging.getLogger(__name__)

PAST_S, FUTURE_S = 30 * DAY_S, 16 * DAY_S
"""Forecasts learn from the past weeks how the weather and the site's output go together."""
LOOK_EVERY_S = 60.0
"""For a changed file or a new message. A source that is asked more rarely is spared when it fails."""
_LAST_RETRY_S = 2 * HOUR_S
_FINEST_STEP_S = 300.0

Source = Callable[[float], tuple[Conditions, float] | None]
"""Given how much of the past is wanted, in seconds: what is new and how old it is, or None. It may block,
and raise OSError or ValueError."""


class Feed:
    """`refresh` blocks. The attributes may be read from any thread."""

    def __init__(self, name: str, source: Source, every_s: float, cache: Path) -> None:
        self.name, self.every_s, self._source, self._cache = name, every_s, source, cache
        self.conditions: Conditions | None = None
        self.issued_s: float | None = None
        self.problem = ""
        self._next_s, self._failures = -np.inf, 0
        with suppress(DamagedStateError, KeyError, TypeError, ValueError):
            if saved := load_state(cache):
                series = {(asset, kind): np.array(row, dtype=float) for asset, kind, row in saved["series"]}
                self.conditions = Conditions(float(saved["start_s"]), float(saved["step_s"]), series)
                self.issued_s = float(saved["issued_s"])

    def age_s(self, time_s: float) -> float | None:
        return None if self.issued_s is None else max(time_s - self.issued_s, 0.0)

    def values_at(self, time_s: float) -> dict[tuple[str, str], float]:
        known = self.conditions
        if not known or not known.start_s <= time_s < known.end_s:
            return {}
        row = int((time_s - known.start_s) // known.step_s)
        values = {point: series.item(row) for point, series in known.series.items()}
        return {point: value for point, value in values.items() if value == value}

    def refresh(self, read_time_s: Callable[[], float], read_monotonic_s: Callable[[], float]) -> None:
        """Call it often: it asks only when that is due, and ever more rarely while the source fails."""
        time_s, monotonic_s = read_time_s(), read_monotonic_s()
        if monotonic_s < self._next_s:
            return
        age_s = self.age_s(time_s)
        try:
            if news := self._source(PAST_S if age_s is None else min(age_s + 1, PAST_S)):
                self.conditions = merged(self.conditions, news[0], time_s)
                self.issued_s, self.problem = time_s - news[1], ""
                self._save(self.conditions)
        except (OSError, ValueError) as error:
            if str(error) != self.problem:
                log.warning("No new %s: %s", self.name, error)
            doublings = min(self._failures, 16) * (self.every_s > LOOK_EVERY_S)
            self._next_s = monotonic_s + min(LOOK_EVERY_S * 2**doublings, _LAST_RETRY_S) - 1
            self.problem, self._failures = str(error), self._failures + 1
        else:
            self._next_s, self._failures = monotonic_s + self.every_s - 1, 0

    def _save(self, known: Conditions) -> None:
        series = [[*point, plain(values.round(6))] for point, values in known.series.items()]
        times = {"issued_s": self.issued_s, "start_s": known.start_s, "step_s": known.step_s}
        # A full disk has an alarm of its own.
        with suppress(InputError):
            save_state(self._cache, times | {"series": series})


def merged(old: Conditions | None, new: Conditions, time_s: float) -> Conditions:
    """The new values where there are any, otherwise the old, each at its own time."""
    if not (new.start_s < time_s + FUTURE_S and new.end_s > time_s - PAST_S):
        raise ValueError("its dates are weeks from ours; check both clocks")
    step_s = max(min(new.step_s, old.step_s if old else np.inf), _FINEST_STEP_S)
    first_s = max(min(new.start_s, old.start_s if old else np.inf), time_s - PAST_S)
    last_s = min(max(new.end_s, old.end_s if old else -np.inf), time_s + FUTURE_S)
    steps = np.arange((first_s - new.start_s) // step_s, np.ceil((last_s - new.start_s) / step_s) + 1)
    edges_s = new.start_s + step_s * steps
    series = {point: new.means(point, edges_s) for point in new.series}
    for point, values in series.items():
        if old and point in old.series:
            series[point] = np.where(np.isnan(values), old.means(point, edges_s), values)
    return Conditions(float(edges_s[0]), step_s, series)
