"""What a weather forecast implies for each array and turbine."""

import numpy as np

from models.arrays import Floats
from models.conditions import Conditions
from models.renewables import Pv
from models.settings import Location
from models.site import Site
from models.snapshot import WEATHER, Point

_SYSTEM_EFFICIENCY = 0.86
_POWER_PER_DEGC = -0.004


def implied_power(site: Site, weather: Conditions) -> Conditions | None:
    series: dict[Point, Floats] = {}
    if (WEATHER, "irradiance_w_m2") in weather.series:
        series |= {
            (array.name, "available_kw"): _pv_kw(array, site.location, weather) for array in site.pv_arrays
        }
    if (WEATHER, "wind_m_s") in weather.series:
        wind_m_s = weather.series[WEATHER, "wind_m_s"]
        series |= {(turbine.name, "available_kw"): turbine.power_kw(wind_m_s) for turbine in site.turbines}
    return Conditions(weather.start_s, weather.step_s, series) if series else None


def _pv_kw(array: Pv, location: Location | None, weather: Conditions) -> Floats:
    """PVWatts on the array's plane. With no location the plane is taken as horizontal."""
    import pandas as pd
    import pvlib

    plane_w_m2 = horizontal_w_m2 = weather.series[WEATHER, "irradiance_w_m2"]
    if location:
        middles = pd.to_datetime(weather.time_s + weather.step_s / 2, unit="s", utc=True)
        sun = pvlib.solarposition.get_solarposition(middles, location.latitude_deg, location.longitude_deg)
        zenith, azimuth = sun["zenith"].to_numpy(), sun["azimuth"].to_numpy()
        parts = pvlib.irradiance.erbs(horizontal_w_m2, zenith, middles.day_of_year.to_numpy())
        facing = array.azimuth_deg if array.azimuth_deg is not None else 180.0 * (location.latitude_deg >= 0)
        plane_w_m2 = pvlib.irradiance.get_total_irradiance(
            array.tilt_deg, facing, zenith, azimuth, parts["dni"], horizontal_w_m2, parts["dhi"]
        )["poa_global"]
    air_degc = np.nan_to_num(weather.series.get((WEATHER, "air_degc"), 20.0), nan=20.0)
    cell_degc = pvlib.temperature.faiman(plane_w_m2, air_degc)
    direct_kw = pvlib.pvsystem.pvwatts_dc(plane_w_m2, cell_degc, array.rated_kw, _POWER_PER_DEGC)
    return np.asarray(np.clip(_SYSTEM_EFFICIENCY * direct_kw, 0, array.rated_kw))
