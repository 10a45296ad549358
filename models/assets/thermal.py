"""A cold room or a water heater: a temperature that must stay within a band."""

from typing import Any

import numpy as np

from models.arrays import Floats
from models.assets.appliance import Appliance
from models.assets.flexible import Ahead, Amount, Envelope, Stretch
from models.flexible import Band, Flexible
from models.timing import DAY_S, HOUR_S

_ALARM_SHARE = 0.1
"""Of the band: a thermostat overshoots a little."""


class ThermalStore(Appliance):
    """The level is how far the temperature is from the edge of the band towards which it drifts."""

    unit, need, gauge_title, needs_gauge = "°C", "its temperature band", "Temperature", True
    believable = (-60.0, 120.0)

    def __init__(self, table: Flexible, band: Band) -> None:
        super().__init__(table)
        self._band, self._sign = band, -1.0 if table.cold_room else 1.0
        self._edge_degc = band.max_degc if table.cold_room else band.min_degc
        self.gauge, self.driver = (self.name, "temperature_degc"), (self.name, "use_kw")
        self.columns, self.usual_driver = {self.driver: ("column", band.column)}, band.typical_use_kw
        self.gain_per_kwh, self.leak_per_h = band.degc_per_kwh, 1 / band.time_constant_h
        self.start_level, self.max_level = self.level_of(band.start_degc), band.max_degc - band.min_degc

    def reading_of(self, level: Amount) -> Amount:
        return self._edge_degc + self._sign * level

    def level_of(self, reading: Amount) -> Amount:
        return self._sign * (reading - self._edge_degc)

    def drain_per_h(self, driver: Amount) -> Amount:
        return self.gain_per_kwh * driver - self.leak_per_h * self.level_of(self._band.ambient_degc)

    def own_setting(self, setting: float, level: float, local_time_s: float) -> float:
        return self._full * (level <= 0 or (setting > 0 and level < self.max_level))

    def floor_at(self, local_time_s: Floats) -> Floats:
        floor = np.zeros(len(local_time_s))
        for ready in self._band.ready:
            floor = np.maximum(floor, self.level_of(ready.degc) * ready.contains(local_time_s))
        return floor

    def _last_chance(self, local_time_s: float, drain_per_h: float) -> float:
        """The level from which full power only just has it ready in time."""
        settled, least = (self.gain_per_kwh * self.power_kw - drain_per_h) / self.leak_per_h, 0.0
        for ready in self._band.ready:
            since_s = (local_time_s - ready.start_of_day_s) % DAY_S
            wait_h = 0.0 if since_s <= ready.length_s else (DAY_S - since_s) / HOUR_S
            gap = max(settled - self.level_of(ready.degc), 0.0)
            least = max(least, self.level_of(ready.degc) - gap * float(np.expm1(self.leak_per_h * wait_h)))
        return least

    def is_due(self, level: float, fed_kw: float | None, cycle: Stretch, spare: float) -> bool:
        local_time_s, hours, driver = cycle
        # A passing draw says nothing of the hours to come.
        usual_per_h = self.drain_per_h(self.usual_driver)
        least = self._last_chance(local_time_s + hours * HOUR_S, usual_per_h)
        if fed_kw is None and not least:
            # Its thermostat sees to the edge of the band.
            return False
        after = self.level_after(level, fed_kw or 0.0, self.drain_per_h(driver), hours)
        aim = min(least + spare, (least + self.max_level) / 2)
        return (fed_kw or 0.0) < self.power_kw and after < aim - 1e-3

    def unordered_kw(self, ahead: Ahead) -> Floats:
        return self.holding_kw(self.drain_per_h(ahead.driver)).clip(0, self.power_kw)

    def envelope(self, ahead: Ahead) -> Envelope:
        ends_s, nothing = ahead.local_edges_s[1:], np.zeros(len(ahead.seconds))
        floor = np.maximum(self.floor_at(ends_s), self.floor_at(ends_s - 1e-3))
        for ready in self._band.ready:
            begins = (ready.start_of_day_s - ends_s + ahead.seconds) % DAY_S < ahead.seconds
            floor = np.maximum(floor, self.level_of(ready.degc) * begins * (ready.length_s < ahead.seconds))
        low_kw = nothing if self.takes_orders else self.unordered_kw(ahead)
        high_kw = nothing + self.power_kw if self.takes_orders else low_kw
        return Envelope(low_kw, high_kw, self.drain_per_h(ahead.driver), floor, nothing > 0)

    def without_orders(self) -> str:
        band = self._band
        return (
            f"With no order, {self.name} is left to its own thermostat, "
            f"which must be set to {band.min_degc:g} to {band.max_degc:g} °C."
        )

    def need_at(self, time_s: float, zone: str) -> dict[str, Any]:
        band = self._band
        ready = [{"from": f"{r.start:%H:%M}", "to": f"{r.end:%H:%M}", "degc": r.degc} for r in band.ready]
        edges = {"min_degc": band.min_degc, "max_degc": band.max_degc}
        return {"band": edges | {"cools": self._sign < 0, "ready": ready}}

    def complaint(self, level: float, missed_kwh: float) -> str | None:
        if -_ALARM_SHARE <= level / self.max_level <= 1 + _ALARM_SHARE:
            return None
        band, degc = self._band, self.reading_of(level)
        return f"{self.name} is at {degc:.1f} °C, outside {band.min_degc:g} to {band.max_degc:g}"
