"""A job or a vehicle: energy that is needed by a deadline."""

from typing import Any

import numpy as np

from models.arrays import Flags, Floats
from models.assets.appliance import Appliance
from models.assets.flexible import Ahead, Amount, Envelope, Stretch
from models.flexible import Deadline, Flexible
from models.timing import DAY_S, HOUR_S, from_local_s, local_s

_THURSDAY = 4
"""The weekday on which 1970 began."""


class Task(Appliance):
    """The level is the energy that it has gained since its window opened. A period ends at each deadline."""

    unit, need, start_level, has_periods = "kWh", "the energy due by its deadline", 0.0, True
    gauge_title = "Still needed"

    def __init__(self, table: Flexible, deadline: Deadline) -> None:
        super().__init__(table)
        self._deadline, self._spans_s = deadline, deadline.timer_spans_s
        self._due_s, self._length_s = deadline.start_of_day_s + deadline.length_s, deadline.length_s
        self._is_a_day = np.array([(day + _THURSDAY - 1) % 7 + 1 in deadline.weekdays for day in range(7)])
        self.gauge, self.gain_per_kwh = (self.name, "needed_kwh"), 1.0
        if vehicle := table.vehicle:
            self.presence, self.gain_per_kwh = (self.name, "plugged_in"), vehicle.efficiency
            self.columns = {self.presence: ("plugged_in_column", vehicle.plugged_in_column)}
        self.max_level = table.needed_kwh * self.gain_per_kwh
        self.believable = (0.0, 10 * self.max_level)

    def period(self, local_time_s: Floats) -> Floats:
        """The day on which the window opens that has the next deadline."""
        return self._since_due_s(local_time_s) // DAY_S + 1

    def _left_s(self, local_time_s: Amount) -> Amount:
        return DAY_S - self._since_due_s(local_time_s) % DAY_S

    def _since_due_s(self, local_time_s: Amount) -> Amount:
        """To the millisecond, so that a clock's rounding cannot leave it on the wrong side of an edge."""
        return (1000 * (local_time_s - self._due_s) + 0.5) // 1 / 1000

    def _is_wanted(self, local_time_s: Floats) -> Flags:
        """Whether the next deadline is on one of its days."""
        return np.asarray(self._is_a_day[self.period(local_time_s).astype(int) % 7])

    def _hours_in(self, spans_s: list[tuple[float, float]], local_time_s: Floats, seconds: Floats) -> Floats:
        """How much of each stretch lies in some spans of the window that has the next deadline."""
        from_s = self._length_s - self._left_s(local_time_s)
        inside_s = sum((from_s + seconds).clip(*span) - from_s.clip(*span) for span in spans_s)
        return np.asarray(self._is_wanted(local_time_s) * inside_s / HOUR_S)

    def settings(self, local_time_s: Floats, driver: Floats) -> tuple[Floats, Floats]:
        is_open = self._is_wanted(local_time_s) & (self._left_s(local_time_s) <= self._length_s)
        return np.zeros(len(local_time_s)), np.where(is_open, self._full, 0.0)

    def drain_per_h(self, driver: Amount) -> Amount:
        return 0 * driver

    def own_setting(self, setting: float, level: float, local_time_s: float) -> float:
        is_timed = self._hours_in(self._spans_s, np.array([local_time_s]), np.array([1e-3])).item() > 0
        return self._full * (is_timed and level < self.max_level)

    def reading_of(self, level: Amount) -> Amount:
        return self.max_level - level

    def level_of(self, reading: Amount) -> Amount:
        return self.max_level - reading

    def unattended_level(self, local_time_s: float) -> float:
        open_s = self._length_s - self._left_s(local_time_s)
        timed_s = sum(min(max(open_s - start_s, 0.0), end_s - start_s) for start_s, end_s in self._spans_s)
        is_wanted = bool(self._is_wanted(np.array([local_time_s]))[0])
        return min(is_wanted * timed_s / HOUR_S * self.power_kw * self.gain_per_kwh, self.max_level)

    def owed_kwh(self, level: float) -> float:
        return max(self.max_level - level, 0.0) / self.gain_per_kwh

    def _last_chance(self, left_s: float) -> float:
        """The level from which it is only just done in time."""
        return self.max_level - self.gain_per_kwh * self.power_kw * min(left_s, self._length_s) / HOUR_S

    def is_due(self, level: float, fed_kw: float | None, cycle: Stretch, spare: float) -> bool:
        local_time_s, hours, driver = cycle
        left_s = self._left_s(local_time_s)
        if fed_kw is None:
            fed_kw = self.fed_kw(self.own_setting(0.0, level, local_time_s), driver)
        after = level + self.gain_per_kwh * fed_kw * min(hours, left_s / HOUR_S)
        least = self._last_chance(max(left_s - hours * HOUR_S, 0.0)) + spare
        return fed_kw < self.power_kw and after < min(least, self.max_level) - 1e-3

    def _steps(self, ahead: Ahead, spans_s: list[tuple[float, float]]) -> tuple[Floats, Flags, Floats]:
        """The most power that some spans of its window allow, the deadlines, and the most level by then."""
        edges_s, hours = ahead.local_edges_s.copy(), ahead.seconds / HOUR_S
        edges_s[0] += ahead.elapsed_s
        most_kwh = self.power_kw * self._hours_in(spans_s, edges_s[:-1], ahead.seconds) * ahead.presence
        closes = np.diff(np.maximum.accumulate(self.period(edges_s))) > 0
        gains = np.split(self.gain_per_kwh * most_kwh, np.flatnonzero(closes[:-1]) + 1)
        levels = [ahead.level + np.cumsum(gains[0]), *map(np.cumsum, gains[1:])]
        return (most_kwh / hours).round(9), closes, np.concatenate(levels)

    def unordered_kw(self, ahead: Ahead) -> Floats:
        timed_kw, _, levels = self._steps(ahead, self._spans_s)
        surplus_kw = (levels - self.max_level).clip(min=0) / self.gain_per_kwh / (ahead.seconds / HOUR_S)
        return np.asarray((timed_kw - surplus_kw).clip(min=0))

    def envelope(self, ahead: Ahead) -> Envelope:
        high_kw, closes, levels = self._steps(ahead, [(0.0, self._length_s)])
        nothing, floor = np.zeros(len(closes)), np.where(closes, self.max_level, 0.0)
        if not closes[-1]:
            floor[-1] = max(self._last_chance(self._left_s(ahead.local_edges_s.item(-1))), 0.0)
        floor *= self._is_wanted(ahead.local_edges_s[:-1] + ahead.elapsed_s * (np.arange(len(closes)) == 0))
        if (ahead.presence < 1).any():
            # Nothing can be planned for a vehicle that is away.
            floor = np.minimum(floor, levels)
        if self.takes_orders:
            return Envelope(nothing, high_kw, nothing, floor, closes)
        own_kw = self.unordered_kw(ahead)
        return Envelope(own_kw, own_kw, nothing, floor, closes)

    def without_orders(self) -> str:
        periods = self._deadline.timer or (self._deadline,)
        hours = " and ".join(f"from {period.start:%H:%M} to {period.end:%H:%M}" for period in periods)
        return f"With no order, {self.name} runs by itself {hours}, until it is done."

    def need_at(self, time_s: float, zone: str) -> dict[str, Any]:
        week_s = local_s(np.array([time_s]), zone) + DAY_S * np.arange(7)
        due_s = self._due_s + DAY_S * self.period(week_s)[self._is_wanted(week_s)].item(0)
        window = {"opens_s": from_local_s(due_s - self._length_s, zone), "due_s": from_local_s(due_s, zone)}
        whole_s = self.owed_kwh(0.0) / self.power_kw * HOUR_S
        return {"deadline": window | {"whole_kwh": self.max_level, "whole_s": whole_s}}

    def advice(self) -> list[str]:
        timed_h = sum(end_s - start_s for start_s, end_s in self._spans_s) / HOUR_S
        if (short_kwh := self.owed_kwh(self.gain_per_kwh * self.power_kw * timed_h)) < 1e-6:
            return []
        return [f"the `timer` of {self.name} leaves it {short_kwh:.3g} kWh short whenever it has no order"]

    def complaint(self, level: float, missed_kwh: float) -> str | None:
        if not missed_kwh:
            return None
        return f"{self.name} was {missed_kwh:,.1f} kWh short at its last deadline, {self._deadline.end:%H:%M}"
