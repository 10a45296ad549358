"""Time in a working zone, after Copetti, as scaled by Retamal (2018)."""

from typing import Self

from pydantic import Field, model_validator

from models.ageing.law import AgeingModel, WearLaw, WearZone
from models.schema import Fraction, Positive, require_order


class Copetti(AgeingModel):
    """Each hour of work costs the same life, and more near full or empty. An idle battery does not age."""

    life_per_h: Positive
    """Life lost by an hour of charging or discharging."""
    edge_factor: float = Field(default=2, ge=1)
    """How much faster it ages when charging near full or discharging near empty."""
    low_soc: Fraction = 0.05
    """Where near empty ends."""
    high_soc: Fraction = 0.95
    """Where near full begins."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        require_order(self, "low_soc", "high_soc")
        return self

    def law(self, capacity_kwh: float) -> WearLaw:
        usual, edge = self.life_per_h, self.life_per_h * self.edge_factor
        return WearLaw(
            (
                WearZone(0, self.low_soc, charging_per_h=usual, discharging_per_h=edge),
                WearZone(self.low_soc, self.high_soc, charging_per_h=usual, discharging_per_h=usual),
                WearZone(self.high_soc, 1, charging_per_h=edge, discharging_per_h=usual),
            )
        )
