"""A connection to a larger grid, and its tariff."""

from typing import Annotated

import numpy as np
from pydantic import Field

from models.arrays import Floats, Integers
from models.schema import NonNegative, Positive, Section
from models.timing import DailyPeriod, Window, local_s


class TariffPeriod(DailyPeriod):
    """Hours with prices of their own. A later period overrides an earlier one."""

    weekdays: tuple[Annotated[int, Field(ge=1, le=7)], ...] = (1, 2, 3, 4, 5, 6, 7)
    """The days on which it begins; Monday is 1."""
    import_per_kwh: float | None = None
    """Replaces the grid's own."""
    export_per_kwh: float | None = None
    """Replaces the grid's own."""


class Grid(Section):
    """The grid connection. Prices may be negative."""

    max_import_kw: NonNegative
    """The most that can be drawn."""
    max_export_kw: NonNegative = 0
    """The most that can be fed in."""
    import_per_kwh: float = 0
    """Paid for each kWh drawn, on top of any spot price."""
    export_per_kwh: float = 0
    """Earned for each kWh fed in, on top of any spot price."""
    tariff: tuple[TariffPeriod, ...] = ()
    """Time-of-use prices."""
    spot_column: str | None = None
    """Log column of the spot price per kWh."""
    spot_file: str | None = None
    """For the daemon: a file with that column, which something else keeps up to date."""
    spot_scale: Positive = 1
    """Multiplies the column; 0.001 for prices per MWh."""
    spot_published_h: float = Field(default=13, ge=0, le=24)
    """The hour on the site's clock from which tomorrow's spot prices are known."""
    demand_charge_per_kw: NonNegative = 0
    """Paid on the highest mean import of any planning step in a billing period."""
    billing_months: int = Field(default=1, ge=1, le=12)
    """Length of a billing period, counted from January."""
    outages: tuple[Window, ...] = ()
    """Planned outages."""
    available_column: str | None = None
    """Log column that is 0 during an outage that nobody announced."""
    column: str | None = None
    """Log column of the power really drawn (negative when exporting), for `logged`."""

    def prices_per_kwh(
        self, time_s: Floats, zone: str, spot_per_kwh: Floats | float
    ) -> tuple[Floats, Floats]:
        """Import and export prices at rising instants."""
        local_time_s = local_s(time_s, zone)
        buy, sell = np.full(len(time_s), self.import_per_kwh), np.full(len(time_s), self.export_per_kwh)
        for period in self.tariff:
            inside = period.contains(local_time_s)
            if len(set(period.weekdays)) < 7:
                # 1 January 1970 was a Thursday.
                inside &= np.isin((period.day_number(local_time_s) + 3) % 7 + 1, period.weekdays)
            if period.import_per_kwh is not None:
                buy[inside] = period.import_per_kwh
            if period.export_per_kwh is not None:
                sell[inside] = period.export_per_kwh
        return buy + spot_per_kwh, sell + spot_per_kwh

    def billing_period(self, time_s: Floats, zone: str) -> Integers:
        """A number that changes when the remembered peak is forgotten."""
        months = local_s(time_s, zone).astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
        return months // 12 * 12 + months % 12 // self.billing_months
