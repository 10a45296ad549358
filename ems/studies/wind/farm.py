"""From wind to power, hour by hour."""

from dataclasses import dataclass

import numpy as np

from ems.studies.series import SeriesReader, data_years
from ems.studies.wind.schema import Farm, WindStudy
from models.arrays import Floats
from models.renewables import Wind


def vestas_v90_kw(speed_m_s: Floats) -> Floats:
    """Bilbao's (2013) fit, with its step down at 10 m/s and its overshoot just below 13."""
    rising = (1.195193923 * speed_m_s - 0.072420035) ** 3
    levelling = (9.05829e58 * speed_m_s.clip(min=10) - 9.00968e59) ** (1 / 18)
    return np.select(
        [speed_m_s < 4, speed_m_s < 10, speed_m_s < 13, speed_m_s < 25], [0, rising, levelling, 2000]
    )


def turbine_kw(farm: Farm, speed_m_s: Floats) -> Floats:
    if farm.power_curve is None:
        return vestas_v90_kw(speed_m_s)
    rated_kw = max(power_kw for _, power_kw in farm.power_curve)
    return Wind(rated_kw=rated_kw or 1, power_curve=farm.power_curve).power_kw(speed_m_s)


@dataclass(frozen=True)
class FarmData:
    study: WindStudy
    years: range
    price: Floats
    wind: Floats
    """Speed at the hub in m/s if the study gives speeds, otherwise output in MW."""

    def output_mw(self, speed_factor: float = 1) -> Floats:
        farm = self.study.farm
        return farm.turbines * turbine_kw(farm, self.wind * speed_factor) / 1000 if farm.speed else self.wind


def read_farm(study: WindStudy, reader: SeriesReader) -> FarmData:
    farm, price = study.farm, reader.price(study.price, "price")
    if farm.speed:
        wind = reader.plain(farm.speed, "farm.speed", "wind_speed")
    else:
        assert farm.output
        wind = reader.power_mw(farm.output, "farm.output", "wind")
    years = data_years(price, wind)
    shear = ((farm.hub_height_m or 1) / (farm.measured_height_m or 1)) ** farm.shear_exponent
    return FarmData(study, years, price.of_years(years), wind.of_years(years) * shear)
