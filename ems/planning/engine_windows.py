"""The steps of a plan in which each engine may run, must run, and should keep quiet."""

from typing import NamedTuple

import numpy as np

from ems.planning.timeline import TIMER_SLACK
from models.arrays import Flags, Floats
from models.assets import Assets
from models.site import Site
from models.state import SiteState
from models.timing import HOUR_S, overlaps

_SHORT_STEP_S = 900.0


class EngineWindows(NamedTuple):
    may_run: dict[str, Flags]
    must_run: dict[str, Flags]
    quiet: dict[str, Flags]


def engine_windows(site: Site, assets: Assets, state: SiteState, edges_s: Floats) -> EngineWindows:
    found, starts_s, ends_s = EngineWindows({}, {}, {}), edges_s[:-1], edges_s[1:]
    binding_s = starts_s - edges_s[0] + TIMER_SLACK * (ends_s - starts_s)
    # A longer step is divided before it is executed, and only its last part is lost to a cool-down.
    cools = ends_s - starts_s <= _SHORT_STEP_S + 1e-6
    # Of two rivals that are both bound to run, the guard takes the one that was ordered to.
    for engine in sorted(assets.engines, key=lambda engine: not state.engines[engine.name].ordered_s):
        name, live = engine.name, state.engines[engine.name]
        booked = engine.unavailable.touches(starts_s, ends_s)
        booked |= overlaps(live.booked, site.timezone, starts_s, ends_s)
        may = found.may_run[name] = ~booked & (binding_s >= live.must_rest_s)
        must = may & (binding_s < live.must_run_s)
        for rival in engine.rivals & found.must_run.keys():
            must &= ~found.must_run[rival]
        must = found.must_run[name] = np.logical_and.accumulate(must)
        if assets.fuel_tank:
            most_l_per_h = sum(other.fuel_points[-1][1] for other in assets.engines)
            must &= (ends_s - edges_s[0]) / HOUR_S * most_l_per_h <= state.fuel_l - assets.fuel_tank.min_l
        found.quiet[name] = engine.quiet.touches(starts_s, ends_s + cools * engine.cool_down_s)
    return found
