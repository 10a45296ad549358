from dataclasses import dataclass

from models.electrical.battery_model import BatteryModel


@dataclass(frozen=True)
class Bank:
    """Units of one model, in strings side by side."""

    model: BatteryModel
    series: int = 1
    parallel: float = 1.0
    """Not always a whole number."""

    @classmethod
    def sized(cls, model: BatteryModel, series: int, capacity_ah: float | None) -> "Bank":
        return cls(model, series, capacity_ah / model.capacity_ah if capacity_ah else 1.0)

    @property
    def capacity_ah(self) -> float:
        return self.parallel * self.model.capacity_ah

    @property
    def nominal_v(self) -> float:
        return self.series * self.model.nominal_v

    @property
    def capacity_kwh(self) -> float:
        return self.capacity_ah * self.nominal_v / 1000
