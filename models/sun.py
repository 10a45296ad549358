"""The rough shape of a clear day, for synthetic weather and for a first day with no history."""

import numpy as np

from models.arrays import Floats
from models.site import Site
from models.timing import DAY_S, YEAR_DAYS, local_s


def clear_day_share(site: Site, time_s: Floats) -> Floats:
    """PV output under a clear sky as a share of the rating. With no location the sun is up from 6 to 18."""
    if site.location is None:
        height = -np.cos(2 * np.pi * local_s(time_s, site.timezone) / DAY_S)
    else:
        latitude = np.radians(site.location.latitude_deg)
        declination = -np.radians(23.44) * np.cos(2 * np.pi * (time_s / DAY_S + 10) / YEAR_DAYS)
        from_midnight = 2 * np.pi * time_s / DAY_S + np.radians(site.location.longitude_deg)
        height = np.sin(latitude) * np.sin(declination)
        height -= np.cos(latitude) * np.cos(declination) * np.cos(from_midnight)
    return 0.85 * height.clip(min=0) ** 1.1
