"""What the sorts of `[[flexible]]` have in common: a machine with a relay or a power setpoint."""

from abc import abstractmethod
from typing import Any

import numpy as np

from models.arrays import Floats
from models.assets.flexible import Ahead, Amount, FlexibleLoad
from models.flexible import Flexible
from models.snapshot import Point, Snapshot

_RUNNING_SHARE = 0.05
"""Of its power: it draws less than this on standby."""


class Appliance(FlexibleLoad):
    """Its setting is the share of the time for which its relay is closed, or else its power."""

    idle, min_level = 0.0, 0.0
    gauge: Point
    gauge_title: str
    believable: tuple[float, float]
    """The range of its gauge."""

    def __init__(self, table: Flexible) -> None:
        self.name, self.sort, self.power_kw = table.name, table.sort, table.power_kw
        self.takes_orders, self.is_switched = table.lever != "none", table.lever == "relay"
        self.order = (self.name, "run" if self.is_switched else "setpoint_kw")
        self.setting = (self.name, "running" if self.is_switched else "power_kw")
        self.least_kw = self.power_kw if self.is_switched else table.min_kw
        self.min_run_s, self.start_cost = 60 * table.min_run_min, table.start_cost
        self._kw_per_setting = self.power_kw if self.is_switched else 1.0
        self._full = self.power_kw / self._kw_per_setting

    @abstractmethod
    def complaint(self, level: float, missed_kwh: float) -> str | None:
        """What is wrong, if its need is not met. `missed_kwh` is of its last period."""

    @abstractmethod
    def without_orders(self) -> str:
        """What it does by itself, in words."""

    @abstractmethod
    def need_at(self, time_s: float, zone: str) -> dict[str, Any]:
        """Its next deadline, or its band, as a status shows it."""

    def advice(self) -> list[str]:
        """What is allowed, but probably unwise."""
        return []

    @abstractmethod
    def unordered_kw(self, ahead: Ahead) -> Floats:
        """The mean power that it draws in each step when left to itself."""

    def fed_kw(self, setting: Amount, driver: Amount) -> Amount:
        return self._kw_per_setting * setting

    def setting_for(self, fed_kw: Floats, driver: Floats) -> Floats:
        return (fed_kw / self._kw_per_setting).round(7) + 0.0

    def settings(self, local_time_s: Floats, driver: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(local_time_s)), np.full(len(local_time_s), self._full)

    def seen(self, snapshot: Snapshot) -> float | None:
        """Either a meter or a contact will do."""
        running, power_kw = snapshot.value(self.name, "running"), snapshot.value(self.name, "power_kw")
        if power_kw is None:
            return None if running is None else running * self._full
        if power_kw < _RUNNING_SHARE * (self.least_kw or self.power_kw / 10):
            return 0.0
        return 1.0 if self.is_switched else power_kw

    def presumed(self, order: float | None, seen: float | None, own: float, is_new: bool) -> float:
        """What is seen outranks an order, which a relay may have ignored."""
        return seen if seen is not None and not is_new else own if order is None else order

    def series(self, setting: Floats, level: Floats, driver: Floats) -> dict[Point, Floats]:
        return {
            (self.name, "running"): (setting > 0).astype(float),
            (self.name, "power_kw"): self.fed_kw(setting, driver),
            self.setting: setting,
            self.gauge: self.reading_of(level),
        }
