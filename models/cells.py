"""How a bank is built from the units of a battery model."""

from typing import Annotated

from pydantic import Field

from models.electrical.bank import Bank
from models.electrical.battery_model import BatteryModel
from models.schema import Positive, Section, included


class Cells(Section):
    """What the bank is built of."""

    model: Annotated[BatteryModel, included("batteries", BatteryModel)]
    """A file from `ems battery fit`, or trojan-t105, lfp, nmc or panasonic-18650pf."""
    series: int = Field(default=1, ge=1)
    """How many of the model's units are in series."""
    capacity_ah: Positive | None = None
    """Of the whole bank when new. By default, `capacity_kwh` over the nominal voltage."""
    reported_soc_sigma: float | None = Field(default=None, gt=0, le=0.5)
    """Fuse the SoC that the BMS reports, trusting it this far (0.03 is 3 points). Advisable for LFP."""

    def bank(self, capacity_kwh: float) -> Bank:
        by_energy_ah = 1000 * capacity_kwh / (self.series * self.model.nominal_v)
        return Bank.sized(self.model, self.series, self.capacity_ah or by_energy_ah)
