"""The main store's inverter, where it is more than a constant efficiency.

Everywhere else, a DC-coupled source counts on the bus with its DC power, and the store with its terminal
power at the inverter's usual efficiency. `loss_kw` is what then has to be taken off the bus to make that
true: positive while sun passes the inverter, and negative while it charges the store without passing it.
"""

from math import inf
from typing import TYPE_CHECKING, Self

import numpy as np

from models.arrays import Floats
from models.battery import Battery
from models.curves import interpolate

if TYPE_CHECKING:
    from models.site import Site

_FAR = 10.0
"""Times all that could reach it: where its curve ends."""
_OVERLOAD_MARGIN = 2.0
"""It may be warm already, so an overload is counted on for half the time that the datasheet gives."""


class Converter:
    """DC power goes into it from the store's terminals and the sources; AC power comes out on the bus."""

    def __init__(self, battery: Battery, sources: tuple[str, ...], sources_kw: float) -> None:
        self.battery, self.table, self.sources = battery, battery.inverter, sources
        self.sources_kw = sources_kw
        far_kw = _FAR * (battery.max_charge_kw + battery.max_discharge_kw + sources_kw)
        self.points = battery.conversion_points(far_kw)
        """(DC kW, AC kW), rising, and negative while it charges."""
        self._inverse = [(ac_kw, dc_kw) for dc_kw, ac_kw in self.points]
        self.dc_points_kw, self.ac_points_kw = np.array(self.points).T.copy()
        charger_kw = self.table.charger_kw or self.table.max_kw if self.table else inf
        self.least_dc_kw = self.dc_kw(-charger_kw)

    @classmethod
    def of(cls, site: "Site") -> Self | None:
        """None where it would change nothing."""
        arrays = [array for array in site.pv_arrays if not array.ac_coupled]
        main = site.batteries[0] if site.batteries else None
        if main is None or not (main.inverter or (arrays and main.usual_efficiency < 1)):
            return None
        return cls(main, tuple(array.name for array in arrays), sum(array.rated_kw for array in arrays))

    def ac_kw(self, dc_kw: float) -> float:
        return interpolate(self.points, dc_kw)

    def dc_kw(self, ac_kw: float) -> float:
        return interpolate(self._inverse, ac_kw)

    def most_dc_kw(self, degc: float | None = None, surge_s: float = 0.0) -> float:
        """What it passes continuously; or for `surge_s`, if its overload curve is known."""
        if (table := self.table) is None:
            return self.points[-1][0]
        surges = surge_s and table.overload_curve
        share = table.overload_shares.share_held_for(_OVERLOAD_MARGIN * surge_s) if surges else 1.0
        return self.dc_kw(share * table.rating_kw(degc))

    def given_kw(self, store_kw: float, sun_kw: float, most_dc_kw: float = inf) -> float:
        """What the bus gets beyond `sun_kw`. Whatever is more than it can pass is clipped."""
        return self.ac_kw(min(self.battery.terminal_kw(store_kw) + sun_kw, most_dc_kw)) - sun_kw

    def loss_kw(self, store_kw: float, sun_kw: float) -> float:
        return store_kw - self.given_kw(store_kw, sun_kw)

    def given_series_kw(self, store_kw: Floats, sun_kw: Floats, most_dc_kw: Floats | float = inf) -> Floats:
        dc_kw = np.minimum(self.battery.terminal_series_kw(store_kw) + sun_kw, most_dc_kw)
        return np.asarray(np.interp(dc_kw, self.dc_points_kw, self.ac_points_kw) - sun_kw)

    def store_series_kw(self, given_kw: Floats, sun_kw: Floats) -> Floats:
        """The inverse, without clipping."""
        dc_kw = np.interp(given_kw + sun_kw, self.ac_points_kw, self.dc_points_kw)
        return self.battery.bus_series_kw(dc_kw - sun_kw)
