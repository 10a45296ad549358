"""Everything that one plan faces, step by step. Both planners read it and nothing else."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ems.planning.request import SiteState
from models.arrays import Flags, Floats, Integers
from models.site import Site
from models.snapshot import FUEL, GRID, Point

_CHANGE_SHARE = 0.01


@dataclass(frozen=True)
class Outlook:
    """The last axis of every array is the step. Tuples are in the site's order."""

    state: SiteState
    time_s: Floats
    hours: Floats
    expected: dict[Point, Floats]
    """The mean forecast of each demand, availability and water use."""
    surprise_kw: Floats
    """Equally likely departures of the net load from its mean, from low to high: one row each."""
    band_kw: Floats
    """The net load's 10 % and 90 % quantiles."""
    persistence: float
    """The correlation of a surprise with the one an hour later."""
    pumping: dict[str, Floats]
    may_run: tuple[Flags, ...]
    must_run: tuple[Flags, ...]
    delivered_l: Floats
    max_charge_kw: tuple[Floats, ...]
    max_discharge_kw: tuple[Floats, ...]
    floors_kwh: tuple[dict[str, Floats], ...]
    reserve_kw: Floats
    grid_up: Flags
    import_per_kwh: Floats
    export_per_kwh: Floats
    bill: Integers
    """The step's billing period, counted from the present one."""
    paid_peak_kw: Floats
    """Imports up to this add nothing to that period's demand charge."""
    switch_gain: float
    """What starting or stopping a genset now must save."""
    holding_kw: dict[str, float]
    """The setpoints that batteries now hold."""
    notes: tuple[str, ...]

    @property
    def change_per_kwh(self) -> float:
        """What changing one of those setpoints must save."""
        return _CHANGE_SHARE * float(np.abs(self.import_per_kwh[0]))

    def __len__(self) -> int:
        return len(self.hours)

    def total(self, quantity: str) -> Floats:
        return sum((v for (_, kind), v in self.expected.items() if kind == quantity), np.zeros(len(self)))

    @cached_property
    def renewable_kw(self) -> Floats:
        """What can be spilled. An idle turbine's own consumption cannot."""
        sources = (v.clip(min=0) for (_, kind), v in self.expected.items() if kind == "available_kw")
        return sum(sources, np.zeros(len(self)))

    def limitable_kw(self, site: Site) -> Floats:
        sources = (
            self.expected[s.name, "available_kw"].clip(min=0) for s in site.renewables if s.takes_limit
        )
        return sum(sources, np.zeros(len(self)))

    def net_kw(self, site: Site) -> Floats:
        """Usual demand and standby, less sun and wind. Pumps and shifting come on top."""
        return self.total("demand_kw") + site.standby_kw - self.total("available_kw")

    def part(self, first: int, end: int) -> "Outlook":
        def cut(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return value[..., first:end]
            if isinstance(value, dict):
                return {key: cut(item) for key, item in value.items()}
            return tuple(map(cut, value)) if isinstance(value, tuple) else value

        return replace(self, **{field.name: cut(getattr(self, field.name)) for field in fields(self)})

    def before(self, site: Site) -> dict[Point, float]:
        """The state as a trace wants it."""
        state = self.state
        before = {(b.name, "soc"): live.soc for b, live in zip(site.batteries, state.batteries, strict=True)}
        before |= {
            (g.name, "running"): float(e.running) for g, e in zip(site.gensets, state.gensets, strict=True)
        }
        before |= {(name, "level_l"): level_l for name, level_l in state.water_l.items()}
        return before | {(FUEL, "level_l"): state.fuel_l, (GRID, "peak_kw"): state.peak_kw}
