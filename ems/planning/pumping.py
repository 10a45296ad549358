"""A pump schedule that needs no solver: a start for the MILP, and all that the `dp` controller has."""

import numpy as np

from models.arrays import Floats
from models.loads import Pump


def water_levels_l(pump: Pump, level_l: float, running: Floats, use_l_per_h: Floats, hours: Floats) -> Floats:
    levels_l = np.empty(len(hours))
    for step, gain_l in enumerate(((running * pump.flow_l_per_h - use_l_per_h) * hours).tolist()):
        levels_l[step] = level_l = min(level_l + gain_l, pump.max_l)
    return levels_l


def pump_schedule(
    pump: Pump, level_l: float, pumping: bool, use_l_per_h: Floats, hours: Floats, net_kw: Floats
) -> Floats:
    """With a relay it runs on surplus, and otherwise in the lightest hours before the tank would run low."""
    running, now_l = np.zeros(len(hours)), level_l
    for step, step_h in enumerate(hours.tolist()):
        if pump.has_relay:
            pumping = (
                net_kw[step] < -pump.power_kw and pump.running_share(now_l, use_l_per_h[step], step_h) >= 1
            )
        else:
            pumping = pump.float_switch(pumping, now_l)
        running[step] = pumping
        now_l = min(now_l + step_h * (pumping * pump.flow_l_per_h - use_l_per_h[step]), pump.max_l)
    settled = 0
    while pump.has_relay:
        levels_l = water_levels_l(pump, level_l, running, use_l_per_h, hours)
        low = settled + np.flatnonzero(levels_l[settled:] < pump.min_l - 1e-6)
        if not len(low):
            break
        last_full = max(np.flatnonzero(levels_l[: low[0]] >= pump.max_l), default=-1)
        idle = last_full + 1 + np.flatnonzero(running[last_full + 1 : low[0] + 1] == 0)
        if len(idle):
            running[idle[net_kw[idle].argmin()]] = 1
        else:
            settled = int(low[0]) + 1
    return running
