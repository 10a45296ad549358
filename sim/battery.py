"""What the simulated plant needs of a battery, and the ideal one that benchmarks assume."""

from typing import Protocol

from models.battery import Battery


class SimulatedBattery(Protocol):
    """Powers are at the terminals, positive discharging."""

    soc: float
    """The truth, which only the score may see."""

    def limits_kw(self, hours: float) -> tuple[float, float]:
        """The most that it can take and give throughout the next `hours`, both non-negative."""

    def sense(self, terminal_kw: float) -> dict[str, float]:
        """What its sensors show at this power, by quantity."""

    def advance(self, terminal_kw: float, hours: float) -> None: ...


class IdealBattery:
    """Exactly the planner's model, and it reports its true SoC."""

    def __init__(self, battery: Battery, soc: float) -> None:
        self._battery = battery
        self.soc = soc

    def limits_kw(self, hours: float) -> tuple[float, float]:
        battery, stored_kwh = self._battery, self.soc * self._battery.capacity_kwh
        return battery.charge_limit_kw(stored_kwh, hours), battery.discharge_limit_kw(stored_kwh, hours)

    def sense(self, terminal_kw: float) -> dict[str, float]:
        return {"soc": self.soc}

    def advance(self, terminal_kw: float, hours: float) -> None:
        self.soc += self._battery.stored_change_kwh(terminal_kw, hours) / self._battery.capacity_kwh
