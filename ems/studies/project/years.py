"""The hourly prices, generation and demand of each operating year."""

from dataclasses import dataclass

import numpy as np

from ems.studies.project.schema import ProjectStudy, Spot
from ems.studies.series import Hourly, SeriesReader, data_years, hours_of, month_of
from models.arrays import Floats
from models.errors import InputError


@dataclass(frozen=True)
class Year:
    data_year: int
    """The calendar year that the series were taken from."""
    price: Floats
    generation_mw: Floats
    curtailed_mw: Floats
    demand_mw: Floats


def read_years(study: ProjectStudy, reader: SeriesReader) -> list[Year]:
    price = reader.price(study.market.price, "market.price")
    powers = [
        reader.power_mw(series, key, *roles) if series else Hourly(np.zeros(1))
        for series, key, roles in (
            (study.generation, "generation", ("wind", "pv")),
            (study.curtailed, "curtailed", ()),
            (study.demand, "demand", ("load",)),
        )
    ]
    operating = study.calendar.operating
    logged = data_years(price, *powers) if any(one.years for one in (price, *powers)) else operating
    first = logged.index(operating[0]) if operating[0] in logged else 0
    years = []
    for age in range(len(operating)):
        year = logged[(first + age) % len(logged)]
        projected = _projected(price.of_year(year), study.market, year, age)
        years.append(Year(year, projected, *(power.of_year(year) for power in powers)))
    return years


def _projected(price: Floats, market: Spot, year: int, age: int) -> Floats:
    if market.monthly_means:
        month = month_of(hours_of(year))
        means = np.bincount(month, price) / np.bincount(month)
        if means.min() <= 0:
            raise InputError(
                f"market.monthly_means: month {means.argmin() + 1} of `market.price` has a mean of "
                f"{means.min():g}, which cannot be scaled; remove `monthly_means`, or give other prices"
            )
        price = price * (market.monthly_means[min(age, len(market.monthly_means) - 1)] / means)[month]
    if market.spread_change_per_year:
        daily_mean = price.reshape(-1, 24).mean(axis=1).repeat(24)
        price = daily_mean + (price - daily_mean) * (1 + market.spread_change_per_year) ** age
    return price * (1 + market.price_change_per_year) ** age
