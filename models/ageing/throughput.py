"""Plain throughput, as most planning tools count wear."""

from models.ageing.law import AgeingModel, WearLaw, WearZone
from models.schema import Positive


class Throughput(AgeingModel):
    """Every kWh through the terminals costs the same life."""

    lifetime_kwh: Positive
    """Charge plus discharge over its life."""

    def law(self, capacity_kwh: float) -> WearLaw:
        per_kwh = 1 / self.lifetime_kwh
        return WearLaw((WearZone(charged_per_kwh=per_kwh, discharge_lines=((per_kwh, 0.0),)),))
