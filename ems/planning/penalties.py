"""Prices that steer a plan and are never reported as costs.

Limits that a plan should meet but sometimes cannot are priced so that any real cost is paid to meet them,
and load is lost only when nothing else is left.
"""

from dataclasses import dataclass
from typing import Any, Self

from models.site import Site

MINIMUM, RESERVE, FULL, FINAL = FLOORS = ("minimum SoC", "energy reserve", "full charge", "final SoC")
"""The levels that a store should stay above."""
SPILL_MARGIN = 0.05
"""Of the usual price of energy: what spilling must gain over storing. Sun that is let go never comes back."""


@dataclass(frozen=True)
class Penalties:
    lost_load_per_kwh: float
    final_per_kwh: float
    limit_per_kwh_h: float
    overfull_per_kwh_h: float
    bother_per_kwh: float
    """Asking households for nothing is better than asking in vain."""
    early_spill_per_kwh: float

    @classmethod
    def of(cls, site: Site) -> Self:
        unserved, margin = site.prices.unserved_per_kwh, SPILL_MARGIN * site.assets.usual_per_kwh
        return cls(500 * unserved, 100 * unserved, 10 * unserved, 0.01 * unserved, 1e-5 * unserved, margin)

    def floor_per_kwh(self, floor: str, hours: Any) -> Any:
        return self.final_per_kwh + 0 * hours if floor == FINAL else self.limit_per_kwh_h * hours
