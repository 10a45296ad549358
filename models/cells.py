"""How a bank is built from the units of a battery model."""

from typing import Annotated

from pydantic import Field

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

    @property
    def nominal_v(self) -> float:
        return self.series * self.model.nominal_v

    def parallel(self, capacity_kwh: float) -> float:
        """How many strings of the model's units make up the bank; not always a whole number."""
        return (self.capacity_ah or 1000 * capacity_kwh / self.nominal_v) / self.model.capacity_ah
