"""What a real site would fetch from outside, taken from the log instead."""

from dataclasses import replace

import numpy as np

from ems.planning.request import PlanRequest
from models.conditions import Conditions
from models.site import Site
from models.snapshot import GRID, WEATHER
from models.timing import DAY_S, HOUR_S, local_s


class Feeds:
    """The log's weather stands in for a forecast. Its spot prices appear when the market publishes them."""

    def __init__(self, site: Site, conditions: Conditions) -> None:
        self._site = site
        weather = {point: values for point, values in conditions.series.items() if point[0] == WEATHER}
        spot = {
            point: values for point, values in conditions.series.items() if point == (GRID, "spot_per_kwh")
        }
        self._weather = replace(conditions, series=weather) if weather else None
        self._spot = replace(conditions, series=spot) if spot else None

    def added_to(self, request: PlanRequest) -> PlanRequest:
        if self._spot is None or self._site.grid is None:
            return replace(request, weather=self._weather) if self._weather else request
        into_day_s = float(local_s(np.array([request.start_s]), self._site.timezone)[0]) % DAY_S
        days = 2 if into_day_s >= self._site.grid.spot_published_h * HOUR_S else 1
        spot = self._spot.between(self._spot.start_s, request.start_s - into_day_s + days * DAY_S)
        return replace(request, weather=self._weather, spot=spot)
