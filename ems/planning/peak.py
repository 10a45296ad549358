"""The peak that a demand charge will be paid on in any case.

Early in a billing period the remembered peak is near zero. A plan that took it at its word would refuse
every import, and leave the battery empty for the peak that matters.
"""

import numpy as np

from models.arrays import Floats
from models.battery import Battery

LOOK_BACK_DAYS = 14


def lowest_peak_kw(battery: Battery, net_kw: Floats, hours: Floats, stored_kwh: float) -> float:
    """The lowest import that a battery with foresight could have kept to."""
    low_kw = max(0.0, float(net_kw.max()) - battery.bus_kw(battery.max_discharge_kw))
    high_kw = max(0.0, float(net_kw.max()))
    room_kwh, usable_kwh = max(battery.max_kwh - stored_kwh, 0.0), battery.max_kwh - battery.min_kwh
    for _ in range(10):
        cap_kw = (low_kw + high_kw) / 2
        over_kw = net_kw - cap_kw
        drawn_kw = over_kw / (battery.discharge_efficiency * battery.inverter_efficiency)
        filled_kw = np.maximum(over_kw * battery.inverter_efficiency, -battery.max_charge_kw)
        used_kwh = room_kwh + np.cumsum(
            np.where(over_kw > 0, drawn_kw, filled_kw * battery.charge_efficiency) * hours
        )
        depth_kwh = used_kwh - np.minimum(np.minimum.accumulate(used_kwh), 0)
        low_kw, high_kw = (cap_kw, high_kw) if depth_kwh.max() > usable_kwh else (low_kw, cap_kw)
    return high_kw
